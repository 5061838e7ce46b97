"""Comparing frequencies, and naming them in messages."""

from math import isclose

# Some radios report their frequency in single precision.
_SAME_FREQUENCY = 2e-7
_LONGEST_WAVELENGTH = 30_000.0


def format_hertz(hertz: float) -> str:
    for scale, unit in ((1e9, "GHz"), (1e6, "MHz"), (1e3, "kHz")):
        if abs(hertz) >= scale:
            return f"{hertz / scale:.10g} {unit}"
    return f"{hertz:.10g} Hz"


def same_frequency(one: float | None, other: float | None) -> bool:
    return one is None or other is None or isclose(one, other, rel_tol=_SAME_FREQUENCY)


def is_too_low(frequency: float, speed: float) -> bool:
    """No array works at such a wavelength, so the frequency has lost its unit."""
    return speed / frequency > _LONGEST_WAVELENGTH
