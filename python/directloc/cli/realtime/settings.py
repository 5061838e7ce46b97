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
_WIDEST_CHANNEL_KHZ = 600
"""No wider channel fits beside a Kraken's DC spike."""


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
            tuning = replace(tuning, frequency=parse_frequency(typed["frequency"]))
        if "bandwidth" in typed:
            tuning = replace(tuning, bandwidth=parse_bandwidth(typed["bandwidth"]))
        if "gain" in typed:
            gain = _parse_gain(typed["gain"].strip())
        if tuning.bandwidth and not tuning.frequency:
            raise DirectlocError("a bandwidth needs the channel's frequency; give that too")
        return RadioSettings(tuning, gain)


def parse_frequency(text: str) -> float:
    """Hz that a Kraken can tune to. A number that could only be MHz needs no unit."""
    hertz, (lowest, highest) = parse_number(text, HERTZ), _KRAKEN_RANGE_HZ
    if has_no_unit(text) and hertz < highest / 1e3:
        hertz = parse_number(f"{text} MHz", HERTZ)
    if not lowest <= hertz <= highest:
        raise DirectlocError(
            f"a Kraken tunes from {lowest / 1e6:g} to {highest / 1e6:g} MHz, not to "
            f"{format_hertz(hertz)}; write it as in 433.92 MHz"
        )
    return hertz


def parse_bandwidth(text: str) -> float | None:
    """Hz, or None for the whole band. A small number with no unit is kHz."""
    hertz = parse_number(text, HERTZ) if text.strip() else 0
    if has_no_unit(text) and hertz <= _WIDEST_CHANNEL_KHZ:
        hertz *= 1e3
    if hertz and hertz < _MIN_BANDWIDTH_HZ:
        raise DirectlocError(f"{hertz:g} Hz is too narrow a channel; write it as in 12.5 kHz")
    return hertz or None


def has_no_unit(text: str) -> bool:
    return text.rstrip(". \t")[-1:].isdigit()


def _parse_gain(text: str) -> float | None:
    if text.lower() in ("", "auto"):
        return AUTOMATIC_GAIN if text else None
    gain = parse_number(text, DECIBELS)
    if not 0 <= gain <= 50:
        raise DirectlocError(f"a Kraken has no gain of {gain:g} dB; give 0 to 50, or auto")
    return gain
