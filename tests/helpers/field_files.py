"""Files as GNU Radio, Heimdall and a KiwiSDR write them: nothing of the product's."""

import struct

import numpy as np
import pmt
from gnuradio import blocks, gr

# 2020-08-13T06:52:20Z, in Unix time and in seconds of the GPS week.
KIWI_UNIX, KIWI_WEEK_SECONDS = 1_597_301_540, 370_358


def rx_time(seconds, fraction):
    return pmt.make_tuple(pmt.from_uint64(seconds), pmt.from_double(fraction))


def write_meta_sink(path, samples, tags=(), detached=False, segment=100, rate=1000.0):
    """`samples` are (channels, n): complex, float32, or int16 with I and Q as rows of their own."""
    source, kind = {
        "c": (blocks.vector_source_c, blocks.GR_FILE_FLOAT),
        "f": (blocks.vector_source_f, blocks.GR_FILE_FLOAT),
        "i": (blocks.vector_source_s, blocks.GR_FILE_SHORT),
    }[samples.dtype.kind]
    made = [
        gr.tag_utils.python_to_tag((offset, pmt.intern(key), value, pmt.PMT_F))
        for offset, key, value in tags
    ]
    size, is_complex = samples.itemsize * len(samples), samples.dtype.kind == "c"
    sink = blocks.file_meta_sink(
        size, str(path), rate, 1, kind, is_complex, segment, pmt.make_dict(), detached
    )
    top = gr.top_block()
    top.connect(source(samples.T.ravel().tolist(), False, len(samples), made), sink)
    top.run()
    sink.close()
    return path


def iqf_frame(samples, number, end_ms, frame_type=0, in_sync=1, decimation=1):
    header = bytearray(1024)
    for layout, offset, values in [
        ("<II", 0, (0x2BF7B95A, frame_type)),
        ("<I", 28, (len(samples),)),
        ("<QQQI", 40, (433_920_000, 2_400_000, 2_400_000 // decimation, samples.shape[1])),
        ("<QII", 72, (end_ms, 4 * number, number)),
        ("<II", 96, (3, 32)),
        ("<IIII", 236, (1, in_sync, 6, frame_type == 3)),
        ("<I", 1020, (7,)),
    ]:
        struct.pack_into(layout, header, offset, *values)
    return bytes(header) + samples.astype("<c8").tobytes()


def chunk(name, content):
    return name + struct.pack("<I", len(content)) + content + bytes(len(content) % 2)


def wav_of(chunks, rate=12001):
    layout = chunk(b"fmt ", struct.pack("<HHIIHH", 1, 2, rate, 4 * rate, 4, 16))
    return chunk(b"RIFF", b"WAVE" + layout + b"".join(chunks))


def kiwi_wav(signal_at, times, age=1, week_seconds=KIWI_WEEK_SECONDS, faulty=(), rate=12001):
    """`times` are each sample's, in seconds and in blocks of 512. The first stamps are stale."""
    chunks = []
    for number, block in enumerate(np.reshape(times, (-1, 512))):
        seconds, nanoseconds = divmod(round(block[0] * 1e9), 10**9)
        seconds = (seconds + week_seconds) % 604_800
        seconds = 7 * number if number < 2 or number in faulty else seconds
        values = np.round(signal_at(block).view(float) * 32768).astype("<i2")
        chunks.append(chunk(b"kiwi", struct.pack("<BxII", age, seconds, nanoseconds)))
        chunks.append(chunk(b"data", values.tobytes()))
    return wav_of(chunks, rate)
