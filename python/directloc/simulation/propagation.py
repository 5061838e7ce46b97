"""The waves that reach a site from a transmitter: direct, off walls, and diffuse echoes."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ..model.simulation_settings import Simulation, Wall
from ..model.site import Site
from ..model.steering import directions_of, unit_vectors


@dataclass(frozen=True, eq=False)
class Waves:
    """Some waves of one transmitter at one site."""

    origins: np.ndarray
    """(waves, 3) positions or (waves, 2) directions from which they seem to come."""
    amplitudes: np.ndarray
    """Complex, at the site's position, over that of a direct wave which nothing blocks."""
    detours: np.ndarray
    """Metres by which each has come further than the direct wave."""


def waves_at(
    site: Site,
    point: Sequence[float],
    simulation: Simulation,
    wavelength: float,
    speed: float,
    seed: Sequence[int],
) -> list[Waves]:
    """The direct wave first. The same seed and place give the same echoes and blocking."""
    field, source = simulation.errors, np.array(point, float)
    direct = _through(simulation.walls, site.position, source)
    others = list(_reflections(simulation.walls, site.position, source, wavelength))
    if field.blocked_share or field.echo_db:
        # Adding zero makes -0.0 and 0.0 one place.
        rng = np.random.default_rng([*seed, *(source + 0.0).view(np.uint64).tolist()])
        blocking, loudness = rng.uniform(size=2)
        if blocking < field.blocked_share:
            direct *= 10 ** (-field.blocked_loss_db / 20)
        if field.echo_db and field.echoes:
            level_db = min(field.echo_db) + loudness * np.ptp(field.echo_db)
            others.append(_diffuse(field.echoes, level_db, simulation.echo_delay * speed, rng))
    return [Waves(source[None], np.array([direct]), np.zeros(1)), *others]


def _diffuse(count: int, level_db: float, longest_detour: float, rng: np.random.Generator) -> Waves:
    """Plane waves from all round the horizon, with Rayleigh amplitudes."""
    directions = np.column_stack([rng.uniform(0, 360, count), np.zeros(count)])
    amplitudes = rng.standard_normal(2 * count).view(complex) / np.sqrt(2 * count)
    detours = longest_detour * rng.uniform(size=count)
    return Waves(directions, 10 ** (level_db / 20) * amplitudes, detours)


def _reflections(
    walls: Sequence[Wall], place: np.ndarray, source: np.ndarray, wavelength: float
) -> Iterator[Waves]:
    """One bounce off each wall that the site sees the source's mirror image in."""
    for wall in walls:
        east, north = np.subtract(wall.end, wall.start)
        normal = np.array([north, -east, 0.0]) / np.hypot(east, north)
        on_wall = np.array([*wall.start, 0.0])
        if len(source) == 2:
            towards = unit_vectors(source)
            image = directions_of(towards - 2 * (towards @ normal) * normal)
            detour, spreading = 2 * ((place - on_wall) @ normal) * (towards @ normal), 1.0
        else:
            image = source - 2 * ((source - on_wall) @ normal) * normal
            straight, bent = (float(np.linalg.norm(each - place)) for each in (source, image))
            detour, spreading = bent - straight, straight / bent if bent else 0.0
        bounce = _crossing(wall, place, image)
        if bounce is None:
            continue
        rest = [other for other in walls if other is not wall]
        kept = _through(rest, place, bounce) * _through(rest, bounce, source)
        size = spreading * kept * 10 ** (-wall.reflection_loss_db / 20)
        # A reflection off a denser medium turns the wave over.
        amplitude = -size * np.exp(-2j * np.pi * detour / wavelength)
        yield Waves(image[None], np.array([amplitude]), np.array([detour]))


def _through(walls: Sequence[Wall], place: np.ndarray, target: np.ndarray) -> float:
    """The share of its amplitude that a wave keeps through the walls in its way."""
    crossed = (wall for wall in walls if _crossing(wall, place, target) is not None)
    return 10 ** (-sum(wall.through_loss_db for wall in crossed) / 20)


def _crossing(wall: Wall, place: np.ndarray, target: np.ndarray) -> np.ndarray | None:
    """Where the way from a place to a position, or in a direction, passes through the wall."""
    way, furthest = (unit_vectors(target), np.inf) if len(target) == 2 else (target - place, 1.0)
    along, gap = np.subtract(wall.end, wall.start), np.subtract(wall.start, place[:2])
    slant = way[0] * along[1] - way[1] * along[0]
    if not slant:
        return None
    of_way = (gap[0] * along[1] - gap[1] * along[0]) / slant
    of_wall = (gap[0] * way[1] - gap[1] * way[0]) / slant
    # With one end left out, two walls laid end to end act as one.
    return place + of_way * way if 1e-9 < of_way < furthest - 1e-9 and 0 <= of_wall < 1 else None
