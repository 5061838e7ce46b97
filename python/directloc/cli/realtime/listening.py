"""Demodulates a signal for the page to play.

Browsers poll for the sound, of which only the newest seconds are kept. So a slow listener hears
gaps, and holds nothing up.
"""

from __future__ import annotations

import base64
import threading
import time
from typing import Any, NamedTuple

import numpy as np
from gnuradio import gr

from ...blocks.shared.lifetime import KeptByFlowgraph
from ...blocks.shared.tap import Branch, Tap
from ...model.errors import DirectlocError
from ...views.web.actions import sent_number

AUDIO_RATE = 16_000
_KEPT_SAMPLES = 2 * AUDIO_RATE
_MOST_RECEIVERS = 3
# A receiver that nobody has asked for is stopped after the first of these, and may make room for
# another after the second.
_IDLE_SECONDS, _SPARE_SECONDS = 3.0, 1.0
# Hz. A scan measures a bare carrier as very narrow, and speech would not pass that width.
_NARROWEST, _WIDEST = 12.5e3, 200e3
# Hz: the top of the speech that is passed, and the edge from which all is stopped.
_AUDIO_PASS, _AUDIO_STOP = 4000, 6000
# An FM signal's peak deviation, as a share of its channel: 2.5 kHz in 12.5, or 75 kHz in 200.
_NARROW_DEVIATION, _WIDE_DEVIATION = 0.2, 0.375
_WIDE_FM_HZ = 50e3
# The AM gain follows the carrier over this many seconds, which is slower than speech.
_CARRIER_SECONDS = 0.05
_FULL_SCALE = 0.6 * 2**15


class _Choice(NamedTuple):
    """What to listen to, in Hz. `band` is the tapped samples' rate and centre frequency."""

    mode: str
    frequency: float
    bandwidth: float
    tap: Tap
    band: tuple[float, float]


class _SoundBuffer(KeptByFlowgraph, gr.sync_block):
    """Keeps the newest samples, as 16-bit integers."""

    def __init__(self) -> None:
        super().__init__(name="sound_buffer", in_sig=[np.float32], out_sig=None)
        self.newest = 0, np.empty(0, "<i2")
        """The number of samples so far, and the last of them."""

    def work(self, inputs: list[np.ndarray], _outputs: list[np.ndarray]) -> int:
        (count, kept), (sound,) = self.newest, inputs
        samples = np.clip(np.nan_to_num(sound) * _FULL_SCALE, -(2**15), 2**15 - 1).astype("<i2")
        self.newest = count + len(samples), np.concatenate([kept, samples])[-_KEPT_SAMPLES:]
        return len(samples)


class _Receiver:
    """A flowgraph from one antenna's samples to sound."""

    def __init__(self, choice: _Choice) -> None:
        self.asked_at = time.monotonic()
        self.sound, self._branch, self._top = _SoundBuffer(), Branch(choice.tap, 1), gr.top_block()
        self._top.connect(_demodulated(self._top, self._branch, choice), self.sound)
        self._top.start()
        self._branch.open()

    def close(self) -> None:
        self._branch.close()
        self._top.stop()
        self._top.wait()


def _demodulated(top: Any, source: Any, choice: _Choice) -> Any:
    """Connects GNU Radio's blocks behind `source`, and gives the last, with sound at AUDIO_RATE."""
    from gnuradio import analog, blocks
    from gnuradio import filter as filters

    (rate, centre), width = choice.band, min(max(choice.bandwidth, _NARROWEST), _WIDEST)
    audio_decimation = int(np.ceil(2 * width / AUDIO_RATE))
    channel_rate = AUDIO_RATE * audio_decimation
    decimation = max(int(rate / channel_rate), 1)
    edge = min(0.55 * width, 0.45 * rate)
    taps = filters.firdes.low_pass(1, rate, edge, 0.4 * edge)
    selector = filters.freq_xlating_fir_filter_ccf(
        decimation, taps, choice.frequency - centre, rate
    )
    resampler = filters.pfb.arb_resampler_ccf(channel_rate * decimation / rate)
    top.connect(source, selector, resampler)
    if choice.mode == "fm":
        deviation = width * (_WIDE_DEVIATION if width > _WIDE_FM_HZ else _NARROW_DEVIATION)
        fm = analog.fm_demod_cf(channel_rate, audio_decimation, deviation, _AUDIO_PASS, _AUDIO_STOP)
        top.connect(resampler, fm)
        return fm
    # The AM demodulator needs a carrier of 1. On a hunt the level spans 90 dB, which a division
    # follows equally fast everywhere, and a feedback AGC does not.
    levelled = blocks.divide_cc()
    top.connect(
        resampler,
        blocks.complex_to_mag(),
        filters.single_pole_iir_filter_ff(1 / (_CARRIER_SECONDS * channel_rate)),
        blocks.float_to_complex(),
        (levelled, 1),
    )
    am = analog.am_demod_cf(channel_rate, audio_decimation, _AUDIO_PASS, _AUDIO_STOP)
    top.connect(resampler, levelled, am)
    return am


class Listening:
    """The page's control for sound. Listeners who choose the same signal share one receiver."""

    def __init__(self, taps: dict[str, Tap]) -> None:
        self._taps, self._lock = taps, threading.Lock()
        self._receivers: dict[_Choice, _Receiver] = {}
        self._is_finished = False

    def state(self) -> dict[str, int]:
        return {"rate": AUDIO_RATE}

    def act(self, sent: dict[str, str]) -> dict[str, Any]:
        """The sound after sample number `from`, and the number from which to ask next."""
        choice = self._choice(sent)
        start = int(sent_number(sent, "from", 0, 2**53)) if "from" in sent else None
        with self._lock:
            if choice not in self._receivers:
                self._close_idle(_SPARE_SECONDS)
                if self._is_finished or len(self._receivers) >= _MOST_RECEIVERS:
                    raise DirectlocError("too many signals are being listened to; wait a moment")
                self._receivers[choice] = _Receiver(choice)
            receiver = self._receivers[choice]
            receiver.asked_at = time.monotonic()
            count, kept = receiver.sound.newest
        wanted = 0 if start is None else min(max(count - start, 0), len(kept))
        return {"next": count, "sound": base64.b64encode(kept[len(kept) - wanted :].data).decode()}

    def poll(self) -> None:
        with self._lock:
            self._close_idle(_IDLE_SECONDS)

    def finish(self) -> None:
        with self._lock:
            self._is_finished = True
            self._close_idle(-1)

    def _choice(self, sent: dict[str, str]) -> _Choice:
        if sent.get("mode") not in ("fm", "am"):
            raise DirectlocError("mode must be fm or am")
        if not (tap := self._taps.get(sent.get("site", ""))):
            raise DirectlocError("there is no site of that name")
        frequency = sent_number(sent, "frequency", 0, 1e11)
        if not (band := tap.band) or abs(frequency - band[1]) > band[0] / 2:
            raise DirectlocError("the radio is not receiving that frequency")
        return _Choice(sent["mode"], frequency, sent_number(sent, "bandwidth", 0, 1e9), tap, band)

    def _close_idle(self, seconds: float) -> None:
        now = time.monotonic()
        for choice, receiver in list(self._receivers.items()):
            if now - receiver.asked_at > seconds:
                del self._receivers[choice]
                receiver.close()
