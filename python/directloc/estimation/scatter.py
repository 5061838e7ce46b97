"""Learns from a run how far the sites' bearings scatter, which is (E9) in docs/estimator.md.

Walls near a transmitter shift its bearings and leave the wavefronts plane, so only the disagreement
between sites shows that error. Each place of a transmitter gives one sample of it, however long the
transmitter is heard there.
"""

import math

import numpy as np

from .estimate import Estimate

# The prior probability of each hypothesis about the sites' errors, in three groups and in the order
# of `scatter_degrees` in lib/posterior/site_likelihood.h.
_GROUPS = (
    # Only noise and the declared errors.
    [0.8],
    # No echoes, but one faulty site, or a scatter of 0.3, 1, 3 or 12 degrees.
    [0.006, 0.002, 0.003, 0.005, 0.004],
    # Echoes, and a scatter of 0, 0.7, 1.5, 3, 6 or 12 degrees. This leans to the 3 to 6 degrees of
    # a town, since too small an ellipse is the worse fault.
    [0.025, 0.02, 0.025, 0.04, 0.05, 0.02],
)
_PRIOR = np.concatenate(_GROUPS)
_GROUP_OF = np.repeat(range(len(_GROUPS)), [len(group) for group in _GROUPS])
# The probability that a place is unlike the others.
_EXCEPTION = 0.05
# Two places have the same errors if they lie within this share of their distance from the sites.
_SAME_PLACE = 0.15
_PLACES_KEPT = 40


class ScatterEstimator:
    """Gives the prior of those hypotheses for the next window, from the fixes so far.

    `positions` are those of the sites, a row each. A place is a position of three numbers, or a
    direction of two.
    """

    def __init__(self, positions: np.ndarray) -> None:
        self._positions = positions.tolist()
        self._earlier: list[tuple[list[float], np.ndarray]] = []
        """Places, oldest first, each with the log likelihoods of the hypotheses."""
        self._present: list[tuple[list[float], np.ndarray, bool]] = []
        """The latest fix's places, each with its likelihoods and whether it had a spare bearing."""
        self.prior: list[float] = _PRIOR.tolist()
        """It leaves out the present places, so that their evidence is not counted twice."""

    def add(self, estimate: Estimate) -> None:
        bearings = sum(site.trust or 0 for site in estimate.sites.values())
        left, present = list(self._present), []
        for source in estimate.sources:
            if source.scatter_likelihoods is None:
                continue
            place = source.point.tolist()
            if same := [each for each in left if _distance(place, each[0]) < self._reach(place)]:
                place, left = same[0][0], [each for each in left if each is not same[0]]
            present.append((place, source.scatter_likelihoods, bearings > len(place) - 0.5))
        if present:
            self._present = present
            if left:
                self._learn_from(left)

    def _learn_from(self, left: list[tuple[list[float], np.ndarray, bool]]) -> None:
        """Takes in the places that the sources have left."""
        for place, likelihoods, has_spare in left:
            if not has_spare:
                # Bearings that cannot disagree show only whether there are echoes.
                sums = np.bincount(_GROUP_OF, _PRIOR * likelihoods) / np.bincount(_GROUP_OF, _PRIOR)
                likelihoods = sums[_GROUP_OF]
            self._earlier.append((place, np.log(likelihoods + _EXCEPTION * (likelihoods @ _PRIOR))))
        for place, *_ in self._present:
            reach, kept = self._reach(place), self._earlier[-_PLACES_KEPT:]
            self._earlier = [each for each in kept if _distance(place, each[0]) >= reach]
        total = np.sum([np.log(_PRIOR), *(logs for _, logs in self._earlier)], axis=0)
        learnt = np.exp(total - total.max())
        self.prior = ((1 - _EXCEPTION) * learnt / learnt.sum() + _EXCEPTION * _PRIOR).tolist()

    def _reach(self, place: list[float]) -> float:
        """The distance within which another place counts as this one."""
        if len(place) == 2:
            return math.degrees(_SAME_PLACE)
        distances = [math.dist(place, position) for position in self._positions]
        return _SAME_PLACE * sum(distances) / len(distances)


def _distance(place: list[float], other: list[float]) -> float:
    """Metres between two positions, or degrees between two directions."""
    if len(place) == 2:
        return math.hypot(math.remainder(place[0] - other[0], 360), place[1] - other[1])
    return math.dist(place, other)
