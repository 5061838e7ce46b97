"""Associates the sites' detections with each other, to form transmissions."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import reduce
from itertools import pairwise
from statistics import median

import numpy as np

from .choices import TUNING_ERROR
from .detections import CLOCK_ERROR, Detection, have_same_transmitter, merged


class Transmission:
    """One signal in one window, as detected by one or more sites.

    Its frequency and bandwidth are the sites' medians, and its start and stop cover them all.
    `onset` and `end` are the medians of those, which the sites' clocks do not draw apart.
    """

    def __init__(self, detections: dict[str, Detection]) -> None:
        self.detections = detections
        """Each site's detection, by site name."""
        found = detections.values()
        self.frequency = median([each.frequency for each in found])
        self.bandwidth = median([each.bandwidth for each in found])
        self.start = min([each.start for each in found])
        self.stop = max([each.stop for each in found])
        self.onset = median([each.start for each in found])
        self.end = median([each.stop for each in found])
        self.unscanned: dict[str, Detection] = {}
        """The channels of sites that do not scan, which hold this signal alone."""
        self.channels, self.channel_width = 1, self.bandwidth
        """The number of its sender's tones or hops, and the usual width of one."""
        self.centres = self.frequency, self.frequency
        """The frequencies of the lowest and the highest of those."""
        self._parts: list[Transmission] = []

    def lasts(self, seconds: float) -> bool:
        """Whether it is on from the start to the end of a window of that length."""
        return self.onset < CLOCK_ERROR / 4 and self.end > seconds - CLOCK_ERROR / 4

    @property
    def parts(self) -> list[Transmission]:
        """What it was `joined` from, or else itself."""
        return self._parts or [self]

    @property
    def may_be_distortion(self) -> bool:
        """Whether a site takes it for a product of clipping, and none is sure of it."""
        found = self.detections.values()
        return all(d.is_doubtful for d in found) and any(d.may_be_distortion for d in found)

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
    for one, other in conflicts + [pair[::-1] for pair in conflicts]:
        site, own, others = found[one][0], joined[firsts[one]], joined[firsts[other]]
        if _holds_both(site, own, others):
            del own[site]
    return [Transmission(each) for each in joined.values()]


def joined(parts: list[Transmission]) -> Transmission:
    """One sender's transmissions as one, with all of their cells in each site's covariance."""
    if len(parts) == 1:
        return parts[0]
    sites = dict.fromkeys(site for part in parts for site in part.detections)
    whole = Transmission(
        {
            site: reduce(
                merged, (each.detections[site] for each in parts if site in each.detections)
            )
            for site in sites
        }
    )
    whole._parts = parts
    whole.unscanned = {site: each for part in parts for site, each in part.unscanned.items()}
    return whole


def joined_by_turns(found: list[Transmission]) -> list[Transmission]:
    """Joins those that take turns at some site and come from one place: tones, or hops."""
    groups: list[list[Transmission]] = []
    by_label: dict[tuple[str, int], list[list[Transmission]]] = {}
    for each in sorted(found, key=lambda each: -len(each.detections)):
        labels = [(site, d.turn_label) for site, d in each.detections.items() if d.turn_label]
        fitting = (
            group
            for label in labels
            for group in by_label.get(label, ())
            if have_same_place(group[0].detections, each.detections)
        )
        if not (group := next(fitting, [])):
            groups.append(group)
        group.append(each)
        for label in labels:
            if not any(other is group for other in by_label.setdefault(label, [])):
                by_label[label].append(group)
    return [_across_channels(group) for group in groups]


def _across_channels(parts: list[Transmission]) -> Transmission:
    whole, centres = joined(parts), [part.frequency for part in parts]
    width = median([part.bandwidth for part in parts])
    # Parts that touch are of one channel, as the two sides of an FM signal are.
    gaps = sum(high - low > width + TUNING_ERROR for low, high in pairwise(sorted(centres)))
    if gaps:
        whole.channels, whole.channel_width = gaps + 1, width
        # A part may hold several hops, which their clicks have joined.
        spare = [max(part.bandwidth - 2 * width, 0) / 2 for part in parts]
        whole.centres = min(np.subtract(centres, spare)), max(np.add(centres, spare))
        whole.frequency = sum(whole.centres) / 2
        whole.bandwidth = whole.centres[1] - whole.centres[0] + width
    return whole


def have_same_place(one: Mapping[str, Detection], other: Mapping[str, Detection]) -> bool:
    """Whether they have one direction at every site that is sure of both, and there is one.

    Clipping bends directions, so a site that clips counts only if there is no other.
    """
    shared = [s for s in one if s in other and not (one[s].is_suspect or other[s].is_suspect)]
    shared = [s for s in shared if not (one[s].is_doubtful or other[s].is_doubtful)] or shared
    return bool(shared) and all(have_same_transmitter(one[site], other[site]) for site in shared)


def _are_one_transmission(one: dict[str, Detection], other: dict[str, Detection]) -> bool:
    """Whether two groups are one transmission, which some sites detected in two parts.

    Only the site with the latest clock may see a burst's end in the same window as the
    transmitter's next burst. That site then reports one detection where the others report two.
    """
    shared = one.keys() & other.keys()
    return one.keys() != other.keys() and all(
        have_same_transmitter(one[s], other[s]) for s in shared
    )


def _holds_both(site: str, one: dict[str, Detection], other: dict[str, Detection]) -> bool:
    """Whether this site of the first group has joined two bursts that the other sites part.

    Their senders lie nearly in line from it, and its bearing is between them. It can be spared if
    two sites are left.
    """
    if site not in one or site in other or len(one) < 3 or len(other) < 2:
        return False
    first, second = Transmission({s: one[s] for s in one if s != site}), Transmission(other)
    early, late = sorted((first, second), key=lambda each: each.onset)
    return one[site].start < early.end < late.onset < one[site].stop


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
    scores = overlap(start, stop, CLOCK_ERROR) * overlap(low, high, TUNING_ERROR)
    # Require close centres but not equal widths: a site sees only the middle of a faint signal.
    scores *= np.ptp(low + high, axis=0) / 2 <= (high - low).max(axis=0) / 3 + TUNING_ERROR
    return pairs.T[np.argsort(-scores, kind="stable")[: np.count_nonzero(scores)]].tolist()


def overlap(lows: np.ndarray, highs: np.ndarray, slack: float) -> np.ndarray:
    """The intersection over union of pairs of intervals (2, pairs), each widened by `slack`."""
    shared = highs.min(axis=0) - lows.max(axis=0) + slack
    return np.maximum(shared, 0.0) / (highs.max(axis=0) - lows.min(axis=0) + slack)
