"""Every recording is looked at in a few places before it is used."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import islice

import numpy as np

from ...model.errors import DirectlocError, warn
from ..blobs import PackedBlob
from ..recording import REAL_VALUED, Recording
from .layouts import other_layout
from .real_values import copied_part, is_beyond_chance, real_channels
from .sample_types import other_type
from .stamps import impossible_stamps

_PLACES, _SAMPLES, _MOST_VALUES, _MOST_FILES = 3, 4096, 1 << 16, 5
# In fewer channels two tones or a binary signal can look like real samples by chance.
_CONVINCING_CHANNELS = 3


def judge(recordings: Sequence[Recording]) -> None:
    """Refuses what is certainly not I/Q of the stated type, and warns of what is likely not."""
    doubts = [impossible_stamps(recording) for recording in recordings]
    copied, paired, channels = [], [], []
    with np.errstate(all="ignore"):
        for recording in recordings:
            file = _within_reach(max(recording.files, key=lambda file: file.samples))
            if doubt := other_type(file):
                doubts.append(doubt)
                continue
            if not (excerpt := _excerpt(file)):
                continue
            start, samples = excerpt
            channels.append(len(samples))
            if how := copied_part(samples):
                copied.append(f"{how} in {file.name}, so it {REAL_VALUED}")
            elif (rows := real_channels(samples)) is not None:
                paired.append((file, start, rows))
            else:
                doubts.append(other_layout(file, samples))
    if copied and len(copied) == len(channels):
        raise DirectlocError(copied[0])
    doubts += copied
    if paired and sum(len(rows) for *_, rows in paired) >= min(sum(channels), _CONVINCING_CHANNELS):
        # One is enough: its bearings would be wrong, and the others may only be too weak to show.
        certain = _certainly_real(paired)
        file = certain or paired[0][0]
        doubts.append(f"Q is merely the sample after I in {file.name}, so it {REAL_VALUED}")
        if certain:
            raise DirectlocError(doubts[-1])
    found = [doubt for doubt in doubts if doubt]
    for doubt in found[:2]:
        warn(doubt)
    if found[2:]:
        warn(f"there are {len(found) - 2} more such doubts about the recordings; mend these first")


def _certainly_real(paired: Sequence[tuple[Recording, int, np.ndarray]]) -> Recording | None:
    """Each has the start of its excerpt, and its real channels there."""
    for file, start, rows in paired:
        if len(rows) == 1:
            count = rows.shape[1] // 2
            singles = (f for f, *_ in paired if f.channels == 1 and f.samples >= start + count)
            beside = [f.read(start, count) for f in islice(singles, _MOST_FILES) if f is not file]
            rows = np.vstack([rows, *(each.astype(complex).view(float) for each in beside)])
        if is_beyond_chance(rows):
            return file
    return None


def _within_reach(file: Recording) -> Recording:
    """Only the beginning of a compressed one, since reaching its end would unpack it all."""
    if not isinstance(file.blob, PackedBlob) or file.samples <= _PLACES * _SAMPLES:
        return file
    captures = tuple(c for c in file.captures if c.start < _PLACES * _SAMPLES)
    return replace(file, samples=_PLACES * _SAMPLES, captures=captures or file.captures[:1])


def _excerpt(recording: Recording) -> tuple[int, np.ndarray] | None:
    """The start and (channels, samples) of the loudest of a few places that are not faulty."""
    count = min(recording.samples, _SAMPLES, max(_MOST_VALUES // recording.channels, 256))
    if not count:
        return None
    starts = np.unique(np.linspace(0, recording.samples - count, _PLACES).astype(np.int64))
    excerpts = [(start, recording.read(start, count).astype(complex)) for start in starts.tolist()]
    usable = [(start, each) for start, each in excerpts if np.isfinite(each).all() and each.any()]
    return max(usable, key=lambda excerpt: float(np.abs(excerpt[1]).sum()), default=None)
