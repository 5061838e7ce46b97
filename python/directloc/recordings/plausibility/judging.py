"""Every recording is looked at in a few places before it is used."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...model.errors import DirectlocError, warn
from ..blobs import PackedBlob
from ..recording import REAL_VALUED, Recording
from .layouts import other_layout
from .real_values import copied_part, pairs_real_samples
from .sample_types import other_type
from .stamps import impossible_stamps

_PLACES, _SAMPLES, _MOST_VALUES = 3, 4096, 1 << 16
# In fewer channels two tones or a binary signal can look like real samples by chance.
_CONVINCING_CHANNELS = 3


def judge(recordings: Sequence[Recording]) -> None:
    """Refuses what is certainly not I/Q of the stated type, and warns of what is likely not."""
    doubts = [impossible_stamps(recording) for recording in recordings]
    copied, paired, channels = [], {}, []
    with np.errstate(all="ignore"):
        for recording in recordings:
            file = _within_reach(max(recording.files, key=lambda file: file.samples))
            if doubt := other_type(file):
                doubts.append(doubt)
                continue
            samples = _excerpt(file)
            if samples is None:
                continue
            channels.append(len(samples))
            if how := copied_part(samples):
                copied.append(f"{how} in {file.name}, so it {REAL_VALUED}")
            elif pairs_real_samples(samples):
                paired[file.name] = len(samples)
            else:
                doubts.append(other_layout(file, samples))
    if copied and len(copied) == len(channels):
        raise DirectlocError(copied[0])
    doubts += copied
    if paired and sum(paired.values()) >= min(sum(channels), _CONVINCING_CHANNELS):
        doubts.append(
            f"Q is merely the sample after I in {next(iter(paired))}, so it {REAL_VALUED}"
        )
    found = [doubt for doubt in doubts if doubt]
    for doubt in found[:2]:
        warn(doubt)
    if found[2:]:
        warn(f"there are {len(found) - 2} more such doubts about the recordings; mend these first")


def _within_reach(file: Recording) -> Recording:
    """Only the beginning of a compressed one, since reaching its end would unpack it all."""
    if not isinstance(file.blob, PackedBlob) or file.samples <= _PLACES * _SAMPLES:
        return file
    captures = tuple(c for c in file.captures if c.start < _PLACES * _SAMPLES)
    return replace(file, samples=_PLACES * _SAMPLES, captures=captures or file.captures[:1])


def _excerpt(recording: Recording) -> np.ndarray | None:
    """(channels, samples) from the loudest of a few places, unless all are silent or faulty."""
    count = min(recording.samples, _SAMPLES, max(_MOST_VALUES // recording.channels, 256))
    if not count:
        return None
    starts = np.unique(np.linspace(0, recording.samples - count, _PLACES).astype(np.int64))
    excerpts = [recording.read(int(start), count).astype(complex) for start in starts]
    usable = [each for each in excerpts if np.isfinite(each).all() and each.any()]
    return max(usable, key=lambda each: float(np.abs(each).sum()), default=None)
