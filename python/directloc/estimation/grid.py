"""The search grid: how fine it is, and the steering vectors on it."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from ..directloc_python import kernels
from ..model.errors import DirectlocError
from ..model.scenario import Scenario
from ..model.search import Search
from ..model.site import Site
from ..model.surface import Surface
from ..windows.window import Window

# Grid points times channels, at 8 bytes each.
MOST_STEERING_VALUES = 85_000_000
MOST_POINTS = 10_000_000

Channels = tuple[tuple[int, ...], ...]
"""For each site of the scenario, the elements in use."""


def indices_of(scenario: Scenario, channels: Channels) -> np.ndarray:
    """The indices of the elements in use, among all the scenario's channels."""
    slices = zip(scenario.site_slices, channels, strict=True)
    return np.array([own.start + element for own, live in slices for element in live], int)


def node_counts(search: Search, step: float) -> list[int]:
    """The nodes on each axis: from end to end, at most `step` apart."""
    counts = [
        max(math.ceil((high - low) / step - 1e-9), 1) + 1 if high > low else 1
        for low, high in zip(search.low, search.high, strict=True)
    ]
    if search.wraps:
        counts[0] = max(math.ceil(360 / step - 1e-9), 3)
    return counts


def _step_within(search: Search, points: float, step: float) -> float:
    while math.prod(node_counts(search, step)) > points:
        step *= 1.02
    return step


def _most_points(scenario: Scenario) -> int:
    return min(MOST_POINTS, MOST_STEERING_VALUES // scenario.channels)


def check_grid_size(scenario: Scenario) -> None:
    search = scenario.search
    if search.step is None:
        return
    most = _most_points(scenario)
    points = math.prod(node_counts(search, search.step))
    if points > most:
        fitting = _step_within(search, most, search.step) * 1.06  # room for rounding
        raise DirectlocError(
            f"a step of {search.step:g} makes {points:,} grid points, over the limit of {most:,} "
            f"for {scenario.channels} channels; use a step of {fitting:.2g} or search a smaller "
            "area (fixes are refined off the grid, so a coarse one costs no accuracy)"
        )


def _largest_side(search: Search) -> float:
    return max(high - low for low, high in zip(search.low, search.high, strict=True))


def _beam_width(scenario: Scenario, wavelength: float, least_range: float) -> float:
    """The narrowest beam in the search's own units, for sources no nearer than `least_range`.

    A search of directions is cheap, so there it is a third of that, for a finer grid.
    """
    search, widths = scenario.search, []
    for site in scenario.sites:
        beam = wavelength / max(site.aperture, 1e-9)
        if search.finds_direction:
            widths.append(math.degrees(beam) / 3)
        else:
            nearest = np.linalg.norm(
                site.position - np.clip(site.position, search.low, search.high)
            )
            widths.append(beam * max(float(nearest), least_range))
    return min(widths)


def default_step(scenario: Scenario, wavelength: float) -> float:
    """Several nodes across the narrowest beam, and enough of them for a smooth map."""
    size = _largest_side(scenario.search)
    smooth = size / {1: 360, 2: 100, 3: 40}[len(scenario.search.free)]
    step = min(smooth, _beam_width(scenario, wavelength, size / 10) / 3)
    return _step_within(scenario.search, _most_points(scenario) / 4, step)


def coarse_step(scenario: Scenario, wavelength: float) -> float:
    """The step for finding where to start a fit, which needs no smooth map but must miss no peak.

    It is 0, for no coarser grid, if the elements have a pattern, whose beams are not known.
    """
    if any(site.pattern is not None for site in scenario.sites):
        return 0.0
    size = _largest_side(scenario.search)
    smooth = size / {1: 360, 2: 50, 3: 30}[len(scenario.search.free)]
    return min(smooth, _beam_width(scenario, wavelength, size / 10) / 5)


def _geometry(site: Site, elements: Sequence[int]) -> kernels.SiteGeometry:
    pattern = kernels.ElementPattern()
    if site.pattern is not None:
        table = site.pattern.table[..., elements]
        pattern = kernels.ElementPattern(
            table.reshape(-1, len(elements)).T, table.shape[1], *site.pattern.elevation_range
        )
    coupling = np.empty((0, 0), complex)
    if site.calibration and site.calibration.coupling is not None:
        coupling = site.calibration.coupling[np.ix_(elements, elements)]
    errors = site.position_error, site.heading_error, site.clock_error
    frame = site.position, site.offsets[elements].T, site.axes
    return kernels.SiteGeometry(*frame, pattern, coupling, *errors, site.earth_radius)


class Grid:
    """The search region, and the steering vectors of the channels in use at one frequency.

    Where the beams allow, scans run on a coarser grid than the scenario's, since every peak is
    refined anyway. Maps use the scenario's own, `fine_steering`, and so does a search of a MUSIC or
    MVDR spectrum for sources that are close together.
    """

    def __init__(
        self, scenario: Scenario, frequency: float, channels: Channels, threads: int
    ) -> None:
        self.search = search = scenario.search
        self.frequency, self.channels, self.speed = frequency, channels, scenario.speed
        self._threads = threads
        self.used = [index for index, elements in enumerate(channels) if elements]
        """The indices in the scenario of the sites that have channels in use."""
        self.indices = indices_of(scenario, channels)
        self.sites = [scenario.sites[index].as_calibrated() for index in self.used]
        self.positions = np.array([site.position for site in self.sites])
        self.counts = tuple(len(channels[index]) for index in self.used)
        self.sizes = np.array(self.counts)
        self.edges = [0, *np.cumsum(self.sizes).tolist()]
        self.slices = [slice(*self.edges[at : at + 2]) for at in range(len(self.sites))]
        self.site_of = np.repeat(np.arange(len(self.sites)), self.sizes)

        self.free = search.free
        self.low, self.high = np.array(search.low, float), np.array(search.high, float)
        self.sides = (self.high - self.low)[self.free]
        self.embedding = np.eye(len(self.low))[:, self.free]
        """Maps a vector on the searched axes to one on all axes."""
        self._geometries = [
            _geometry(site, list(channels[at]))
            for site, at in zip(self.sites, self.used, strict=True)
        ]
        wavelength = scenario.speed / frequency
        fine = search.step or default_step(scenario, wavelength)
        coarse = coarse_step(scenario, wavelength)
        self.fine_nodes = node_counts(search, fine)
        self.nodes = node_counts(search, coarse) if coarse > 1.9 * fine else self.fine_nodes
        self.step = self._steps_between(self.nodes)
        self.manifold = self._manifold_on(self.nodes)
        self.region = self.manifold.region
        self.no_points = np.empty((0, len(self.nodes)))

        self._per_step = 1 / np.where(self.step > 0, self.step, np.inf)
        has_ends = self.step > 0
        has_ends[0] &= not search.wraps
        self._ends = np.where(has_ends, self.low, -np.inf), np.where(has_ends, self.high, np.inf)

    def _steps_between(self, nodes: list[int]) -> np.ndarray:
        steps = (self.high - self.low) / np.maximum(np.array(nodes) - 1, 1)
        if self.search.wraps:
            steps[0] = 360 / nodes[0]
        return steps

    def _manifold_on(self, nodes: list[int]) -> kernels.Manifold:
        steps = self._steps_between(nodes)
        region = kernels.Region(self.low, self.high, steps, nodes, self.search.wraps)
        return kernels.Manifold(self._geometries, region, self.frequency, self.speed)

    @cached_property
    def steering(self) -> kernels.SteeringGrid:
        return kernels.SteeringGrid(self.manifold, self._threads)

    @cached_property
    def fine_steering(self) -> kernels.SteeringGrid:
        if self.fine_nodes == self.nodes:
            return self.steering
        return kernels.SteeringGrid(self._manifold_on(self.fine_nodes), self._threads)

    @cached_property
    def context(self) -> kernels.SearchContext:
        return kernels.SearchContext(self.manifold, self.steering)

    def restricted(self, window: Window) -> Window:
        """With only the channels in use, and each site scaled to unit power."""
        bands, delays = window.bands, window.site_delays
        if len(self.indices) < bands.shape[1]:
            bands = bands[:, self.indices[:, None], self.indices]
        if len(bands) == 1:
            bands = kernels.at_unit_power(bands[0], self.edges)[None]
        else:
            powers = bands.diagonal(axis1=1, axis2=2).real.sum(axis=0)
            scale = 1 / np.sqrt(self.site_sums(powers))[self.site_of]
            bands = bands * (scale * scale[:, None])
        if delays is not None:
            delays = [delays[site] for site in self.used]
        counts = None if window.site_snapshots is None else window.site_snapshots[self.used]
        used = window.copy()
        used.bands, used.site_delays, used.site_snapshots = bands, delays, counts
        return used

    def site_sums(self, values: np.ndarray) -> np.ndarray:
        """Sums over each site's channels, along the first axis."""
        return np.add.reduceat(values, self.edges[:-1])

    def relative_to_sites(self, values: np.ndarray) -> np.ndarray:
        """Each channel's value over the mean of its site."""
        return values / (self.site_sums(values) / self.sizes)[self.site_of]

    def difference(self, points: np.ndarray, others: np.ndarray) -> np.ndarray:
        """points - others, the short way round in azimuth."""
        difference = points - others
        if self.search.finds_direction:
            difference[..., 0] = (difference[..., 0] + 180) % 360 - 180
        return difference

    def steps_apart(self, points: np.ndarray, others: np.ndarray) -> np.ndarray:
        return np.abs(self.difference(points, others) * self._per_step).max(axis=-1)

    def inside(self, point: np.ndarray) -> np.ndarray:
        return np.clip(point, *self._ends)

    def surface(self, decibels: np.ndarray) -> Surface:
        values = decibels.reshape([self.fine_nodes[axis] for axis in self.free])
        shown, steps = self.free[:2], self._steps_between(self.fine_nodes)
        values = values.max(axis=2) if len(self.free) == 3 else values
        return Surface(
            tuple(self.search.axes[axis] for axis in shown),
            tuple(self.low[at] + steps[at] * np.arange(self.fine_nodes[at]) for at in shown),
            (values - values.max()).astype(np.float32),
        )


class RecentGrids:
    """Keeps the steering vectors of the last few frequencies and sets of channels.

    Call `clear` when the scenario's arrays change.
    """

    def __init__(self, threads: int) -> None:
        self._threads = threads
        self._grids: dict[tuple[float, Channels], Grid] = {}

    def clear(self) -> None:
        self._grids.clear()

    def at(self, scenario: Scenario, frequency: float, channels: Channels) -> Grid:
        key = frequency, channels
        if not (grid := self._grids.pop(key, None)):
            grid = Grid(scenario, frequency, channels, self._threads)
            room = MOST_STEERING_VALUES // 4 // (math.prod(grid.fine_nodes) * scenario.channels)
            while len(self._grids) > min(room, 7):
                del self._grids[next(iter(self._grids))]
        self._grids[key] = grid
        return grid


def each_source_in_turn(sources: int, scan_for: Callable[[int], np.ndarray]) -> np.ndarray:
    """A map in dB with a 20 dB peak for each source, from its scan with the others held still."""
    scans = np.array([scan_for(source) for source in range(sources)])
    shortfalls = scans.max(axis=1, keepdims=True) - scans
    shortfalls /= np.maximum(shortfalls.max(axis=1, keepdims=True), np.finfo(np.float32).tiny)
    return -10 * np.log10(shortfalls.min(axis=0) + 0.01)
