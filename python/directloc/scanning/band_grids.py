"""Search grids for many signals at near frequencies, which share their steering vectors."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

from ..directloc_python import kernels
from ..estimation.grid import MOST_STEERING_VALUES, Channels, Grid, RecentGrids
from ..model.scenario import Scenario

# Frequencies share steering vectors if their phases across the largest array differ by less than
# this many radians. The grid search only finds where to start a fit, so that error is harmless.
_SCAN_PHASE_ERROR = 0.1
_MOST_GRIDS = 512


class _SharingGrid(Grid):
    """A grid that fits at its own frequency, but searches with the steering vectors of `lender`."""

    lender: Grid
    """A grid at a nearby frequency."""

    @cached_property
    def steering(self) -> kernels.SteeringGrid:
        return self.lender.steering

    @cached_property
    def fine_steering(self) -> kernels.SteeringGrid:
        return self.lender.fine_steering


class BandGrids(RecentGrids):
    """Keeps a grid for each signal of a band."""

    def __init__(self, threads: int) -> None:
        super().__init__(threads)
        self._lenders: dict[tuple[Any, ...], Grid] = {}

    def clear(self) -> None:
        super().clear()
        self._lenders.clear()

    def at(self, scenario: Scenario, frequency: float, channels: Channels) -> Grid:
        key = frequency, channels
        grid = self._grids.pop(key, None) or self._new_grid(scenario, frequency, channels)
        if len(self._grids) >= _MOST_GRIDS:
            del self._grids[next(iter(self._grids))]
        self._grids[key] = grid
        return grid

    def _new_grid(self, scenario: Scenario, frequency: float, channels: Channels) -> Grid:
        grid = _SharingGrid(scenario, frequency, channels, self._threads)
        radians = 2 * math.pi * max(s.aperture for s in scenario.sites) * frequency / scenario.speed
        key = round(radians / _SCAN_PHASE_ERROR), channels, *grid.nodes, *grid.fine_nodes
        if key not in self._lenders:
            room = MOST_STEERING_VALUES // 4 // (math.prod(grid.fine_nodes) * scenario.channels)
            if len(self._lenders) > min(room, _MOST_GRIDS):
                self.clear()
            self._lenders[key] = Grid(scenario, frequency, channels, self._threads)
        grid.lender = self._lenders[key]
        return grid
