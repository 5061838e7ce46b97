"""The one way from a window to its fix, which every block and command takes.

calibrate -> diagnose -> self-calibrate -> add to the history -> solve -> report

The solver works by angles, by delays, or along a route.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any
from weakref import WeakSet

import numpy as np

from ..model.calibration import SiteCalibration
from ..model.errors import DirectlocError
from ..model.fix import Fix, SiteReport
from ..model.frequencies import same_frequency
from ..model.scenario import Scenario, site_named
from ..model.surface import Surface
from ..windows.window import Window
from .averaging import CovarianceAverage
from .by_angles import signals_for, solve_by_angles
from .diagnoses.screening import Screening
from .diagnoses.sites import Diagnoses
from .estimate import Estimate
from .grid import Channels, Grid, RecentGrids, check_grid_size
from .history import History
from .memory import Record
from .methods import MOST_COUNTED, Settings
from .moving.compass import add_relative_bearings
from .moving.drive import check_drive
from .reporting import fix_from, moving_site_reports
from .scatter import ScatterEstimator
from .self_calibration.sites import LearntSites, SelfCalibration
from .stationarity import without_moving_sources
from .wideband.band_solving import solve_wideband

# The frequencies whose drives are kept. The one that was left longest ago goes first.
_MOST_HUNTS = 16


class Localizer:
    """Turns each window into a fix, and keeps what the run shows. Use it from one thread.

    With `keeps_run` it also averages all its windows, for `locate_whole_run`.
    """

    def __init__(
        self,
        scenario: Scenario,
        settings: Settings,
        grids: RecentGrids | None = None,
        keeps_run: bool = False,
    ) -> None:
        self.scenario = scenario
        self.configure(settings)
        check_grid_size(scenario)
        self._grids = grids or RecentGrids(threads=0)
        self._gain_products = _gain_products(scenario)
        self._diagnoses = Diagnoses(scenario)
        self._learning = SelfCalibration(scenario, self._grids.clear)
        self._scatter = _scatter_estimator(scenario)
        self._histories: WeakSet[History] = WeakSet()
        self._history = self.new_history(keeps_run)
        self._hunts: dict[float, History] = {}
        self._latest: tuple[Window, Screening] | None = None
        self._estimate = Estimate()

    def configure(self, settings: Settings) -> None:
        """Takes new settings, or refuses them and keeps the old. No history is lost."""
        settings.check_sites(self.scenario)
        if self.scenario.moves:
            check_drive(self.scenario, settings)
        settings.warn_if_biased()
        self.settings = settings

    def new_history(self, keeps_run: bool = False) -> History:
        """A history for a further signal, to be passed to `locate` with each of its windows."""
        self._histories.add(history := History(self.scenario, keeps_run))
        return history

    def locate(self, window: Window, history: History | None = None) -> Fix:
        self._estimate = Estimate()
        window = self._calibrated(window)
        history = history or self._history_for(window)
        history.advance(window, self.settings.memory)
        learnt = self._learnt(window)
        self._diagnoses.set_scenario(learnt.scenario)
        screening = self._diagnoses.screen(window, self.settings, history.route_time)
        # Clipping bends a wave's signature, which must not be learnt as the array's own.
        if not window.clipped and (switched := learnt.add_window(window, screening)):
            self._diagnoses.set_scenario(learnt.scenario, switched)
        if history.drive:
            estimate = history.drive.solve(
                learnt.scenario, self.settings, window, screening, history.now
            )
            add_relative_bearings(learnt.scenario, window, self._diagnoses.latest, estimate)
        else:
            estimate, screening = self._solve_at_rest(window, screening, history)
            learnt.add_estimate(estimate)
            self._scatter.add(estimate)
        if screening.fault is None:
            self._latest = window, screening
        return self._report(window, screening, estimate)

    def locate_whole_run(self, fixes: Sequence[Fix] = ()) -> Fix | None:
        """From all windows so far. Sites that stand still need `keeps_run` for it.

        `fixes` are those of some of the windows. A source that they show to have moved is left out.
        """
        if not self._latest:
            return None
        window, screening = self._latest
        if average := self._history.whole_run:
            screening = screening.with_channels(self.scenario, average.channels)
            whole = self._solve_average(window, average)
            self._estimate = without_moving_sources(whole, [fix.sources for fix in fixes])
        return self._report(replace(window, time=None), screening, self._estimate)

    def moving_sites(self, poses: Mapping[str, Any], time: float) -> list[SiteReport]:
        """Where the sites that move are, by `poses` or else by their routes, with no samples."""
        screening = Screening(((),) * len(self.scenario.sites))
        return moving_site_reports(
            self.scenario, self._diagnoses.poses.applied(screening, poses, time)
        )

    def surface(self) -> Surface | None:
        """The cost surface of the last fix, if it has one."""
        return self._estimate.surface() if self._estimate.surface else None

    def restart(self) -> None:
        """As `forget`, and also forgets the sites' self-calibration and their scatter."""
        self._scatter = _scatter_estimator(self.scenario)
        self._learning.forget()
        self.forget()

    def forget(self) -> None:
        for history in self._histories:
            history.forget()
        self._diagnoses.forget()
        self._latest = None

    def release_grids(self) -> None:
        """Frees the steering vectors, which the next window makes anew. No history is lost."""
        self._grids.clear()
        for history in self._histories:
            history.recent.rest_on()
        self._estimate = replace(self._estimate, surface=None)

    def set_calibration(self, name: str, calibration: SiteCalibration) -> None:
        old = site_named(self.scenario, name)
        if len(calibration.gains) != old.channels:
            raise DirectlocError(
                f"site {name} has {old.channels} channels, but its calibration has "
                f"{len(calibration.gains)}; calibrate it with this scenario"
            )
        index, sites = self.scenario.sites.index(old), list(self.scenario.sites)
        sites[index] = replace(old, calibration=calibration)
        self.scenario = replace(self.scenario, sites=tuple(sites))
        self._gain_products = _gain_products(self.scenario)
        if not all(each.is_only_gains for each in (old.calibration, calibration) if each):
            self._grids.clear()
        is_news = not (old.calibration and old.calibration.corrects_as(calibration))
        self._learning.set_scenario(self.scenario, [index] * is_news)
        self._diagnoses.set_scenario(self.scenario, [index] * is_news)
        if is_news:
            self._scatter = _scatter_estimator(self.scenario)
            for history in self._histories:
                history.forget_site(index)

    def _history_for(self, window: Window) -> History:
        """If a site moves, each frequency has its own history, so a retune loses no drive."""
        hunts, frequency = self._hunts, window.frequency
        if not (self.scenario.moves and frequency):
            return self._history
        key = next((each for each in hunts if same_frequency(each, frequency)), frequency)
        self._history = hunts[key] = hunts.pop(key) if key in hunts else self.new_history()
        if len(hunts) > _MOST_HUNTS:
            del hunts[next(iter(hunts))]
        return self._history

    def _calibrated(self, window: Window) -> Window:
        """Checked, with the scenario's defaults filled in and the channels' gains divided out."""
        scenario = self.scenario
        window = window.copy()
        window.frequency = scenario.frequency if window.frequency is None else window.frequency
        window.sample_rate = window.sample_rate or scenario.sample_rate
        if window.time is not None and not math.isfinite(window.time):
            window.time = None
        window.check(len(scenario.sites))
        if not scenario.moves and any(window.poses.values()):
            raise DirectlocError(
                "a site sends its GPS position, but none moves; give it gpsd in the scenario"
            )
        if not scenario.moves and len(window.bands) > 1 and not window.sample_rate:
            raise DirectlocError(
                "sub-bands need the sample rate; give it in the scenario, the recording or a tag"
            )
        self.settings.check_snapshots(window.samples, scenario.site_sizes)
        self.settings.check_bands(len(window.bands), scenario.has_arrays)
        if window.site_snapshots is not None:
            window.site_snapshots = np.maximum(window.site_snapshots, window.snapshots)
        if self._gain_products is not None:
            with np.errstate(all="ignore"):
                window.bands = window.bands / self._gain_products
        return window

    def _solve_at_rest(
        self, window: Window, screening: Screening, history: History
    ) -> tuple[Estimate, Screening]:
        """For sites that stand still: the estimate, and the screening of the data behind it."""
        seconds, memory, is_usable = self.settings.memory, history.recent, screening.fault is None
        own = self._solve(window, screening.channels) if is_usable else Estimate("bad-input")
        solve = partial(self._solve_average, window)
        memory.rest_on(self.settings, self._learnt(window).scenario)
        if is_usable and (seconds or history.whole_run):
            record = self._recorder(window, screening.channels, history.now)
            if history.whole_run:
                record(history.whole_run)
            if seconds:
                memory.add(own, record, solve, history.now)
        if not (seconds and (remembered := memory.recall(solve, self.settings.sources))):
            return own, screening
        estimate, channels = remembered
        estimate.from_memory = bool(estimate.sources) and own.status in ("no-signal", "bad-input")
        return estimate, screening.with_channels(self.scenario, channels)

    def _recorder(self, window: Window, channels: Channels, time: float) -> Record:
        """A function that adds the window to an average."""
        grid = self._grid(window, channels, window.frequency)
        used, is_wide = grid.restricted(window), len(window.bands) > 1
        # Summed over sub-bands, a wide signal is incoherent between sites even on one clock.
        signals = signals_for(grid, self.settings, used, "none" if is_wide else None)
        # Averaging aligns the sites' phases, which would turn pure noise into a signal.
        is_coherent = signals.sync == "time" and signals.rank > 0
        is_coherent |= is_wide and self.settings.sync != "none"
        seconds = self.settings.memory
        return lambda average: average.add(used, grid, signals, is_coherent, time, seconds)

    def _solve_average(
        self, window: Window, average: CovarianceAverage, newest: bool = False
    ) -> Estimate:
        return average.solved(window, self._solve, self.settings.sources or MOST_COUNTED, newest)

    def _solve(self, window: Window, channels: Channels) -> Estimate:
        grid = self._grid(window, channels, window.frequency)
        if len(window.bands) == 1:
            width = self.scenario.bandwidth or window.sample_rate
            return solve_by_angles(grid, self.settings, grid.restricted(window), width)
        grid_at = partial(self._grid, window, channels)
        return solve_wideband(grid, self.settings, grid.restricted(window), grid_at)

    def _grid(self, window: Window, channels: Channels, frequency: float | None) -> Grid:
        assert frequency
        grid = self._grids.at(self._learnt(window).scenario, frequency, channels)
        if self.scenario.has_arrays:
            grid.context.set_prior(self._scatter.prior)
        return grid

    def _learnt(self, window: Window) -> LearntSites:
        assert window.frequency
        return self._learning.at(window.frequency)

    def _report(self, window: Window, screening: Screening, estimate: Estimate) -> Fix:
        self._estimate = estimate
        wiring = self._diagnoses.wiring_warnings(window, estimate)
        return fix_from(self.scenario, self.settings, window, screening, estimate, wiring)


def _scatter_estimator(scenario: Scenario) -> ScatterEstimator:
    return ScatterEstimator(np.array([site.position for site in scenario.sites]))


def _gain_products(scenario: Scenario) -> np.ndarray | None:
    """g g^H, by which the channels' gains g multiply a covariance; None if all are 1."""
    sites = scenario.sites
    if all(site.calibration is None for site in sites):
        return None
    gains = np.concatenate(
        [site.calibration.gains if site.calibration else [1] * site.channels for site in sites]
    )
    return np.outer(gains, gains.conj())
