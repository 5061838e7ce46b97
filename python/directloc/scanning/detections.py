"""What one site finds in one window of its band."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..model.surface import Spectrum
from .choices import TUNING_ERROR

CLOCK_ERROR = 0.02
"""Seconds by which two sites' clocks may disagree."""
# Two parts of one transmission are more alike than this at one site, even when faint.
_SAME_WAVES = 0.8
# What likeness may lack, beside noise, for parts with a pause between: about 2 degrees on a ring.
_SAME_SENDER = 0.006


@dataclass(frozen=True, eq=False)
class Detection:
    frequency: float
    bandwidth: float
    start: float
    stop: float
    """Seconds from the start of the window."""
    snapshots: float
    """The independent ones."""
    covariance: np.ndarray
    """Of only its own times and frequencies, with the noise at a power of 1."""
    is_suspect: bool = False
    """It comes from the direction of a louder signal, whose leakage it may be."""

    @property
    def low(self) -> float:
        return self.frequency - self.bandwidth / 2

    @property
    def high(self) -> float:
        return self.frequency + self.bandwidth / 2

    @cached_property
    def energy(self) -> float:
        """Beyond that of noise."""
        excess = float(self.covariance.trace().real) - len(self.covariance)
        return self.snapshots * max(excess, 1e-3)

    @cached_property
    def signature(self) -> np.ndarray:
        """A unit vector that stands for the direction of its waves."""
        between = self.covariance.flatten()
        between[:: len(self.covariance) + 1] = 0
        return between / (abs(np.vdot(between, between)) ** 0.5 + 1e-30)

    @property
    def doubt(self) -> float:
        """By how much noise lowers the likeness of its signature to the true one, on average."""
        return len(self.covariance) * (1 + self.snapshots / self.energy) / self.energy

    def later_by(self, seconds: float) -> Detection:
        if not seconds:
            return self
        return replace(self, start=self.start + seconds, stop=self.stop + seconds)


@dataclass(frozen=True, eq=False)
class SiteScan:
    detections: list[Detection]
    spectrum: Spectrum
    surplus: int = 0
    """The signals past the limit, which were left out."""
    is_sound: bool = True
    """False if the samples held NaN, infinity or only zeros."""


def likeness(one: np.ndarray, other: np.ndarray) -> float:
    """Of two signatures: 1 for the same direction, and near 0 for unrelated ones."""
    return float(np.vdot(one, other).real)


def rejoined(detections: Iterable[Detection]) -> list[Detection]:
    """One site's, with the parts that the ends of windows have cut put together again."""
    done: list[Detection] = []
    near: list[Detection] = []
    for part in sorted(detections, key=lambda each: each.low):
        done += [each for each in near if each.high + TUNING_ERROR < part.low]
        near = [each for each in near if each.high + TUNING_ERROR >= part.low]
        whole = part
        for other in [each for each in near if _continues(each, part)]:
            near.remove(other)
            whole = summed(other, whole)
        near.append(whole)
    return done + near


def _continues(one: Detection, other: Detection) -> bool:
    pause = max(one.start, other.start) - min(one.stop, other.stop)
    return pause <= CLOCK_ERROR and likeness(one.signature, other.signature) > _SAME_WAVES


def have_one_sender(one: Detection, other: Detection) -> bool:
    """Whether a site would have summed these two, had they come in one window."""
    least = max(1 - _SAME_SENDER - 5 * (one.doubt + other.doubt), _SAME_WAVES)
    is_suspect = one.is_suspect or other.is_suspect
    return not is_suspect and likeness(one.signature, other.signature) > least


def summed(one: Detection, other: Detection) -> Detection:
    snapshots = one.snapshots + other.snapshots
    # A sliver of a burst is mostly its click, which is far wider than the signal.
    strong, weak = sorted((one, other), key=lambda each: -each.energy)
    outlining = [strong, weak] if weak.energy > strong.energy / 4 else [strong]
    low, high = min(each.low for each in outlining), max(each.high for each in outlining)
    return Detection(
        (low + high) / 2,
        high - low,
        min(one.start, other.start),
        max(one.stop, other.stop),
        snapshots,
        (one.snapshots * one.covariance + other.snapshots * other.covariance) / snapshots,
        strong.is_suspect,
    )


def joined_scans(parts: list[tuple[float, SiteScan]]) -> SiteScan:
    """Windows of one site as one. Each comes with its start, in seconds from that of the whole."""
    scans = [scan for _, scan in parts]
    last = scans[-1].spectrum
    alike = [s.spectrum.levels for s in scans if s.spectrum.levels.shape == last.levels.shape]
    return SiteScan(
        rejoined(each.later_by(start) for start, scan in parts for each in scan.detections),
        replace(last, levels=np.max(alike, axis=0)),
        max(scan.surplus for scan in scans),
        any(scan.is_sound for scan in scans),
    )
