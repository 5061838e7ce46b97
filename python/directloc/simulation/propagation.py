"""The waves that reach a site from a transmitter: direct, off walls, echoed and scattered."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ..model.simulation_settings import Environment, Simulation, Wall
from ..model.site import Site
from ..model.steering import directions_of, unit_vectors
from .cells import cell_indices

# The scattered waves of one path. Their levels differ by this sigma, so one mostly dominates.
_SCATTERERS, _SCATTERER_SPREAD_DB = 4, 10.0
# A scatterer's distance is lognormal, with this sigma in nepers, and at most so many medians.
_DISTANCE_SPREAD, _MAX_MEDIANS = 1.0, 8.0
# Degrees, one sigma, about the four ways into a street: over the roof edge on the transmitter's
# side, off the wall opposite, and along the street from ahead and from behind.
_STREET_SPREADS = np.array([4.0, 20.0, 20.0, 20.0])


@dataclass(frozen=True, eq=False)
class Waves:
    """A group of multipath components from one transmitter, as they arrive at one site."""

    origins: np.ndarray
    """(waves, 3) positions or (waves, 2) directions from which they seem to come."""
    amplitudes: np.ndarray
    """Complex, at the site's position, relative to a wave that has the transmitter's SNR."""
    excess_paths: np.ndarray
    """Each wave's path length minus that of the direct wave, in metres."""

    def scaled(self, factor: float) -> Waves:
        return Waves(self.origins, factor * self.amplitudes, self.excess_paths)


def waves_at(
    site: Site,
    point: Sequence[float],
    simulation: Simulation,
    wavelength: float,
    speed: float,
    seed: Sequence[int],
    is_blocked: bool | None = None,
    street: float | None = None,
) -> list[Waves]:
    """The direct wave, then the walls' reflections, the diffuse echoes and the scattered waves.

    The same seed and the same `point`, to within a cell, give the same waves. Blocking is drawn
    unless it is given. `street` is the azimuth of the street that the site is in, if it is in one.
    """
    environment, source = simulation.errors, np.array(point, float)
    transmitted = _transmission(simulation.walls, site.position, source)
    unblocked = 10 ** (environment.direct_db / 20)
    reflections = _reflections(simulation.walls, site.position, source, wavelength)
    direct, others = unblocked * transmitted, [each.scaled(unblocked) for each in reflections]
    if environment.blocked_share or environment.echo_db:
        rng = np.random.default_rng([*seed, *cell_indices(source)])
        blocking, level_draw = rng.uniform(size=2)
        if is_blocked is None:
            metres = math.dist(source, site.position) if len(source) == 3 else 0.0
            is_blocked = blocking < environment.blocked_share_at(metres)
        if is_blocked:
            direct *= 10 ** (-environment.blocked_loss_db / 20)
        if environment.echo_db and environment.echoes:
            level_db = min(environment.echo_db) + level_draw * np.ptp(environment.echo_db)
            echoes = _diffuse_echoes(
                environment.echoes, level_db, simulation.echo_delay * speed, rng
            )
            shadowing = 10 ** (rng.normal(0, environment.shadowing_db) / 20)
            others.append(echoes.scaled(shadowing))
            if environment.scattering_radius:
                scattered = _scattered(site.position, source, environment, street, rng)
                others.append(scattered.scaled(shadowing * transmitted))
    return [Waves(source[None], np.array([direct]), np.zeros(1)), *others]


def max_excess_path(simulation: Simulation, speed: float) -> float:
    """The most metres by which an echo or a scattered wave can lag the direct one."""
    farthest = _MAX_MEDIANS * simulation.errors.scattering_radius
    return max(simulation.echo_delay * speed, 2 * farthest)


def _scattered(
    place: np.ndarray,
    source: np.ndarray,
    environment: Environment,
    street: float | None,
    rng: np.random.Generator,
) -> Waves:
    """Waves by way of the walls and roof edges around one end of the path.

    That end is the site if it is in a street, and otherwise the transmitter.
    """
    amplitudes = 10 ** (rng.normal(0, _SCATTERER_SPREAD_DB, _SCATTERERS) / 20)
    amplitudes = amplitudes * np.exp(2j * np.pi * rng.uniform(size=_SCATTERERS))
    amplitudes *= 10 ** (environment.scattering_db / 20) / np.linalg.norm(amplitudes)
    medians = np.minimum(rng.lognormal(0, _DISTANCE_SPREAD, _SCATTERERS), _MAX_MEDIANS)
    if len(source) == 2:
        # Seen from far away, the scatterers lie in the transmitter's own direction.
        return Waves(np.tile(source, (_SCATTERERS, 1)), amplitudes, np.zeros(_SCATTERERS))
    if street is None:
        centre, azimuths = source, rng.uniform(0, 360, _SCATTERERS)
    else:
        bearing = np.degrees(np.arctan2(*(source - place)[:2]))
        ways = [bearing, 2 * street - bearing, street, street + 180]
        centre, azimuths = place, rng.normal(ways, _STREET_SPREADS)
    towards = unit_vectors(np.column_stack([azimuths, np.zeros(_SCATTERERS)]))
    scatterers = centre + environment.scattering_radius * medians[:, None] * towards
    paths = sum(np.linalg.norm(scatterers - end, axis=1) for end in (source, place))
    return Waves(scatterers, amplitudes, paths - np.linalg.norm(source - place))


def _diffuse_echoes(count: int, level_db: float, longest: float, rng: np.random.Generator) -> Waves:
    """Plane waves from all round the horizon, with Rayleigh amplitudes."""
    directions = np.column_stack([rng.uniform(0, 360, count), np.zeros(count)])
    amplitudes = rng.standard_normal(2 * count).view(complex) / np.sqrt(2 * count)
    excess_paths = longest * rng.uniform(size=count)
    return Waves(directions, 10 ** (level_db / 20) * amplitudes, excess_paths)


def _reflections(
    walls: Sequence[Wall], place: np.ndarray, source: np.ndarray, wavelength: float
) -> Iterator[Waves]:
    """Single specular reflections, by the image method: a wave for each wall that gives one."""
    for wall in walls:
        east, north = np.subtract(wall.end, wall.start)
        normal = np.array([north, -east, 0.0]) / np.hypot(east, north)
        on_wall = np.array([*wall.start, 0.0])
        if len(source) == 2:
            towards = unit_vectors(source)
            image = directions_of(towards - 2 * (towards @ normal) * normal)
            excess_path, spreading = 2 * ((place - on_wall) @ normal) * (towards @ normal), 1.0
        else:
            image = source - 2 * ((source - on_wall) @ normal) * normal
            direct, reflected = (float(np.linalg.norm(each - place)) for each in (source, image))
            excess_path, spreading = reflected - direct, direct / reflected if reflected else 0.0
        bounce = _intersection(wall, place, image)
        if bounce is None:
            continue
        rest = [other for other in walls if other is not wall]
        transmitted = _transmission(rest, place, bounce) * _transmission(rest, bounce, source)
        magnitude = spreading * transmitted * 10 ** (-wall.reflection_loss_db / 20)
        # A reflection off a denser medium reverses the phase.
        amplitude = -magnitude * np.exp(-2j * np.pi * excess_path / wavelength)
        yield Waves(image[None], np.array([amplitude]), np.array([excess_path]))


def _transmission(walls: Sequence[Wall], place: np.ndarray, target: np.ndarray) -> float:
    """The amplitude factor of all the walls between a place and a position or direction."""
    crossed = (wall for wall in walls if _intersection(wall, place, target) is not None)
    return 10 ** (-sum(wall.through_loss_db for wall in crossed) / 20)


def _intersection(wall: Wall, place: np.ndarray, target: np.ndarray) -> np.ndarray | None:
    """Where the ray from a place to a position, or in a direction, meets the wall.

    It solves place + t * ray = wall.start + u * along on the ground, by Cramer's rule.
    """
    ray, t_max = (unit_vectors(target), np.inf) if len(target) == 2 else (target - place, 1.0)
    along, gap = np.subtract(wall.end, wall.start), np.subtract(wall.start, place[:2])
    determinant = ray[0] * along[1] - ray[1] * along[0]
    if not determinant:
        return None
    t = (gap[0] * along[1] - gap[1] * along[0]) / determinant
    u = (gap[0] * ray[1] - gap[1] * ray[0]) / determinant
    # u < 1, so that a ray through the joint of two walls in a row meets only one of them.
    return place + t * ray if 1e-9 < t < t_max - 1e-9 and 0 <= u < 1 else None
