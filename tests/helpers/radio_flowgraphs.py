"""Running the blocks that talk to sockets, and reading their tags and logs."""

import os
from contextlib import contextmanager
from fractions import Fraction

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr


@contextmanager
def running(top):
    top.start()
    try:
        yield top
    finally:
        top.stop()
        top.wait()


def into_sinks(source, ports, vector_length=1):
    """A flowgraph from each of the source's ports to a vector sink, and those sinks."""
    top, sinks = gr.top_block(), [blocks.vector_sink_c(vector_length) for _ in range(ports)]
    for port, sink in enumerate(sinks):
        top.connect((source, port), sink)
    return top, sinks


def from_samples(samples, tags, *chain):
    """A flowgraph of (channels, n) samples through blocks. `tags` is {offset: {name: value}}."""
    top = gr.top_block()
    made = [
        gr.python_to_tag({"offset": at, "key": pmt.intern(name), "value": _to_pmt(value)})
        for at, values in tags.items()
        for name, value in values.items()
    ]
    for port, channel in enumerate(samples):
        source = blocks.vector_source_c(channel.tolist(), False, 1, made)
        top.connect(source, *[(block, port) for block in chain])
    top.chain = chain
    return top


def samples_in(sinks):
    return np.array([sink.data() for sink in sinks])


def tags_in(sink, name):
    """{offset: value}, with times as exact fractions."""
    found = {t.offset: pmt.to_python(t.value) for t in sink.tags() if str(t.key) == name}
    if name == "rx_time":
        return {offset: whole + Fraction(part) for offset, (whole, part) in found.items()}
    return found


def valid_recording(path):
    """As the SigMF project's own library reads it."""
    recording = pytest.importorskip("sigmf").fromfile(str(path))
    recording.validate()
    return recording


class Log:
    """All that blocks have logged so far in this test."""

    def __init__(self, capfd):
        self._capfd = capfd  # which has turned both outputs into files

    def __str__(self):
        # readouterr() empties the files after reading them, and loses a line written in between.
        return "".join(os.pread(fd, 1 << 24, 0).decode(errors="replace") for fd in (1, 2))

    __repr__ = __str__

    def __contains__(self, text):
        return text in str(self)


def _to_pmt(value):
    if isinstance(value, Fraction):
        return pmt.make_tuple(pmt.from_uint64(int(value)), pmt.from_double(float(value % 1)))
    return pmt.to_pmt(value)
