"""One source's likelihood over true directions in each look, and how each look fits a wall."""

import math

import numpy as np

from ...directloc_python import kernels
from .hearing import AZIMUTHS, LOG_CLARITIES, LOG_CLARITY_ODDS, Ear
from .looks import Looks

# A look's surroundings are so many looks either way, of which each tells this much of its clarity.
_SURROUNDINGS, _TELLS = 20, 0.5
_STEPS = np.arange(len(LOG_CLARITIES))
# A wave that no source accounts for pulls the bearing of one beside it, and all the way along a
# wall. So such a look counts for only this much.
_CROWDED = 0.5
# The looks whose tables are made anew at one time, if each has one row.
_BATCH = 8
# Of a look's length, the ranges of the image that a wall shows. A wall that curves or ends can
# also make the bearing swing the other way, as if the image lay behind.
_IMAGE_RANGES = np.array([1e3, 200, 100, 64, 45, 33, 24, 17, 12, 8, 5, 3, -150, -45])
_IMAGE_ODDS = np.array([4, 5, 5, 4, 4, 3, 3, 2, 1.5, 1, 1, 0.5, 2, 1.5])
_IMAGE_STEP = 4
# Of blocked looks, those that hear no wall in particular.
_NO_WALL = 0.05
_FEWEST_TO_LEARN_FROM, _MOST_TO_LEARN_FROM = 8, 400


class Tables:
    """By the slots of `looks`. It hears `rank` waves in each, less those of `others` sources."""

    def __init__(self, looks: Looks, rows: int, rank: int, others: int) -> None:
        slots, _, elements = looks.waves.shape
        self._looks, self._rank, self.rows = looks, rank, rows
        self.densities = np.ones((slots, rows * (AZIMUTHS + 1)), np.float32)
        """Each has a mean of one, and each of its rows ends as it begins."""
        self.by_bearing = self.densities if rows == 1 else self.densities[:, : AZIMUTHS + 1].copy()
        self.walls = np.ones((slots, kernels.WALL_AGES), np.float32)
        self.information = np.zeros((slots, 2))
        """Fisher's, of bearing and of elevation in degrees."""
        self.is_stale = np.zeros(slots, bool)
        self._lacks_walls = np.zeros(slots, bool)
        self.taken = np.full((slots, others), -1)
        """The direction in which each other source is heard, if it is."""
        self._log_clarities = np.zeros((slots, len(LOG_CLARITIES)))
        self._lone_waves = np.zeros((slots, elements), complex)
        self._images = _images(looks.metres)

    def clear(self, slot: int) -> None:
        """For a new look, which says nothing until it is refreshed."""
        self.densities[slot] = self.by_bearing[slot] = self.walls[slot] = 1
        self.information[slot] = self._log_clarities[slot] = self._lone_waves[slot] = 0
        self.taken[slot] = -1

    def leave_to(self, other: int, slots: np.ndarray, directions: np.ndarray) -> None:
        """Another source is heard in these directions, or not at all where they are negative."""
        former = self.taken[slots, other]
        moved = abs((directions - former + 180) % AZIMUTHS - 180) > 3
        changed = ((directions < 0) != (former < 0)) | moved
        self.taken[slots[changed], other] = directions[changed]
        self.is_stale[slots[changed]] = True

    def refresh_some(self) -> bool:
        """The newest stale looks. Whether there were any."""
        (stale,) = self.is_stale[self._looks.order].nonzero()
        for position in stale[-_BATCH if self.rows == 1 else -1 :].tolist():
            self.refresh(position)
        self.fit_walls()
        return bool(len(stale))

    def refresh(self, position: int) -> None:
        """The table of the look at this position in the order."""
        looks = self._looks
        slot = int(looks.order[position])
        ear = looks.ears[slot]
        waves = looks.waves[slot, : self._rank, : ear.size].T
        heard = ear.kernel.hear(waves, self.taken[slot].tolist())
        self._lone_waves[slot, : ear.size] = heard.lone if len(heard.lone) else 0
        self._log_clarities[slot] = 0
        around = looks.order[max(position - _SURROUNDINGS, 0) : position + _SURROUNDINGS + 1]
        told = (looks.sites[around] == looks.sites[slot]) @ self._log_clarities[around]
        beyond_noise = np.maximum(LOG_CLARITIES - math.log(looks.clarities[slot]), 0)
        odds = LOG_CLARITY_ODDS + told - _SURROUNDINGS * beyond_noise**2
        novelty, table = looks.novelties[slot], self.densities[slot]
        is_crowded = heard.basis.shape[1] > 1 and max(self.taken[slot]) < 0
        self.information[slot] = ear.kernel.tabulate(
            heard,
            odds,
            novelty * (_CROWDED if is_crowded else 1),
            looks.headings[slot],
            looks.blurs[slot],
            table,
        )
        # Of several waves the clearest speaks, and it is about a step clearer than the usual one.
        clearest = _STEPS if heard.basis.shape[1] < 2 else np.minimum(_STEPS + 1, _STEPS[-1])
        self._log_clarities[slot] = _TELLS * novelty * heard.log_clarities[clearest]
        if self.rows > 1:
            self.by_bearing[slot] = table.reshape(self.rows, -1).mean(axis=0)
        self.is_stale[slot] = False
        # The next looks lean most on this one.
        self._lacks_walls[looks.order[position : position + 3]] = True

    def fit_walls(self) -> None:
        """Of the looks that were refreshed since."""
        looks, order = self._looks, self._looks.order
        (lacking,) = self._lacks_walls[order].nonzero()
        if len(lacking):
            fits = kernels.wall_likelihoods(
                self.by_bearing, order, looks.places[order], lacking, self._images
            )
            self.walls[order[lacking]] = _NO_WALL + (1 - _NO_WALL) * fits
            self._lacks_walls[:] = False

    def teach(self, ear: Ear) -> bool:
        """Lets it learn from its lone waves. Whether there were enough."""
        looks = self._looks
        slots = looks.order[looks.ears[looks.order] == ear][-_MOST_TO_LEARN_FROM:]
        lone = self._lone_waves[slots].any(axis=1)
        if self.rows > 1 or lone.sum() < _FEWEST_TO_LEARN_FROM:
            return False
        # Its neighbours help to tell where a wave came from, so that its own error stays in it.
        agreed = self.by_bearing[slots, :AZIMUTHS]
        hints = agreed + np.float32(0.5)
        for step in (1, 2):
            agreed[step:] *= hints[:-step]
            agreed[:-step] *= hints[step:]
        azimuths = np.rint(agreed.argmax(axis=1) - looks.headings[slots]).astype(int) % AZIMUTHS
        slots = slots[lone]
        ear.learn(self._lone_waves[slots, : ear.size], azimuths[lone], looks.novelties[slots])
        return True


def _images(metres: float) -> np.ndarray:
    """As `wall_likelihoods` takes them. Each range has bearings between those of the next."""
    between = np.arange(len(_IMAGE_RANGES))[:, None] * 0.618 % 1
    bearings = np.radians(_IMAGE_STEP * (np.arange(360 // _IMAGE_STEP) + between))
    ranges = metres * _IMAGE_RANGES[:, None]
    chances = _IMAGE_ODDS[:, None] + 0 * bearings
    places = ranges * np.sin(bearings), ranges * np.cos(bearings)
    rows = *places, chances / chances.sum(), 180 * (ranges < 0) + 0 * bearings
    return np.array(rows, np.float32).reshape(4, -1)
