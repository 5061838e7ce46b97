"""Runs the stream blocks on tagged samples."""

import numpy as np
import pmt
from gnuradio import blocks, gr

EPOCH = 1_800_000_000


def tag(offset, key, value):
    if key == "rx_time" and not isinstance(value, pmt.pmt_base):
        whole = int(np.floor(value))
        value = pmt.make_tuple(pmt.from_uint64(EPOCH + whole), pmt.from_double(value - whole))
    made = gr.tag_t()
    made.offset, made.key = offset, pmt.intern(key)
    made.value = value if isinstance(value, pmt.pmt_base) else pmt.to_pmt(value)
    return made


def radio_tags(time=0.0, rate=1e6, frequency=433.92e6):
    """What a radio puts on its first sample. Times are seconds after `EPOCH`."""
    return [tag(0, "rx_time", time), tag(0, "rx_rate", rate), tag(0, "rx_freq", frequency)]


def sources_of(samples, tags=()):
    return [blocks.vector_source_c(row, tags=list(tags)) for row in samples]


def in_pieces(graph, source, most):
    """A tagged vector source gives all its samples at once; this hands them on a few at a time."""
    copy = blocks.copy(8)
    copy.set_max_noutput_items(int(most))
    graph.connect(source, copy)
    return copy


def tag_values(sink, key):
    """{offset: value}, with times as seconds after `EPOCH`."""
    found = {t.offset: pmt.to_python(t.value) for t in sink.tags() if str(t.key) == key}
    if key == "rx_time":
        return {offset: whole - EPOCH + part for offset, (whole, part) in found.items()}
    return found


def connect_windows(graph, upstream, block):
    """Returns the sink of `block`, whose inputs are `upstream`."""
    sink = blocks.vector_sink_c(block.output_signature().sizeof_stream_item(0) // 8)
    for port, source in enumerate(upstream):
        graph.connect(source, (block, port))
    graph.connect(block, sink)
    return sink


def run_windows(block, sources, graph=None):
    graph = graph or gr.top_block()
    sink = connect_windows(graph, sources, block)
    graph.run()
    return sink


def matrices_in(sink, *shape):
    return np.array(sink.data(), np.complex64).reshape(-1, *shape).swapaxes(-1, -2)


def literal_covariance(samples, remove_mean=False):
    samples = np.asarray(samples, complex)
    if remove_mean:
        samples = samples - samples.mean(axis=1, keepdims=True)
    return samples @ samples.conj().T / samples.shape[1]
