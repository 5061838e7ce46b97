"""The signals that one site detects in one window of its band, and how to merge them."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..model.surface import Spectrum
from .choices import TUNING_ERROR

CLOCK_ERROR = 0.02
"""Seconds by which two sites' clocks may disagree."""
# Two parts of one transmission at one site have a higher `similarity` than this, even when faint.
_MIN_SIMILARITY = 0.8
# The loss of similarity, beyond that from noise, allowed between two bursts of one transmitter. On
# a ring of antennas it amounts to a change of bearing of about 2 degrees.
_SIMILARITY_TOLERANCE = 0.006
# The spectrogram resolves no burst shorter than this many seconds.
_SHORTEST_BURST = 0.002


@dataclass(frozen=True, eq=False)
class Detection:
    """One signal at one site: its extent in frequency (Hz) and time, and its covariance."""

    frequency: float
    bandwidth: float
    start: float
    stop: float
    """`start` and `stop` are in seconds from the start of the window."""
    snapshots: float
    """The number of independent snapshots in the covariance."""
    covariance: np.ndarray
    """(channels, channels), over only this signal's times and frequencies. The noise power is 1."""
    is_suspect: bool = False
    """Whether it arrives from the direction of a stronger signal, and so may be its leakage."""
    may_be_distortion: bool = False
    """Whether the site's samples clip, and it is weak enough to be a product of that."""
    turn_label: int = 0
    """Shared, unless 0, with the other signals from its direction that take turns with it."""

    @property
    def is_doubtful(self) -> bool:
        return self.is_suspect or self.may_be_distortion

    @property
    def low(self) -> float:
        return self.frequency - self.bandwidth / 2

    @property
    def high(self) -> float:
        return self.frequency + self.bandwidth / 2

    @cached_property
    def energy(self) -> float:
        """snapshots * (trace(covariance) - channels): the energy above the noise."""
        excess = float(self.covariance.trace().real) - len(self.covariance)
        return self.snapshots * max(excess, 1e-3)

    @property
    def power(self) -> float:
        """The energy for each second from its start to its stop."""
        return self.energy / max(self.stop - self.start, _SHORTEST_BURST)

    @cached_property
    def principal_vector(self) -> np.ndarray:
        """The covariance's strongest eigenvector: the array's response to the signal."""
        return np.linalg.eigh(self.covariance)[1][:, -1]

    @cached_property
    def signature(self) -> np.ndarray:
        """The covariance's off-diagonal entries as a unit vector. It depends on the direction."""
        off_diagonal = self.covariance.flatten()
        off_diagonal[:: len(self.covariance) + 1] = 0
        return off_diagonal / (abs(np.vdot(off_diagonal, off_diagonal)) ** 0.5 + 1e-30)

    @property
    def similarity_loss(self) -> float:
        """The expected 1 - similarity(signature, true signature) that noise causes.

        It is M (1 + N / E) / E, for M channels, N snapshots and the energy E.
        """
        return len(self.covariance) * (1 + self.snapshots / self.energy) / self.energy

    def later_by(self, seconds: float) -> Detection:
        if not seconds:
            return self
        return replace(self, start=self.start + seconds, stop=self.stop + seconds)


BySite = dict[str, list[Detection]]
"""Each site's detections, by its name."""


@dataclass(frozen=True, eq=False)
class SiteScan:
    """One site's detections and spectrum for one window."""

    detections: list[Detection]
    spectrum: Spectrum
    surplus: int = 0
    """How many signals were left out because they exceeded the limit on their number."""
    has_valid_samples: bool = True
    """False if the samples held NaN, infinity or only zeros."""


def similarity(one: np.ndarray, other: np.ndarray) -> float:
    """Re(a^H b) of two signatures: 1 for the same direction, and near 0 for unrelated ones."""
    return float(np.vdot(one, other).real)


def merge_cut_parts(detections: Iterable[Detection]) -> list[Detection]:
    """Merges those of one site's detections that are one signal, cut by a window's boundary."""
    done: list[Detection] = []
    near: list[Detection] = []
    for part in sorted(detections, key=lambda each: each.low):
        done += [each for each in near if each.high + TUNING_ERROR < part.low]
        near = [each for each in near if each.high + TUNING_ERROR >= part.low]
        whole = part
        for other in [each for each in near if _continues(each, part)]:
            near.remove(other)
            whole = merged(other, whole)
        near.append(whole)
    return done + near


def _continues(one: Detection, other: Detection) -> bool:
    pause = max(one.start, other.start) - min(one.stop, other.stop)
    return pause <= CLOCK_ERROR and similarity(one.signature, other.signature) > _MIN_SIMILARITY


def have_same_transmitter(one: Detection, other: Detection) -> bool:
    """Whether the signatures of two detections at one site agree as closely as noise allows."""
    threshold = max(
        1 - _SIMILARITY_TOLERANCE - 5 * (one.similarity_loss + other.similarity_loss),
        _MIN_SIMILARITY,
    )
    is_suspect = one.is_suspect or other.is_suspect
    return not is_suspect and similarity(one.signature, other.signature) > threshold


def merged(one: Detection, other: Detection) -> Detection:
    """One detection that covers both, with the mean covariance weighted by snapshots."""
    snapshots = one.snapshots + other.snapshots
    # A much weaker part does not set the bandwidth. A short piece of a burst is mostly its
    # switching transient, which is far wider than the signal.
    strong, weak = sorted((one, other), key=lambda each: -each.energy)
    significant = [strong, weak] if weak.energy > strong.energy / 4 else [strong]
    low, high = min(each.low for each in significant), max(each.high for each in significant)
    return Detection(
        (low + high) / 2,
        high - low,
        min(one.start, other.start),
        max(one.stop, other.stop),
        snapshots,
        (one.snapshots * one.covariance + other.snapshots * other.covariance) / snapshots,
        strong.is_suspect,
        strong.may_be_distortion,
        max(one.turn_label, other.turn_label),
    )


def joined_scans(parts: list[tuple[float, SiteScan]]) -> SiteScan:
    """Merges one site's consecutive scans, given as (seconds after the first began, scan)."""
    scans = [scan for _, scan in parts]
    last = scans[-1].spectrum
    alike = [s.spectrum.levels for s in scans if s.spectrum.levels.shape == last.levels.shape]
    return SiteScan(
        merge_cut_parts(each.later_by(start) for start, scan in parts for each in scan.detections),
        replace(last, levels=np.max(alike, axis=0)),
        max(scan.surplus for scan in scans),
        any(scan.has_valid_samples for scan in scans),
    )
