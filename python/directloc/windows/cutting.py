"""Cuts a stream of samples into windows, whatever the sizes of the blocks in which it arrives."""

import math
from collections.abc import Callable, Iterator
from fractions import Fraction

import numpy as np


class WindowCutter:
    """Passes a stream's samples to `accumulate`, and tells where each window ends.

    Window k holds the samples whose index is in [k * length, (k + 1) * length).

    `first` is the index of the stream's first sample. Samples before the first whole window are
    dropped, and the rest go to `accumulate`. Make a new cutter after a gap in the stream.
    """

    def __init__(
        self, accumulate: Callable[[np.ndarray], object], length: Fraction | int, first: int = 0
    ) -> None:
        self._accumulate, self._length, self._index = accumulate, length, first
        self._number = (first - 1) // length + 1
        self._span = self._span_of(self._number)

    def add(self, samples: np.ndarray) -> Iterator[range]:
        """Takes the next (channels, n) samples, and yields the indices of each window that ends.

        At each yield, `accumulate` has been given all of that window and nothing of the next.
        """
        while samples.shape[1]:
            span = self._span
            is_early = self._index < span.start
            count = min((span.start if is_early else span.stop) - self._index, samples.shape[1])
            if not is_early:
                self._accumulate(samples[:, :count])
            samples, self._index = samples[:, count:], self._index + count
            if self._index == span.stop:
                self._number += 1
                self._span = self._span_of(self._number)
                yield span

    def _span_of(self, number: int) -> range:
        return range(math.ceil(number * self._length), math.ceil((number + 1) * self._length))
