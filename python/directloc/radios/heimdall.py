"""The frames and commands of a KrakenSDR's Heimdall server, in both its protocols.

v1 is heimdall_daq_fw (iq_header.h, iq_server.c, hw_controller.py).
v2 is krakensdr_suite (tcp_data_server.cpp, tcp_control_server.cpp).
"""

from __future__ import annotations

import json
import math
import struct
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from ..model.errors import DirectlocError

MAX_CHANNELS = 32
MAX_FRAME_BYTES = 400_000_000
"""The largest frame accepted, as complex64. It exceeds v1's longest, 5 channels of 2^23 samples."""
V2_SAMPLE_RATE = 2.4e6
"""A v2 server's sample rate in Hz. It is fixed when the server is built, and is in no packet."""
AUTOMATIC_GAIN = -1.0

V1_FIRST_REQUEST = b"streaming"
V1_NEXT_REQUEST = b"IQDownload"
V1_LAST_REQUEST = b"q"
V1_STALE_FRAMES = 2
"""This many frames at the start of a connection were buffered when the last client left."""
V1_COMMAND_BYTES = 128
V1_ACKNOWLEDGEMENT = b"FNSD"

_V1_MAGIC = struct.pack("<I", 0x2BF7B95A)
_V1_VERSION = 7
_V1_HEADER = np.dtype(
    {
        "names": [
            *("type", "channels", "frequency", "adc_rate", "rate", "length", "milliseconds"),
            *("index", "bits", "overdrive", "delay_sync", "iq_sync", "noise_source", "version"),
            "gain",
        ],
        "formats": ["<u4"] * 2 + ["<u8"] * 3 + ["<u4", "<u8"] + ["<u4"] * 8,
        "offsets": [4, 28, 40, 48, 56, 64, 72, 84, 100, 104, 236, 240, 248, 1020, 108],
    }
)
_V1_DATA_FRAME, _V1_LAST_FRAME_TYPE = 0, 5
# The tuner's steps in tenths of a dB. The server acknowledges any other gain, and ignores it.
_V1_GAINS = (
    *(0, 9, 14, 27, 37, 77, 87, 125, 144, 157, 166, 197, 207, 229, 254),
    *(280, 297, 328, 338, 364, 372, 386, 402, 421, 434, 439, 445, 480, 496),
)

_V2_MAGIC = b"MCHQ"
_V2_HEADER = struct.Struct(">4s7I")
_V2_CONVERGED, _V2_STALE = 4, 0x200
_V2_CLIPPED_FRACTION = 1e-4
# v2 calibrates only after a retune of more than this many Hz, although every retune changes the
# tuners' phases.
_V2_SMALL_STEP = 1000.0
_V2_DETOUR, _V2_MIDDLE_FREQUENCY = 10e3, 900e6

_MAX_FREQUENCY, _MAX_RATE, _MAX_MILLISECONDS = 1e11, 1e9, 2**43
# A larger sample marks a garbled frame. True samples are within about 1, whereas nearly half of all
# random bit patterns exceed this.
_MAX_SAMPLE = 1e6

CALIBRATING = "it is calibrating"
_UNSYNCHRONISED = "its channels are not synchronised"
RETUNING = "it is retuning"
TRANSIENT_FAULTS = (CALIBRATING, _UNSYNCHRONISED, RETUNING)

Read = Callable[[int], np.ndarray]
"""Reads exactly the given number of bytes, as a uint8 array."""


class FrameError(DirectlocError):
    """The bytes are not a frame, so the start of the next frame is unknown too."""


class ProtocolError(FrameError):
    """The server speaks the other version of the protocol."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Frame:
    """One decoded frame of either protocol."""

    length: int
    """The number of samples in each channel."""
    samples: np.ndarray | None = None
    """(channels, length) complex64, or None if the frame must not be used."""
    fault: str = ""
    """Why there are no samples."""
    frequency: float
    sample_rate: float | None = None
    """Samples a second. Only v1 sends it."""
    end_time: Fraction | None = None
    """The time of the frame's end, in Unix seconds. Only v1 sends it."""
    index: int | None = None
    """The server's count of frames. Only v1 sends it."""
    overdriven: tuple[int, ...] = ()
    """The channels that clip."""
    gain: float | None = None
    """The gain of the first tuner, in dB."""
    decimated: bool = False
    """Whether the server has reduced the sample rate below the ADC's."""
    noise_source: bool = False
    """Whether v1's noise source is on."""


def read_v1_frame(read: Read, channels: int) -> Frame:
    """Reads one frame. An invalid header raises FrameError before the payload is read."""
    magic = read(4).tobytes()
    _check_magic(magic, "v1")
    record = np.frombuffer(magic + read(_V1_HEADER.itemsize - 4).tobytes(), _V1_HEADER)[0]
    header = dict(zip(record.dtype.names, record.item(), strict=True))
    if header["version"] > _V1_VERSION:
        raise FrameError(
            f"its header has version {header['version']}, and {_V1_VERSION} is the newest known; "
            "if this goes on, update gr-directloc"
        )
    length = header["length"]
    if header["type"] > _V1_LAST_FRAME_TYPE or (length and header["bits"] != 32):
        raise FrameError("a frame's header is garbled")
    if length:
        _check_size(header["channels"], length, channels)
    payload = read(8 * channels * length).view("<f4")

    synchronised = header["delay_sync"] == 1 and header["iq_sync"] == 1
    if header["type"] != _V1_DATA_FRAME or header["noise_source"] or not length:
        fault = CALIBRATING
    elif not synchronised:
        fault = _UNSYNCHRONISED
    elif not (
        0 < header["rate"] <= _MAX_RATE
        and 0 < header["frequency"] <= _MAX_FREQUENCY
        and header["milliseconds"] < _MAX_MILLISECONDS
    ):
        raise FrameError("a frame's header is garbled")
    elif not (payload.min() > -_MAX_SAMPLE and payload.max() < _MAX_SAMPLE):
        fault = "its samples are garbled (NaN, infinite or far beyond full scale)"
    else:
        return Frame(
            length=length,
            samples=payload.view("<c8").reshape(channels, length),
            frequency=float(header["frequency"]),
            sample_rate=_exact_rate(header["adc_rate"], header["rate"]),
            end_time=Fraction(header["milliseconds"], 1000),
            index=header["index"],
            overdriven=tuple(m for m in range(channels) if header["overdrive"] >> m & 1),
            gain=header["gain"] / 10,
            decimated=header["rate"] < header["adc_rate"],
        )
    return Frame(
        length=length,
        fault=fault,
        frequency=header["frequency"],
        index=header["index"],
        noise_source=bool(header["noise_source"]),
    )


def read_v2_frame(read: Read, channels: int) -> Frame:
    """Reads one frame. An invalid header raises FrameError before the payload is read."""
    magic = read(4).tobytes()
    _check_magic(magic, "v2")
    header = magic + read(_V2_HEADER.size - 4).tobytes()
    _, sent_channels, length, state, noise_source, _, _, retuning = _V2_HEADER.unpack(header)
    _check_size(sent_channels, length, channels)
    body = read(channels * (8 + 2 * length))
    if header[:12] in body.tobytes():
        raise FrameError("a frame was cut short, and the next began inside it")
    frequencies, gains = body[: 8 * channels].view("<f4").reshape(channels, 2).T
    frequency = float(frequencies[0])
    if not 0 < frequency <= _MAX_FREQUENCY:
        raise FrameError("a frame's header is garbled")

    if (frequencies != frequencies[0]).any():
        fault = "its tuners are on different frequencies; leave the wideband scan mode"
    elif state & _V2_STALE:
        fault = "its calibration is stale; calibrate again on its web page"
    elif state & 0xFF != _V2_CONVERGED or noise_source or retuning or not length:
        fault = CALIBRATING
    else:
        codes = body[8 * channels :].reshape(channels, 2 * length)
        samples = (codes * np.float32(1 / 127.5)).astype(np.float32, copy=False).view(np.complex64)
        # Remove the mean, since servers put zero at code 127.5 or 128. A DC offset common to all
        # channels would be located as a transmitter.
        samples -= samples.mean(axis=1, keepdims=True)
        overdriven = tuple(m for m in range(channels) if _is_clipped(codes[m]))
        return Frame(
            length=length,
            samples=samples,
            frequency=frequency,
            overdriven=overdriven,
            gain=float(gains[0]),
        )
    return Frame(length=length, fault=fault, frequency=frequency)


def frequency_command(protocol: str, frequency: float) -> bytes:
    if protocol == "v2":
        return _json_line(command="set_frequency", frequency=round(frequency))
    return _padded(b"FREQ" + struct.pack("<Q", round(frequency)))


def gain_command(protocol: str, gain_db: float, channels: int) -> bytes:
    """The command that sets the gain, automatic if negative. v1 gets the tuner's nearest step."""
    if protocol == "v2":
        return _json_line(command="set_gain", gain=AUTOMATIC_GAIN if gain_db < 0 else gain_db)
    if gain_db < 0:
        return _padded(b"AGC ")
    step = struct.pack("<I", _nearest_gain_step(gain_db))
    return _padded((b"GAIN" + step * channels)[:V1_COMMAND_BYTES])


def is_same_gain(reported: float | None, wanted: float) -> bool:
    if reported is None or min(reported, wanted) < 0:
        return reported == wanted
    return _nearest_gain_step(reported) == _nearest_gain_step(wanted)


def is_small_step(previous: float, frequency: float) -> bool:
    """Whether v2 may skip calibration on this retune. Both values may be rounded to float32."""
    return abs(frequency - previous) <= _V2_SMALL_STEP + frequency * 2**-23


def detour_to(frequency: float) -> float:
    """A frequency to tune to first, so that the step to `frequency` makes v2 calibrate.

    It lies towards the middle of the tuners' range, so it is always within that range.
    """
    return frequency + math.copysign(_V2_DETOUR, _V2_MIDDLE_FREQUENCY - frequency)


def is_v2_acknowledgement(line: bytes) -> bool:
    """Whether the line confirms a command. A status broadcast does not, and a refusal raises."""
    try:
        reply = json.loads(line)
    except (ValueError, RecursionError):
        return False
    if not isinstance(reply, dict) or "status" not in reply:
        return False
    if reply["status"] != "success":
        raise DirectlocError(f"it answered {str(reply.get('message', reply['status']))[:200]!r}")
    return True


def is_same_frequency(reported: float, wanted: float) -> bool:
    """Whether both agree within rounding: v1 reports whole Hz, and v2 a float32."""
    return math.isclose(reported, wanted, rel_tol=2**-23, abs_tol=1.0)


def _check_magic(magic: bytes, protocol: str) -> None:
    detected = {_V1_MAGIC: "v1", _V2_MAGIC: "v2"}.get(magic)
    if detected is None:
        raise FrameError("what it sends is garbled, or this is not Heimdall's data port")
    if detected != protocol:
        raise ProtocolError(
            f"it speaks protocol {detected}, not {protocol}; set protocol to {detected}"
        )


def _check_size(sent_channels: int, length: int, channels: int) -> None:
    if not 0 < sent_channels <= MAX_CHANNELS or 8 * sent_channels * length > MAX_FRAME_BYTES:
        raise FrameError(f"a garbled header claims {sent_channels} channels of {length} samples")
    if sent_channels != channels:
        raise FrameError(
            f"it sends {sent_channels} channels where {channels} are expected; "
            "give Heimdall and the site the same number of elements"
        )


def _nearest_gain_step(gain_db: float) -> int:
    return min(_V1_GAINS, key=lambda tenths: abs(tenths - 10 * gain_db))


def _exact_rate(adc_rate: int, truncated_rate: int) -> float:
    """v1 truncates its rate to whole hertz. Recovers adc_rate / decimation where that fits."""
    decimation = adc_rate // truncated_rate
    exact = decimation and adc_rate // decimation == truncated_rate
    return adc_rate / decimation if exact else float(truncated_rate)


def _is_clipped(codes: np.ndarray) -> bool:
    if codes.min() > 0 and codes.max() < 255:
        return False
    return bool(np.count_nonzero((codes == 0) | (codes == 255)) > _V2_CLIPPED_FRACTION * codes.size)


def _padded(command: bytes) -> bytes:
    return command.ljust(V1_COMMAND_BYTES, b"\0")


def _json_line(**fields: object) -> bytes:
    # The server searches for the text "key": instead of parsing JSON, so send no spaces.
    return json.dumps(fields, separators=(",", ":")).encode() + b"\n"
