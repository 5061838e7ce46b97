"""Runs the Krakens of `directloc live`, each in its own flowgraph so that none stalls another."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from statistics import median_low
from typing import Any

import click
from gnuradio import gr

from ...blocks.shared.tap import Tap, TapSink
from ...chain.choices import Tuning
from ...model.errors import DirectlocError
from ...model.scenario import Scenario
from ...model.site import Site
from ...radios.kraken_client import leave_all
from ..destinations import Outputs
from ..krakens import connect_channels, describe_frames
from .recorder import Recorder
from .settings import RadioSettings
from .spectrum_probe import SpectrumProbe

# A radio that is being stopped may still send this many seconds: one frame of a Heimdall v1 server.
_LAST_WINDOWS_SECONDS = 0.5
_SILENT_RADIO_SECONDS = 2.0

ChainMaker = Callable[[Site, Tuning, float | None], list[Any]]
"""Makes a site's source block and its channel selector, for a tuning and a gain."""


class _Radio:
    """One site's flowgraph, from its Kraken to its sender.

    With a `tap` its channel is copied there, and outside a scan its spectrum is probed.
    """

    def __init__(self, site: Site, chain: list[Any], tuning: Tuning, tap: Tap | None) -> None:
        self.name, self.source, self.sender = site.name, chain[0], chain[-1]
        self.top, self.spectrum = gr.top_block(), None
        connect_channels(self.top, chain, site.channels)
        if tap:
            connect_channels(self.top, [chain[-2], TapSink(tap, site.channels)], site.channels)
            if tuning.sample_rate and not tuning.is_scan:
                self.spectrum = SpectrumProbe(self.top, self.source, tuning.sample_rate)


class Radios:
    """The flowgraphs of all sites. The web page retunes them through `settings` and `change`.

    `sender_for` makes a site's Site Sender. If the radios are watched, each site's channel also
    goes to its entry in `taps`.
    """

    def __init__(
        self,
        scenario: Scenario,
        settings: RadioSettings,
        chain_for: ChainMaker,
        sender_for: Callable[[Site], Any],
        is_watched: bool,
    ) -> None:
        self._scenario, self._settings = scenario, settings
        self._chain_for, self._sender_for = chain_for, sender_for
        self.taps = {site.name: Tap() for site in scenario.sites if is_watched}
        self.recorder: Recorder | None = None
        self._radios = self._build(settings)
        self._lock = threading.Lock()
        self._outputs: Outputs | None = None
        self._shown, self._shown_at = "", 0.0

    @contextmanager
    def running(self, outputs: Outputs, forget: Callable[[], None]) -> Iterator[None]:
        """Starts the radios, and stops them on leaving.

        `forget` is called after a retune. Not so on a drive, whose hunts are kept by frequency.
        """
        self._outputs, self._forget = outputs, forget
        self._show_channel(self._settings.tuning)
        try:
            self._start()
            yield
        finally:
            self.finish()
        for radio in self._radios:
            click.echo(f"site {radio.name}: {describe_frames(radio.source.counts())}", err=True)

    def finish(self) -> None:
        with self._lock:
            if self._outputs:
                self._outputs = None
                self._stop()

    def poll(self) -> None:
        """Gives the web page a new spectrum, if there is one."""
        outputs = self._outputs
        for radio in self._radios:
            if not (outputs and radio.spectrum and (spectrum := radio.spectrum.take())):
                continue
            # The waterfall stays with one site for as long as that sends.
            now = time.monotonic()
            if radio.name == self._shown or now - self._shown_at > _SILENT_RADIO_SECONDS:
                self._shown, self._shown_at = radio.name, now
                outputs.spectrum(spectrum)

    def settings(self) -> dict[str, str]:
        return self._settings.as_text()

    def change(self, typed: dict[str, str]) -> None:
        """Applies the settings that were typed on the web page."""
        with self._lock:
            if not self._outputs:
                raise DirectlocError("the radios have been stopped")
            settings = self._settings.with_text(typed)
            if settings.tuning == self._settings.tuning:
                for radio in self._radios:
                    radio.source.set_gain(settings.gain)
            else:
                # A channel filter cannot be changed, so the flowgraphs are built anew. That comes
                # first, so that the old ones run on if the settings are refused.
                new_radios = self._build(settings)
                ends = [end for radio in self._radios if (end := radio.sender.sent_until())]
                self._stop()
                # Fixes up to this time are of the old tuning. It is the median of the sites'
                # times, since one Kraken's clock may be far ahead.
                until = median_low(ends) + _LAST_WINDOWS_SECONDS if ends else None
                self._show_channel(settings.tuning, until)
                is_resampled = settings.tuning.bandwidth != self._settings.tuning.bandwidth
                if is_resampled and self.recorder:
                    self.recorder.start_anew()
                self._radios = new_radios
                self._start()
                if not self._scenario.moves:
                    self._forget()
            self._settings = settings

    def _show_channel(self, tuning: Tuning, until: float | None = None) -> None:
        if self._outputs and self._outputs.situation:
            self._outputs.situation.tune(tuning.frequency, tuning.bandwidth, until)

    def _build(self, settings: RadioSettings) -> list[_Radio]:
        radios, tuning = [], settings.tuning
        for site in self._scenario.sites:
            chain = [*self._chain_for(site, tuning, settings.gain), self._sender_for(site)]
            radios.append(_Radio(site, chain, tuning, self.taps.get(site.name)))
        return radios

    def _start(self) -> None:
        for radio in self._radios:
            radio.top.start()

    def _stop(self) -> None:
        for radio in self._radios:
            radio.top.stop()
        leave_all()
        for radio in self._radios:
            radio.top.wait()

    def troubles(self) -> dict[str, list[str]]:
        return {
            radio.name: [*radio.source.troubles(), *radio.sender.troubles()]
            for radio in self._radios
        }
