"""Reads what a KiwiSDR adds to a WAV file: GPS stamps, and a date and frequency in its name."""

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
"""A "kiwi" chunk: the age of the GPS solution, and seconds and nanoseconds of the GPS week."""

_NAME = re.compile(r"(\d{8}T\d{6}Z)_(\d{3,10}(?:\.\d+)?)(?![^\W_])", re.IGNORECASE)
_WEEK = 604_800
# The GPS epoch in Unix time, less the 18 leap seconds by which GPS has led UTC since 2017.
_GPS_EPOCH = 315_964_800 - 18
_NANOSECOND = Fraction(1, 10**9)
# This many stamps at the start are left over from the receiver's last user.
_STALE_STAMPS = 2
# A stamp whose age field is this or more has no GPS solution.
_NO_SOLUTION = 253
# Between GPS solutions the stamps follow the crystal, which drifts by microseconds in this time.
_HOLDOVER_SECONDS = 30
# The WAV header's rate is nominal or rounded, but within this fraction of the true rate.
_RATE_TOLERANCE = 1e-3
# Stamps jitter by about 0.001 sample, so a step of this many samples is a discontinuity.
_BREAK_SAMPLES = 0.25
_MIN_CONSISTENT_STAMPS = 3
# Drift is averaged over spans this long: enough to smooth the stamps' noise, and short enough to
# follow a warming crystal.
_DRIFT_SECONDS = 10


def as_kiwi(recording: Recording, stamps: Mapping[int, bytes]) -> Recording:
    """Adds a KiwiSDR's times and frequency to a WAV. `stamps` are chunks by sample index."""
    named = _NAME.search(Path(recording.name).name)
    if not named and not stamps:
        return recording
    date = parse_datetime(named[1]) if named else None
    first = Capture(frequency=float(named[2]) or None if named else None, stamp=date)
    # These names begin with the date, so a shell pattern does not list them in the order of the
    # sites.
    recording = replace(recording, captures=(first,), has_given_order=not named)
    if not stamps:
        return recording
    if timed := _fit_timing(recording, stamps, date):
        return timed
    note = (
        f"{recording.name} has no GPS stamps that fit its sample rate, so its delays mean nothing; "
        "record from a KiwiSDR that has a GPS fix"
    )
    return replace(recording, notes=(*recording.notes, note))


def _fit_timing(
    recording: Recording, stamps: Mapping[int, bytes], date: Stamp | None
) -> Recording | None:
    """The recording with its rate, start times and drift fitted to the stamps, or None."""
    rows = [(at, *STAMP.unpack(stamp)) for at, stamp in stamps.items() if at < recording.samples]
    rows = [row for row in rows[_STALE_STAMPS:] if row[1] < _NO_SOLUTION and any(row[2:])]
    ages = sorted(row[1] for row in rows)[:_MIN_CONSISTENT_STAMPS]
    rows = [row for row in rows if row[1] <= ages[-1] + _HOLDOVER_SECONDS]
    if len(rows) < _MIN_CONSISTENT_STAMPS or not recording.sample_rate:
        return None
    samples, _, week_seconds, nanoseconds = np.array(rows).T
    base_seconds = int(np.sort(week_seconds)[len(week_seconds) // 2])
    seconds = (week_seconds - base_seconds + _WEEK // 2) % _WEEK - _WEEK // 2 + nanoseconds * 1e-9
    period = float(np.median(np.diff(seconds) / np.diff(samples)))
    if abs(period * recording.sample_rate - 1) > _RATE_TOLERANCE:
        return None
    pieces = _contiguous_pieces(samples, seconds / period - samples)
    if not pieces:
        return None
    # Fit time against sample index by least squares, with one slope and an offset for each piece.
    centred = np.concatenate([samples[piece] - samples[piece].mean() for piece in pieces])
    period = float(centred @ seconds[np.concatenate(pieces)] / (centred @ centred))
    if date:
        base_seconds += _GPS_EPOCH + _WEEK * round(
            (date.seconds - _GPS_EPOCH - base_seconds) / _WEEK
        )

    captures: list[Capture] = []
    drift = []
    frame_bytes = recording.channels * recording.sample_type.size
    for piece in pieces:
        start = int(samples[piece[0]]) if captures else 0
        offsets = seconds[piece] - (samples[piece] - start) * period
        stamp = Stamp(base_seconds + round(offsets.mean() * 1e9) * _NANOSECOND, _NANOSECOND)
        captures.append(
            replace(
                recording.captures[0], start=start, byte_offset=start * frame_bytes, stamp=stamp
            )
        )
        spans = max(int(np.ptp(seconds[piece]) / _DRIFT_SECONDS), 1)
        for span in np.array_split(np.arange(len(piece)), min(spans, len(piece))):
            delay = (offsets[span].mean() - offsets.mean()) / period
            drift.append((float(samples[piece[span]].mean()), float(delay)))
    return replace(recording, captures=tuple(captures), sample_rate=1 / period, drift=tuple(drift))


def _contiguous_pieces(samples: np.ndarray, delay: np.ndarray) -> list[np.ndarray]:
    """The stamps' indices, split where samples were lost. Isolated stamps are dropped as faulty.

    `delay` is each stamp's time, in sample periods, minus its sample index.
    """

    def split(indices: np.ndarray) -> list[np.ndarray]:
        breaks = np.flatnonzero(np.abs(np.diff(delay[indices])) > _BREAK_SAMPLES) + 1
        return np.split(indices, breaks)

    consistent = [
        piece for piece in split(np.arange(len(samples))) if len(piece) >= _MIN_CONSISTENT_STAMPS
    ]
    return split(np.concatenate(consistent)) if consistent else []
