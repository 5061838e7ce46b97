"""Aligns recordings in time, and finds the runs of samples that they share at one frequency."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from ..model.errors import DirectlocError, warn
from ..model.frequencies import format_hertz, same_frequency
from ..model.times import format_time
from .plausibility.stamps import why_clocks_differ
from .recording import Recording
from .resampling import on_common_grid
from .segments import Segment, segments_of, with_placeholders

# A block of this many values stays in the processor's cache while it is transposed.
_BLOCK_VALUES = 1 << 17
# The default window is the longer of these two.
_USUAL_WINDOW_SECONDS, _USUAL_WINDOW_SAMPLES = 0.1, 4096


@dataclass(frozen=True)
class Run:
    """`length` contiguous samples that the recordings took at the same time."""

    starts: tuple[int, ...]
    """The index of the run's first sample in each recording."""
    length: int
    frequency: float | None
    time: Fraction | None
    """The time of the first sample, in seconds."""
    lags: tuple[float, ...]
    """Each recording's sampling delay against the first, in seconds. It is under half a sample."""
    absent: Mapping[int, str]
    """By recording index, the reason why a recording has no part in this run."""
    tunings: tuple[float | None, ...]
    """The frequency that each recording states."""


class Timeline:
    """Recordings aligned in time, with their shared `runs`. `sample_rate` is a default for them.

    `ignore_times` takes the recordings to start together. `ignore_tuning` lets their frequencies
    differ. Captures marked as calibration are left out unless `keep_calibration`.

    A run has all the recordings, unless `can_spare(run.absent)` says that the rest are enough. A
    gap shorter than `usual_window` in one recording is always dropped from all of them.
    """

    def __init__(
        self,
        recordings: Sequence[Recording],
        sample_rate: float | None = None,
        *,
        ignore_times: bool = False,
        ignore_tuning: bool = False,
        keep_calibration: bool = False,
        can_spare: Callable[[Mapping[int, str]], bool] = lambda absent: False,
    ) -> None:
        recordings = on_common_grid(recordings, ignore_times)
        self.recordings, self.can_spare = recordings, can_spare
        stated = (each.sample_rate for each in recordings if each.sample_rate and each.samples)
        self.sample_rate = next(stated, sample_rate)
        self.oversampling = max(recording.oversampling for recording in recordings)
        self._segmentations = [segments_of(recording, self.sample_rate) for recording in recordings]
        self._usable = [
            [segment for segment in own.segments if keep_calibration or not segment.is_calibration]
            for own in self._segmentations
        ]
        empty = {at: "" for at, usable in enumerate(self._usable) if not usable}
        if empty and not can_spare(empty):
            at = min(empty)
            held = (
                "only calibration signal" if self._segmentations[at].segments else "no whole sample"
            )
            raise DirectlocError(f"{recordings[at].blob.name} holds {held}; give another recording")
        self._nonempty = [at for at in range(len(recordings)) if at not in empty]
        self.resolution = min(self._segmentations[at].resolution for at in self._nonempty)
        shifts = dict(zip(self._nonempty, self._alignment_shifts(ignore_times), strict=True))
        self._shifts = [shifts.get(at, Fraction(0)) for at in range(len(recordings))]

        def is_enough(run: Run) -> bool:
            return not run.absent or can_spare(run.absent)

        self.runs = [run for run in self._overlaps() if is_enough(run)]
        if not self._uses_each_recording():
            raise DirectlocError(self._why_no_overlap())
        if not ignore_tuning:
            tuned = [self._at_majority_frequency(run) for run in self.runs]
            self.runs = [run for run in tuned if run and is_enough(run)]
        if not self._uses_each_recording():
            raise DirectlocError(self._why_no_tuning())

    @property
    def usual_window(self) -> int:
        """The default length of a window, in samples."""
        return max(round((self.sample_rate or 0) * _USUAL_WINDOW_SECONDS), _USUAL_WINDOW_SAMPLES)

    def blocks(self, run: Run, length: int | None = None) -> Iterator[np.ndarray]:
        """The first `length` samples of a run, as (channels, n) complex64, a few at a time.

        An absent recording gives zeros.
        """
        length = run.length if length is None else length
        channels = sum(recording.channels for recording in self.recordings)
        step = max(_BLOCK_VALUES // channels, 1024)
        for done in range(0, length, step):
            block = np.empty((channels, min(step, length - done)), np.complex64)
            row = 0
            for at, (recording, start) in enumerate(zip(self.recordings, run.starts, strict=True)):
                rows = block[row : row + recording.channels]
                rows[:] = 0 if at in run.absent else recording.read(start + done, block.shape[1])
                row += recording.channels
            yield block

    def start_time(self, run: Run) -> Fraction:
        """The run's start in seconds. Without stamps, time counts from 0 at the sample rate."""
        if run.time is not None:
            return run.time
        within = [each for each in self._segmentations[0].segments if each.start <= run.starts[0]][
            -1
        ]
        return (within.index + run.starts[0] - within.start) / Fraction(self.sample_rate or 1)

    def losses(self) -> list[str]:
        """Lines that report the samples lost in recording, and those dropped in alignment."""
        lost, dropped = [], []
        for at, (recording, own) in enumerate(
            zip(self.recordings, self._segmentations, strict=True)
        ):
            used = sum(run.length for run in self.runs if at not in run.absent)
            if gaps := own.gaps():
                lost.append(f"{sum(gaps)} in {len(gaps)} gap(s) of {recording.name}")
            if recording.samples > used:
                dropped.append(f"{recording.samples - used} of {recording.name}")
        lines = [f"samples lost in recording: {_listed(lost)}"] if lost else []
        if empty := [recording.name for recording in self.recordings if not recording.samples]:
            lines.append(f"no samples are in {_listed(empty)}, so the other sites go on alone")
        if dropped:
            lines.append(
                "samples dropped as calibration, or as not all recordings have them at one time "
                f"and frequency: {_listed(dropped)}"
            )
        return lines

    def starts_together(self, one: int, other: int) -> bool:
        if one not in self._nonempty or other not in self._nonempty:
            return True
        first = [
            self._segmentations[at].segments[0].index + self._shifts[at] for at in (one, other)
        ]
        return round(first[0] - first[1]) == 0

    def _alignment_shifts(self, ignore_times: bool) -> list[Fraction]:
        """The shift of each recording's stream indices that makes equal indices simultaneous."""
        recordings = [self.recordings[at] for at in self._nonempty]
        segmentations = [self._segmentations[at] for at in self._nonempty]
        from_start = [-own.segments[0].index for own in segmentations]
        if ignore_times or len(recordings) == 1:
            return from_start
        epochs = [own.epoch for own in segmentations if own.epoch is not None]
        stamps = [next((c.stamp for c in r.captures if c.stamp), None) for r in recordings]
        stamps_differ = len({stamp.seconds for stamp in stamps if stamp}) > 1
        if len(epochs) == len(segmentations):
            # If the epochs agree to within the stamps' resolution, trust the sample counters, which
            # are finer. Identical stamps, though, mean a timed start, whatever each radio had
            # counted by then.
            rounding = self.resolution if stamps_differ else 0
            offsets = [epoch - epochs[0] for epoch in epochs]
            rate = Fraction(self.sample_rate or 0)
            return [offset * rate * (abs(offset) >= rounding) for offset in offsets]
        if all(stamps):
            if stamps_differ:
                raise DirectlocError(
                    "the recordings start at different times but have no sample rate; "
                    "give --sample-rate, or sample_rate in the scenario"
                )
            return from_start
        counted = all(r.captures[0].global_index is not None for r in recordings)
        untimed = recordings[stamps.index(None)].name
        subject = f"{untimed} has" if any(stamps) else "the recordings have"
        by = "core:global_index" if counted else "their first samples"
        warn(f"{subject} no time stamps, so all are taken to be aligned by {by}")
        return [Fraction(0)] * len(segmentations) if counted else from_start

    def _uses_each_recording(self) -> bool:
        return all(any(at not in run.absent for run in self.runs) for at in self._nonempty)

    def _overlaps(self) -> Iterator[Run]:
        """Sweeps through all the recordings' segments in time order, and yields their overlaps."""
        shifted = list(zip(self._usable, self._shifts, strict=True))
        spans = [(s.index + shift, s.length) for usable, shift in shifted for s in usable]
        earliest, latest = min(spans)[0], max(index + length for index, length in spans)
        queues = [
            iter(with_placeholders(usable, earliest - shift, latest - shift, self.usual_window))
            for usable, shift in shifted
        ]
        current = [next(queue) for queue in queues]
        read_up_to = [0] * len(queues)
        while True:
            present = [at for at, segment in enumerate(current) if not segment.absence]
            indices = [s.index + shift for s, shift in zip(current, self._shifts, strict=True)]
            fraction = indices[min(present, default=0)] % 1
            firsts = [round(index - fraction) for index in indices]
            ends = [first + s.length for first, s in zip(firsts, current, strict=True)]
            # If a clock steps back, do not use a sample twice.
            begin = max(
                firsts + [firsts[at] + read_up_to[at] - current[at].start for at in present]
            )
            if present and begin < min(ends):
                skips = [begin - first for first in firsts]
                run = self._run(current, indices, skips, min(ends) - begin)
                yield run
                for at in present:
                    read_up_to[at] = run.starts[at] + run.length
            for at, end in enumerate(ends):
                if end == min(ends):
                    following = next(queues[at], None)
                    if following is None:
                        return
                    current[at] = following

    def _run(
        self, segments: list[Segment], indices: list[Fraction], skips: list[int], length: int
    ) -> Run:
        rate = Fraction(self.sample_rate or 1)
        times = (
            own.epoch + (segment.index + skip) / rate
            for own, segment, skip in zip(self._segmentations, segments, skips, strict=True)
            if own.epoch is not None and not segment.absence
        )
        absent = {at: segment.absence for at, segment in enumerate(segments) if segment.absence}
        sample_times = {
            at: (indices[at] + skip) / rate for at, skip in enumerate(skips) if at not in absent
        }
        first = sample_times[min(sample_times)]
        lags = (sample_times.get(at, first) - first for at in range(len(segments)))
        return Run(
            starts=tuple(s.start + skip for s, skip in zip(segments, skips, strict=True)),
            length=length,
            frequency=next((s.frequency for s in segments if s.frequency), None),
            time=next(times, None),
            # A lag below the stamps' resolution is only their rounding.
            lags=tuple(float(lag) if abs(lag) >= self.resolution else 0.0 for lag in lags),
            absent=absent,
            tunings=tuple(segment.frequency for segment in segments),
        )

    def _at_majority_frequency(self, run: Run) -> Run | None:
        """Marks the recordings tuned apart from the majority as absent.

        Returns None if the frequencies differ and there is no majority, or the run is short.
        """
        stated = {at: hertz for at, hertz in enumerate(run.tunings) if hertz}
        if all(same_frequency(run.frequency, hertz) for hertz in stated.values()):
            return run
        middle = sorted(stated.values())[len(stated) // 2]
        outliers = {
            at: f"it is tuned to {format_hertz(hertz)}, and the others to {format_hertz(middle)}"
            for at, hertz in stated.items()
            if not same_frequency(hertz, middle)
        }
        if run.length < self.usual_window or 2 * len(outliers) >= len(stated):
            return None
        return replace(run, frequency=middle, absent={**run.absent, **outliers})

    def _why_no_overlap(self) -> str:
        starts, times = [], []
        for at in self._nonempty:
            name, own = self.recordings[at].name, self._segmentations[at]
            start = f"sample {own.segments[0].index}"
            if own.epoch is not None and self.sample_rate:
                seconds = float(own.epoch) + float(own.segments[0].index) / self.sample_rate
                times.append((name, seconds))
                start = format_time(seconds)
            starts.append(f"{name} starts at {start}")
        cause = why_clocks_differ(times) if times else None
        return (
            f"the recordings share no moment ({_listed(starts)}){f': {cause}' if cause else ''}; "
            "if their clocks were wrong, or the transmitter stood still, give --ignore-times"
        )

    def _why_no_tuning(self) -> str:
        tunings = {
            format_hertz(usable[0].frequency): recording.name
            for recording, usable in zip(self.recordings, self._usable, strict=True)
            if usable and usable[0].frequency
        }
        listed = _listed([f"{name} at {hertz}" for hertz, name in tunings.items()])
        return (
            f"the recordings are never at one frequency ({listed}); "
            "if they do hold the same signal, give --frequency"
        )


def _listed(items: list[str], limit: int = 8) -> str:
    return ", ".join(items[:limit]) + (f" and {len(items) - limit} more" if items[limit:] else "")
