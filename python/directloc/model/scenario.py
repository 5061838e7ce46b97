"""The sites, the frequency and the search: all that is known before a sample arrives."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise
from os import PathLike
from typing import TYPE_CHECKING

from .geodesy import Origin
from .search import Search
from .site import Site
from .steering import path_lengths

if TYPE_CHECKING:
    from .simulation import Simulation

SPEED_OF_LIGHT = 299_792_458.0


@dataclass(frozen=True, eq=False)
class Scenario:
    sites: tuple[Site, ...]
    """In channel order."""
    search: Search
    frequency: float | None = None
    """Hz. None leaves it to the recording or the rx_freq tag."""
    speed: float = SPEED_OF_LIGHT
    sync: str = "auto"
    sample_rate: float | None = None
    """Samples a second, for streams and recordings that do not say."""
    bandwidth: float | None = None
    """Of the signals, in Hz, if known."""
    origin: Origin | None = None
    simulation: Simulation | None = None

    @staticmethod
    def load(path: str | PathLike[str]) -> Scenario:
        """Read a scenario file. Raises DirectlocError, naming the line, if it has a mistake."""
        from .scenario_file import load_scenario

        return load_scenario(path)

    @property
    def channels(self) -> int:
        return sum(site.channels for site in self.sites)

    @cached_property
    def site_slices(self) -> tuple[slice, ...]:
        """Each site's channels."""
        edges = accumulate((site.channels for site in self.sites), initial=0)
        return tuple(slice(start, stop) for start, stop in pairwise(edges))

    @cached_property
    def site_delays(self) -> tuple[float, ...]:
        """Seconds by which each site hears the search area's centre later than the nearest does."""
        paths = [float(path_lengths(site, self.search.centre)) for site in self.sites]
        return tuple((path - min(paths)) / self.speed for path in paths)
