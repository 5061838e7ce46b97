"""Heimdall servers on loopback, written from the protocols and sharing no code with the parser."""

import contextlib
import ctypes
import json
import socket
import struct
import threading
import time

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


def v1_frame(samples, index, start=1_800_000_000.0, rate=100_000, frequency=433_920_000, **fields):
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
        "delay_sync_flag": 1,
        "iq_sync_flag": 1,
        "sync_state": 6,
        "header_version": 7,
    }
    return bytes(IqHeader(**usual | fields)) + samples.astype("<c8").tobytes()


def v2_packet(samples, frequency=433.92e6, state=4, noise=0, retuning=0, length=None, zero=127.5):
    channels = len(samples)
    length = samples.shape[1] if length is None else length
    header = b"".join(
        number.to_bytes(4, "big")
        for number in (0x4D434851, channels, length, state, noise, 0, 0, retuning)
    )
    tuners = b"".join(struct.pack("<ff", f, 20.0) for f in np.broadcast_to(frequency, channels))
    pairs = np.stack([samples.real, samples.imag], axis=-1)
    return header + tuners + np.clip(np.round(127.5 * pairs + zero), 0, 255).astype("u1").tobytes()


class MockKraken:
    """Serves `frames(self)`: bytes for each frame, or HANG_UP. Then it stays connected and silent.

    Both ports are bound from the start, and refuse connections until `listen`.
    """

    def __init__(self, protocol, frames, frequency=433_920_000, listening=True):
        self.protocol, self.frequency = protocol, frequency
        self.commands, self.mistakes = [], []
        self.closing = threading.Event()
        self._frames = iter(frames(self))
        self._data, self._control = socket.socket(), socket.socket()
        self._clients, self._threads = [], []
        for listener in (self._data, self._control):
            listener.bind(("127.0.0.1", 0))
        self.port, self.control_port = self._data.getsockname()[1], self._control.getsockname()[1]
        if listening:
            self.listen()

    def listen(self, control=True):
        served = [(self._data, self._stream), (self._control, self._obey)]
        for listener, serve in served if control else served[:1]:
            listener.listen()
            self._threads.append(threading.Thread(target=self._accept, args=(listener, serve)))
            self._threads[-1].start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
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

    def _stream(self, client):
        request = b"streaming"
        while True:
            if self.protocol == "v1":
                # The real server compares each command with one whole recv.
                if (heard := client.recv(1024)) != request:
                    self.mistakes += [heard] if heard else []
                    return
                request = b"IQDownload"
            frame = next(self._frames, None)
            if frame is None:
                client.recv(1)
                return
            cut, hang_up = frame if isinstance(frame, tuple) else (frame, None)
            client.sendall(cut)
            if hang_up is HANG_UP:
                return

    def _obey(self, client):
        if self.protocol == "v1":
            while command := client.recv(128):
                self.mistakes += [command] if len(command) != 128 else []
                self.commands.append(command)
                if command[:4] == b"FREQ":
                    self.frequency = int.from_bytes(command[4:12], "little")
                client.sendall(b"FNSD" + bytes(124))
            return
        for line in client.makefile("rb"):
            command = json.loads(line)
            self.commands.append(command)
            reply = b'{"status":"success"}\n'
            if command["command"] == "set_frequency":
                if 24e6 <= command["frequency"] <= 1766e6:
                    self.frequency = command["frequency"]
                else:
                    reply = b'{"status":"error","message":"Frequency out of range (24-1766 MHz)"}\n'
            client.sendall(b'{"settings":{"center_freq":1},"num_channels":5}\n' + reply)


def in_real_time(kraken, samples_of, rate, length):
    """Frames as their time comes, of `samples_of(frequency)`. Those that nobody takes are lost."""
    start, index = time.time(), 0
    while not kraken.closing.wait(start + (index + 1) * length / rate - time.time()):
        samples = samples_of(kraken.frequency)
        if kraken.protocol == "v1":
            yield v1_frame(samples, index, start, rate, kraken.frequency)
        else:
            yield v2_packet(samples, kraken.frequency)
        index = max(index + 1, int((time.time() - start - 0.5) * rate / length))
