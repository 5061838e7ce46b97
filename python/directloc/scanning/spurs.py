"""Recognises a tuner's own spurs: carriers that never start, and that come from no place.

A spur reaches the channels inside the radio, so its phases are not those of a wave at the antennas.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..model.frequencies import format_hertz
from .detections import CLOCK_ERROR, BySite, Detection, similarity
from .matching import transmissions
from .plane_waves import PlaneWaves

# A bare carrier measures at most this many Hz wide, in bins of up to 3.4 kHz.
_CARRIER_WIDTH = 7e3
# A faint carrier's frequency varies by up to this many Hz between windows.
_JITTER = 1e3
# A carrier is real if this share of it comes from one place: at one site, at two, and at more. On
# rings of five, random phases pass in 55%, 8% and 3% of cases. Real carriers in a ray-traced city,
# through coupled dipoles, fail in at most 4%, 2% and 0.4%.
_LEAST_FIT = (0.65, 0.7, 0.64)
# It is real too if each site gets a clean wave, as when an array is turned and its bearing misses.
_CLEAN_FIT = 0.93
# Two detections of one spur are at least this similar.
_MIN_SIMILARITY = 0.8
# A carrier with this SNR in its own cells cannot be missed, so its start is a true one.
_CLEAR_SNR = 10.0
# Seconds for which a carrier that is no longer heard is remembered, and named if it is a spur.
_MEMORY, _NAMED_FOR = 600.0, 10.0
_MOST_CARRIERS = 256


@dataclass(eq=False)
class _Carrier:
    frequency: float
    detections: dict[str, Detection]
    """The first at each site."""
    sums: dict[str, np.ndarray]
    """At each site, the covariances so far, each weighted by its snapshots."""
    last_seen: float
    is_real: bool = False
    """Once true it stays so, which keeps the verdict from changing back and forth."""


class Spurs:
    """Takes the spurs out of each window's detections, and keeps a warning for each."""

    def __init__(self) -> None:
        self._carriers: list[_Carrier] = []
        self._now = 0.0

    def removed(self, by_site: BySite, now: float, seconds: float, waves: PlaneWaves) -> BySite:
        """`by_site` is of the window of `seconds` from `now`, before any correction of tuning.

        A spur comes from the radio's own clock, so like radios show it at one nominal frequency.
        """
        self._now = now
        kept = [each for each in self._carriers if abs(now - each.last_seen) < _MEMORY]
        self._carriers = sorted(kept, key=lambda each: each.last_seen)[-_MOST_CARRIERS:]
        narrow = {
            site: [each for each in own if each.bandwidth < _CARRIER_WIDTH and not each.is_doubtful]
            for site, own in by_site.items()
        }
        spurs: set[Detection] = set()
        for heard in transmissions(narrow):
            found = heard.detections
            starts = all(_is_seen_to_start(each, by_site[site]) for site, each in found.items())
            carrier = self._known(heard.frequency, found)
            if not carrier and (starts or heard.lasts(seconds)):
                self._carriers.append(carrier := _Carrier(heard.frequency, {}, {}, now))
            if carrier:
                carrier.last_seen = now
                carrier.detections = found | carrier.detections
                carrier.is_real = carrier.is_real or starts or _has_a_place(carrier, found, waves)
                spurs.update(() if carrier.is_real else found.values())
        return {site: [each for each in own if each not in spurs] for site, own in by_site.items()}

    def warnings(self) -> list[str]:
        return [
            f"a steady carrier at {format_hertz(round(each.frequency, -3))} comes from no one "
            f"direction at site {', '.join(sorted(each.detections))}, and was left out as a spur "
            "of the tuner; skip that frequency, or if it is a transmitter, calibrate the array"
            for each in sorted(self._carriers, key=lambda each: each.frequency)
            if not each.is_real and self._now - each.last_seen < _NAMED_FOR
        ]

    def _known(self, frequency: float, found: dict[str, Detection]) -> _Carrier | None:
        for carrier in self._carriers:
            if abs(carrier.frequency - frequency) < _JITTER and (
                carrier.is_real
                or all(
                    similarity(carrier.detections.get(site, each).signature, each.signature)
                    > _MIN_SIMILARITY
                    for site, each in found.items()
                )
            ):
                return carrier
        return None


def _is_seen_to_start(carrier: Detection, all_at_site: list[Detection]) -> bool:
    """Whether it began within the window, and was not merely covered by another signal."""
    return (
        carrier.start > CLOCK_ERROR / 2
        and carrier.energy > _CLEAR_SNR * carrier.snapshots
        and not any(
            other.low < carrier.frequency < other.high and other.start < carrier.start
            for other in all_at_site
        )
    )


def _has_a_place(carrier: _Carrier, found: dict[str, Detection], waves: PlaneWaves) -> bool:
    """Adds this window's detections to the carrier's sums, and fits those."""
    for site, each in found.items():
        carrier.sums[site] = carrier.sums.get(site, 0) + each.snapshots * each.covariance
    signatures = {site: np.linalg.eigh(each)[1][:, -1] for site, each in carrier.sums.items()}
    fit = waves.fit(signatures, carrier.frequency)
    least = _LEAST_FIT[min(len(signatures), len(_LEAST_FIT)) - 1]
    return fit.together > least or fit.apart > _CLEAN_FIT
