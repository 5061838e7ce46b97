"""Heimdall servers on loopback, written from the protocols and sharing no code with the parser."""

import contextlib
import ctypes
import itertools
import json
import socket
import struct
import threading
import time
from functools import cache

import numpy as np

DATA, DUMMY, CALIBRATION = 0, 1, 3
HANG_UP = object()
u32, u64 = ctypes.c_uint32, ctypes.c_uint64


class IqHeader(ctypes.LittleEndianStructure):
    """Heimdall's header. ctypes pads it as the C compiler does."""

    _fields_ = (
        *[("sync_word", u32), ("frame_type", u32), ("hardware_id", ctypes.c_char * 16)],
        *[(name, u32) for name in ("unit_id", "active_ant_chs", "ioo_type")],
        *[(name, u64) for name in ("rf_center_freq", "adc_sampling_freq", "sampling_freq")],
        *[("cpi_length", u32), ("time_stamp", u64), ("daq_block_index", u32), ("cpi_index", u32)],
        *[("ext_integration_cntr", u64), ("data_type", u32), ("sample_bit_depth", u32)],
        *[("adc_overdrive_flags", u32), ("if_gains", u32 * 32)],
        *[(name, u32) for name in ("delay_sync_flag", "iq_sync_flag", "sync_state")],
        *[("noise_source_state", u32), ("reserved", u32 * 192), ("header_version", u32)],
    )


def v1_frame(
    samples, index, start=1_800_000_000.0, rate=100_000, frequency=433_920_000, gain=19.7, **fields
):
    """Frame `index` of a stream that began at `start`. Its stamp marks its end."""
    channels, length = samples.shape
    usual = {
        "sync_word": 0x2BF7B95A,
        "hardware_id": b"kraken5",
        "active_ant_chs": channels,
        "rf_center_freq": int(frequency),
        "adc_sampling_freq": 2_400_000,
        "sampling_freq": int(rate),
        "cpi_length": length,
        "time_stamp": round(1000 * (start + (index + 1) * length / rate)),
        "cpi_index": index,
        "data_type": 3,
        "sample_bit_depth": 32,
        "if_gains": (u32 * 32)(*[round(10 * gain)] * channels),
        "delay_sync_flag": 1,
        "iq_sync_flag": 1,
        "sync_state": 6,
        "header_version": 7,
    }
    return bytes(IqHeader(**usual | fields)) + samples.astype("<c8").tobytes()


def v2_packet(
    samples, frequency=433.92e6, state=4, noise=0, retuning=0, length=None, zero=127.5, gain=20.0
):
    channels = len(samples)
    length = samples.shape[1] if length is None else length
    header = b"".join(
        number.to_bytes(4, "big")
        for number in (0x4D434851, channels, length, state, noise, 0, 0, retuning)
    )
    tuners = b"".join(struct.pack("<ff", f, gain) for f in np.broadcast_to(frequency, channels))
    codes = np.array(samples, np.complex64, order="C").view(np.float32)
    codes *= 127.5
    codes += zero
    return header + tuners + np.rint(codes, codes).clip(0, 255, codes).astype("u1").tobytes()


def noise_source(channels, length):
    """Alike in every channel, so it looks like a transmitter overhead."""
    return np.tile(0.5 * np.random.default_rng(0).choice([1, 1j, -1, -1j], length), (channels, 1))


@cache
def noise_tail(frequency, gain):
    return v2_packet(noise_source(5, 240_000), frequency, gain=gain)


def neighbouring_ports():
    """Two bound sockets. Heimdall's control port is the one above its data port."""
    while True:
        data, control = socket.socket(), socket.socket()
        data.bind(("127.0.0.1", 0))
        try:
            control.bind(("127.0.0.1", data.getsockname()[1] + 1))
            return data, control
        except (OSError, OverflowError):
            data.close()
            control.close()


class MockKraken:
    """Serves `frames(self)`: bytes for each frame, or HANG_UP. Then it stays connected and silent.

    Both ports are bound from the start, and refuse connections until `listen`.

    v1 starts at gain 0, and begins each connection with two stale frames. A client that closes
    with a frame unread kills it, which fails the test. It calibrates after a retune, and then
    restores the automatic gain that it had before. Its frames do not show whether that is on.

    v2 has just calibrated at each connection, and its noise source still sounds. It drops a client
    whose packet is beyond `send_buffer`. Its tuners take new phases at each retune, and it
    calibrates only after a step of more than 1000 Hz.
    """

    def __init__(self, protocol, frames, frequency=433_920_000, listening=True, send_buffer=None):
        self.protocol, self.frequency = protocol, frequency
        self.gain = 0 if protocol == "v1" else 20
        self.phases, self.calibration_due = np.ones((5, 1)), False
        self.agc = self._agc_before_noise = self._noise_is_on = False
        self.commands, self.mistakes = [], []
        self.requests = self.farewells = 0
        self.tuning = threading.Lock()
        self._send_buffer = send_buffer
        self.closing = threading.Event()
        self._unserved = threading.Event()
        self._unserved.set()
        self._frames = iter(frames(self))
        self._data, self._control = neighbouring_ports()
        self._clients, self._threads = [], []
        self.port, self.control_port = self._data.getsockname()[1], self._control.getsockname()[1]
        if listening:
            self.listen()

    def listen(self, control=True):
        stream = self._answer if self.protocol == "v1" else self._push
        served = [(self._data, stream), (self._control, self._obey)]
        for listener, serve in served if control else served[:1]:
            listener.listen()
            self._threads.append(threading.Thread(target=self._accept, args=(listener, serve)))
            self._threads[-1].start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        # v1 must have the time to notice how its last client left.
        self._unserved.wait(5)
        self.closing.set()
        for each in (self._data, self._control, *self._clients):
            with contextlib.suppress(OSError):
                each.shutdown(socket.SHUT_RDWR)
        for thread in self._threads:
            thread.join()
        self._data.close()
        self._control.close()
        assert not self.mistakes

    @property
    def scenario_entry(self):
        ports = {"port": self.port, "control_port": self.control_port}
        return {"host": "127.0.0.1", "protocol": self.protocol, **ports}

    def _accept(self, listener, serve):
        while not self.closing.is_set():
            with contextlib.suppress(OSError), listener.accept()[0] as client:
                self._clients.append(client)
                if not self.closing.is_set():
                    serve(client)

    def _answer(self, client):
        stale = [v1_frame(noise_source(5, 100), n, 1.7e9, frequency=7e8) for n in (7, 8)]
        request = b"streaming"
        self._unserved.clear()
        try:
            # The real server compares each command with one whole recv.
            while (heard := client.recv(1024)) == request:
                request, self.requests = b"IQDownload", self.requests + 1
                frame = stale.pop(0) if stale else next(self._frames, b"")
                if not self._send(client, frame):
                    return
            if heard.removeprefix(request) == b"q":
                self.farewells += 1
            elif heard or (request != b"streaming" and not self.closing.is_set()):
                self.mistakes.append(heard or "the client left without a word")
        except OSError:
            self.mistakes += [] if self.closing.is_set() else ["killed by SIGPIPE"]
        finally:
            self._unserved.set()

    def _push(self, client):
        tail = noise_tail(self.frequency, self.gain)
        for frame in itertools.chain([tail], self._frames):
            if not self._send(client, frame):
                return
        client.recv(1)

    def _send(self, client, frame):
        """Whether the connection goes on."""
        sent, hang_up = frame if isinstance(frame, tuple) else (frame, None)
        if self._send_buffer and len(sent) > self._send_buffer:
            sent, hang_up = sent[: self._send_buffer], HANG_UP
        client.sendall(sent[:1024])
        client.sendall(sent[1024:])
        return hang_up is not HANG_UP

    def retune(self, frequency):
        with self.tuning:
            self.calibration_due |= abs(frequency - self.frequency) > 1000
            self.phases = np.exp(2j * np.pi * np.random.default_rng(int(frequency)).random((5, 1)))
            self.frequency = frequency

    def switch_noise_source(self, on):
        with self.tuning:
            if on and not self._noise_is_on:
                self._agc_before_noise, self.agc = self.agc, False
            elif self._noise_is_on and not on:
                self.agc = self._agc_before_noise
            self._noise_is_on = on

    def _obey(self, client):
        if self.protocol == "v1":
            while command := client.recv(128):
                self.mistakes += [command] if len(command) != 128 else []
                self.commands.append(command)
                with self.tuning:
                    if command[:4] == b"FREQ":
                        self.frequency = int.from_bytes(command[4:12], "little")
                        self.calibration_due = True
                    elif command[:4] == b"GAIN":
                        self.gain, self.agc = int.from_bytes(command[4:8], "little") / 10, False
                    elif command[:4] == b"AGC " and self._noise_is_on:
                        self._agc_before_noise = True
                    elif command[:4] == b"AGC ":
                        self.agc = True
                client.sendall(b"FNSD" + bytes(124))
            return
        for line in client.makefile("rb"):
            command = json.loads(line)
            self.commands.append(command)
            reply = b'{"status":"success"}\n'
            if command["command"] == "set_frequency":
                if 24e6 <= command["frequency"] <= 1766e6:
                    self.retune(command["frequency"])
                else:
                    reply = b'{"status":"error","message":"Frequency out of range (24-1766 MHz)"}\n'
            self.gain = command.get("gain", self.gain)
            client.sendall(b'{"settings":{"center_freq":1},"num_channels":5}\n' + reply)


def in_real_time(kraken, samples_of, rate, length):
    """Frames as their time comes, of `samples_of(frequency)`. Those that nobody takes are lost."""
    start, index, calibration = time.time(), 0, []
    while not kraken.closing.wait(start + (index + 1) * length / rate - time.time()):
        with kraken.tuning:
            if kraken.calibration_due:
                kraken.calibration_due, kraken.phases = False, np.ones((5, 1))
                # The noise flag is read at sending, so noise follows it.
                calibration = [{"state": 5}, {"state": 1, "noise": 1}, {}, {}]
            frequency, phases = kraken.frequency, kraken.phases
        samples = samples_of(frequency)
        if kraken.protocol == "v1":
            kraken.switch_noise_source(bool(calibration))
            flags = {}
            if calibration:
                del calibration[:2]
                samples = noise_source(*samples.shape)
                flags = {"frame_type": CALIBRATION, "noise_source_state": 1}
            yield v1_frame(samples, index, start, rate, frequency, kraken.gain, **flags)
        elif calibration:
            yield v2_packet(noise_source(5, length), frequency, **calibration.pop(0))
        else:
            yield v2_packet(phases * samples, frequency, gain=kraken.gain)
        index = max(index + 1, int((time.time() - start - 0.5) * rate / length))
