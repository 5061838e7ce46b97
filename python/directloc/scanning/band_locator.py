"""From the sites' scans of one window to a fix for each signal."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..estimation.localizer import Localizer
from ..estimation.methods import Settings
from ..model.calibration import SiteCalibration
from ..model.errors import DirectlocError
from ..model.fix import NOT_HEARD, Fix
from ..model.scenario import Scenario, refuse_moving
from ..model.surface import Surface
from ..windows.window import Window
from .band_grids import BandGrids
from .band_window import BandWindow
from .choices import MAX_SIGNALS, ScanChoice
from .detections import CLOCK_ERROR, Detection, merge_cut_parts
from .known_signals import KnownSignal, KnownSignals
from .matching import Transmission, transmissions

BAD_SAMPLES = "its samples hold NaN, infinity or only zeros"
NOT_SCANNING = "it does not scan, and its channel does not hold this signal alone"


class BandLocator:
    """Each site detects its signals alone, so the sites are taken to share no clock."""

    def __init__(self, scenario: Scenario, choice: ScanChoice, settings: Settings) -> None:
        refuse_moving(scenario, "a scan")
        self._scenario, self._choice = scenario, choice
        self._localizer = Localizer(scenario, replace(settings, sync="none"), BandGrids(threads=0))
        self._known = KnownSignals(MAX_SIGNALS)
        self._held_over: list[Transmission] = []
        self._last: BandWindow | None = None
        self.surplus = 0
        """The signals that were left out as past `max_signals`, summed over the windows."""

    def configure(self, settings: Settings) -> None:
        self._localizer.configure(replace(settings, sync="none"))

    def release_grids(self) -> None:
        self._localizer.release_grids()

    def set_calibration(self, site: str, calibration: SiteCalibration) -> None:
        self._localizer.set_calibration(site, calibration)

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
        follows = last and abs(window.start - last.start - last.seconds) < window.seconds / 2
        if not follows:
            yield from self.finish()
        by_site = {name: scan.detections for name, scan in window.scans.items()}
        for name in {name for each in self._held_over for name in each.detections}:
            assert last
            early = (each.detections[name] for each in self._held_over if name in each.detections)
            moved = [part.later_by(last.start - window.start) for part in early]
            by_site[name] = merge_cut_parts([*moved, *by_site.get(name, [])])
        self._last, self._held_over = window, []
        whole: list[Transmission] = []
        for transmission in transmissions(by_site):
            if not transmission.is_leakage and self._choice.wants(
                transmission.frequency, transmission.bandwidth
            ):
                (self._held_over if _is_cut(transmission, window) else whole).append(transmission)
        yield from self._fixes(whole, window)

    def finish(self) -> Iterator[Fix]:
        """The fixes of the bursts that are still held over."""
        held_over, self._held_over = self._held_over, []
        if held_over and self._last:
            yield from self._fixes(held_over, self._last)

    def surface(self) -> Surface | None:
        """The cost surface of the fix that was given last."""
        return self._localizer.surface()

    def _fixes(self, found: list[Transmission], window: BandWindow) -> Iterator[Fix]:
        most = self._choice.max_signals
        at_sites = max((scan.surplus for scan in window.scans.values()), default=0)
        surplus = max(len(found) - most, 0) + at_sites
        if len(found) > most:
            found = sorted(found, key=lambda each: (len(each.detections), each.energy))[-most:]
        found = sorted(found, key=lambda each: (not each.is_held_over, each.frequency))
        absent = {
            **dict.fromkeys((site.name for site in self._scenario.sites), NOT_HEARD),
            **dict.fromkeys(window.channels, NOT_SCANNING),
            **{
                name: BAD_SAMPLES
                for name, scan in window.scans.items()
                if not scan.has_valid_samples
            },
            **window.absent,
        }
        unscanned = _channels_by_signal(window, found)
        self.surplus += surplus
        for each, signal in zip(found, self._known.identify(found, window.start), strict=True):
            if self._is_tail(each):
                continue
            fix = self._fix(each, each.detections | unscanned.get(each, {}), signal, window, absent)
            if surplus:
                fix.warnings.append(
                    f"{surplus} weaker signal(s) are past the limit and were left out; "
                    "raise the limit, or skip some frequencies"
                )
            yield fix

    def _is_tail(self, transmission: Transmission) -> bool:
        """Whether it is the end of the last window's signal, at a site whose clock is ahead."""
        is_alone = len(transmission.detections) == 1 < len(self._scenario.sites)
        return (
            is_alone and -CLOCK_ERROR / 4 < transmission.start < transmission.stop < CLOCK_ERROR / 2
        )

    def _fix(
        self,
        transmission: Transmission,
        detections: dict[str, Detection],
        signal: KnownSignal,
        window: BandWindow,
        absent: dict[str, str],
    ) -> Fix:
        scenario = self._scenario
        covariance = np.zeros((scenario.channels,) * 2, complex)
        fewest = max(round(min(each.snapshots for each in detections.values())), 1)
        counts = []
        for site, own in zip(scenario.sites, scenario.site_slices, strict=True):
            if each := detections.get(site.name):
                covariance[own, own] = each.covariance
            counts.append(each.snapshots if each else fewest)
        time = window.start + (transmission.start + transmission.stop) / 2
        signal.history = signal.history or self._localizer.new_history()
        own_window = Window(
            covariance[None],
            fewest,
            frequency=signal.frequency,
            time=time,
            number=window.number,
            absent={name: why for name, why in absent.items() if name not in detections},
            site_snapshots=np.array(counts, float),
        )
        try:
            fix = self._localizer.locate(own_window, signal.history)
        except DirectlocError as refusal:
            method = self._localizer.settings.method
            fix = Fix(window=window.number, snapshots=fewest, method=method, sync="none")
            fix.status, fix.warnings = "bad-input", [str(refusal)]
        fix.time, fix.signal = time if window.is_timed else None, signal.number
        fix.frequency, fix.bandwidth = (
            round(transmission.frequency, 0),
            round(transmission.bandwidth, 0),
        )
        return fix


def _is_cut(transmission: Transmission, window: BandWindow) -> bool:
    """Whether it began in this window and may go on in the next, by some site's clock."""
    slack = min(CLOCK_ERROR, window.seconds / 4)
    return transmission.start > slack and transmission.stop > window.seconds - slack


def _channels_by_signal(
    window: BandWindow, found: list[Transmission]
) -> dict[Transmission, dict[str, Detection]]:
    """The covariance of a site that does not scan goes to the one signal within its channel."""
    unscanned: dict[Transmission, dict[str, Detection]] = {}
    for name, channel in window.channels.items():
        within = [
            each
            for each in found
            if abs(each.frequency - channel.frequency) < (each.bandwidth + channel.bandwidth) / 2
        ]
        if len(within) == 1:
            unscanned.setdefault(within[0], {})[name] = channel
    return unscanned
