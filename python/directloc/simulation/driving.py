"""What a site hears as it moves, and random drives on a grid of streets."""

from __future__ import annotations

import math
from bisect import bisect_right
from dataclasses import replace

import numpy as np

from ..model.errors import DirectlocError
from ..model.route import Route
from ..model.scenario import Scenario
from ..model.simulation_settings import Simulation
from ..model.site import Site
from ..model.steering import unit_vectors
from .impairments import Impairments
from .propagation import Waves, waves_at

# Metres after which the diffuse echoes are new, and the mean length of a blocked stretch.
_ECHO_METRES, _BLOCKED_METRES = 12.0, 180.0
_BLOCK_METRES, _BLOCKS_FROM_MIDDLE, _STREET_SPEED = 200.0, 3, 12.0
# A GPS is off by so many metres on each axis, and its error drifts over so many seconds.
_GPS_METRES, _GPS_SECONDS = 2.0, 60.0


class Journey:
    """One site along its route. On a blocked stretch one wall is as loud as the direct wave was."""

    def __init__(self, site: Site, simulation: Simulation, seed: tuple[int, ...]) -> None:
        if site.route is None:
            raise DirectlocError(f"site {site.name} can be simulated only on a route; give it one")
        self._site, self._route, self._seed = site, site.route, seed
        self._field, self._clear = simulation.errors, replace(simulation, blocked_share=0.0)
        steps = np.linalg.norm(np.diff(site.route.positions[:, :2], axis=0), axis=1)
        self._odometer = np.append(0, np.cumsum(steps))
        self._axes = site.route.positions.T.copy()
        self._stretches: dict[tuple[float, ...], tuple[list[float], list[np.ndarray | None]]] = {}

    def at(
        self, time: float, point: tuple[float, ...], wavelength: float, speed: float
    ) -> tuple[Site, list[Waves]]:
        """The site as it then stands, and the waves of a transmitter, the direct one first."""
        route = self._route
        pose = route.pose_at(time)
        heading = 0.0 if pose is None or math.isnan(pose.heading) else pose.heading
        position = np.array([np.interp(time, route.times, axis) for axis in self._axes])
        site = replace(self._site, position=position, heading=heading + self._site.heading)
        metres = float(np.interp(time, route.times, self._odometer))
        seed = (*self._seed, int(metres // _ECHO_METRES))
        direct, *others = waves_at(site, point, self._clear, wavelength, speed, seed)
        if point not in self._stretches:
            self._stretches[point] = self._draw_stretches(np.array(point))
        starts, images = self._stretches[point]
        if (image := images[bisect_right(starts, metres) - 1]) is None:
            return site, [direct, *others]
        detour = math.dist(image, position) - math.dist(point, position)
        wall = Waves(image[None], np.exp([-2j * np.pi * detour / wavelength]), np.zeros(1))
        kept = direct.amplitudes * 10 ** (-self._field.blocked_loss_db / 20)
        return site, [replace(direct, amplitudes=kept), wall, *others]

    def _draw_stretches(self, point: np.ndarray) -> tuple[list[float], list[np.ndarray | None]]:
        """The metres at which each begins, and for a blocked one the source's mirror image."""
        rng = np.random.default_rng([*self._seed, *(point + 0.0).view(np.uint64).tolist()])
        share, metres = self._field.blocked_share, 0.0
        starts: list[float] = []
        images: list[np.ndarray | None] = []
        is_blocked = rng.uniform() < share
        while metres <= self._odometer[-1]:
            here = np.array([np.interp(metres, self._odometer, x) for x in self._axes])
            away = math.dist(here, point) * rng.uniform(1, 1.5)
            starts.append(metres)
            images.append(
                here + away * unit_vectors([rng.uniform(0, 360), 0]) if is_blocked else None
            )
            if share in (0, 1):
                break
            metres += rng.exponential(_BLOCKED_METRES * (1 if is_blocked else (1 - share) / share))
            is_blocked = not is_blocked
        return starts, images


def journeys_of(drawn: Impairments, simulation: Simulation) -> dict[int, Journey]:
    """By the number of each site that moves."""
    moving = ((number, site) for number, site in enumerate(drawn.sites) if site.moves)
    return {number: Journey(site, simulation, (drawn.echo_seed, number)) for number, site in moving}


def span_of(scenario: Scenario) -> tuple[float, float]:
    """The first and the last time of the routes, or 0."""
    ends = [float(site.route.times[at]) for site in scenario.sites if site.route for at in (0, -1)]
    return min(ends, default=0.0), max(ends, default=0.0)


def street_drive(middle: np.ndarray, seconds: float, rng: np.random.Generator) -> Route:
    """At each crossing it goes on or turns, within a square of streets around `middle`."""
    ways = np.array([(0, 1), (1, 0), (0, -1), (-1, 0)])
    corners, way = [rng.integers(-_BLOCKS_FROM_MIDDLE + 1, _BLOCKS_FROM_MIDDLE, 2)], rng.integers(4)
    while len(corners) < seconds * _STREET_SPEED / _BLOCK_METRES + 2:
        turned = (way + rng.choice([0, 0, 1, -1])) % 4
        if abs(corners[-1] + ways[turned]).max() <= _BLOCKS_FROM_MIDDLE:
            way = turned
            corners.append(corners[-1] + ways[way])
    times = np.arange(0, seconds + 0.05, 0.1)
    blocks = times * _STREET_SPEED / _BLOCK_METRES
    level = [np.interp(blocks, range(len(corners)), axis) for axis in np.transpose(corners)]
    headings = np.degrees(np.arctan2(*np.diff(corners, axis=0)[blocks.astype(int)].T)) % 360
    return Route(times, middle + _BLOCK_METRES * np.column_stack([*level, 0 * times]), headings)


def as_logged(route: Route, rng: np.random.Generator) -> Route:
    """By a GPS that gives a place each second, and no heading."""
    times = np.arange(route.times[0], route.times[-1] + 1e-6)
    knots = np.arange(times[0], times[-1] + _GPS_SECONDS, _GPS_SECONDS)
    errors = [np.interp(times, knots, rng.normal(0, _GPS_METRES, len(knots))) for _ in range(2)]
    return Route(times, route.position_at(times) + np.column_stack([*errors, 0 * times]))
