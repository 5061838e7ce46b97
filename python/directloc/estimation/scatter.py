"""Learns from a run how far the sites' bearings scatter, which is (E9) in docs/estimator.md.

Walls near a transmitter turn a wave without distorting it, so only the disagreement between sites
shows that error. One place has little such evidence, however long it is heard. Many have much.
"""

import math

import numpy as np

from ..model.steering import unit_vectors
from .estimate import Estimate

# The prior of each hypothesis in lib/posterior/site_likelihood.h: the clean one, those with clean
# waves but a scatter, and those with echoes. Among the last it leans towards a town's scatter,
# since too small an ellipse is the worse fault.
_GROUPS = [0.8], [0.008, 0.002, 0.003, 0.004, 0.003], [0.025, 0.02, 0.025, 0.04, 0.05, 0.02]
_PRIOR = np.concatenate(_GROUPS)
_GROUP_OF = np.repeat(range(len(_GROUPS)), [len(group) for group in _GROUPS])
# The probability that a place is unlike the others.
_EXCEPTION = 0.05
# Two places have the same errors if they lie within this share of their distance from the sites.
_SAME_PLACE = 0.15
_PLACES_KEPT = 40


class ScatterEstimator:
    """`positions` are those of the sites, a row each."""

    def __init__(self, positions: np.ndarray) -> None:
        self._positions = positions.tolist()
        self._places: list[tuple[list[float], np.ndarray]] = []
        """Each with the log likelihoods of the hypotheses. The latest is last."""
        self.prior = _PRIOR
        """For the next window. It leaves out the latest place, which that window will weigh."""

    def add(self, estimate: Estimate) -> None:
        bearings = sum(site.trust or 0 for site in estimate.sites.values())
        for source in estimate.sources:
            if (likelihoods := source.scatter_likelihoods) is None:
                continue
            if bearings < len(source.point) - 0.5:
                # With no bearing to spare, it shows only whether there are echoes.
                sums = np.bincount(_GROUP_OF, _PRIOR * likelihoods) / np.bincount(_GROUP_OF, _PRIOR)
                likelihoods = sums[_GROUP_OF]
            logs = np.log(likelihoods + _EXCEPTION * (likelihoods @ _PRIOR))
            if len(source.point) == 2:
                point, reach = unit_vectors(source.point).tolist(), _SAME_PLACE
            else:
                point = source.point.tolist()
                distances = [math.dist(point, position) for position in self._positions]
                reach = _SAME_PLACE * sum(distances) / len(distances)
            if self._places and math.dist(point, self._places[-1][0]) < reach:
                self._places[-1] = self._places[-1][0], logs
                continue
            others = [each for each in self._places if math.dist(point, each[0]) >= reach]
            self._places = [*others[1 - _PLACES_KEPT :], (point, logs)]
            total = sum((each[1] for each in self._places[:-1]), np.log(_PRIOR))
            learnt = np.exp(total - total.max())
            self.prior = (1 - _EXCEPTION) * learnt / learnt.sum() + _EXCEPTION * _PRIOR
