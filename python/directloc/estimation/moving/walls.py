"""How well a leg fits the wall that the legs before it may have heard.

A wall shows a mirror image of the transmitter, which is as steady as the real one for as long as
the wall lasts. So a bearing that holds, or swings evenly, is by itself no sign of a transmitter.
"""

import numpy as np

from .hearing import AZIMUTHS, blurred

# Degrees by which an image's bearing swings from one leg to the next, and their odds.
_SWINGS = np.array([-15, -10, -6, -3, -1, 1, 3, 6, 10, 15])
_ODDS = 1 / (3 + abs(_SWINGS))
_CHANCES = _ODDS / _ODDS.sum()
# The swing changes as the image is passed, and altogether at a corner.
_CHANGES = 0.6 * np.eye(len(_SWINGS)) + 0.15 * (
    np.eye(len(_SWINGS), k=1) + np.eye(len(_SWINGS), k=-1)
)
_CHANGES += np.outer(_CHANCES, 1 - _CHANGES.sum(axis=0))
_BEFORE = np.arange(len(_SWINGS))[:, None], (np.arange(AZIMUTHS) - _SWINGS[:, None]) % AZIMUTHS
# The chance that a leg hears another wall than the one before.
_NEW_WALL = 0.1


class WallWatch:
    """A filter over the image's bearing and its swing."""

    def __init__(self) -> None:
        self._expected = np.outer(_CHANCES, np.ones(AZIMUTHS))

    def sameness(self, density: np.ndarray) -> float:
        """How much likelier a leg with this density over bearings is than with any wall."""
        return float(self._expected.sum(axis=0) @ density) / AZIMUTHS

    def add(self, density: np.ndarray) -> None:
        believed = ((1 - _NEW_WALL) * self._expected + _NEW_WALL * _CHANCES[:, None]) * density
        self._expected = blurred((_CHANGES @ believed)[_BEFORE], 1.0) * (AZIMUTHS / believed.sum())
