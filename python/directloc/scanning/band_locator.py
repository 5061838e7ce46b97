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
from .choices import MOST_SIGNALS, ScanChoice
from .detections import CLOCK_ERROR, Detection, rejoined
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
        self._known = KnownSignals(MOST_SIGNALS)
        self._waiting: list[Transmission] = []
        self._last: BandWindow | None = None
        self.surplus = 0
        """The signals that were left out as past the limit, summed over the windows."""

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
        """In order of frequency. A burst at the window's end waits, and leads the next window."""
        last = self._last
        follows = last and abs(window.start - last.start - last.seconds) < window.seconds / 2
        if not follows:
            yield from self.finish()
        by_site = {name: scan.detections for name, scan in window.scans.items()}
        for name in {name for each in self._waiting for name in each.heard}:
            assert last
            early = (each.heard[name] for each in self._waiting if name in each.heard)
            moved = [part.later_by(last.start - window.start) for part in early]
            by_site[name] = rejoined([*moved, *by_site.get(name, [])])
        self._last, self._waiting = window, []
        whole: list[Transmission] = []
        for sent in transmissions(by_site):
            if not sent.is_leakage and self._choice.wants(sent.frequency, sent.bandwidth):
                (self._waiting if _is_cut(sent, window) else whole).append(sent)
        yield from self._fixes(whole, window)

    def finish(self) -> Iterator[Fix]:
        """The fixes of the signals that still wait."""
        waiting, self._waiting = self._waiting, []
        if waiting and self._last:
            yield from self._fixes(waiting, self._last)

    def surface(self) -> Surface | None:
        """The cost surface of the fix that was given last."""
        return self._localizer.surface()

    def _fixes(self, sent: list[Transmission], window: BandWindow) -> Iterator[Fix]:
        most = self._choice.max_signals
        at_sites = max((scan.surplus for scan in window.scans.values()), default=0)
        surplus = max(len(sent) - most, 0) + at_sites
        if len(sent) > most:
            sent = sorted(sent, key=lambda each: (len(each.heard), each.energy))[-most:]
        sent = sorted(sent, key=lambda each: (not each.has_waited, each.frequency))
        absent = {
            **dict.fromkeys((site.name for site in self._scenario.sites), NOT_HEARD),
            **dict.fromkeys(window.channels, NOT_SCANNING),
            **{name: BAD_SAMPLES for name, scan in window.scans.items() if not scan.is_sound},
            **window.absent,
        }
        lent = _channels_by_signal(window, sent)
        self.surplus += surplus
        for each, signal in zip(sent, self._known.identify(sent, window.start), strict=True):
            if self._is_tail(each):
                continue
            fix = self._fix(each, each.heard | lent.get(each, {}), signal, window, absent)
            if surplus:
                fix.warnings.append(
                    f"{surplus} weaker signal(s) are past the limit and were left out; "
                    "raise the limit, or skip some frequencies"
                )
            yield fix

    def _is_tail(self, sent: Transmission) -> bool:
        """The end of the last window's signal, which only the site with the latest clock has."""
        is_alone = len(sent.heard) == 1 < len(self._scenario.sites)
        return is_alone and -CLOCK_ERROR / 4 < sent.start < sent.stop < CLOCK_ERROR / 2

    def _fix(
        self,
        sent: Transmission,
        heard: dict[str, Detection],
        signal: KnownSignal,
        window: BandWindow,
        absent: dict[str, str],
    ) -> Fix:
        scenario = self._scenario
        covariance = np.zeros((scenario.channels,) * 2, complex)
        fewest = max(round(min(each.snapshots for each in heard.values())), 1)
        counts = []
        for site, own in zip(scenario.sites, scenario.site_slices, strict=True):
            if each := heard.get(site.name):
                covariance[own, own] = each.covariance
            counts.append(each.snapshots if each else fewest)
        time = window.start + (sent.start + sent.stop) / 2
        signal.history = signal.history or self._localizer.new_history()
        own_window = Window(
            covariance[None],
            fewest,
            frequency=signal.frequency,
            time=time,
            number=window.number,
            absent={name: why for name, why in absent.items() if name not in heard},
            site_snapshots=np.array(counts, float),
        )
        try:
            fix = self._localizer.locate(own_window, signal.history)
        except DirectlocError as refusal:
            method = self._localizer.settings.method
            fix = Fix(window=window.number, snapshots=fewest, method=method, sync="none")
            fix.status, fix.warnings = "bad-input", [str(refusal)]
        fix.time, fix.signal = time if window.is_timed else None, signal.number
        fix.frequency, fix.bandwidth = round(sent.frequency, 0), round(sent.bandwidth, 0)
        return fix


def _is_cut(sent: Transmission, window: BandWindow) -> bool:
    """Whether it began in this window and may go on in the next, by some site's clock."""
    slack = min(CLOCK_ERROR, window.seconds / 4)
    return sent.start > slack and sent.stop > window.seconds - slack


def _channels_by_signal(
    window: BandWindow, sent: list[Transmission]
) -> dict[Transmission, dict[str, Detection]]:
    """A site that does not scan joins the signal in its channel, if there is just one."""
    lent: dict[Transmission, dict[str, Detection]] = {}
    for name, channel in window.channels.items():
        within = [
            each
            for each in sent
            if abs(each.frequency - channel.frequency) < (each.bandwidth + channel.bandwidth) / 2
        ]
        if len(within) == 1:
            lent.setdefault(within[0], {})[name] = channel
    return lent
