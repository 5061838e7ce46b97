"""Streams frames from a KrakenSDR, and carries on through calibrations, faults and restarts.

The Kraken's server is Heimdall, and v1 and v2 are the two versions of its protocol.
"""

from __future__ import annotations

import atexit
import itertools
import socket
import threading
import time
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial

import numpy as np

from ..model.errors import DirectlocError
from ..model.radio import KrakenAddress
from ..transport.bounded_queue import BoundedQueue
from ..transport.connection import CLOSING_SECONDS, POLL_SECONDS, Connection, Stopped
from ..transport.notices import Notices, Say
from . import heimdall
from .frame_checks import V2Settling, truly_overdriven
from .frame_clock import FrameClock
from .kraken_control import KrakenControl

_QUEUE_BYTES = 128_000_000
_STALL_SECONDS = 2.0
# Silence draws a warning after _SILENCE_WARNING_SECONDS, and a reconnection after a further
# _SILENCE_TIMEOUT_SECONDS, which is long because a heavily decimated frame takes long to fill.
_SILENCE_WARNING_SECONDS, _SILENCE_TIMEOUT_SECONDS = 5.0, 80.0
_LONGEST_RETRY_SECONDS = 1.0
# A calibration takes a few seconds, so skipped frames are reported only after this long.
_QUIET_SKIP_SECONDS = 15.0
_INDEX_PERIOD = 2**32

_REFUSAL_REMEDY = {
    "v1": "start Heimdall with out_data_iface_type = eth in daq_chain_config.ini (the default, "
    "shmem, leaves the port closed), or set protocol to v2 for krakensdr_suite",
    "v2": "start heimdall from krakensdr_suite, or set protocol to v1 for heimdall_daq_fw",
}
_SILENCE_REMEDY = {
    "v1": "Heimdall serves one client at a time, so close any other",
    "v2": "if it runs heimdall_daq_fw, set protocol to v1",
}
_V2_DROPPED = (
    "it dropped the connection inside a packet, as v2 does when a packet does not fit its send "
    "buffer; run this on its own computer, or there run "
    'sudo sysctl -w net.ipv4.tcp_wmem="4096 4194304 4194304" and then restart Heimdall'
)
_NO_GAIN = (
    "its gain is 0 dB, as after Heimdall v1 starts, so it hears only strong signals; "
    "set one, as with --gain 30"
)

_running: set[KrakenClient] = set()


@atexit.register
def leave_all() -> None:
    """Stops every client at exit, since a v1 server crashes if its client just disappears."""
    clients = list(_running)
    for client in clients:
        client.ask_to_stop()
    for client in clients:
        client.stop()


class _TruncatedPacket(OSError):
    """A v2 server has closed the connection in the middle of a packet."""


@dataclass(frozen=True, eq=False)
class TimedFrame:
    """A usable frame of samples (channels, n), with its time and tuning."""

    samples: np.ndarray
    time: Fraction
    """The time of the first sample, in Unix seconds."""
    sample_rate: float
    frequency: float
    follows: bool
    """Whether it continues the last frame, with no sample missing and the same tuning."""
    lost_frames: int
    """The frames known to be lost just before this one. Calibration frames are not counted."""
    overdriven: tuple[int, ...]
    """The channels that clip."""


@dataclass
class KrakenCounts:
    """Running totals of frames, by what became of them, and of connections."""

    frames: int = 0
    skipped: int = 0
    lost: int = 0
    garbled: int = 0
    overdriven: int = 0
    connections: int = 0


class KrakenClient:
    """Reads frames into a queue on one thread, and sends settings on another."""

    def __init__(self, address: KrakenAddress, channels: int, sample_rate: float, say: Say) -> None:
        """`sample_rate` is used only for v2, whose packets do not give it."""
        if not 0 < channels <= heimdall.MAX_CHANNELS:
            raise DirectlocError(
                f"Heimdall has 1 to {heimdall.MAX_CHANNELS} channels, not {channels}"
            )
        if not 0 < sample_rate < np.inf:
            raise DirectlocError(f"the sample rate must be above 0, not {sample_rate}")
        self._address, self._channels, self._v2_rate = address, channels, sample_rate
        self._notices = Notices(say, f"Kraken at {address}: ")
        self.control = KrakenControl(address, channels, self._notices)
        self.counts = KrakenCounts()
        self._queue: BoundedQueue[TimedFrame] = BoundedQueue(_QUEUE_BYTES)
        self._stop = threading.Event()
        self._threads: list[threading.Thread] = []
        self._clock = FrameClock()
        self._settling = V2Settling(sample_rate)
        self._interrupted = self._warned_of_zero_gain = False
        self._last_index: int | None = None
        self._last_tuning: tuple[float, float] | None = None
        self._missed = self._lost = 0
        self._last_usable_at = 0.0

    def start(self) -> None:
        """Starts the threads. Frames that went by while they were stopped do not count as lost."""
        self._stop = threading.Event()
        self._queue, self._last_index = BoundedQueue(_QUEUE_BYTES), None
        self._clock.reset()
        self._missed, self._lost = 1, 0
        _running.add(self)
        # The threads are daemons, because nothing can interrupt a name lookup.
        self._threads = [
            threading.Thread(target=run, args=(self._stop,), daemon=True)
            for run in (self._run, self.control.run)
        ]
        for thread in self._threads:
            thread.start()

    def ask_to_stop(self) -> None:
        self._stop.set()

    def stop(self) -> None:
        """Returns once the connections are closed cleanly, or after a timeout."""
        self.ask_to_stop()
        deadline = time.monotonic() + 2 * CLOSING_SECONDS
        for thread in self._threads:
            thread.join(max(deadline - time.monotonic(), 0))
        _running.discard(self)

    def troubles(self) -> list[str]:
        # While the server is unreachable, every other fault follows from that, so report only it.
        texts = [link] if (link := self._notices.active_fault("link")) else self._notices.troubles()
        return [f"its Kraken at {self._address}: {text}" for text in texts]

    def band(self) -> tuple[float, float] | None:
        """The (sample rate, frequency) of the last usable frame, in Hz."""
        return self._last_tuning

    def next_frame(self) -> TimedFrame | None:
        """The next frame, or None after POLL_SECONDS."""
        frame, dropped = self._queue.get(POLL_SECONDS)
        if frame is None or not dropped:
            return frame
        self._count_lost(dropped, "this computer does not keep up")
        return replace(frame, follows=False, lost_frames=frame.lost_frames + dropped)

    def _run(self, stop: threading.Event) -> None:
        pause = 0.0
        while not stop.wait(pause):
            frames_before = self.counts.frames
            try:
                with Connection(self._address.host, self._address.port, stop) as connection:
                    self._read_connection(connection, stop)
            except Stopped:
                return
            except OSError as error:
                self._report(error)
            was_working = self.counts.frames > frames_before
            pause = 0.0 if was_working else min(2 * pause + POLL_SECONDS, _LONGEST_RETRY_SECONDS)

    def _read_connection(self, connection: Connection, stop: threading.Event) -> None:
        """Reads frames until a stop or an error, and then lets a v1 server finish its frame.

        A v1 server crashes if the connection closes while it is sending.
        """
        self.counts.connections += 1
        self._last_usable_at = time.monotonic()
        self.control.request_again()
        is_v1 = self._address.protocol == "v1"
        try:
            if is_v1:
                self._read_v1(connection, stop)
            else:
                self._read_v2(connection)
        except Stopped:
            pass
        except Exception as error:
            self._report(error)
            is_v1 = is_v1 and not isinstance(error, heimdall.ProtocolError)
        if is_v1:
            connection.close_gracefully(heimdall.V1_LAST_REQUEST)

    def _read_v1(self, connection: Connection, stop: threading.Event) -> None:
        read = partial(connection.read, timeout=_STALL_SECONDS)
        for number in itertools.count():
            # Unlike v2, v1 sends a frame only on request, so waiting for room is safe. Its frame
            # index shows what it drops meanwhile.
            while not (self._queue.wait_for_room(POLL_SECONDS) or stop.is_set()):
                pass
            if number and stop.is_set():
                raise Stopped
            connection.send(heimdall.V1_NEXT_REQUEST if number else heimdall.V1_FIRST_REQUEST)
            self._await_frame(connection)
            frame = heimdall.read_v1_frame(read, self._channels)
            if number >= heimdall.V1_STALE_FRAMES:
                self._handle_frame(frame, frame.fault)

    def _read_v2(self, connection: Connection) -> None:
        read = partial(connection.read, timeout=_STALL_SECONDS)
        self._clock.reset()
        self._settling.connected()
        while True:
            self._await_frame(connection)
            before = connection.received
            try:
                frame = heimdall.read_v2_frame(read, self._channels)
            except ConnectionError as error:
                if connection.received > before:
                    raise _TruncatedPacket(_V2_DROPPED) from error
                raise
            tuned_by_us = self.control.has_tuned_to(frame.frequency)
            self._handle_frame(frame, self._settling.fault_of(frame, tuned_by_us))

    def _await_frame(self, connection: Connection) -> None:
        try:
            connection.wait_for_data(_SILENCE_WARNING_SECONDS)
        except TimeoutError as error:
            self._report(OSError(f"{error}; {_SILENCE_REMEDY[self._address.protocol]}"))
            connection.wait_for_data(_SILENCE_TIMEOUT_SECONDS)

    def _handle_frame(self, frame: heimdall.Frame, fault: str) -> None:
        now = time.monotonic()
        self._check_index(frame.index)
        frequency = None if frame.samples is None else self.control.check_frequency(frame.frequency)
        if frame.noise_source:
            self.control.note_noise_source()
        if frequency is None or self.control.awaits_gain(frame.gain):
            fault = fault or heimdall.RETUNING
        if fault:
            self._skip(fault, now)
            return
        assert frame.samples is not None and frequency

        overdriven = truly_overdriven(frame, follows_data=not self._missed)
        rate = frame.sample_rate or self._v2_rate
        duration = frame.length / Fraction(rate)
        end = Fraction(time.time_ns(), 10**9) if frame.end_time is None else frame.end_time
        start, follows = self._clock.timestamp(end - duration, duration, self._missed, now)
        if not follows and not self._missed and not self._interrupted and self.counts.frames:
            self._notices.say(
                "time",
                "its samples and the clock have parted, so the time is set afresh; if this "
                "recurs, check the sample rate, and that the network and computer keep up",
            )
        follows = follows and (rate, frequency) == self._last_tuning
        timed = TimedFrame(frame.samples, start, rate, frequency, follows, self._lost, overdriven)
        self._queue.put(timed, frame.samples.nbytes, drop_oldest=frame.index is None)
        self._last_tuning, self._last_usable_at = (rate, frequency), now
        self._missed = self._lost = 0
        self.counts.frames += 1
        self._interrupted = False
        self._notices.recovery("link", "samples are arriving")
        self._advise_on_gain(frame.gain, overdriven)

    def _advise_on_gain(self, gain: float | None, overdriven: tuple[int, ...]) -> None:
        if overdriven:
            self.counts.overdriven += 1
            listed = ", ".join(map(str, overdriven))
            remedy = "lower the gain" if gain else "lower the gain, or at 0 dB fit attenuators"
            self._notices.say("overdrive", f"overdrive on channel {listed}; {remedy}")
        elif gain == 0 and not self.control.sets_gain and not self._warned_of_zero_gain:
            self._warned_of_zero_gain = self._notices.say("no gain", _NO_GAIN)

    def _check_index(self, index: int | None) -> None:
        """Counts lost frames from the gaps in v1's frame index."""
        if index is not None and self._last_index is not None:
            lost = (index - self._last_index - 1) % _INDEX_PERIOD
            if lost >= _INDEX_PERIOD // 2:
                # The index went backwards, so the server has restarted.
                self._clock.reset()
                self._missed += 1
            elif lost:
                self._missed += lost
                self._lost += lost
                self._count_lost(lost, "the link broke, or it or this computer is too slow")
        self._last_index = index

    def _skip(self, fault: str, now: float) -> None:
        self._missed += 1
        self.counts.skipped += 1
        if (
            fault not in heimdall.TRANSIENT_FAULTS
            or now - self._last_usable_at > _QUIET_SKIP_SECONDS
        ):
            self._notices.say(fault, f"frames are skipped because {fault}")

    def _count_lost(self, frames: int, cause: str) -> None:
        self.counts.lost += frames
        self._notices.say("lost", f"frames lost so far: {self.counts.lost}; {cause}")

    def _report(self, error: Exception) -> None:
        self._interrupted = True
        self.counts.garbled += not isinstance(error, OSError)
        self._notices.fault("link", type(error).__name__, f"{self._explain(error)}. Trying again.")

    def _explain(self, error: Exception) -> str:
        if not isinstance(error, OSError):
            return str(error) if isinstance(error, DirectlocError) else repr(error)
        if isinstance(error, ConnectionRefusedError):
            return f"connection refused; {_REFUSAL_REMEDY[self._address.protocol]}"
        if isinstance(error, socket.gaierror):
            return "no such host is known; check the name, or give the IP address"
        if isinstance(error, TimeoutError):
            return f"{error}; check the address and the network"
        return error.strerror or str(error)
