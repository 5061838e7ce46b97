"""Seeded damage to a file's bytes, and what a parser may do about it."""

import re
import warnings

import numpy as np
from gnuradio.directloc import DirectlocError

_WORDS = (
    *(b"", b"0", b"-1", b"1e999", b"5e-324", b"9" * 400, b"nan", b"null", b"[]", b"{}", b'"'),
    *(b",", b":", b"\n", b"\t", b"- ", b"*a", b"&a ", b"<<: ", b"\0", b"\xff\xfe", "°٣²".encode()),
)
_NUMBERS = (
    b"\0" * 8,
    b"\xff" * 8,
    b"\x7f\xff\xff\xff" * 2,
    b"\xff\xff\xff\x7f" * 2,
    b"\1\0\0\0" * 2,
)


def mutants(content, count, seed, places=None):
    """`places` are the offsets worth damaging, in a binary file whose rest is only samples."""
    rng = np.random.default_rng(seed)
    words = [match.span() for match in re.finditer(rb"[\w.+-]+", content)]
    for _ in range(count):
        damaged = bytearray(content)
        for _ in range(rng.choice([1, 1, 2, 4])):
            at = int(rng.choice(places) if places else rng.integers(len(content)))
            how = rng.integers(8)
            if how == 0:
                del damaged[at:]
            elif how == 1:
                damaged[at : at + rng.integers(9)] = content[rng.integers(len(content)) :][:8]
            elif how < 4:
                damaged[at : at + 1] = bytes([content[at] ^ 1 << rng.integers(8)])
            elif places:
                size = rng.choice([1, 2, 4, 8])
                damaged[at : at + size] = _NUMBERS[rng.integers(len(_NUMBERS))][:size]
            else:
                damaged[slice(*words[rng.integers(len(words))])] = _WORDS[rng.integers(len(_WORDS))]
        yield bytes(damaged)


def assert_read_or_refused(parse, contents):
    """Some must be read and some refused in one line. Nothing else may be raised or warned of."""
    outcomes = set()
    for content in contents:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                parse(content)
                outcomes.add("read")
            except DirectlocError as error:
                assert "\n" not in str(error), content
                outcomes.add("refused")
        assert not [w.message for w in caught if w.category is RuntimeWarning], content[:300]
    assert outcomes == {"read", "refused"}
