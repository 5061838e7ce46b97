"""Associates the sites' detections with each other, to form transmissions."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from statistics import median

import numpy as np

from .choices import TUNING_ERROR
from .detections import CLOCK_ERROR, Detection, have_same_transmitter, merged


class Transmission:
    """One signal in one window, as detected by one or more sites.

    Its frequency and bandwidth are the sites' medians, and its start and stop cover them all.
    """

    def __init__(self, detections: dict[str, Detection]) -> None:
        self.detections = detections
        """Each site's detection, by site name."""
        found = detections.values()
        self.frequency = median([each.frequency for each in found])
        self.bandwidth = median([each.bandwidth for each in found])
        self.start = min([each.start for each in found])
        self.stop = max([each.stop for each in found])

    @property
    def is_leakage(self) -> bool:
        """Whether most sites suspect leakage from a stronger signal.

        A real transmitter may lie in line with a strong one from one site, but not from most.
        """
        return 2 * sum(each.is_suspect for each in self.detections.values()) > len(self.detections)

    @property
    def is_held_over(self) -> bool:
        """Whether it was held over from the previous window, in case it continued in this one."""
        return self.start + self.stop < 0

    @property
    def energy(self) -> float:
        return sum(each.energy for each in self.detections.values())


def transmissions(by_site: Mapping[str, Sequence[Detection]]) -> list[Transmission]:
    """Groups the detections greedily, best overlap first. A group has at most one from a site."""
    found = [(site, each) for site, own in by_site.items() for each in own]
    found.sort(key=lambda entry: entry[1].low)
    groups = [{site: at} for at, (site, _) in enumerate(found)]
    conflicts = []
    for one, other in _pairs_by_agreement([each for _, each in found]) if found else []:
        if groups[one].keys().isdisjoint(groups[other]):
            both = groups[one] | groups[other]
            for member in both.values():
                groups[member] = both
        elif groups[one] is not groups[other]:
            conflicts.append((one, other))
    firsts = [min(group.values()) for group in groups]
    joined = {
        first: {site: found[member][1] for site, member in groups[first].items()}
        for first in sorted(set(firsts))
    }
    for one, other in conflicts:
        kept, taken = firsts[one], firsts[other]
        if _are_one_transmission(joined[kept], joined[taken]):
            for site, each in joined.pop(taken).items():
                joined[kept][site] = (
                    merged(joined[kept][site], each) if site in joined[kept] else each
                )
            firsts = [kept if first == taken else first for first in firsts]
    return [Transmission(each) for each in joined.values()]


def _are_one_transmission(one: dict[str, Detection], other: dict[str, Detection]) -> bool:
    """Whether two groups are one transmission, which some sites detected in two parts.

    Only the site with the latest clock may see a burst's end in the same window as the
    transmitter's next burst. That site then reports one detection where the others report two.
    """
    shared = one.keys() & other.keys()
    return one.keys() != other.keys() and all(
        have_same_transmitter(one[s], other[s]) for s in shared
    )


def _pairs_by_agreement(found: list[Detection]) -> list[list[int]]:
    """Index pairs that overlap in time and frequency, best first. `found` is sorted by `low`."""
    low, high, start, stop = np.array([(d.low, d.high, d.start, d.stop) for d in found]).T
    # Pair each detection with the following ones that begin below its highest frequency.
    indices = np.arange(len(found))
    counts = np.searchsorted(low, high + TUNING_ERROR) - indices - 1
    firsts = np.repeat(indices, counts)
    steps = np.arange(len(firsts)) - np.repeat(np.cumsum(counts) - counts, counts)
    pairs = np.array([firsts, firsts + 1 + steps])
    low, high, start, stop = low[pairs], high[pairs], start[pairs], stop[pairs]
    scores = _overlap(start, stop, CLOCK_ERROR) * _overlap(low, high, TUNING_ERROR)
    # Require close centres but not equal widths: a site sees only the middle of a faint signal.
    scores *= np.ptp(low + high, axis=0) / 2 <= (high - low).max(axis=0) / 3 + TUNING_ERROR
    return pairs.T[np.argsort(-scores, kind="stable")[: np.count_nonzero(scores)]].tolist()


def _overlap(lows: np.ndarray, highs: np.ndarray, slack: float) -> np.ndarray:
    """The intersection over union of pairs of intervals (2, pairs), each widened by `slack`."""
    shared = highs.min(axis=0) - lows.max(axis=0) + slack
    return np.maximum(shared, 0.0) / (highs.max(axis=0) - lows.min(axis=0) + slack)
