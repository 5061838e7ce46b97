"""The radios' settings, as the web page shows them and as people type them there."""

from __future__ import annotations

from dataclasses import dataclass, replace

from ...chain.choices import Tuning
from ...model.errors import DirectlocError
from ...model.frequencies import format_hertz
from ...text.quantities import DECIBELS, HERTZ, parse_number

AUTOMATIC_GAIN = -1.0
_KRAKEN_RANGE_HZ = (24e6, 1766e6)
_MIN_BANDWIDTH_HZ = 100.0
"""A smaller bandwidth is refused, since it was most likely typed without its kHz."""


@dataclass(frozen=True)
class RadioSettings:
    """The tuning and the gain that all the Krakens share."""

    tuning: Tuning
    gain: float | None
    """The tuners' gain in dB, or AUTOMATIC_GAIN. None leaves the Kraken's gain as it is."""

    def as_text(self) -> dict[str, str]:
        frequency, bandwidth, gain = self.tuning.frequency, self.tuning.bandwidth, self.gain
        return {
            "frequency": format_hertz(frequency) if frequency else "",
            "bandwidth": format_hertz(bandwidth) if bandwidth else "",
            "gain": "" if gain is None else "auto" if gain == AUTOMATIC_GAIN else f"{gain:g}",
        }

    def with_text(self, typed: dict[str, str]) -> RadioSettings:
        """These settings, changed by the page's fields. Raises DirectlocError for a bad value."""
        tuning, gain = self.tuning, self.gain
        if "frequency" in typed:
            tuning = replace(tuning, frequency=_parse_frequency(typed["frequency"]))
        if "bandwidth" in typed:
            tuning = replace(tuning, bandwidth=_parse_bandwidth(typed["bandwidth"].strip()))
        if "gain" in typed:
            gain = _parse_gain(typed["gain"].strip())
        if tuning.bandwidth and not tuning.frequency:
            raise DirectlocError("a bandwidth needs the channel's frequency; give that too")
        return RadioSettings(tuning, gain)


def _parse_frequency(text: str) -> float:
    hertz, (lowest, highest) = parse_number(text, HERTZ), _KRAKEN_RANGE_HZ
    if not lowest <= hertz <= highest:
        raise DirectlocError(
            f"a Kraken tunes from {lowest / 1e6:g} to {highest / 1e6:g} MHz, not to "
            f"{format_hertz(hertz)}; give the unit, as in 433.92 MHz"
        )
    return hertz


def _parse_bandwidth(text: str) -> float | None:
    hertz = parse_number(text, HERTZ) if text else 0
    if hertz and hertz < _MIN_BANDWIDTH_HZ:
        raise DirectlocError(f"{hertz:g} Hz is too narrow a channel; give the unit, as in 12.5 kHz")
    return hertz or None


def _parse_gain(text: str) -> float | None:
    if text.lower() in ("", "auto"):
        return AUTOMATIC_GAIN if text else None
    gain = parse_number(text, DECIBELS)
    if not 0 <= gain <= 50:
        raise DirectlocError(f"a Kraken has no gain of {gain:g} dB; give 0 to 50, or auto")
    return gain
