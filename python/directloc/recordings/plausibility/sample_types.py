"""Detects a wrong sample type. Samples look Gaussian only when they are read as the right type.

Each candidate type is scored by its coding cost, from 0 to 1: the bits that a Gaussian model needs
for a value, log2(sqrt(2 pi e) sigma / quantisation step), over the bits stored for it.
"""

import math

import numpy as np

from ...model.errors import DirectlocError
from ..recording import Recording, SampleType

_EXCERPTS, _EXCERPT_BYTES, _MIN_VALUES = 3, 1 << 14, 256
_USUAL_TYPES = {
    "cf32_le": "complex64",
    "cf64_le": "complex128",
    "ci16_le": "16-bit integers",
    "ci8": "signed 8-bit integers",
    "cu8": "unsigned 8-bit integers",
    "ci32_le": "32-bit integers",
    "ci16_be": "big-endian 16-bit integers",
    "cf32_be": "big-endian complex64",
}
# Another type is suggested only if its cost is lower by this margin. For data of the stated type,
# other types win by less than half of it.
_COST_MARGIN = 0.07
_SQRT_2_PI_E = math.sqrt(2 * math.pi * math.e)
# No radio gives floats whose magnitudes lie outside this range.
_SMALLEST, _LARGEST = 1e-30, 1e15


def sample_type_warning(recording: Recording) -> str | None:
    """A warning if most excerpts suggest another type. Raises DirectlocError for absurd floats."""
    stated = recording.sample_type
    if stated.width == 3:
        return None
    excerpts = _excerpts(recording)
    found = [_better_type(content, stated, 2 * recording.channels) for content in excerpts]
    impossible = sum(_are_absurd_floats(content, stated) for content in excerpts)
    likely = max(dict.fromkeys(found), key=found.count, default=None)
    seems = f"seems to hold {_USUAL_TYPES[likely]} ({likely})" if likely else "is of another type"
    message = (
        f"{recording.name} does not hold {_name_of(stated)} samples, and {seems}; correct "
        "core:datatype in SigMF, or for raw samples end its name with their type (.cu8, .cs8, "
        ".cs16, .cf32 or .cf64)"
    )
    if 2 * impossible > len(excerpts):
        raise DirectlocError(message)
    return message if likely and 2 * found.count(likely) > len(found) else None


def _name_of(sample_type: SampleType) -> str:
    if sample_type.kind == "f":
        return f"complex{8 * sample_type.size}"
    return f"{'un' * (sample_type.kind == 'u')}signed {8 * sample_type.width}-bit"


def _excerpts(recording: Recording) -> list[bytes]:
    """A few pieces of the longest capture, without the samples that are zero in every channel."""
    spans = zip(recording.captures, recording.capture_stops, strict=True)
    capture, stop = max(spans, key=lambda span: span[1] - span[0].start)
    frame_bytes = recording.channels * recording.sample_type.size
    samples = max(stop - capture.start, 0)
    count = min(samples, max(_EXCERPT_BYTES // frame_bytes, 16))
    excerpts = []
    # Starting at a multiple of 8 samples keeps every candidate type aligned.
    for start in {(samples - count) * at // (_EXCERPTS - 1) // 8 * 8 for at in range(_EXCERPTS)}:
        content = recording.blob.read(
            capture.byte_offset + start * frame_bytes, count * frame_bytes
        )
        pad = -len(content) % (8 * frame_bytes)
        rows = np.frombuffer(content + bytes(pad), np.uint8).reshape(-1, 8 * frame_bytes)
        kept = rows[rows.any(axis=1)].tobytes()
        kept = kept[: len(kept) - pad * bool(rows[-1:].any())]
        if len(kept) >= _MIN_VALUES * recording.sample_type.width:
            excerpts.append(kept)
    return excerpts


def _values(content: bytes, sample_type: SampleType) -> np.ndarray:
    dtype = np.dtype(f"{sample_type.order}{sample_type.kind}{sample_type.width}")
    values = np.frombuffer(content, dtype, len(content) // dtype.itemsize).astype(float)
    return values - 2.0 ** (8 * sample_type.width - 1) * (sample_type.kind == "u")


def _are_absurd_floats(content: bytes, stated: SampleType) -> bool:
    """Whether the bytes, read as the stated floats, have exponents that no real samples have."""
    if stated.kind != "f":
        return False
    magnitudes = np.abs(_values(content, stated))
    magnitudes = magnitudes[(magnitudes > 0) & np.isfinite(magnitudes)]
    if np.count_nonzero((magnitudes < _SMALLEST) | (magnitudes > _LARGEST)) <= max(
        0.05 * len(magnitudes), 16
    ):
        return False
    if len(np.unique(magnitudes)) < 3:
        return False
    # True floats may have an absurd scale, but then all of them have it.
    low, high = np.quantile(np.log2(magnitudes), [0.05, 0.95])
    return bool(high - low > 40 or _best_other_type(content, stated)[0] < 0.8)


def _better_type(content: bytes, stated: SampleType, components: int) -> str | None:
    """The SigMF datatype that fits clearly better than `stated`, or None.

    `components` is the number of real values in a frame: twice the channels.
    """
    values = _values(content, stated)
    if stated.kind != "f":
        cost, datatype = _best_other_type(content, stated)
        is_better = cost < _stated_integer_cost(values, stated, components) - _COST_MARGIN
        return datatype if is_better else None
    if _are_absurd_floats(content, stated):
        cost, datatype = _best_other_type(content, stated)
        return datatype if cost < 1 - _COST_MARGIN / 2 else None
    if stated.width != 8:
        return None
    # Two float32 read as a float64 give a plausible value, but 8 times the usual spread of
    # exponents.
    exponents = np.log2(np.abs(values[(values != 0) & np.isfinite(values)]))
    if not (len(exponents) and np.ptp(np.quantile(exponents, [0.25, 0.75])) > 4):
        return None
    cost, datatype = _best_other_type(content, stated)
    return datatype if datatype == "cf32_le" and cost < 1 - _COST_MARGIN else None


def _best_other_type(content: bytes, stated: SampleType) -> tuple[float, str]:
    """The cost and SigMF datatype of the best type other than `stated`."""
    types = {name: SampleType.named(name) for name in _USUAL_TYPES}
    return min(
        (_cost(content, kind), name) for name, kind in types.items() if kind and kind != stated
    )


def _cost(content: bytes, sample_type: SampleType) -> float:
    values = _values(content, sample_type)
    squares = values**2
    power = np.mean(squares)
    # A kurtosis below 1.3 means nearly constant magnitude, which is not Gaussian. Clipped samples
    # read with the wrong signedness look like that.
    if not (0 < power < _LARGEST**2 and np.mean(squares**2) > 1.3 * power**2):
        return 1.0
    # Reject a large mean: a tone whose period is one value of a wider type makes that value
    # constant.
    if np.mean(values) ** 2 > 0.2 * power:
        return 1.0
    steps = 1.0
    if sample_type.kind == "f":
        precision = np.finfo(f"f{sample_type.width}").eps / 1.5
        steps = np.maximum(np.abs(values), 1e-9 * np.sqrt(power)) * precision
    bits = np.mean(np.log2(_SQRT_2_PI_E * np.sqrt(power) / steps))
    return float(np.clip(bits / (8 * sample_type.width), 0, 1))


def _stated_integer_cost(values: np.ndarray, stated: SampleType, components: int) -> float:
    """The stated integer type's cost, allowing for offsets, gains, clipping and unused bits."""
    step = max(int(np.gcd.reduce((values - values[0]).astype(np.int64))), 1)
    columns = values[: len(values) // components * components].reshape(-1, components)
    at_ends = (columns == columns.min(axis=0)) | (columns == columns.max(axis=0))
    bits = np.log2(np.maximum(_SQRT_2_PI_E * columns.std(axis=0) / step, 1))
    # If one of I and Q fills its whole range, the two may be the halves of one wider number.
    is_full = (bits.reshape(-1, 2).max(axis=1) > 8 * stated.width).repeat(2)
    bits[is_full] = 8 * stated.width
    clipped = at_ends.mean(axis=0)
    return float(np.mean(np.minimum(bits, bits * (1 - clipped) + 1))) / (8 * stated.width)
