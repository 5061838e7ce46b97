"""A radio's tags on sample streams: reading them as segments of samples, and writing them."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from itertools import pairwise
from typing import Any

import pmt

from ...model.errors import DirectlocError
from ...model.times import split_time
from ...transport.notices import Notices
from .messages import WindowTags

# An rx_time tag this close to the time expected from counting samples marks no gap.
_TIME_TOLERANCE_SAMPLES = 0.25
# An rx_time beyond this, over 2000 years after 1970, is taken to be corrupt and is ignored.
_MAX_TIME_SECONDS = 2**36
_OVERDRIVE, _ABSENT = pmt.intern("overdrive"), pmt.intern("absent")


@dataclass(frozen=True)
class Segment:
    """Consecutive samples with no gap or change of setting among them."""

    part: slice
    """The segment's samples, as indices into the input of the present call of `work`."""
    time: Fraction | None
    """The time of the first sample in seconds, or None if the tags do not give it."""
    sample_rate: float | None
    frequency: float | None
    oversampling: float
    follows: bool
    """Whether it continues the previous segment, with no gap and the same settings."""
    gap: Fraction
    """Seconds lost just before it, as far as is known. Negative if the clock was set back."""
    absent: dict[str, str]
    """For each site whose samples are only filling, the reason."""


class SegmentReader:
    """Cuts a block's input into segments by the tags of port 0. Radios tag all channels alike."""

    def __init__(self, sample_rate: float, notices: Notices) -> None:
        """A `sample_rate` above 0 overrides rx_rate, which stock decimators leave unchanged."""
        if not 0 <= sample_rate < float("inf"):
            raise DirectlocError(
                f"the sample rate must be above 0, or 0 to read it, not {sample_rate}"
            )
        self._given_rate, self._notices = sample_rate, notices
        self._tags = WindowTags()
        self._settings: tuple[float | None, float | None, float] | None = None
        self._next_time: Fraction | None = None
        self._absent: dict[str, str] = {}

    def read(self, block: Any, count: int) -> Iterator[Segment]:
        """The segments in the block's next `count` samples. No sample may be read twice."""
        first = block.nitems_read(0)
        tags_at: dict[int, list[Any]] = {0: []}
        for tag in block.get_tags_in_window(0, 0, count):
            tags_at.setdefault(tag.offset - first, []).append(tag)
        for start, stop in pairwise([*sorted(tags_at), count]):
            yield self._segment(slice(start, stop), self._apply_tags(tags_at[start]))

    def _apply_tags(self, tags: list[Any]) -> Fraction | None:
        """Note the settings, and return the time if it is tagged."""
        time = None
        for tag in tags:
            try:
                self._tags = self._tags.updated_by([tag])
            except DirectlocError as error:
                self._notices.say("tag", str(error))
                continue
            if pmt.eq(tag.key, _ABSENT):
                self._absent = self._tags.absent or {}
            if self._tags.rx_time and 0 <= sum(self._tags.rx_time) < _MAX_TIME_SECONDS:
                time = self._tags.rx_time[0] + Fraction(self._tags.rx_time[1])
        return time

    def _segment(self, part: slice, tagged: Fraction | None) -> Segment:
        rate = self._given_rate or max(self._tags.rx_rate or 0, 0) or None
        settings = rate, max(self._tags.rx_freq or 0, 0) or None, max(self._tags.oversampling, 1)
        follows, self._settings = settings == self._settings, settings
        time, gap = self._next_time, Fraction(0)
        if tagged is not None:
            if time is None or rate is None:
                time, follows = tagged, False
            elif abs(tagged - time) * rate > _TIME_TOLERANCE_SAMPLES:
                time, follows, gap = tagged, False, tagged - time
        self._next_time = None
        if time is not None and rate:
            self._next_time = time + (part.stop - part.start) / Fraction(rate)
        return Segment(part, time, *settings, follows, gap, self._absent)


def overdriven_inputs(block: Any, ports: int, count: int) -> list[int]:
    """The inputs that have an `overdrive` tag among their next `count` samples."""
    return [port for port in range(ports) if block.get_tags_in_window(port, 0, count, _OVERDRIVE)]


def tag_overdrive(block: Any, ports: Iterable[int]) -> None:
    """Says of the next item on each of these outputs that its samples clip."""
    for port in ports:
        block.add_item_tag(port, block.nitems_written(0), _OVERDRIVE, pmt.PMT_T)


def time_tag(time: Fraction) -> Any:
    """The value of an rx_time tag: whole seconds, and the fraction."""
    seconds, fraction = split_time(max(time, Fraction(0)))
    return pmt.make_tuple(pmt.from_uint64(seconds), pmt.from_double(fraction))


def tag_next_item(block: Any, ports: int, tags: dict[str, Any]) -> None:
    """Put PMT values on the first item that this call of `work` writes to each output."""
    offset = block.nitems_written(0)
    for name, value in tags.items():
        key = pmt.intern(name)
        for port in range(ports):
            block.add_item_tag(port, offset, key, value)
