"""From the sites' scans of one window to a fix for each signal."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace

import numpy as np

from ..estimation.localizer import Localizer
from ..estimation.methods import Settings
from ..model.calibration import SiteCalibration
from ..model.errors import DirectlocError, warn
from ..model.fix import NOT_HEARD, Fix
from ..model.route import Pose
from ..model.scenario import Scenario
from ..model.surface import Spectrum, Surface
from ..windows.window import Window
from .band_grids import BandGrids
from .band_window import BandWindow
from .choices import MAX_SIGNALS, ScanChoice
from .detections import CLOCK_ERROR, BySite, merge_cut_parts
from .distortion import distorted_sites, without_products
from .known_signals import KnownSignal
from .matching import Transmission, joined, joined_by_turns, transmissions
from .numbering import KnownSignals
from .plane_waves import PlaneWaves
from .spurs import Spurs
from .tuning_errors import TuningErrors
from .unscanned import NOT_SCANNING, credit_channels

BAD_SAMPLES = "its samples hold NaN, infinity or only zeros"


class BandLocator:
    """Each site detects its signals alone, so the sites are taken to share no clock.

    `say` is told once of each spur, since a band with no other signal has no fix to name it in.
    """

    def __init__(
        self,
        scenario: Scenario,
        choice: ScanChoice,
        settings: Settings,
        say: Callable[[str], None] = warn,
    ) -> None:
        self._scenario, self._choice, self._say = scenario, choice, say
        self._localizer = Localizer(scenario, replace(settings, sync="none"), BandGrids(threads=0))
        self._known = KnownSignals(MAX_SIGNALS, {s.name for s in scenario.sites if s.moves})
        self._waves, self._spurs, self._tuning = PlaneWaves(scenario), Spurs(), TuningErrors()
        self._spur_warnings: list[str] = []
        self._held_over: list[Transmission] = []
        self._last: BandWindow | None = None
        self._earlier_poses: Mapping[str, Pose | None] = {}
        self.surplus = 0
        """The signals that were left out as past `max_signals`, summed over the windows."""

    def configure(self, settings: Settings) -> None:
        self._localizer.configure(replace(settings, sync="none"))

    def release_grids(self) -> None:
        self._localizer.release_grids()

    def set_calibration(self, site: str, calibration: SiteCalibration) -> None:
        self._localizer.set_calibration(site, calibration)
        self._waves = PlaneWaves(self._localizer.scenario)

    def summary(self) -> str:
        past = f" ({self.surplus} sightings were past the limit)" if self.surplus else ""
        return f"{self._known.count} signal(s) found{past}"

    def forget(self) -> None:
        self._localizer.forget()

    def locate(self, window: BandWindow) -> Iterator[Fix]:
        """A burst at the window's end is held over, and comes first among the next window's fixes.

        The rest are in order of frequency.
        """
        last = self._last
        if last and abs(window.start - last.start - last.seconds) >= window.seconds / 2:
            yield from self.finish()
            if window.start < last.start:
                for signal in self._known.all:
                    signal.last_time = -math.inf
        found = self._transmissions(window)
        self._last, self._held_over = window, []
        self._earlier_poses = last.poses if last else {}
        whole: list[Transmission] = []
        for each in joined_by_turns([each for each in found if self._is_wanted(each)]):
            (self._held_over if _is_cut(each, window) else whole).append(each)
        at_sites = max((scan.surplus for scan in window.scans.values()), default=0)
        yield from self._fixes(whole, window, at_sites)

    def finish(self) -> Iterator[Fix]:
        """The fixes of the bursts that are still held over."""
        held_over, self._held_over = self._held_over, []
        if held_over and self._last:
            yield from self._fixes(held_over, self._last, 0)

    def spectrum(self, window: BandWindow) -> Spectrum | None:
        """The window's spectrum, with the places of the sites that move."""
        if not ((spectrum := window.spectrum()) and self._scenario.moves):
            return spectrum
        middle = window.start + window.seconds / 2
        return replace(spectrum, sites=self._localizer.moving_sites(window.poses, middle))

    def surface(self) -> Surface | None:
        """The cost surface of the fix that was given last."""
        return self._localizer.surface()

    def _transmissions(self, window: BandWindow) -> list[Transmission]:
        """All that is really on the air in the window, with what was held over from the last."""
        by_site = self._corrected(window)
        held = [part for each in self._held_over for part in each.parts]
        shift = self._last.start - window.start if self._last else 0.0
        for name in {name for each in held for name in each.detections}:
            early = [
                each.detections[name].later_by(shift) for each in held if name in each.detections
            ]
            by_site[name] = merge_cut_parts([*early, *by_site.get(name, [])])
        found = [each for each in transmissions(by_site) if not each.is_leakage]
        found = without_products(found, self._waves)
        for each in held:
            credit_channels({n: own.later_by(shift) for n, own in each.unscanned.items()}, found)
        credit_channels(window.channels, found)
        return found

    def _corrected(self, window: BandWindow) -> BySite:
        """The sites' detections without their spurs, and on one scale of frequency."""
        by_site = {name: scan.detections for name, scan in window.scans.items()}
        # From a car, a real signal often fits no direction. A drive finds its own noise itself.
        still = {
            s.name: by_site[s.name]
            for s in self._scenario.sites
            if s.name in by_site and not s.moves
        }
        by_site |= self._spurs.removed(still, window.start, window.seconds, self._waves)
        said, self._spur_warnings = self._spur_warnings, self._spurs.warnings()
        for warning in self._spur_warnings:
            if warning not in said:
                self._say(warning)
        return self._tuning.corrected(by_site, window.seconds)

    def _is_wanted(self, transmission: Transmission) -> bool:
        return self._choice.wants(transmission.frequency, transmission.bandwidth)

    def _fixes(self, found: list[Transmission], window: BandWindow, surplus: int) -> Iterator[Fix]:
        """`surplus` counts the signals that the sites have left out already."""
        most = self._choice.max_signals
        if len(found) > most:
            surplus += len(found) - most
            found = sorted(found, key=lambda each: (len(each.detections), each.energy))[-most:]
        self.surplus += surplus
        warnings = [*self._spur_warnings, *self._tuning.warnings()]
        if surplus:
            warnings.append(
                f"{surplus} weaker signal(s) are past the limit and were left out; "
                "raise the limit, or skip some frequencies"
            )
        absent = {
            **dict.fromkeys((site.name for site in self._scenario.sites), NOT_HEARD),
            **dict.fromkeys(window.channels, NOT_SCANNING),
            **{name: BAD_SAMPLES for name, s in window.scans.items() if not s.has_valid_samples},
            **window.absent,
        }
        found = sorted(found, key=lambda each: (not each.is_held_over, each.frequency))
        by_signal: dict[tuple[KnownSignal, bool], list[Transmission]] = {}
        for each, signal in zip(
            found, self._known.identify(found, window.start, window.seconds), strict=True
        ):
            if signal:
                # A hopper, or a signal that fades as a car moves, always has pieces at the end.
                is_earlier = each.is_held_over and signal.channels < 3 and not self._scenario.moves
                by_signal.setdefault((signal, is_earlier), []).append(each)
        for (signal, _), parts in by_signal.items():
            if not self._is_tail(whole := joined(parts)):
                fix = self._fix(whole, signal, window, absent)
                fix.warnings += warnings
                yield fix

    def _is_tail(self, transmission: Transmission) -> bool:
        """Whether it is the end of the last window's signal, at a site whose clock is ahead."""
        is_alone = len(transmission.detections) == 1 < len(self._scenario.sites)
        return (
            is_alone and -CLOCK_ERROR / 4 < transmission.start < transmission.stop < CLOCK_ERROR / 2
        )

    def _fix(
        self, heard: Transmission, signal: KnownSignal, window: BandWindow, absent: dict[str, str]
    ) -> Fix:
        scenario, distorted = self._scenario, distorted_sites(heard)
        detections = {n: each for n, each in heard.detections.items() if n not in distorted}
        detections |= heard.unscanned
        covariance = np.zeros((scenario.channels,) * 2, complex)
        fewest = max(round(min(each.snapshots for each in detections.values())), 1)
        counts = []
        for site, own in zip(scenario.sites, scenario.site_slices, strict=True):
            if each := detections.get(site.name):
                covariance[own, own] = each.covariance
            counts.append(each.snapshots if each else fewest)
        time = window.start + (heard.start + heard.stop) / 2
        # A history takes a time that runs backwards for a clock that was set back, and forgets.
        signal.last_time = max(time, signal.last_time)
        signal.history = signal.history or self._localizer.new_history()
        own_window = Window(
            covariance[None],
            fewest,
            frequency=signal.frequency,
            time=signal.last_time,
            number=window.number,
            absent={name: why for name, why in absent.items() if name not in detections}
            | distorted,
            site_snapshots=np.array(counts, float),
            poses=self._earlier_poses if heard.is_held_over else window.poses,
            clipped=window.clipped,
        )
        try:
            fix = self._localizer.locate(own_window, signal.history)
        except DirectlocError as refusal:
            method = self._localizer.settings.method
            fix = Fix(window=window.number, snapshots=fewest, method=method, sync="none")
            fix.status, fix.warnings = "bad-input", [str(refusal)]
        fix.time, fix.signal = time if window.is_timed else None, signal.number
        is_spread = signal.channels > 1
        fix.frequency = round(signal.middle if is_spread else heard.frequency, 0)
        fix.bandwidth = round(signal.span if is_spread else heard.bandwidth, 0)
        for report in fix.sites:
            if report.used and (ppm := self._tuning.ppm.get(report.name)) is not None:
                report.frequency_offset = round(ppm * fix.frequency / 1e6, 0)
        return fix


def _is_cut(transmission: Transmission, window: BandWindow) -> bool:
    """Whether it began in this window and may go on in the next, by some site's clock."""
    slack = min(CLOCK_ERROR, window.seconds / 4)
    return transmission.start > slack and transmission.stop > window.seconds - slack
