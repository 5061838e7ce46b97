"""The sites, the frequency and the search: all that is known before a sample arrives."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise

from .errors import DirectlocError
from .geodesy import Origin
from .names import name_key
from .search import Search
from .simulation_settings import Simulation
from .site import Site
from .steering import path_lengths

SPEED_OF_LIGHT = 299_792_458.0
MAX_CHANNELS = 1024


@dataclass(frozen=True, eq=False)
class Scenario:
    """The receiving sites, the signal that they listen to, and where to search for its source."""

    sites: tuple[Site, ...]
    """The sites, in the order of their channels."""
    search: Search
    frequency: float | None = None
    """The carrier frequency in Hz. None leaves it to the recording or the rx_freq tag."""
    speed: float = SPEED_OF_LIGHT
    """The speed of the waves, in metres a second."""
    sync: str = "auto"
    """Whether the sites share a clock: "time" if so, "none" if not, or "auto"."""
    sample_rate: float | None = None
    """Samples a second, for streams and recordings that do not say."""
    bandwidth: float | None = None
    """The signals' bandwidth in Hz, if known."""
    origin: Origin | None = None
    simulation: Simulation | None = None

    @cached_property
    def channels(self) -> int:
        return sum(self.site_sizes)

    @cached_property
    def site_sizes(self) -> tuple[int, ...]:
        return tuple(site.channels for site in self.sites)

    @cached_property
    def moves(self) -> bool:
        return any(site.moves for site in self.sites)

    @cached_property
    def has_arrays(self) -> bool:
        """False where every site is a single antenna."""
        return any(site.channels > 1 for site in self.sites)

    @cached_property
    def site_slices(self) -> tuple[slice, ...]:
        """Each site's channels."""
        edges = accumulate((site.channels for site in self.sites), initial=0)
        return tuple(slice(start, stop) for start, stop in pairwise(edges))

    @cached_property
    def site_delays(self) -> tuple[float, ...]:
        """Each site's delay in seconds behind the nearest, for a source at the search's centre."""
        paths = [float(path_lengths(site, self.search.centre)) for site in self.sites]
        return tuple((path - min(paths)) / self.speed for path in paths)


def refuse_moving(scenario: Scenario, what: str) -> None:
    """Raises DirectlocError if any site moves. `what` names the feature that cannot allow it."""
    if site := next((site for site in scenario.sites if site.moves), None):
        raise DirectlocError(
            f"{what} needs sites that stand still, but {site.name} moves; give it a position"
        )


def site_named(scenario: Scenario, name: str) -> Site:
    for site in scenario.sites:
        if name_key(site.name) == name_key(name):
            return site
    names = ", ".join(site.name for site in scenario.sites)
    raise DirectlocError(f"the scenario has no site {name!r}; give one of {names}")
