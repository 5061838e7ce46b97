"""The estimator that the blocks, the command line and scripts all share."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..directloc_python import kernels
from ..model.calibration import SiteCalibration
from ..model.errors import DirectlocError
from ..model.fix import Fix
from ..model.scenario import Scenario, site_named
from ..model.surface import Surface
from .grid import RecentGrids, check_grid_size
from .memory import Memory, Recalled
from .methods import Settings, memory_seconds
from .moving.drive import Drive
from .reporting import site_reports, source_from
from .screening import Screening, deaf_channels, indices_of, screen
from .solving import Outcome, signals_for, solve
from .wideband.band_solving import solve_wideband, width_warnings
from .window import Window


class Estimator:
    """Locates the sources in one window's covariance after another.

    method: "ml", "rml", "subspace", "music", "mvdr", "music-like" or "mvdr-like".
    sources: how many to report, or "auto" to count them in each window.
    coherent: the sources carry one signal, as a transmitter and its reflections do.
    sync: "time", "none" or "auto", in place of the scenario's.
    loading: for MVDR, the share of the mean power that is added to the diagonal.
    memory: the seconds of the past on which each fix rests, or "all". By default one window, or
        all if a site moves.
    threads: the most that a large scan may use; 0 is one for each core.

    Raises DirectlocError for a combination that cannot work. Use one estimator from one thread.
    """

    def __init__(
        self,
        scenario: Scenario,
        method: str = "ml",
        sources: int | str = 1,
        coherent: bool = False,
        *,
        sync: str | None = None,
        loading: float = 0.0,
        memory: float | str | None = None,
        threads: int = 0,
    ) -> None:
        if not isinstance(scenario, Scenario):
            raise DirectlocError("an Estimator needs a Scenario; read one with Scenario.load(path)")
        self._settings = Settings.parse(method, sources, coherent, sync or scenario.sync, loading)
        self._settings.check_sites(scenario)
        check_grid_size(scenario)
        self._settings.warn_if_biased()
        self._scenario, self._grids = scenario, RecentGrids(threads)
        self._gain_products = _gain_products(scenario)
        self._last: Outcome | None = None
        self._signals: kernels.Signals | None = None
        """Of the present window alone, once they are known."""
        seconds = memory_seconds(memory)
        self._memory = Memory(scenario, seconds) if seconds and not scenario.moves else None
        self._drive = None
        if scenario.moves:
            self._drive = Drive(scenario, self._settings, math.inf if memory is None else seconds)

    def locate(
        self,
        covariance: ArrayLike,
        snapshots: int,
        *,
        frequency: float | None = None,
        sample_rate: float | None = None,
        oversampling: float = 1.0,
        time: float | None = None,
        window: int = 0,
        absent: Mapping[str, str] | None = None,
        site_delays: Sequence[float] | None = None,
        frequency_offsets: Sequence[float] | None = None,
        site_snapshots: Sequence[float] | None = None,
        poses: Mapping[str, Any] | None = None,
    ) -> Fix:
        """The fix for one window. Faulty samples give a status or an unused site, not an error.

        covariance: [i, j] is the mean of x_i conj(x_j); or one such for each sub-band.
        snapshots: the samples in the window, of which one in `oversampling` is independent.
        frequency, sample_rate: Hz, in place of the scenario's.
        time, window: copied to the fix. With no time, a window lasts as its samples do, or 1 s.
        absent: the reason, by name, for each site that sent nothing.
        site_delays, frequency_offsets: the seconds and Hz that were taken out at each site.
        site_snapshots: each site's independent ones, if they differ. `snapshots` is the fewest.
        poses: by name, ([east, north, up], heading) of each site that moves, in place of its route.
        """
        scenario, settings = self._scenario, self._settings
        self._last = None
        frequency = self._frequency(frequency)
        sample_rate = sample_rate or scenario.sample_rate
        if not (snapshots >= 1 and oversampling > 0 and math.isfinite(snapshots + oversampling)):
            raise DirectlocError(
                f"snapshots is {snapshots} and oversampling {oversampling}; give the number of "
                "samples in the window, and the samples for each independent one"
            )
        settings.check_snapshots(snapshots, scenario.site_sizes)
        independent = max(snapshots / max(oversampling, 1.0), 1.0)
        bands = self._calibrated(self._bands_of(covariance))
        counts = None if site_snapshots is None else np.maximum(site_snapshots, independent)
        heard = Window(bands, independent, sample_rate, site_delays, counts)
        timed = len(bands) > 1 and settings.sync != "none"
        screening = screen(scenario, heard.whole, absent or {}, timed=timed)
        span = snapshots / sample_rate if sample_rate else 1.0
        sync = "time" if settings.sync == "time" else "none"
        blank = Fix(
            window=window, time=time, snapshots=int(snapshots), method=settings.method, sync=sync
        )
        if self._drive:
            blank.warnings = self._calibration_warnings(frequency) + screening.warnings
            return self._drive.locate(scenario, heard, frequency, span, screening, poses, blank)
        if any((poses or {}).values()):
            raise DirectlocError("a site sends its GPS position, but none moves; give it gpsd")
        self._signals = None
        outcome, reported = None, screening
        if self._memory:
            self._memory.advance(heard, frequency, time, span)
            if screening.fault is None:
                self._remember(self._memory, heard, frequency, screening)
            if recalled := self._memory.recall():
                outcome, reported = self._from_memory(recalled, frequency, screening)
                if screening.fault is None and len(bands) == 1:
                    own = self._solve(heard, frequency, screening)
                    if self._memory.stillness.choose(outcome, own) is own:
                        outcome, reported = own, screening
        elif screening.fault is None:
            outcome, reported = self._from_window(heard, frequency, screening, absent or {})
            screening, self._signals = reported, outcome.signals if len(bands) == 1 else None
        if screening.fault is None:
            self._after_window(heard, frequency, screening)
        self._last = outcome
        return self._fix_of(outcome, reported, frequency, frequency_offsets, blank)

    def forget(self) -> None:
        """Clear the memory, so that the next fix rests on its own window alone."""
        if self._memory:
            self._memory.forget()
        if self._drive:
            self._drive.forget()

    def surface(self) -> Surface | None:
        """The cost surface of the last window, or None if that had no sources."""
        if self._drive:
            return self._drive.surface()
        if self._last is None or self._last.draw_map is None:
            return None
        return self._last.grid.surface(self._last.draw_map())

    def set_calibration(self, site: str, calibration: SiteCalibration) -> None:
        """Use these channel gains for the named site from now on."""
        old = site_named(self._scenario, site)
        if len(calibration.gains) != old.channels:
            raise DirectlocError(
                f"site {site} has {old.channels} channels, but its calibration has "
                f"{len(calibration.gains)}; calibrate it with this scenario"
            )
        both = (each for each in (old.calibration, calibration) if each)
        if any(each.coupling is not None or each.heading is not None for each in both):
            self._grids.clear()
        new = replace(old, calibration=calibration)
        sites = tuple(new if each is old else each for each in self._scenario.sites)
        self._scenario = replace(self._scenario, sites=sites)
        self._gain_products = _gain_products(self._scenario)

    def _fix_of(
        self,
        outcome: Outcome | None,
        screening: Screening,
        frequency: float,
        frequency_offsets: Sequence[float] | None,
        fix: Fix,
    ) -> Fix:
        fix.sites = site_reports(self._scenario, screening.reasons, outcome, frequency_offsets)
        fix.warnings = self._calibration_warnings(frequency) + screening.warnings
        if outcome is None:
            fix.status = "bad-input"
            fix.warnings.append(str(screening.fault))
        else:
            fix.status, fix.sync = outcome.status, outcome.signals.sync
            fix.sources = [source_from(self._scenario, finding) for finding in outcome.findings]
            fix.warnings += outcome.warnings
        return fix

    def _after_window(self, window: Window, frequency: float, screening: Screening) -> None:
        """For a subclass: a window that could be used has been located."""

    def _frequency(self, given: float | None) -> float:
        frequency = self._scenario.frequency if given is None else given
        if frequency is None or not 0 < frequency < math.inf:
            raise DirectlocError(
                f"the frequency is {'not known' if frequency is None else frequency}; "
                "give it in Hz in the scenario, the recording or an rx_freq tag"
            )
        return frequency

    def _bands_of(self, covariance: ArrayLike) -> np.ndarray:
        bands, channels = np.asarray(covariance, complex), self._scenario.channels
        if bands.ndim not in (2, 3) or bands.shape[-2:] != (channels, channels) or not bands.size:
            raise DirectlocError(
                f"the covariance has shape {bands.shape}, but the scenario has {channels} "
                f"channels; give a {channels} x {channels} matrix"
            )
        self._settings.check_bands(len(bands) if bands.ndim == 3 else 1, self._scenario.has_arrays)
        return bands.reshape(-1, channels, channels)

    def _calibrated(self, bands: np.ndarray) -> np.ndarray:
        if self._gain_products is None:
            return bands
        with np.errstate(all="ignore"):
            return bands / self._gain_products

    def _calibration_warnings(self, frequency: float) -> list[str]:
        return [
            warning
            for site in self._scenario.sites
            if site.calibration
            and (warning := site.calibration.frequency_warning(site.name, frequency))
        ]

    def _from_window(
        self, window: Window, frequency: float, screening: Screening, absent: Mapping[str, str]
    ) -> tuple[Outcome, Screening]:
        outcome = self._solve(window, frequency, screening)
        if outcome.misfit and (stricter := self._without_deaf(window, screening, absent)):
            other = self._solve(window, frequency, stricter)
            if other.findings and other.misfit < outcome.misfit / 2:
                return other, stricter
        return outcome, screening

    def _without_deaf(
        self, window: Window, screening: Screening, absent: Mapping[str, str]
    ) -> Screening | None:
        if deaf := deaf_channels(self._scenario, window.whole, window.snapshots):
            stricter = screen(self._scenario, window.whole, absent, deaf)
            if stricter.fault is None and stricter.channels != screening.channels:
                return stricter
        return None

    def _remember(
        self, memory: Memory, window: Window, frequency: float, screening: Screening
    ) -> None:
        grid = self._grids.get(self._scenario, frequency, screening.channels)
        window = window.heard_by(grid, screening.indices)
        settings = self._settings
        if len(window.bands) > 1:
            # Summed over the bands, a wide signal is out of step even where the clocks are not.
            settings = replace(settings, sync="none")
        signals = self._signals or signals_for(
            grid, settings, window.whole, window.snapshots, window.surplus
        )
        self._signals = signals
        # Noise that was turned to match remembered noise would add up to a signal.
        in_step = (signals.sync == "time" and signals.rank > 0) or (
            len(window.bands) > 1 and self._settings.sync != "none"
        )
        memory.add(window, grid, signals, in_step)

    def _from_memory(
        self, recalled: Recalled, frequency: float, screening: Screening
    ) -> tuple[Outcome, Screening]:
        """A site that this window lacks is still used for what it heard before."""
        pairs = zip(self._scenario.sites, recalled.channels, strict=True)
        lacking = [site.name for site, live in pairs if not live]
        reasons = {name: screening.reasons.get(name, "it has not been heard") for name in lacking}
        indices = indices_of(self._scenario, recalled.channels)
        remembered = Screening(recalled.channels, indices, reasons, screening.warnings)
        outcome, remembered = self._from_window(recalled.window, frequency, remembered, reasons)
        if len(recalled.window.bands) == 1 and outcome.signals.rank:
            outcome.set_site_snrs(recalled.snrs[outcome.grid.used])
        return outcome, remembered

    def _solve(self, window: Window, frequency: float, screening: Screening) -> Outcome:
        grid = self._grids.get(self._scenario, frequency, screening.channels)
        window = window.heard_by(grid, screening.indices)
        settings = self._settings
        is_uneven = window.site_snapshots is not None and settings.sync != "none"
        if is_uneven and not kernels.has_cross_terms(window.whole, grid.manifold):
            settings = replace(settings, sync="none")
        if len(window.bands) > 1:
            grid_at = partial(self._grids.get, self._scenario, channels=screening.channels)
            return solve_wideband(grid, settings, window, grid_at)
        outcome = solve(grid, settings, window)
        if outcome.findings and settings.sync != "none" and len(grid.sites) > 1:
            width = self._scenario.bandwidth or window.sample_rate
            outcome.warnings += width_warnings(outcome, window.bands[0], width)
        return outcome


def _gain_products(scenario: Scenario) -> np.ndarray | None:
    """What the channels' gains multiply a covariance by, if any site is calibrated."""
    sites = scenario.sites
    if all(site.calibration is None for site in sites):
        return None
    gains = np.concatenate(
        [site.calibration.gains if site.calibration else [1] * site.channels for site in sites]
    )
    return np.outer(gains, gains.conj())
