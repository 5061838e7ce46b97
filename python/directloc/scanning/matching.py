"""Which of the sites' detections are one transmission."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from statistics import median

from .choices import TUNING_ERROR
from .detections import CLOCK_ERROR, Detection


@dataclass(frozen=True, eq=False)
class Transmission:
    heard: dict[str, Detection]
    """By site name."""

    @cached_property
    def frequency(self) -> float:
        return median(each.frequency for each in self.heard.values())

    @cached_property
    def bandwidth(self) -> float:
        return median(each.bandwidth for each in self.heard.values())

    @cached_property
    def start(self) -> float:
        return min(each.start for each in self.heard.values())

    @cached_property
    def stop(self) -> float:
        return max(each.stop for each in self.heard.values())

    @property
    def is_leakage(self) -> bool:
        """Another transmitter may lie behind a loud one from one site, but not from most."""
        return 2 * sum(each.is_suspect for each in self.heard.values()) > len(self.heard)

    @cached_property
    def energy(self) -> float:
        return sum(each.energy for each in self.heard.values())


def transmissions(by_site: Mapping[str, Sequence[Detection]]) -> list[Transmission]:
    """The pairs that agree best are joined first, and no transmission has a site twice."""
    found = [(site, each) for site, own in by_site.items() for each in own]
    found.sort(key=lambda entry: entry[1].low)
    groups = [{site: at} for at, (site, _) in enumerate(found)]
    for _, one, other in sorted(_agreeing_pairs(found), reverse=True):
        if groups[one].keys().isdisjoint(groups[other]):
            both = groups[one] | groups[other]
            for member in both.values():
                groups[member] = both
    return [
        Transmission({site: found[member][1] for site, member in group.items()})
        for at, group in enumerate(groups)
        if at == min(group.values())
    ]


def _agreeing_pairs(found: list[tuple[str, Detection]]) -> Iterator[tuple[float, int, int]]:
    """`found` is in order of lowest frequency, so only neighbours need be compared."""
    for at, (site, one) in enumerate(found):
        reach = one.high + TUNING_ERROR
        for later in range(at + 1, len(found)):
            other_site, other = found[later]
            if other.low > reach:
                break
            if other_site != site and (score := _agreement(one, other)) > 0:
                yield score, at, later


def _agreement(one: Detection, other: Detection) -> float:
    """From 0, if they cannot be one transmission, to 1."""
    # A site that hears a signal faintly sees only its middle, so the widths may differ much.
    widest = max(one.bandwidth, other.bandwidth)
    if abs(one.frequency - other.frequency) > widest / 3 + TUNING_ERROR:
        return 0.0
    in_time = _overlap(one.start, one.stop, other.start, other.stop, CLOCK_ERROR)
    return in_time * _overlap(one.low, one.high, other.low, other.high, TUNING_ERROR)


def _overlap(low: float, high: float, other_low: float, other_high: float, slack: float) -> float:
    shared = min(high, other_high) - max(low, other_low) + slack
    return max(shared, 0.0) / (max(high, other_high) - min(low, other_low) + slack)
