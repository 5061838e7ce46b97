"""Which of the sites' detections are one transmission."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from statistics import median

import numpy as np

from .choices import TUNING_ERROR
from .detections import CLOCK_ERROR, Detection, have_one_sender, summed


class Transmission:
    def __init__(self, heard: dict[str, Detection]) -> None:
        self.heard = heard
        """By site name."""
        found = heard.values()
        self.frequency = median([each.frequency for each in found])
        self.bandwidth = median([each.bandwidth for each in found])
        self.start = min([each.start for each in found])
        self.stop = max([each.stop for each in found])

    @property
    def is_leakage(self) -> bool:
        """Another transmitter may lie behind a loud one from one site, but not from most."""
        return 2 * sum(each.is_suspect for each in self.heard.values()) > len(self.heard)

    @property
    def has_waited(self) -> bool:
        """It lies in the window before, at whose end it might have gone on."""
        return self.start + self.stop < 0

    @property
    def energy(self) -> float:
        return sum(each.energy for each in self.heard.values())


def transmissions(by_site: Mapping[str, Sequence[Detection]]) -> list[Transmission]:
    """The pairs that agree best are joined first, and no transmission has a site twice."""
    found = [(site, each) for site, own in by_site.items() for each in own]
    found.sort(key=lambda entry: entry[1].low)
    groups = [{site: at} for at, (site, _) in enumerate(found)]
    clashes = []
    for one, other in _pairs_by_agreement([each for _, each in found]) if found else []:
        if groups[one].keys().isdisjoint(groups[other]):
            both = groups[one] | groups[other]
            for member in both.values():
                groups[member] = both
        elif groups[one] is not groups[other]:
            clashes.append((one, other))
    firsts = [min(group.values()) for group in groups]
    heard = {
        first: {site: found[member][1] for site, member in groups[first].items()}
        for first in sorted(set(firsts))
    }
    for one, other in clashes:
        kept, taken = firsts[one], firsts[other]
        if _are_parts(heard[kept], heard[taken]):
            for site, each in heard.pop(taken).items():
                heard[kept][site] = summed(heard[kept][site], each) if site in heard[kept] else each
            firsts = [kept if first == taken else first for first in firsts]
    return [Transmission(each) for each in heard.values()]


def _are_parts(one: dict[str, Detection], other: dict[str, Detection]) -> bool:
    """Whether some sites have in two parts what another has in one. That happens when only the
    latest clock puts the end of a burst into the same window as the sender's next."""
    shared = one.keys() & other.keys()
    return one.keys() != other.keys() and all(have_one_sender(one[s], other[s]) for s in shared)


def _pairs_by_agreement(found: list[Detection]) -> list[list[int]]:
    """Those that may be one transmission, best first. `found` is in order of lowest frequency."""
    low, high, start, stop = np.array([(d.low, d.high, d.start, d.stop) for d in found]).T
    # Each is paired with the next few, which begin below its highest frequency.
    places = np.arange(len(found))
    counts = np.searchsorted(low, high + TUNING_ERROR) - places - 1
    firsts = np.repeat(places, counts)
    steps = np.arange(len(firsts)) - np.repeat(np.cumsum(counts) - counts, counts)
    pairs = np.array([firsts, firsts + 1 + steps])
    low, high, start, stop = low[pairs], high[pairs], start[pairs], stop[pairs]
    scores = _overlap(start, stop, CLOCK_ERROR) * _overlap(low, high, TUNING_ERROR)
    # A site that hears a signal faintly sees only its middle, so the widths may differ much.
    scores *= np.ptp(low + high, axis=0) / 2 <= (high - low).max(axis=0) / 3 + TUNING_ERROR
    return pairs.T[np.argsort(-scores, kind="stable")[: np.count_nonzero(scores)]].tolist()


def _overlap(lows: np.ndarray, highs: np.ndarray, slack: float) -> np.ndarray:
    """Of (2, pairs) ranges: what they share over what they span, from 0 to 1."""
    shared = highs.min(axis=0) - lows.max(axis=0) + slack
    return np.maximum(shared, 0.0) / (highs.max(axis=0) - lows.min(axis=0) + slack)
