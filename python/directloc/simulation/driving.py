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
from .cells import cell_indices
from .impairments import Impairments
from .propagation import Waves, waves_at

# The distance driven after which the diffuse echoes are drawn anew: about one house front.
_ECHO_METRES = 12.0
# The mean length of road over which the direct wave stays blocked: about one city block.
_BLOCKED_METRES = 180.0
# The grid of streets: the side of a block, and the number of blocks from its middle to its edge.
_BLOCK_METRES, _BLOCKS_FROM_MIDDLE = 200.0, 3
# Metres a second, as in town traffic.
_STREET_SPEED = 12.0
# A consumer GPS's error on each axis (one sigma), and the time over which that error is correlated.
_GPS_METRES, _GPS_SECONDS = 2.0, 60.0


class RouteChannel:
    """The multipath channel of one site as it follows its route.

    The road is cut into clear and blocked segments of exponential length. In a blocked one the
    direct wave is attenuated, and one reflection arrives with the transmitter's SNR.
    """

    def __init__(self, site: Site, simulation: Simulation, seed: tuple[int, ...]) -> None:
        if site.route is None:
            raise DirectlocError(f"site {site.name} can be simulated only on a route; give it one")
        self._site, self._route, self._seed = site, site.route, seed
        self._simulation = simulation
        steps = np.linalg.norm(np.diff(site.route.positions[:, :2], axis=0), axis=1)
        self._odometer = np.append(0, np.cumsum(steps))
        self._axes = site.route.positions.T.copy()
        self._segments: dict[tuple[float, ...], tuple[list[float], list[np.ndarray | None]]] = {}

    def at(
        self, time: float, point: tuple[float, ...], wavelength: float, speed: float
    ) -> tuple[Site, list[Waves]]:
        """The site's pose at this time, and the waves from `point`, the direct one first."""
        route = self._route
        pose = route.pose_at(time)
        heading = 0.0 if pose is None or math.isnan(pose.heading) else pose.heading
        position = np.array([np.interp(time, route.times, axis) for axis in self._axes])
        site = replace(self._site, position=position, heading=heading + self._site.heading)
        metres = float(np.interp(time, route.times, self._odometer))
        seed = (*self._seed, *cell_indices(metres, _ECHO_METRES))
        if point not in self._segments:
            self._segments[point] = self._draw_segments(np.array(point))
        starts, images = self._segments[point]
        image = images[bisect_right(starts, metres) - 1]
        direct, *others = waves_at(
            site, point, self._simulation, wavelength, speed, seed, image is not None, heading
        )
        if image is None:
            return site, [direct, *others]
        excess_path = math.dist(image, position) - math.dist(point, position)
        wall = Waves(image[None], np.exp([-2j * np.pi * excess_path / wavelength]), np.zeros(1))
        return site, [direct, wall, *others]

    def _draw_segments(self, point: np.ndarray) -> tuple[list[float], list[np.ndarray | None]]:
        """Each segment's start in metres of road, and its reflection's origin, or None if clear."""
        rng = np.random.default_rng([*self._seed, *cell_indices(point)])
        environment, metres = self._simulation.errors, 0.0
        starts: list[float] = []
        images: list[np.ndarray | None] = []
        is_blocked = rng.uniform() < environment.blocked_share_at(
            math.dist(self._axes[:, 0], point)
        )
        while metres <= self._odometer[-1]:
            here = np.array([np.interp(metres, self._odometer, x) for x in self._axes])
            image_range = math.dist(here, point) * rng.uniform(1, 1.5)
            starts.append(metres)
            images.append(
                here + image_range * unit_vectors([rng.uniform(0, 360), 0]) if is_blocked else None
            )
            share = environment.blocked_share_at(math.dist(here, point))
            if share == 0 or environment.blocked_share == 1:
                break
            metres += rng.exponential(_BLOCKED_METRES * (1 if is_blocked else (1 - share) / share))
            is_blocked = not is_blocked
        return starts, images


def route_channels(impairments: Impairments, simulation: Simulation) -> dict[int, RouteChannel]:
    """A channel for each site that moves, by the site's number."""
    moving = ((number, site) for number, site in enumerate(impairments.sites) if site.moves)
    return {
        number: RouteChannel(site, simulation, (impairments.echo_seed, number))
        for number, site in moving
    }


def route_time_span(scenario: Scenario) -> tuple[float, float]:
    """The first and the last time of all the sites' routes, or (0, 0) if there is no route."""
    ends = [float(site.route.times[at]) for site in scenario.sites if site.route for at in (0, -1)]
    return min(ends, default=0.0), max(ends, default=0.0)


def street_drive(middle: np.ndarray, seconds: float, rng: np.random.Generator) -> Route:
    """A random drive in a square of streets around `middle`. It goes on or turns at each corner."""
    directions = np.array([(0, 1), (1, 0), (0, -1), (-1, 0)])
    corners, direction = (
        [rng.integers(-_BLOCKS_FROM_MIDDLE + 1, _BLOCKS_FROM_MIDDLE, 2)],
        rng.integers(4),
    )
    while len(corners) < seconds * _STREET_SPEED / _BLOCK_METRES + 2:
        next_direction = (direction + rng.choice([0, 0, 1, -1])) % 4
        if abs(corners[-1] + directions[next_direction]).max() <= _BLOCKS_FROM_MIDDLE:
            direction = next_direction
            corners.append(corners[-1] + directions[direction])
    times = np.arange(0, seconds + 0.05, 0.1)
    blocks = times * _STREET_SPEED / _BLOCK_METRES
    east_north = [np.interp(blocks, range(len(corners)), axis) for axis in np.transpose(corners)]
    headings = np.degrees(np.arctan2(*np.diff(corners, axis=0)[blocks.astype(int)].T)) % 360
    return Route(
        times, middle + _BLOCK_METRES * np.column_stack([*east_north, 0 * times]), headings
    )


def with_gps_errors(route: Route, rng: np.random.Generator) -> Route:
    """The route as a GPS would log it: a place each second, a drifting error, and no heading."""
    times = np.arange(route.times[0], route.times[-1] + 1e-6)
    knots = np.arange(times[0], times[-1] + _GPS_SECONDS, _GPS_SECONDS)
    errors = [np.interp(times, knots, rng.normal(0, _GPS_METRES, len(knots))) for _ in range(2)]
    return Route(times, route.position_at(times) + np.column_stack([*errors, 0 * times]))
