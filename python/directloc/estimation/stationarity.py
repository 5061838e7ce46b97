"""Tests whether estimates are of a source that stood still, as the averaging of windows assumes.

The tests use only the solvers' own errors, so they serve for angles and for delays alike.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import chain

import numpy as np

from ..model.fix import CONFIDENT_SQUARED_RADIUS, Source
from .estimate import Estimate, SourceEstimate

_SCATTERED = (
    "the windows scatter more than one still source can explain, and the ellipse covers that; "
    "it may be moving, or two transmitters close together may take turns"
)
# No window counts for more than this many times its variance, so a few outliers are no scatter.
_MOST_RATIO = 6.0
# A source stood still if this share of a run's fixes lie within so many sigmas of it. With several
# sources, the share is divided by their number.
_STILL_SHARE, _STILL_SIGMAS = 0.6, 2.8

Placed = Source | SourceEstimate


def sigmas_between(one: Placed, other: Placed) -> float:
    """The Mahalanobis distance, under the sum of both covariances."""
    offset, spread = _offset(one, other), _regular(one.covariance + other.covariance)
    return math.sqrt(abs(offset @ np.linalg.solve(spread, offset)))


def disagreement(part: Estimate, whole: Estimate) -> float:
    """The most sigmas from any source of `part` to the nearest of `whole`.

    If either has no position, the sites' bearings are compared. Without those it is 0.
    """
    if part.sources and whole.sources:
        return max(min(sigmas_between(own, at) for at in whole.sources) for own in part.sources)
    sigmas = [0.0]
    for index, own in part.sites.items():
        known = whole.sites.get(index)
        if known and known.bearing is not None and own.bearing is not None:
            error = math.hypot(own.bearing_error or 0, known.bearing_error or 0)
            # A site's residuals lead from its bearing to each source.
            misses = (own.bearing - known.bearing + each for each in (0, *known.bearing_residuals))
            least = min(abs(math.remainder(each, 360)) for each in misses)
            sigmas.append(least / error * math.sqrt(CONFIDENT_SQUARED_RADIUS[1]))
    return max(sigmas)


def drift(history: Sequence[tuple[Estimate, Estimate]]) -> float:
    """The most sigmas between the mean of the last few blocks and the estimate from before them.

    `history` has, oldest first, the estimate from before each block and the block's own. A move
    too small for one block to show draws the average after it, but shows in several together.
    """
    sigmas, information, weighted = [0.0], np.zeros(()), np.zeros(())
    for before, block in reversed(history):
        if not len(before.sources) == len(block.sources) == 1:
            break
        own, latest = block.sources[0], history[-1][1].sources[0]
        weight = np.linalg.inv(_regular(own.covariance))
        information, weighted = information + weight, weighted + weight @ _offset(own, latest)
        covariance = np.linalg.inv(information)
        mean = replace(latest, point=latest.point + covariance @ weighted, covariance=covariance)
        sigmas.append(sigmas_between(mean, before.sources[0]))
    return max(sigmas)


def covering(estimate: Estimate, singles: Sequence[Placed]) -> Estimate:
    """With wider errors, if single windows scatter about a source more than their errors explain.

    Two transmitters that no single window tells apart average to a point between them. Its ellipse
    must then cover both.
    """
    sources, warnings = list(estimate.sources), estimate.warnings
    for at, source in enumerate(estimate.sources):
        own = [each for each in singles if _nearest(each, estimate.sources) is source]
        if not own:
            continue
        offsets = np.array([_offset(each, source) for each in own])
        expected = np.array([each.covariance for each in own]) + source.covariance
        axis = np.linalg.eigh(offsets.T @ offsets - expected.sum(axis=0))[1][:, -1]
        squares = (offsets @ axis) ** 2
        ratios = np.minimum(squares / (expected @ axis @ axis + 1e-300), _MOST_RATIO)
        # The variance of n Gaussian samples has a relative sigma of sqrt(2 / n). Three are allowed.
        if ratios.mean() > 1 + 3 * math.sqrt(2 / len(own)):
            excess = squares.mean() * np.outer(axis, axis)
            sources[at] = replace(source, covariance=source.covariance + excess)
            warnings = [_SCATTERED, *estimate.warnings]
    return replace(estimate, sources=sources, warnings=warnings)


def without_moving_sources(estimate: Estimate, windows: Sequence[Sequence[Source]]) -> Estimate:
    """Of a whole run's estimate. `windows` has the sources of a sample of its fixes."""
    placed = [sources for sources in windows if sources]
    fewest = _STILL_SHARE * len(placed) / max(len(estimate.sources), 1)
    still, singles = [], []
    for source in estimate.sources:
        # A source that moves has a large error of its own, so only the window's is used.
        near = [
            own
            for own in chain(*placed)
            if sigmas_between(own, replace(source, covariance=own.covariance)) < _STILL_SIGMAS
        ]
        if len(near) >= fewest:
            still.append(source)
            singles += near
    return covering(replace(estimate, sources=still), singles)


def _regular(covariance: np.ndarray) -> np.ndarray:
    """Invertible, though an axis that is not searched has no variance."""
    return covariance + (1e-12 * covariance.trace() + 1e-150) * np.eye(len(covariance))


def _nearest(single: Placed, sources: list[SourceEstimate]) -> SourceEstimate:
    return min(sources, key=partial(sigmas_between, single)) if sources[1:] else sources[0]


def _offset(one: Placed, other: Placed) -> np.ndarray:
    offset = one.point - other.point
    if len(offset) == 2:
        offset[0] = math.remainder(offset[0], 360)
    return offset
