"""The Cramer-Rao bound for one transmitter at each point of the search."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ..model.errors import DirectlocError
from ..model.scenario import Scenario
from ..model.steering import path_lengths
from .bound import cramer_rao_bound, rms_of

_CELLS_ON_A_LINE = 360
_LEAST_DISTANCE_RATIO = 1e-3
"""Closer to a site than this fraction of `snr_distance`, the SNR stops rising."""


def map_points(scenario: Scenario, height: float | None = None) -> np.ndarray:
    """The centres of cells over the first one or two searched axes, as (cells..., axes).

    Centres keep off the search's edges, where a site or the horizon often lies.
    """
    search = scenario.search
    shown = search.free[:2]
    if not shown:
        raise DirectlocError("the search has no range; give at least one of its axes two ends")
    if height is not None:
        if search.finds_direction or 2 in shown:
            raise DirectlocError("--height is for a map of east and north; leave it out here")
        search = replace(search, low=(*search.low[:2], height), high=(*search.high[:2], height))
    # Each point costs about the cube of the number of sites.
    cells = _CELLS_ON_A_LINE if len(shown) == 1 else 72 if len(scenario.sites) <= 8 else 40
    ticks = [
        low + (high - low) * (np.arange(cells) + 0.5) / cells if axis in shown else (low + high) / 2
        for axis, (low, high) in enumerate(zip(search.low, search.high, strict=True))
    ]
    grid = np.stack(np.meshgrid(*ticks, indexing="ij"), axis=-1)
    return grid.reshape(*[cells] * len(shown), len(search.axes))


def bound_map(
    scenario: Scenario,
    points: np.ndarray,
    snr_db: float,
    snapshots: float,
    snr_distance: float | None = None,
    **settings: Any,
) -> np.ndarray:
    """The RMS bound at each point.

    With `snr_distance`, `snr_db` is the SNR at that distance from a site, and it falls as 1/d^2.
    """
    levels = np.full((*points.shape[:-1], len(scenario.sites), 1), float(snr_db))
    if snr_distance:
        if scenario.search.finds_direction:
            raise DirectlocError("directions have no distance; leave --snr-distance out")
        paths = np.stack([path_lengths(site, points) for site in scenario.sites], axis=-1)
        levels -= 20 * np.log10(np.maximum(paths / snr_distance, _LEAST_DISTANCE_RATIO))[..., None]
    single_sources = points[..., None, :]
    bounds = cramer_rao_bound(scenario, single_sources, levels, snapshots, **settings)
    return rms_of(scenario, single_sources, bounds)[..., 0]
