"""The waves that reach a site from a transmitter: direct, off walls, and diffuse echoes."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ..model.simulation_settings import Simulation, Wall
from ..model.site import Site
from ..model.steering import directions_of, unit_vectors
from .cells import cell_indices


@dataclass(frozen=True, eq=False)
class Waves:
    """A group of multipath components from one transmitter, as they arrive at one site."""

    origins: np.ndarray
    """(waves, 3) positions or (waves, 2) directions from which they seem to come."""
    amplitudes: np.ndarray
    """Complex, at the site's position, relative to an unblocked direct wave."""
    excess_paths: np.ndarray
    """Each wave's path length minus that of the direct wave, in metres."""


def waves_at(
    site: Site,
    point: Sequence[float],
    simulation: Simulation,
    wavelength: float,
    speed: float,
    seed: Sequence[int],
) -> list[Waves]:
    """The direct wave, then the walls' reflections, then the diffuse echoes.

    The same seed and the same `point`, to within a cell, give the same echoes and blocking.
    """
    environment, source = simulation.errors, np.array(point, float)
    direct = _transmission(simulation.walls, site.position, source)
    others = list(_reflections(simulation.walls, site.position, source, wavelength))
    if environment.blocked_share or environment.echo_db:
        rng = np.random.default_rng([*seed, *cell_indices(source)])
        blocking, level_draw = rng.uniform(size=2)
        if blocking < environment.blocked_share:
            direct *= 10 ** (-environment.blocked_loss_db / 20)
        if environment.echo_db and environment.echoes:
            level_db = min(environment.echo_db) + level_draw * np.ptp(environment.echo_db)
            others.append(
                _diffuse_echoes(environment.echoes, level_db, simulation.echo_delay * speed, rng)
            )
    return [Waves(source[None], np.array([direct]), np.zeros(1)), *others]


def _diffuse_echoes(
    count: int, level_db: float, max_excess_path: float, rng: np.random.Generator
) -> Waves:
    """Plane waves from all round the horizon, with Rayleigh amplitudes."""
    directions = np.column_stack([rng.uniform(0, 360, count), np.zeros(count)])
    amplitudes = rng.standard_normal(2 * count).view(complex) / np.sqrt(2 * count)
    excess_paths = max_excess_path * rng.uniform(size=count)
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
