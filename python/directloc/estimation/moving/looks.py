"""All that the sites have heard, in bounded space.

The windows of a few metres are averaged into a *look*, so a stop counts once however long it is.
A mast has one look, which never ends.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...model.route import Pose
from .hearing import Ear

LOOK_METRES = 10.0
MOST_LOOKS, MOST_STEEP_LOOKS = 768, 128
# Covariances can be averaged only while the array points the same way.
_LOOK_DEGREES = 3.0
# Walls are where they were the last time, so further passes of one place would add false trust.
_PASSES = 3
# Room is made by dropping so many successive looks, since a wall is known only by a run of them.
_RUN = 16
# An eigenvalue under this share of the first is more likely multipath than another transmitter.
_FAINTEST = 0.02
# Over about so many looks it is judged how much of each one's error is that of the one before.
_USUAL_LOOKS, _LEAST_NOVELTY = 16, 0.1


class Looks:
    """Each look has a slot in these arrays. `order` has those in use, by site and then by time."""

    def __init__(self, slots: int, rank: int, elements: int, metres: float) -> None:
        self.metres = metres
        self.order = np.zeros(0, np.int32)
        self.sites = np.zeros(slots, int)
        self.ears = np.full(slots, None)
        self.times, self.headings = np.zeros(slots), np.zeros(slots)
        self.places = np.zeros((slots, 3))
        self.odometers = np.zeros(slots)
        self.blurs = np.zeros(slots)
        """Degrees, one sigma, of the error of each one's heading."""
        self.waves = np.zeros((slots, rank, elements), complex)
        """The signals' eigenvectors, each as long as it is strong. The rest is zero."""
        self.covariances: list[tuple[np.ndarray, float]] = [(np.eye(0), 0.0)] * slots
        """Each with its snapshots."""
        self.clarities = np.zeros(slots)
        """The most that noise allows."""
        self.novelties = np.zeros(slots)
        """The share of each one's evidence that the one before did not already give."""
        self._free = list(range(slots))[::-1]

    def __len__(self) -> int:
        return len(self.order)

    def add(self, site: int, place: Sequence[float], sources: list[np.ndarray]) -> int:
        """The slot for a site's next look. `sources` are the places found so far."""
        apart = self.places[:, :2].view(complex)[:, 0] - complex(*place[:2])
        (passes,) = ((abs(apart) < self.metres / 2) & (self.sites == site))[self.order].nonzero()
        if len(passes) >= _PASSES:
            self._drop(passes[:1])
        if not self._free:
            self._drop(self._most_crowded(sources))
        slot, at = self._free.pop(), self.sites[self.order].searchsorted(site, "right")
        self.sites[slot] = site
        self.order = np.concatenate([self.order[:at], [slot], self.order[at:]], dtype=np.int32)
        return slot

    def outlast(self, lengths: float) -> bool:
        """Whether they are of several sites, or span so many of their lengths along the road."""
        first, last = self.order[0], self.order[-1]
        way = self.odometers[last] - self.odometers[first]
        return bool(self.sites[first] != self.sites[last] or way > lengths * self.metres)

    def forget_before(self, time: float) -> bool:
        """Whether there was anything to forget."""
        if time == -math.inf or not len(old := np.flatnonzero(self.times[self.order] <= time)):
            return False
        self._drop(old)
        return True

    def forget_site(self, site: int) -> None:
        self._drop(np.flatnonzero(self.sites[self.order] == site))

    def set_rank(self, rank: int) -> None:
        """Keeps that many waves of each look from now on."""
        self.waves = np.zeros((len(self.waves), rank, self.waves.shape[2]), complex)
        for slot in self.order:
            self.set_covariance(slot, *self.covariances[slot])

    def set_covariance(self, slot: int, covariance: np.ndarray, snapshots: float) -> np.ndarray:
        """Returns its waves."""
        self.covariances[slot] = covariance, snapshots
        waves, self.clarities[slot] = _signals(covariance, snapshots, self.waves.shape[1])
        self.waves[slot] = 0
        self.waves[slot, : len(waves), : len(covariance)] = waves
        return waves

    def _drop(self, positions: np.ndarray) -> None:
        self._free += self.order[positions].tolist()
        self.order = np.delete(self.order, positions)

    def _most_crowded(self, sources: list[np.ndarray]) -> np.ndarray:
        """The run that a later one most resembles, as the sources see them. No site's newest."""
        sites = self.sites[self.order]
        older = np.flatnonzero(sites[:-1] == sites[1:])
        length = max(min(_RUN, len(older) // 16), 1)
        runs = older[: len(older) // length * length].reshape(-1, length)
        middles = self.places[self.order[runs], :2].mean(axis=1).view(complex)
        gaps = abs(middles - middles.T) + np.tril(np.full((len(runs),) * 2, np.inf))
        crowding = gaps.min(axis=1)
        if sources:
            ranges = abs(middles - [complex(*each[:2]) for each in sources]).min(axis=1)
            crowding /= ranges + _RUN * self.metres
        return runs[crowding.argmin()]


@dataclass
class _Open:
    slot: int
    ear: Ear
    first: Pose
    began: float
    covariance: np.ndarray
    pose_sum: np.ndarray
    """Of east, north, up, the turn since the first pose, and the heading's error."""
    weight: float = 0.0
    snapshots: float = 0.0
    basis: np.ndarray | None = None
    misfit: float = 0.0
    change: np.ndarray | None = None
    """Its distance from the look before, and what that would be with unrelated errors."""


class Gatherer:
    """Makes one site's looks. `doubt` is the degrees of error that each has whatever it hears."""

    def __init__(self, looks: Looks, site: int, moves: bool, doubt: float) -> None:
        self._looks, self._site, self._moves, self._doubt = looks, site, moves, doubt
        self._open: _Open | None = None
        self._before: _Open | None = None
        self._place_before, self._odometer = np.zeros(3), 0.0
        self._usual_change = np.zeros(2)
        self._time = -math.inf

    def forget_before(self, time: float) -> None:
        if self._time <= time:
            self._open = self._before = None

    def add(
        self, ear: Ear, covariance: np.ndarray, snapshots: float, weight: float, pose: Pose,
        time: float, memory: float, sources: list[np.ndarray],
    ) -> tuple[int, bool]:  # fmt: skip
        """The slot of the look that has taken this window, and whether that look is new."""
        look = self._open
        if look is None or time - look.began >= memory or not self._continues(look, ear, pose):
            if look:
                self._close(look)
            if look and not self._moves:
                slot = look.slot
            else:
                slot = self._looks.add(self._site, pose.position, sources)
            look = self._open = _Open(slot, ear, pose, time, 0 * covariance, np.zeros(5))
        is_new, self._time = not look.weight, time
        turn = math.remainder(pose.heading - look.first.heading, 360)
        look.covariance += weight * covariance
        look.pose_sum += weight * np.array([*pose.position, turn, pose.heading_error])
        look.weight += weight
        look.snapshots += snapshots
        self._store(look)
        return look.slot, is_new

    def _continues(self, look: _Open, ear: Ear, pose: Pose) -> bool:
        return (
            ear is look.ear
            and math.dist(pose.position[:2], look.first.position[:2]) <= self._looks.metres
            and abs(math.remainder(pose.heading - look.first.heading, 360)) <= _LOOK_DEGREES
        )

    def _close(self, look: _Open) -> None:
        self._before = look if self._moves else None
        self._place_before = self._looks.places[look.slot].copy()
        self._odometer = self._looks.odometers[look.slot]
        if look.change is not None:
            self._usual_change += (look.change - self._usual_change) / _USUAL_LOOKS

    def _store(self, look: _Open) -> None:
        looks, slot = self._looks, look.slot
        *place, turn, error = (look.pose_sum / look.weight).tolist()
        looks.ears[slot], looks.times[slot], looks.places[slot] = look.ear, self._time, place
        looks.headings[slot] = look.first.heading + turn
        looks.blurs[slot] = math.hypot(error, self._doubt)
        looks.odometers[slot] = self._odometer + math.dist(place[:2], self._place_before[:2])
        waves = looks.set_covariance(slot, look.covariance, look.snapshots)
        looks.novelties[slot] = self._novelty(look, waves)

    def _novelty(self, look: _Open, waves: np.ndarray) -> float:
        """Echoes that last for longer than a look must not count again in the next."""
        heard, before = look.ear.kernel.hear(waves.T, []), self._before
        look.basis, look.misfit = heard.basis, heard.least_misfit
        if before is None or before.basis is None or before.ear is not look.ear:
            return 1.0
        shared = before.basis.conj().T @ heard.basis
        apart = 1 - np.vdot(shared, shared).real / max(min(shared.shape), 1) + 1e-3
        unrelated = look.misfit + before.misfit + 1e-3
        look.change = np.array([min(apart, 2 * unrelated), unrelated])
        usually, if_unrelated = _USUAL_LOOKS * self._usual_change + look.change
        # Unrelated looks are seldom four times closer than expected.
        return max(min(usually / if_unrelated, 4 * apart / unrelated, 1), _LEAST_NOVELTY)


def _signals(covariance: np.ndarray, snapshots: float, most: int) -> tuple[np.ndarray, float]:
    """Up to `most` waves, and the clarity that noise alone would leave the weakest."""
    ascending, vectors = np.linalg.eigh(covariance)
    values, size = ascending.tolist()[::-1], len(ascending)
    most = min(most, size - 1)
    noise = max(sum(values[most:]) / (size - most), 1e-9 * values[0])
    snrs = [max(value / noise - 1, 1e-3) for value in values[:most]]
    least = max(_FAINTEST * snrs[0], 4 * math.sqrt(size / snapshots))
    snrs[1:] = [each for each in snrs[1:] if each > least]
    waves = vectors.T[: -len(snrs) - 1 : -1] * [[math.sqrt(each / snrs[0])] for each in snrs]
    return waves, snapshots * snrs[-1] ** 2 / (1 + snrs[-1])
