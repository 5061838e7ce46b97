"""One trial of an accuracy study: simulate a window, and let each contender locate in it."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .. import directloc_python
from ..estimation.estimator import Estimator
from ..model.errors import DirectlocError, DirectlocWarning
from ..model.fix import Fix
from ..model.scenario import Scenario
from ..model.scores import BASELINES
from ..simulation.channel_model import sample_rate_of, shares_clock, signal_share
from ..simulation.impairments import Impairments
from ..simulation.placement import random_points, random_row
from ..simulation.simulator import Simulator
from ..simulation.transmitters import (
    is_coherent,
    signal_mixture,
    simulation_of,
    snr_table,
    with_points,
)
from .bound import cramer_rao_bound, rms_of
from .scoring import Outcome, judge
from .two_step import TwoStep


@dataclass(frozen=True)
class Contender:
    method: str
    """One of the estimator's, or of BASELINES."""
    sync: str | None = None
    bands: int = 1
    counts: bool = False
    """Whether it must find the number of sources for itself."""

    @property
    def label(self) -> str:
        settings = {"sync": self.sync, "bands": self.bands if self.bands > 1 else None}
        return " ".join([self.method, *(f"{k}={v}" for k, v in settings.items() if v)])


@dataclass(frozen=True, eq=False)
class Case:
    scenario: Scenario
    """With the transmitters and impairments in its `simulation`."""
    snapshots: int
    at_random: bool = False
    """Whether each trial moves the transmitters to new places."""
    min_separation: float | None = None
    separation: float | None = None
    """If given, the random places lie in a row, exactly this far apart."""


class Trials:
    """The contenders know the scenario's sites, the number of sources and whether these are
    coherent. They are not shown the `simulation` section, nor anything drawn from it."""

    def __init__(self, case: Case, contenders: Sequence[Contender], seed: int) -> None:
        self._case, self._contenders, self._seed = case, contenders, seed
        self._sample_rate = sample_rate_of(case.scenario)
        self._oversampling = simulation_of(case.scenario).oversampling
        self._known = replace(case.scenario, simulation=None, sample_rate=self._sample_rate)
        self._sources = len(simulation_of(case.scenario).transmitters)
        self._locators: dict[Contender, Estimator | TwoStep] = {}

    def run(self, trial: int) -> tuple[np.ndarray, list[Outcome | str]]:
        """Each source's bound, and each contender's outcome or its reason for refusing."""
        scenario = self._placed(np.random.default_rng([self._seed, trial, 1]))
        simulator = Simulator(scenario, [self._seed, trial, 2])
        truth = _true_points(scenario)
        windows = self._windows(simulator)
        outcomes: list[Outcome | str] = []
        for contender in self._contenders:
            try:
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore", DirectlocWarning)
                    answer = self._answer(contender, windows[contender.bands])
            except DirectlocError as refusal:
                outcomes.append(str(refusal))
            else:
                outcomes.append(judge(scenario.search, truth, answer))
        return self._bounds(scenario, truth, simulator.channel.impairments), outcomes

    def _placed(self, rng: np.random.Generator) -> Scenario:
        case, search = self._case, self._known.search
        if case.separation is not None:
            points = random_row(search, self._sources, case.separation, rng)
        elif case.at_random:
            points = random_points(search, self._sources, case.min_separation, rng)
        else:
            return case.scenario
        return with_points(case.scenario, points)

    def _windows(self, simulator: Simulator) -> dict[int, dict[str, Any]]:
        """For each number of bands, the arguments of `Estimator.locate`, from the same samples."""
        known, snapshots = self._known, self._case.snapshots
        whole = directloc_python.CovarianceAccumulator(known.channels)
        split = {
            bands: directloc_python.BandAccumulator(
                channels=[site.channels for site in known.sites],
                bands=bands,
                sample_rate=self._sample_rate,
                site_delays=list(known.site_delays),
            )
            for bands in {contender.bands for contender in self._contenders} - {1}
        }
        for chunk in simulator.chunks(snapshots):
            for accumulator in (whole, *split.values()):
                accumulator.add(chunk)
        windows = {1: {"covariance": whole.take(), "snapshots": snapshots}}
        for bands, accumulator in split.items():
            window = accumulator.take()
            windows[bands] = {
                "covariance": window.covariances,
                "snapshots": window.snapshots,
                "site_delays": window.site_delays,
                "frequency_offsets": window.frequency_offsets,
            }
        return windows

    def _answer(self, contender: Contender, window: dict[str, Any]) -> Fix | np.ndarray:
        if contender not in self._locators:
            self._locators[contender] = self._locator(contender)
        locator = self._locators[contender]
        if isinstance(locator, TwoStep):
            return locator.locate(window["covariance"], window["snapshots"] / self._oversampling)
        return locator.locate(
            **window, sample_rate=self._sample_rate, oversampling=self._oversampling
        )

    def _locator(self, contender: Contender) -> Estimator | TwoStep:
        if contender.method not in BASELINES:
            sources = "auto" if contender.counts else max(self._sources, 1)
            coherent = is_coherent(self._case.scenario)
            return Estimator(
                self._known, contender.method, sources, coherent, sync=contender.sync, threads=1
            )
        if contender.counts or not self._sources:
            raise DirectlocError("crossed bearings cannot tell how many sources there are")
        return TwoStep(self._known, self._sources, weighted=contender.method != "two-step")

    def _bounds(self, scenario: Scenario, truth: np.ndarray, drawn: Impairments) -> np.ndarray:
        """Of the scene, whatever use a contender makes of its clock and its delays."""
        if not len(truth):
            return np.empty(0)
        mixture, rate = signal_mixture(simulation_of(scenario).transmitters), self._sample_rate
        covariances = cramer_rao_bound(
            scenario,
            truth,
            snr_table(scenario, drawn.snr_draws),
            self._case.snapshots / self._oversampling,
            correlation=mixture @ mixture.T,
            phases=np.degrees(drawn.path_phases),
            sync="time" if shares_clock(scenario) else "none",
            bandwidth=rate and rate * signal_share(scenario),
            sample_rate=rate and rate / self._oversampling,
        )
        return rms_of(scenario, truth, covariances)


def _true_points(scenario: Scenario) -> np.ndarray:
    points = [transmitter.point for transmitter in simulation_of(scenario).transmitters]
    axes = scenario.search.axes
    if any(len(point) != len(axes) for point in points):
        raise DirectlocError(
            f"the search is over {', '.join(axes)}; give every transmitter in the same terms"
        )
    return np.array(points).reshape(-1, len(axes))
