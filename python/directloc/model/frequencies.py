"""Comparing frequencies, and naming them in messages."""

from math import isclose

# Frequencies within this fraction are the same, since some radios report single precision.
_SAME_FREQUENCY = 2e-7
# No array is used at a wavelength of more metres than this.
_LONGEST_WAVELENGTH = 30_000.0


def format_hertz(hertz: float) -> str:
    for scale, unit in ((1e9, "GHz"), (1e6, "MHz"), (1e3, "kHz")):
        if abs(hertz) >= scale:
            return f"{hertz / scale:.10g} {unit}"
    return f"{hertz:.10g} Hz"


def same_frequency(one: float | None, other: float | None) -> bool:
    """Whether they agree. An unknown frequency (None) agrees with any."""
    return one is None or other is None or isclose(one, other, rel_tol=_SAME_FREQUENCY)


def is_too_low(frequency: float, speed: float) -> bool:
    """Whether the wavelength is too long for any array, as when MHz were given as Hz."""
    return speed / frequency > _LONGEST_WAVELENGTH
