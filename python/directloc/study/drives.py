"""One trial of a study in which a site moves.

Simulating all the samples of a drive would be slow, so each window's covariance is drawn directly
from its Wishart distribution.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ..estimation.estimator import Estimator
from ..model.errors import DirectlocError
from ..model.scenario import Scenario
from ..model.scores import DRIVE_BASELINE
from ..model.steering import site_response, unit_vectors
from ..simulation.driving import route_channels, route_time_span, street_drive, with_gps_errors
from ..simulation.impairments import Impairments
from ..simulation.placement import random_points
from ..simulation.propagation import waves_at
from ..simulation.transmitters import signal_mixture, simulation_of, snr_table, with_points
from .scoring import Outcome, judge
from .summed_music import SummedMusic
from .trials import Case, Contender

# Metres by which the baseline's grid reaches beyond the route and the transmitters.
_GRID_MARGIN = 1e3


class DriveTrials:
    """Trials in which the site drives its route, or new random streets, with a window a second."""

    def __init__(self, case: Case, contenders: Sequence[Contender], seed: int) -> None:
        self._case, self._contenders, self._seed = case, contenders, seed

    def run(self, trial: int) -> tuple[np.ndarray, list[Outcome | str]]:
        """Each source's bound, and each contender's outcome or its reason for refusing.

        The bound is NaN, since there is no useful one under multipath.
        """
        rng = np.random.default_rng([self._seed, trial, 4])
        true, known = self._routes(rng)
        true = self._with_random_transmitters(true, rng)
        truth = np.array([each.point for each in simulation_of(true).transmitters]).reshape(-1, 3)
        windows = list(drawn_windows(true, self._case.snapshots, rng))
        outcomes: list[Outcome | str] = []
        for contender in self._contenders:
            try:
                outcomes.append(self._outcome(contender, known, truth, windows))
            except DirectlocError as refusal:
                outcomes.append(str(refusal))
        return np.full(len(truth), np.nan), outcomes

    def _outcome(
        self, contender: Contender, known: Scenario, truth: np.ndarray,
        windows: list[tuple[float, np.ndarray]],
    ) -> Outcome:  # fmt: skip
        case, count = self._case, max(len(truth), 1)
        if contender.method == DRIVE_BASELINE:
            search = known.search
            if search.follows:
                places = np.vstack([truth, _route_positions(known)])[:, :2]
                low, high = places.min(axis=0) - _GRID_MARGIN, places.max(axis=0) + _GRID_MARGIN
                search = replace(search, low=(*low, search.low[2]), high=(*high, search.low[2]))
            music = SummedMusic(replace(known, search=search), count)
            for time, covariance in windows:
                music.add(covariance, time)
            return judge(search, truth, music.points())
        sources = "auto" if contender.counts else count
        estimator = Estimator(known, contender.method, sources, memory=case.memory)
        for time, covariance in windows:
            fix = estimator.locate(covariance, case.snapshots, time=time)
        return judge(known.search, truth, fix)

    def _routes(self, rng: np.random.Generator) -> tuple[Scenario, Scenario]:
        """The scenario with the true routes, and the one with GPS errors that the methods get."""
        scenario, seconds = self._case.scenario, self._case.streets
        true, known = list(scenario.sites), list(scenario.sites)
        for number, site in enumerate(scenario.sites):
            if seconds and site.moves:
                route = street_drive(np.array(scenario.search.centre), seconds, rng)
                true[number] = replace(site, route=route)
                known[number] = replace(site, route=with_gps_errors(route, rng))
        return (
            replace(scenario, sites=tuple(true)),
            replace(scenario, sites=tuple(known), simulation=None),
        )

    def _with_random_transmitters(self, scenario: Scenario, rng: np.random.Generator) -> Scenario:
        """Places them at random within the driven area, or at `distance` from its centre."""
        case, search = self._case, scenario.search
        if not (case.at_random or case.separation or case.distance):
            return scenario
        count, driven = len(simulation_of(scenario).transmitters), _route_positions(scenario)[:, :2]
        if search.follows:
            up = search.low[2]
            search = replace(search, low=(*driven.min(axis=0), up), high=(*driven.max(axis=0), up))
        points = random_points(search, count, case.min_separation, rng)
        directions = unit_vectors(
            np.column_stack([rng.uniform(0, 360, count + 1), np.zeros(count + 1)])
        )
        if case.distance:
            points = np.array(search.centre) + case.distance * directions[1:]
        if case.separation:
            steps = np.arange(count) - (count - 1) / 2
            points = points[0] + case.separation * np.outer(steps, directions[0])
        return with_points(scenario, points)


def _route_positions(scenario: Scenario) -> np.ndarray:
    routes = [site.route.positions for site in scenario.sites if site.route]
    if not routes:
        raise DirectlocError("a study needs a route; give the site one, or give --streets")
    return np.vstack(routes)


def drawn_windows(
    scenario: Scenario, snapshots: int, rng: np.random.Generator
) -> Iterator[tuple[float, np.ndarray]]:
    """Yields a time and a sample covariance for each second of the routes.

    The covariance is block diagonal, as for sites with no common clock.
    """
    if not scenario.frequency:
        raise DirectlocError("a simulation needs a frequency; add `frequency` to the scenario")
    simulation, wavelength = simulation_of(scenario), scenario.speed / scenario.frequency
    impairments = Impairments.draw(scenario, simulation, rng)
    gains = 10 ** (snr_table(scenario, impairments.snr_draws) / 20) * np.exp(
        1j * impairments.path_phases
    )
    mixture = signal_mixture(simulation.transmitters)
    journeys, (first, last) = route_channels(impairments, simulation), route_time_span(scenario)
    for time in np.linspace(first, last, 2 * max(round(last - first), 1) + 1)[1::2].tolist():
        covariance = np.zeros((scenario.channels,) * 2, complex)
        for number, (site, channels) in enumerate(
            zip(impairments.sites, scenario.site_slices, strict=True)
        ):
            responses = np.zeros((site.channels, len(mixture)), complex)
            for column, transmitter in enumerate(simulation.transmitters):
                if site.moves:
                    posed, waves = journeys[number].at(
                        time, transmitter.point, wavelength, scenario.speed
                    )
                else:
                    seed = (impairments.echo_seed, 0, number)
                    posed = site
                    waves = waves_at(
                        site, transmitter.point, simulation, wavelength, scenario.speed, seed
                    )
                for each in waves:
                    responses[:, column] += each.amplitudes @ site_response(
                        posed, each.origins, wavelength
                    )
            signals = impairments.couplings[number] @ (responses * gains[number]) @ mixture
            root = np.hstack([signals, np.diag(np.sqrt(impairments.noise_powers[channels]))])
            root = (
                impairments.channel_gains[channels, None]
                * root
                @ _wishart_root(root.shape[1], snapshots, rng)
            )
            covariance[channels, channels] = root @ root.conj().T
        yield time, covariance


def _wishart_root(size: int, snapshots: int, rng: np.random.Generator) -> np.ndarray:
    """A random L such that L L^H is a sample covariance of unit white noise (Bartlett)."""
    columns = min(size, snapshots)
    root = np.tril(rng.standard_normal((size, 2 * columns)).view(complex), -1) / np.sqrt(2)
    np.fill_diagonal(root, np.sqrt(rng.gamma(snapshots - np.arange(columns))))
    return root / np.sqrt(snapshots)
