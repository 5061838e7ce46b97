"""Runs the plausibility checks on a few excerpts of each recording, before it is used."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import islice

import numpy as np

from ...model.errors import DirectlocError, warn
from ..blobs import CompressedBlob
from ..recording import REAL_VALUED, Recording
from .layouts import layout_warning
from .real_values import iq_degeneracy, is_beyond_chance, real_channels
from .sample_types import sample_type_warning
from .stamps import stamp_warning

# Each file gives _EXCERPTS excerpts of up to _EXCERPT_SAMPLES samples, or about _MAX_VALUES over
# all channels. Up to _MAX_FILES files of one channel are tested together.
_EXCERPTS, _EXCERPT_SAMPLES, _MAX_VALUES, _MAX_FILES = 3, 4096, 1 << 16, 5
# With fewer channels than this, two tones or a binary signal can look like real samples by chance.
_CONVINCING_CHANNELS = 3


def check_plausibility(recordings: Sequence[Recording]) -> None:
    """Refuses what is certainly not I/Q of the stated type, and warns of what is likely not."""
    warnings = [stamp_warning(recording) for recording in recordings]
    degenerate, suspects, channels = [], [], []
    with np.errstate(all="ignore"):
        for recording in recordings:
            file = _cheaply_readable(max(recording.files, key=lambda file: file.samples))
            if warning := sample_type_warning(file):
                warnings.append(warning)
                continue
            if not (excerpt := _excerpt(file)):
                continue
            start, samples = excerpt
            channels.append(len(samples))
            if how := iq_degeneracy(samples):
                degenerate.append(f"{how} in {file.name}, so it {REAL_VALUED}")
            elif (rows := real_channels(samples)) is not None:
                suspects.append((file, start, rows))
            else:
                warnings.append(layout_warning(file, samples))
    if degenerate and len(degenerate) == len(channels):
        raise DirectlocError(degenerate[0])
    warnings += degenerate
    if suspects and sum(len(rows) for *_, rows in suspects) >= min(
        sum(channels), _CONVINCING_CHANNELS
    ):
        # One file that is certainly real is enough to refuse: its bearings would be wrong, and the
        # other files may merely be too weak to show the fault.
        certain = _certainly_real(suspects)
        file = certain or suspects[0][0]
        warnings.append(f"Q is merely the sample after I in {file.name}, so it {REAL_VALUED}")
        if certain:
            raise DirectlocError(warnings[-1])
    found = [warning for warning in warnings if warning]
    for warning in found[:2]:
        warn(warning)
    if found[2:]:
        warn(f"there are {len(found) - 2} more such doubts about the recordings; mend these first")


def _certainly_real(suspects: Sequence[tuple[Recording, int, np.ndarray]]) -> Recording | None:
    """The first file whose samples are real beyond chance, or None.

    Each of `suspects` is a file, the start of its excerpt, and its real channels (channels, n). A
    file of one channel is tested together with the other such files.
    """
    for file, start, rows in suspects:
        if len(rows) == 1:
            count = rows.shape[1] // 2
            singles = (f for f, *_ in suspects if f.channels == 1 and f.samples >= start + count)
            others = [f.read(start, count) for f in islice(singles, _MAX_FILES) if f is not file]
            rows = np.vstack([rows, *(each.astype(complex).view(float) for each in others)])
        if is_beyond_chance(rows):
            return file
    return None


def _cheaply_readable(file: Recording) -> Recording:
    """Limits a compressed file to its beginning, since seeking to its end would unpack it all."""
    if not isinstance(file.blob, CompressedBlob) or file.samples <= _EXCERPTS * _EXCERPT_SAMPLES:
        return file
    captures = tuple(c for c in file.captures if c.start < _EXCERPTS * _EXCERPT_SAMPLES)
    return replace(
        file, samples=_EXCERPTS * _EXCERPT_SAMPLES, captures=captures or file.captures[:1]
    )


def _excerpt(recording: Recording) -> tuple[int, np.ndarray] | None:
    """The start and samples (channels, n) of the strongest of a few finite, nonzero excerpts."""
    count = min(recording.samples, _EXCERPT_SAMPLES, max(_MAX_VALUES // recording.channels, 256))
    if not count:
        return None
    starts = np.unique(np.linspace(0, recording.samples - count, _EXCERPTS).astype(np.int64))
    excerpts = [(start, recording.read(start, count).astype(complex)) for start in starts.tolist()]
    usable = [(start, each) for start, each in excerpts if np.isfinite(each).all() and each.any()]
    return max(usable, key=lambda excerpt: float(np.abs(excerpt[1]).sum()), default=None)
