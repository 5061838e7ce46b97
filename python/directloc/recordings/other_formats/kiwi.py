"""What a KiwiSDR adds to a WAV: GPS stamps among the samples, and a date and frequency by name."""

import re
import struct
from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import numpy as np

from ...text.datetimes import Stamp, parse_datetime
from ..recording import Capture, Recording

STAMP = struct.Struct("<BxII")
"""The age of the GPS solution, and seconds and nanoseconds of the GPS week."""

_NAME = re.compile(r"(\d{8}T\d{6}Z)_(\d{3,10}(?:\.\d+)?)(?![^\W_])", re.IGNORECASE)
_WEEK = 604_800
# In Unix time, with the 18 leap seconds by which GPS has been ahead since 2017.
_GPS_EPOCH = 315_964_800 - 18
_NANOSECOND = Fraction(1, 10**9)
# The first stamps are left over from the receiver's last user.
_STALE_STAMPS = 2
# Ages from here up stand for no solution at all.
_NO_SOLUTION = 253
# Between solutions the stamps follow the crystal, which strays by microseconds in this long.
_COASTING_SECONDS = 30
# The header's rate is nominal or rounded, but never further off than this.
_RATE_TOLERANCE = 1e-3
# Stamps wander by a thousandth of a sample, so a step of this many samples is a break.
_BREAK_SAMPLES = 0.25
_FEWEST_IN_LINE = 3
# Long enough to average the stamps' noise, and short enough to follow a warming crystal.
_DRIFT_SECONDS = 10


def as_kiwi(recording: Recording, stamps: Mapping[int, bytes]) -> Recording:
    """`stamps` are by the number of the sample that each belongs to."""
    named = _NAME.search(Path(recording.name).name)
    if not named and not stamps:
        return recording
    date = parse_datetime(named[1]) if named else None
    first = Capture(frequency=float(named[2]) or None if named else None, stamp=date)
    # The name has the receiver's too, but a pattern sorts these files by their dates.
    recording = replace(recording, captures=(first,), is_placed=not named)
    if not stamps:
        return recording
    if timed := _timed(recording, stamps, date):
        return timed
    note = (
        f"{recording.name} has no GPS stamps that fit its sample rate, so its delays mean nothing; "
        "record from a KiwiSDR that has a GPS fix"
    )
    return replace(recording, notes=(*recording.notes, note))


def _timed(
    recording: Recording, stamps: Mapping[int, bytes], date: Stamp | None
) -> Recording | None:
    rows = [(at, *STAMP.unpack(stamp)) for at, stamp in stamps.items() if at < recording.samples]
    rows = [row for row in rows[_STALE_STAMPS:] if row[1] < _NO_SOLUTION and any(row[2:])]
    ages = sorted(row[1] for row in rows)[:_FEWEST_IN_LINE]
    rows = [row for row in rows if row[1] <= ages[-1] + _COASTING_SECONDS]
    if len(rows) < _FEWEST_IN_LINE or not recording.sample_rate:
        return None
    samples, _, whole, nanoseconds = np.array(rows).T
    zero = int(np.sort(whole)[len(whole) // 2])
    seconds = (whole - zero + _WEEK // 2) % _WEEK - _WEEK // 2 + nanoseconds * 1e-9
    period = float(np.median(np.diff(seconds) / np.diff(samples)))
    if abs(period * recording.sample_rate - 1) > _RATE_TOLERANCE:
        return None
    pieces = _unbroken(samples, seconds / period - samples)
    if not pieces:
        return None
    # Least squares: one slope for all the pieces, and an offset for each.
    centred = np.concatenate([samples[piece] - samples[piece].mean() for piece in pieces])
    period = float(centred @ seconds[np.concatenate(pieces)] / (centred @ centred))
    if date:
        zero += _GPS_EPOCH + _WEEK * round((date.seconds - _GPS_EPOCH - zero) / _WEEK)

    captures: list[Capture] = []
    drift = []
    frame = recording.channels * recording.sample_type.size
    for piece in pieces:
        start = int(samples[piece[0]]) if captures else 0
        offsets = seconds[piece] - (samples[piece] - start) * period
        stamp = Stamp(zero + round(offsets.mean() * 1e9) * _NANOSECOND, _NANOSECOND)
        captures.append(
            replace(recording.captures[0], start=start, byte_offset=start * frame, stamp=stamp)
        )
        spans = max(int(np.ptp(seconds[piece]) / _DRIFT_SECONDS), 1)
        for span in np.array_split(np.arange(len(piece)), min(spans, len(piece))):
            lateness = (offsets[span].mean() - offsets.mean()) / period
            drift.append((float(samples[piece[span]].mean()), float(lateness)))
    return replace(recording, captures=tuple(captures), sample_rate=1 / period, drift=tuple(drift))


def _unbroken(samples: np.ndarray, lateness: np.ndarray) -> list[np.ndarray]:
    """The stamps' indices, split where samples were lost. Stamps that stand alone are faulty."""

    def split(indices: np.ndarray) -> list[np.ndarray]:
        breaks = np.flatnonzero(np.abs(np.diff(lateness[indices])) > _BREAK_SAMPLES) + 1
        return np.split(indices, breaks)

    in_line = [piece for piece in split(np.arange(len(samples))) if len(piece) >= _FEWEST_IN_LINE]
    return split(np.concatenate(in_line)) if in_line else []
