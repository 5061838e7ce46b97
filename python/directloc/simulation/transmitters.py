"""Overriding a scenario's transmitters, and the SNRs and signals that they give."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..model.errors import DirectlocError
from ..model.scenario import Scenario
from ..model.search import Search
from ..model.simulation_settings import Simulation, Transmitter, Wall
from .placement import offsets


def simulation_of(scenario: Scenario) -> Simulation:
    return scenario.simulation or Simulation()


def with_simulation(scenario: Scenario, **changes: Any) -> Scenario:
    return replace(scenario, simulation=replace(simulation_of(scenario), **changes))


def with_field(scenario: Scenario, **settings: Any) -> Scenario:
    """Override keys of the `simulation` section. A value of None changes nothing.

    Walls are added to the scenario's own, each as east and north of both its ends.
    """
    given = {key: value for key, value in settings.items() if value is not None}
    for key in given.keys() - {"environment", "walls"}:
        several = key in ("echo_db", "snr_range_db", "frequency_offsets")
        numbers = _finite_numbers(key, given[key], None if several else 1, "a number")
        if several:
            given[key] = numbers
        elif key in ("echoes", "change_every_samples"):
            given[key] = round(numbers[0])
        else:
            given[key] = numbers[0]
    if given.keys() & {"change_every", "change_every_samples"}:
        given = {"change_every": 0.0, "change_every_samples": 0} | given
    walls = list(simulation_of(scenario).walls)
    added = given.pop("walls", ())
    for wall in [added] if np.isscalar(added) else added:
        ends = _finite_numbers("a wall", wall, 4, "east and north of both its ends, for each wall")
        walls.append(Wall(start=(ends[0], ends[1]), end=(ends[2], ends[3])))
    return with_simulation(scenario, walls=tuple(walls), **given)


def _finite_numbers(name: str, value: Any, count: int | None, wanted: str) -> tuple[float, ...]:
    try:
        numbers = np.asarray(value, float).ravel()
    except (TypeError, ValueError):
        numbers = np.array([np.nan])
    if count not in (None, len(numbers)) or not np.isfinite(numbers).all():
        raise DirectlocError(f"{name} is {value!r}; give {wanted}")
    return tuple(numbers.tolist())


def whole_point(search: Search, coordinates: Any) -> tuple[float, ...]:
    """A coordinate for each axis of the search. A missing height or elevation is its centre's."""
    try:
        given = np.atleast_1d(np.asarray(coordinates, float))
    except (TypeError, ValueError):
        given = np.empty(0)
    if given.ndim != 1 or len(search.axes) - len(given) not in (0, 1):
        needed, last = " and ".join(search.axes[:-1]), search.axes[-1]
        raise DirectlocError(
            f"a transmitter at {coordinates!r} does not fit this search; "
            f"give {needed}, and {last} if you wish"
        )
    return (*given.tolist(), *search.centre[len(given) :])


def with_points(scenario: Scenario, points: Iterable[Any]) -> Scenario:
    """One transmitter at each point. Those that the scenario had keep their SNR and echo."""
    known = simulation_of(scenario).transmitters
    added = Transmitter(azimuth=0.0)
    moved = tuple(
        (known[number] if number < len(known) else added).at(whole_point(scenario.search, point))
        for number, point in enumerate(points)
    )
    return with_simulation(scenario, transmitters=moved)


def with_snr(scenario: Scenario, snr_db: Any) -> Scenario:
    """One SNR for all transmitters or an entry for each. An entry may be a list by site."""
    known = simulation_of(scenario).transmitters
    entries: list[Any] = [snr_db] if np.isscalar(snr_db) else list(snr_db)
    if len(entries) == 1:
        entries *= len(known)
    if len(entries) != len(known):
        raise DirectlocError(
            f"there are {len(entries)} SNRs for {len(known)} transmitters; "
            "give one for all or one for each"
        )
    changed = tuple(
        replace(transmitter, snr_db=tuple(map(float, entry)) if np.ndim(entry) else float(entry))
        for transmitter, entry in zip(known, entries, strict=True)
    )
    return with_simulation(scenario, transmitters=changed, snr_range_db=())


def with_correlation(scenario: Scenario, correlation: float) -> Scenario:
    """Every later transmitter as an echo of the first; at 0, all independent."""
    changed = tuple(
        replace(transmitter, echo_of=0 if correlation else None, correlation=correlation)
        if number
        else transmitter
        for number, transmitter in enumerate(simulation_of(scenario).transmitters)
    )
    return with_simulation(scenario, transmitters=changed)


def with_highest_snr(scenario: Scenario, snr_db: float) -> Scenario:
    """All SNRs shifted alike, so that transmitters and sites keep their differences."""
    if ends := simulation_of(scenario).snr_range_db:
        shifted = tuple(end + snr_db - max(ends) for end in ends)
        return with_simulation(scenario, snr_range_db=shifted)
    table = snr_table(scenario)
    return with_snr(scenario, (table + snr_db - table.max()).T) if table.size else scenario


def is_coherent(scenario: Scenario) -> bool:
    """Whether there are several transmitters, and all carry one signal."""
    later = simulation_of(scenario).transmitters[1:]
    return bool(later) and not any(echo.has_own_signal for echo in later)


def outside_search(scenario: Scenario) -> list[int]:
    """The numbers of the transmitters that lie beyond the range of a searched axis."""
    search = scenario.search
    half_widths = np.subtract(search.high, search.centre) + 1e-9
    return [
        number
        for number, transmitter in enumerate(simulation_of(scenario).transmitters)
        if len(transmitter.point) == len(search.axes)
        and (abs(offsets(search, transmitter.point, search.centre)) > half_widths)[
            search.free
        ].any()
    ]


def snr_table(scenario: Scenario, draws: ArrayLike = 1.0) -> np.ndarray:
    """(sites, transmitters) dB. `draws`, from 0 to 1, place each SNR within `snr_range_db`."""
    simulation, sites = simulation_of(scenario), len(scenario.sites)
    simulation.check_sites(sites)
    if ends := simulation.snr_range_db:
        shares = np.broadcast_to(draws, (sites, len(simulation.transmitters)))
        return min(ends) + (max(ends) - min(ends)) * shares
    rows = [np.broadcast_to(transmitter.snr_db, sites) for transmitter in simulation.transmitters]
    return np.array(rows, float).reshape(-1, sites).T


def signal_mixture(transmitters: Sequence[Transmitter]) -> np.ndarray:
    """The (transmitters, signals) matrix that mixes independent unit signals into what is sent."""
    mixture = np.eye(len(transmitters))
    for number, transmitter in enumerate(transmitters):
        if transmitter.echo_of is not None:
            mixture[number] *= np.sqrt(1 - transmitter.correlation**2)
            mixture[number] += transmitter.correlation * mixture[transmitter.echo_of]
    return mixture[:, [n for n, each in enumerate(transmitters) if each.has_own_signal]]
