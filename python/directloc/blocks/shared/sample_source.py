"""The base of sources that get their samples in pieces, of another size than GNU Radio asks for."""

from __future__ import annotations

from typing import Any

import numpy as np
from gnuradio import gr

from .lifetime import KeptByFlowgraph

DONE = -1
"""What `work` returns to end the stream: GNU Radio's WORK_DONE."""
_BUFFER_SAMPLES = 2**19
"""The total size of the output buffers. They are large, since each call into Python has a cost."""


class SampleSource(KeptByFlowgraph, gr.sync_block):
    """A source block that outputs the pieces from a subclass's `next_samples` as there is room.

    With `vector_length`, each port carries vectors, and pieces have a third axis.
    """

    def __init__(self, name: str, ports: int, vector_length: int | None = None) -> None:
        item: Any = np.complex64 if vector_length is None else (np.complex64, (vector_length,))
        super().__init__(name=name, in_sig=None, out_sig=[item] * ports)
        for port in range(ports if vector_length is None else 0):
            self.set_min_output_buffer(port, _BUFFER_SAMPLES // ports)
        self._unsent = np.empty((ports, 0))

    def next_samples(self) -> np.ndarray | None:
        """(ports, n) items, or None if none come within a moment. Raises EOFError at the end.

        The first of them is the next item written, and may be tagged as such.
        """
        raise NotImplementedError

    def drop_unsent(self) -> None:
        self._unsent = self._unsent[:, :0]

    def work(self, _inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        if not self._unsent.shape[1]:
            try:
                piece = self.next_samples()
            except EOFError:
                return DONE
            if piece is None:
                return 0
            self._unsent = piece
        count = min(len(outputs[0]), self._unsent.shape[1])
        for output, items in zip(outputs, self._unsent, strict=True):
            output[:count] = items[:count]
        self._unsent = self._unsent[:, count:]
        return count
