"""Runs the Krakens of `directloc live`, each in its own flowgraph so that none stalls another."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from statistics import median_low
from typing import Any

import click
import numpy as np
from gnuradio import blocks, gr

from ...model.errors import DirectlocError
from ...model.scenario import Scenario
from ...model.site import Site
from ...model.surface import Spectrum
from ...radios.kraken_client import leave_all
from ..destinations import Outputs
from ..krakens import connect_channels, describe_frames, kraken_chain
from .settings import RadioSettings

_FFT_SIZE, _AVERAGED_FFTS = 512, 16
_SPECTRUM_INTERVAL_SECONDS = 0.3
# A radio that is being stopped may still send this many seconds: one frame of a Heimdall v1 server.
_LAST_WINDOWS_SECONDS = 0.5


class _Radio:
    """One site's flowgraph, from its Kraken to its sender, with a probe for the spectrum."""

    def __init__(self, site: Site, chain: list[Any]) -> None:
        self.name, self.source, self.sender = site.name, chain[0], chain[-1]
        self.top = gr.top_block()
        connect_channels(self.top, chain, site.channels)
        self._probe = blocks.probe_signal_vc(_FFT_SIZE * _AVERAGED_FFTS)
        vectors = blocks.stream_to_vector(gr.sizeof_gr_complex, _FFT_SIZE * _AVERAGED_FFTS)
        self.top.connect((self.source, 0), vectors, self._probe)
        self._frames_seen = 0

    def spectrum(self) -> Spectrum | None:
        """The first antenna's spectrum in dB over its median, or None if no new samples came."""
        before, self._frames_seen = self._frames_seen, self.source.counts()["frames"]
        samples, band = np.reshape(self._probe.level(), (-1, _FFT_SIZE)), self.source.band()
        power = np.mean(np.abs(np.fft.fft(samples * np.hanning(_FFT_SIZE))) ** 2, axis=0)
        if before == self._frames_seen or not band or not np.min(power) > 0:
            return None
        rate, centre = band
        levels = 10 * np.log10(np.fft.fftshift(power) / np.median(power))
        return Spectrum(centre - rate / 2, rate / _FFT_SIZE, levels.astype(np.float32))


class Radios:
    """The flowgraphs of all sites. The web page retunes them through `settings` and `change`.

    `sender_for` makes a site's Site Sender.
    """

    def __init__(
        self, scenario: Scenario, settings: RadioSettings, sender_for: Callable[[Site], Any]
    ) -> None:
        self._scenario, self._settings, self._sender_for = scenario, settings, sender_for
        self._radios = self._build(settings)
        self._lock = threading.Lock()
        self._outputs: Outputs | None = None
        self._spectrum_due = 0.0

    @contextmanager
    def running(self, outputs: Outputs, forget: Callable[[], None]) -> Iterator[None]:
        """Starts the radios, and stops them on leaving. `forget` is called after each retune."""
        self._outputs, self._forget = outputs, forget
        try:
            self._start()
            if outputs.situation:
                outputs.situation.troubles = self._troubles
            if outputs.page:
                outputs.page.actions.tuner = self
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
        """Gives the web page the tuned frequency and bandwidth, and now and then a new spectrum."""
        outputs, tuning = self._outputs, self._settings.tuning
        if outputs and outputs.situation:
            outputs.situation.channel = tuning.frequency, tuning.bandwidth
        if tuning.is_scan:
            return
        if outputs and outputs.page and time.monotonic() > self._spectrum_due:
            self._spectrum_due = time.monotonic() + _SPECTRUM_INTERVAL_SECONDS
            if spectrum := next(filter(None, (radio.spectrum() for radio in self._radios)), None):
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
                if self._outputs.situation:
                    # Fixes up to this time are of the old tuning. It is the median of the sites'
                    # times, since one Kraken's clock may be far ahead.
                    until = median_low(ends) + _LAST_WINDOWS_SECONDS if ends else None
                    self._outputs.situation.clear_signals(until)
                self._radios = new_radios
                self._start()
                self._forget()
            self._settings = settings

    def _build(self, settings: RadioSettings) -> list[_Radio]:
        return [
            _Radio(
                site, [*kraken_chain(site, settings.tuning, settings.gain), self._sender_for(site)]
            )
            for site in self._scenario.sites
        ]

    def _start(self) -> None:
        for radio in self._radios:
            radio.top.start()

    def _stop(self) -> None:
        for radio in self._radios:
            radio.top.stop()
        leave_all()
        for radio in self._radios:
            radio.top.wait()

    def _troubles(self) -> dict[str, list[str]]:
        return {
            radio.name: [*radio.source.troubles(), *radio.sender.troubles()]
            for radio in self._radios
        }
