"""One trial of an accuracy study: simulate its windows, and let each contender locate in them."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..estimation.grid import RecentGrids
from ..estimation.localizer import Localizer
from ..estimation.methods import Settings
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
from ..windows.accumulating import WindowAccumulator
from ..windows.window import Window
from .bound import cramer_rao_bound, rms_of
from .calibrating import TRIALS_OF_ONE_INSTALLATION, Installation
from .plain_posterior import PlainPosterior
from .robust_crossing import RobustCrossing
from .scoring import Outcome, judge
from .two_step import TwoStep

Locator = Localizer | TwoStep | RobustCrossing | PlainPosterior


@dataclass(frozen=True)
class Contender:
    """A method, with its settings, whose accuracy is measured."""

    method: str
    """One of the estimator's methods, or one of BASELINES."""
    sync: str | None = None
    bands: int = 1
    counts: bool = False
    """Whether it must find the number of sources for itself."""
    calibrate: str | None = None
    """How its sites are calibrated first: by "self", by "route" or not at all."""

    @property
    def label(self) -> str:
        settings = {"sync": self.sync, "bands": self.bands if self.bands > 1 else None}
        settings["calibrate"] = self.calibrate
        return " ".join([self.method, *(f"{k}={v}" for k, v in settings.items() if v)])


@dataclass(frozen=True, eq=False)
class Case:
    """The scene and the windows of a set of Monte Carlo trials."""

    scenario: Scenario
    """Its `simulation` holds the transmitters and the impairments."""
    snapshots: int
    at_random: bool = False
    """Whether each trial moves the transmitters to new places."""
    min_separation: float | None = None
    separation: float | None = None
    """If given, the random places lie in a row, exactly this far apart."""
    windows: int = 1
    """Successive windows in each trial. The last one's fix is scored."""
    memory: float | str | None = None
    """The estimator's memory, in seconds or "all"."""
    places: int = 200
    """A contender that calibrates first hears one window from each of so many places."""
    streets: float | None = None
    """Seconds of new streets that a site drives in each trial, in place of its route."""
    distance: float | None = None
    """If given, the random places lie this many metres from the middle of the drive."""


class Trials:
    """Runs the trials of one case, each from its own seed.

    The contenders know the scenario's sites, the number of sources and whether these are coherent.
    They are not shown the `simulation` section, nor anything drawn from it.
    """

    def __init__(self, case: Case, contenders: Sequence[Contender], seed: int) -> None:
        self._case, self._contenders, self._seed = case, contenders, seed
        self._sample_rate = sample_rate_of(case.scenario)
        self._oversampling = simulation_of(case.scenario).oversampling
        self._known = replace(case.scenario, simulation=None, sample_rate=self._sample_rate)
        self._sources = len(simulation_of(case.scenario).transmitters)
        self._locators: dict[Contender, Locator] = {}
        self._installed: tuple[int, Installation] | None = None
        # Without a sample rate, a window counts as a second.
        self._seconds = case.snapshots / self._sample_rate if self._sample_rate else 1.0
        self._remembered = case.windows if case.memory else 1
        if case.memory and not isinstance(case.memory, str):
            self._remembered = min(max(round(case.memory / self._seconds), 1), case.windows)

    def run(self, trial: int) -> tuple[np.ndarray, list[Outcome | str]]:
        """Each source's bound, and each contender's outcome or its reason for refusing."""
        scenario = self._placed(np.random.default_rng([self._seed, trial, 1]))
        simulator = Simulator(scenario, [self._seed, trial, 2], self._receivers(trial))
        truth = _true_points(scenario)
        answers = self._last_answers(simulator)
        outcomes = [
            answer if isinstance(answer, str) else judge(scenario.search, truth, answer)
            for answer in (answers[contender] for contender in self._contenders)
        ]
        return self._bounds(scenario, truth, simulator.channel.impairments), outcomes

    def _receivers(self, trial: int) -> Impairments | None:
        """The arrays' errors, if a contender calibrates them. None draws new ones in each trial."""
        if not any(contender.calibrate for contender in self._contenders):
            return None
        case, number = self._case, trial // TRIALS_OF_ONE_INSTALLATION
        if self._installed is None or self._installed[0] != number:
            seed = [self._seed, number, 3]
            self._installed = number, Installation(case.scenario, case.places, case.snapshots, seed)
            self._locators = {
                each: own for each, own in self._locators.items() if not each.calibrate
            }
        return self._installed[1].receivers

    def _placed(self, rng: np.random.Generator) -> Scenario:
        case, search = self._case, self._known.search
        if case.separation is not None:
            points = random_row(search, self._sources, case.separation, rng)
        elif case.at_random:
            points = random_points(search, self._sources, case.min_separation, rng)
        else:
            return case.scenario
        return with_points(case.scenario, points)

    def _last_answers(self, simulator: Simulator) -> dict[Contender, Fix | np.ndarray | str]:
        """An estimator is given every window; a baseline, the mean of those that are remembered."""
        answers: dict[Contender, Fix | np.ndarray | str] = {}
        forgotten, past = self._case.windows - self._remembered, np.zeros(())
        for number, window in enumerate(self._windows(simulator)):
            if number >= forgotten:
                past = past + window[1].whole / self._remembered
            for contender in self._contenders:
                if isinstance(answers.get(contender), str):
                    continue
                try:
                    with warnings.catch_warnings():
                        warnings.simplefilter("ignore", DirectlocWarning)
                        locator: Any = self._locator(contender)
                        if contender.method not in BASELINES:
                            answers[contender] = self._fix(locator, window[contender.bands])
                        elif number == self._case.windows - 1:
                            answers[contender] = locator.locate(past, self._independent_snapshots)
                except DirectlocError as refusal:
                    answers[contender] = str(refusal)
        return answers

    @property
    def _independent_snapshots(self) -> float:
        return self._remembered * self._case.snapshots / self._oversampling

    def _windows(self, simulator: Simulator) -> Iterator[dict[int, Window]]:
        """Each window of samples, summed once for each number of sub-bands that is asked for."""
        accumulators = {
            bands: WindowAccumulator(self._known, bands, self._sample_rate)
            for bands in {1, *(contender.bands for contender in self._contenders)}
        }
        for number in range(self._case.windows):
            for chunk in simulator.chunks(self._case.snapshots):
                for accumulator in accumulators.values():
                    accumulator.add(chunk)
            time = (number + 0.5) * self._seconds
            yield {
                bands: accumulator.take(oversampling=self._oversampling, time=time, number=number)
                for bands, accumulator in accumulators.items()
            }

    def _fix(self, localizer: Localizer, window: Window) -> Fix:
        if window.number == 0:
            localizer.restart()
        return localizer.locate(window)

    def _locator(self, contender: Contender) -> Locator:
        if contender not in self._locators:
            self._locators[contender] = self._new_locator(contender)
        return self._locators[contender]

    def _new_locator(self, contender: Contender) -> Locator:
        known, method = self._known, contender.method
        if contender.calibrate and self._installed:
            known = replace(known, sites=self._installed[1].calibrated(contender.calibrate).sites)
        if method not in BASELINES:
            sources = "auto" if contender.counts else max(self._sources, 1)
            coherent, memory = is_coherent(self._case.scenario), self._case.memory or None
            settings = Settings.of(known, method, sources, coherent, contender.sync, memory=memory)
            return Localizer(known, settings, RecentGrids(threads=1))
        if contender.counts or not self._sources:
            raise DirectlocError("a baseline cannot tell how many sources there are")
        if method == "posterior":
            return PlainPosterior(known, self._sources)
        if method == "robust-crossing":
            return RobustCrossing(known, self._sources)
        return TwoStep(known, self._sources, weighted=method != "two-step")

    def _bounds(self, scenario: Scenario, truth: np.ndarray, drawn: Impairments) -> np.ndarray:
        """Each source's Cramer-Rao bound, with all that the scene's clock and delays offer."""
        if not len(truth):
            return np.empty(0)
        mixture, rate = signal_mixture(simulation_of(scenario).transmitters), self._sample_rate
        covariances = cramer_rao_bound(
            scenario,
            truth,
            snr_table(scenario, drawn.snr_draws),
            self._independent_snapshots,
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
