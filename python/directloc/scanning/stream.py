"""Samples of all sites, in step, cut into windows and scanned."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np

from ..directloc_python import ClippingMeter
from ..model.scenario import Scenario
from ..windows.clipping import clipped_sites
from ..windows.cutting import WindowCutter
from .band_window import BandWindow
from .choices import ScanChoice
from .site_scanner import SiteScanner, check_channels


class ScannedStream:
    """Cuts all the sites' samples into windows of `length`, and detects the signals in each.

    Call `begin` before the first samples, and after each gap or retune.
    """

    def __init__(
        self, scenario: Scenario, sample_rate: float, length: int, choice: ScanChoice
    ) -> None:
        self.sample_rate, self._length, self._choice = sample_rate, length, choice
        self._scenario = scenario
        self.clipping = ClippingMeter(scenario.channels, sample_rate)
        """`mark` a channel on it if that clipped before it was filtered."""
        self._sites = {}
        for site, own in zip(scenario.sites, scenario.site_slices, strict=True):
            check_channels(site.name, site.channels)
            scanner = SiteScanner(site.channels, sample_rate, length / sample_rate, choice)
            self._sites[site.name] = scanner, own
        self._cutter = WindowCutter(self._scan, length)
        self._number = self._done = 0
        self._start, self._is_timed = 0.0, False
        self._centre = 0.0
        self._absent: dict[str, str] = {}

    def begin(self, time: float | None, centre: float, absent: Mapping[str, str]) -> None:
        """Starts an unbroken stretch of samples, at `time` seconds if that is known.

        `centre` is the Hz to which the sites are tuned. `absent` gives, by site name, the reason
        why a site has no samples.
        """
        self._choice.check_units(centre)
        self._start = self._start + self._done / self.sample_rate if time is None else time
        self._is_timed, self._done = time is not None, 0
        self._centre, self._absent = centre, dict(absent)
        self._cutter = WindowCutter(self._scan, self._length)
        for scanner, _ in self._sites.values():
            scanner.reset()

    def add(self, samples: np.ndarray) -> Iterator[BandWindow]:
        """The windows that these (channels, n) samples complete."""
        for span in self._cutter.add(samples):
            yield self._take(span)

    def _scan(self, samples: np.ndarray) -> None:
        self._done += samples.shape[1]
        self.clipping.add(samples)
        for scanner, own in self._sites.values():
            scanner.add(samples[own])

    def _take(self, span: range) -> BandWindow:
        self._number += 1
        clipped = clipped_sites(self._scenario, self.clipping.take())
        scans = {
            name: own.take(self._centre, self._length, name in clipped)
            for name, (own, _) in self._sites.items()
        }
        return BandWindow(
            number=self._number - 1,
            start=self._start + span.start / self.sample_rate,
            seconds=self._length / self.sample_rate,
            is_timed=self._is_timed,
            scans={name: scan for name, scan in scans.items() if name not in self._absent},
            absent=self._absent,
            clipped=clipped,
        )
