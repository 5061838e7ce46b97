"""The estimator, made to serve many signals at near frequencies."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

from ..directloc_python import kernels
from ..estimation.estimator import Estimator
from ..estimation.grid import MOST_STEERING_VALUES, Channels, Grid, RecentGrids
from ..estimation.memory import Memory
from ..model.scenario import Scenario, refuse_moving
from .known_signals import KnownSignal

# Radians across the largest array. A scan only finds where to start, so it can be this far off.
_SCAN_PHASE_ERROR = 0.1
_MOST_GRIDS = 512


class BandEstimator(Estimator):
    def __init__(self, scenario: Scenario, **arguments: Any) -> None:
        refuse_moving(scenario, "a scan")
        super().__init__(scenario, **arguments)
        self._grids = _BandGrids(arguments.get("threads", 0))

    def turn_to(self, signal: KnownSignal) -> None:
        """The next fixes use that signal's own memory."""
        if self._memory:
            signal.memory = signal.memory or Memory(self._memory.scenario, self._memory.seconds)
            self._memory = signal.memory


class _SharingGrid(Grid):
    """It refines at its own frequency, but scans with the steering vectors of a near one."""

    lender: Grid

    @cached_property
    def steering(self) -> kernels.SteeringGrid:
        return self.lender.steering

    @cached_property
    def fine_steering(self) -> kernels.SteeringGrid:
        return self.lender.fine_steering


class _BandGrids(RecentGrids):
    def __init__(self, threads: int) -> None:
        super().__init__(threads)
        self._lenders: dict[tuple[Any, ...], Grid] = {}

    def clear(self) -> None:
        super().clear()
        self._lenders.clear()

    def get(self, scenario: Scenario, frequency: float, channels: Channels) -> Grid:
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
