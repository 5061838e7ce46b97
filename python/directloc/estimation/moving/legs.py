"""A site's windows, gathered by the ground that they cover.

The windows of a few metres are averaged into a *look*, so a stop counts once however long it is.
The looks of a few tens of metres are multiplied into a *leg*, which is clear or blocked as a whole.
A mast has one look and one leg, which never end.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d

from ...model.route import Pose
from .hearing import AZIMUTHS, ELEVATION_STEP, Ear, blurred, peak_of, turned
from .walls import WallWatch

LOOK_METRES = 10.0
LOOKS_IN_A_LEG = 3.5
# Covariances can be averaged only while the array points the same way.
_LOOK_DEGREES = 3.0
# Degrees, one sigma, of what a whole leg shares: the error of its heading, and nearby scatterers.
_LEG_ERROR = 1.2
# The environment is the mean level of error in about this many looks.
_USUAL_LOOKS = 16
# A second source's peak is raised to the first's height by no more than this factor.
_MOST_RAISED = 1e3


@dataclass(frozen=True, eq=False)
class Leg:
    site: int
    time: float
    position: np.ndarray
    odometer: float
    """Metres that the site had come."""
    heading: float
    density: np.ndarray
    """Over elevations and true bearings, with a mean of one."""
    sigmas: tuple[float, float]
    """Degrees of bearing and of elevation, at the highest peak."""
    sameness: float
    """How much likelier it is if it hears the same wall as the leg before, than any wall."""


@dataclass
class _Look:
    ear: Ear
    first: Pose
    began: float
    covariance: np.ndarray
    pose_sum: np.ndarray
    """Of east, north, up, the turn since the first pose, and the heading's error."""
    weight: float = 0.0
    snapshots: float = 0.0
    table: np.ndarray | None = None
    level_db: float = 0.0

    @property
    def pose(self) -> Pose:
        *position, turn, error = (self.pose_sum / self.weight).tolist()
        return Pose(position, self.first.heading + turn, error)


class Gatherer:
    """`look_metres` is infinite for a mast, and `doubt` is the degrees that no learning removes."""

    def __init__(self, site: int, look_metres: float, sources: int, doubt: float) -> None:
        self._site, self._metres, self._sources = site, look_metres, sources
        self._doubt = math.hypot(_LEG_ERROR, doubt)
        self._look: _Look | None = None
        self._looks = self._odometer = 0.0
        self._table_sum: np.ndarray | float = 0.0
        self._place_sum = np.zeros(5)
        """Of east, north, up, and the sine and cosine of the heading."""
        self._start: Pose | None = None
        self._reach = 0.0
        self._walls = WallWatch()
        self._last_place: np.ndarray | None = None
        self._open: Leg | None = None
        self._environment_db: float | None = None
        self._looks_ever = 0
        self.time = -math.inf
        """Of the newest window."""

    @property
    def open(self) -> Leg | None:
        """The leg so far."""
        if self._look and not self._open:
            self._open = self._leg(self._look)
        return self._open

    def add(
        self, ear: Ear, covariance: np.ndarray, snapshots: float, weight: float, pose: Pose,
        time: float, memory: float,
    ) -> Leg | None:  # fmt: skip
        """Returns the leg that this window ends, if it ends one."""
        ended, look, former = None, self._look, self._look
        self._start = self._start or pose
        reach = math.dist(pose.position[:2], self._start.position[:2])
        if reach > LOOKS_IN_A_LEG * self._metres:
            ended, look = self._end_leg(pose), None
        elif look and time - look.began >= memory:
            self.forget()
            self._start, look = pose, None
        elif look and not self._continues(look, ear, pose):
            self._table_sum, self._place_sum = self._sums(look)
            self._looks, look = self._looks + 1, None
        if former and not look:
            self._learn_environment(former.level_db)
        self._reach = 0.0 if ended else max(self._reach, reach)
        look = self._look = look or _Look(ear, pose, time, 0 * covariance, np.zeros(5))
        turn = math.remainder(pose.heading - look.first.heading, 360)
        look.covariance += weight * covariance
        look.pose_sum += weight * np.array([*pose.position, turn, pose.heading_error])
        look.weight += weight
        look.snapshots += snapshots
        look.table, self.time, self._open = self._table_of(look), time, None
        return ended

    def forget(self) -> None:
        """The leg so far."""
        self._look = self._start = self._open = None
        self._looks, self._reach, self._table_sum, self._place_sum = 0, 0.0, 0.0, np.zeros(5)

    def present_density(self) -> np.ndarray:
        """Of the newest look alone."""
        assert self._look and self._look.table is not None
        return blurred(np.exp(self._look.table - self._look.table.max()), self._doubt)

    def _learn_environment(self, level_db: float) -> None:
        self._looks_ever += 1
        known = self._environment_db or 0.0
        self._environment_db = known + (level_db - known) / min(self._looks_ever, _USUAL_LOOKS)

    def _continues(self, look: _Look, ear: Ear, pose: Pose) -> bool:
        return (
            ear is look.ear
            and math.dist(pose.position[:2], look.first.position[:2]) <= self._metres
            and abs(math.remainder(pose.heading - look.first.heading, 360)) <= _LOOK_DEGREES
        )

    def _end_leg(self, pose: Pose) -> Leg | None:
        ended = self.open
        if ended:
            self._walls.add(ended.density.mean(axis=0))
            self._odometer, self._last_place = ended.odometer, ended.position
        self.forget()
        self._start = pose
        return ended

    def _table_of(self, look: _Look) -> np.ndarray:
        pose = look.pose
        table, look.level_db = look.ear.log_likelihood(
            look.covariance, look.snapshots, self._sources, self._environment_db
        )
        if pose.heading_error > 1:
            table = np.log(blurred(np.exp(table), pose.heading_error))
        return turned(table, pose.heading)

    def _sums(self, look: _Look) -> tuple[np.ndarray, np.ndarray]:
        assert look.table is not None
        pose = look.pose
        angle = math.radians(pose.heading)
        place = [*pose.position, math.sin(angle), math.cos(angle)]
        return self._table_sum + look.table, self._place_sum + place

    def _leg(self, look: _Look) -> Leg:
        table, place = self._sums(look)
        looks = self._looks + 1
        # Looks from one spot, as when a GPS wanders at a stop, share their multipath.
        table = table * min((1 + 1.5 * self._reach / self._metres) / looks, 1)
        density = np.exp(table - table.max())
        if self._sources > 1 and len(density) == 1:
            density = _with_even_peaks(density[0], self._sources)[None]
        density, elevation_sigma = blurred(density, self._doubt), math.inf
        if len(density) > 1:
            density = gaussian_filter1d(density, self._doubt / ELEVATION_STEP, axis=0)
            elevation_sigma = ELEVATION_STEP * peak_of(density[:, density.argmax() % AZIMUTHS])[1]
        density /= density.mean()
        sigma = peak_of(density[density.argmax() // AZIMUTHS])[1]
        position, last = place[:3] / looks, self._last_place
        return Leg(
            self._site,
            self.time,
            position,
            self._odometer + (0.0 if last is None else math.dist(position, last)),
            math.degrees(math.atan2(place[3], place[4])),
            density.astype(np.float32),
            (sigma, elevation_sigma),
            self._walls.sameness(density.mean(axis=0)),
        )


def _with_even_peaks(row: np.ndarray, sources: int) -> np.ndarray:
    """Each source has a peak of its own, so one that fits well says nothing against another."""
    rises = row > np.roll(row, 1)
    basins = np.cumsum((~rises & np.roll(rises, -1)).astype(int))
    basins %= max(basins[-1], 1)
    masses = np.bincount(basins, row)
    ceiling = max(np.sort(masses)[-sources:][0], masses.max() / _MOST_RAISED)
    return row * (ceiling / np.maximum(masses, ceiling))[basins]
