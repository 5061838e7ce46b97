"""A site's Kraken, tuned as the options say, and the channel selector behind it."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import click

from ..chain.choices import Tuning
from ..model.errors import DirectlocError
from ..model.frequencies import format_hertz, is_too_low
from ..text.quantities import DECIBELS
from .options import Quantity

if TYPE_CHECKING:
    from ..model.scenario import Scenario
    from ..model.site import Site

_DC_CLEARANCE_SHARE = 0.02
"""A channel's centre lies one bandwidth plus this share of the sample rate from the DC spike."""
_SCAN_CLEARANCE_HZ = 43.75e3
"""In a scan, this puts the DC spike midway between two channels that are 12.5 kHz apart."""


class _Gain(Quantity):
    """A tuner's gain in dB, or auto, which becomes -1."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        if str(value).strip().lower() == "auto":
            return -1.0
        gain = super().convert(value, param, ctx)
        if not 0 <= gain <= 50:
            self.fail(f"{value} is not from 0 to 50 dB, or auto.", param, ctx)
        return gain


gain_option = click.option(
    "--gain",
    type=_Gain(DECIBELS, positive=False),
    metavar="DB|auto",
    help="The tuners' gain.  [default: as it is]",
)


def radio_tuning(tuning: Tuning, scenario: Scenario, keeps_channel: bool = False) -> Tuning:
    """`tuning`, with the frequency and the sample rate that it lacks taken from the scenario.

    With `keeps_channel`, the scenario's bandwidth is taken too, if it fits beside the DC spike.
    """
    from ..radios.heimdall import V2_SAMPLE_RATE

    frequency = tuning.frequency or scenario.frequency
    if frequency and is_too_low(frequency, scenario.speed):
        raise DirectlocError(f"{frequency:g} Hz is too low for radio; give the unit: 433.92MHz")
    if tuning.bandwidth and not frequency:
        raise DirectlocError("--bandwidth needs the channel's frequency; give --frequency")
    rate = tuning.sample_rate or scenario.sample_rate or V2_SAMPLE_RATE
    if (
        keeps_channel
        and not tuning.is_scan
        and frequency
        and 0 < (scenario.bandwidth or 0) <= rate / 4
    ):
        tuning = replace(tuning, bandwidth=tuning.bandwidth or scenario.bandwidth)
    tuning.suggest_bandwidth(scenario.bandwidth, rate)
    return replace(tuning, frequency=frequency, sample_rate=rate)


def dc_clearance(tuning: Tuning) -> float:
    """Hz by which a Kraken is tuned below the frequency, so that its DC spike is not there."""
    rate, bandwidth = tuning.sample_rate, tuning.bandwidth
    assert rate
    if bandwidth and bandwidth > rate / 4:
        raise DirectlocError(
            f"a channel of {format_hertz(bandwidth)} does not fit beside the DC spike; "
            f"give at most {format_hertz(rate / 4)}, or leave --bandwidth out"
        )
    if bandwidth:
        return bandwidth + _DC_CLEARANCE_SHARE * rate
    return min(_SCAN_CLEARANCE_HZ, rate / 8) if tuning.is_scan else 0


def kraken_chain(site: Site, tuning: Tuning, gain: float | None) -> list[Any]:
    """The site's source block, and the selector if a channel is asked for.

    `tuning` is from `radio_tuning`.
    """
    from ..blocks.kraken_source import kraken_source
    from ..chain.choosing import selector_for

    if site.kraken is None:
        raise DirectlocError(
            f"site {site.name} has no radio; add 'kraken: {{host: ADDRESS}}' to its entry"
        )
    rate, bandwidth, offset = tuning.sample_rate, tuning.bandwidth, dc_clearance(tuning)
    assert rate
    source = kraken_source(
        **vars(site.kraken),
        channels=site.channels,
        frequency=round(tuning.frequency - offset) if tuning.frequency else 0,
        gain=gain,
        sample_rate=rate,
    )
    return [source, selector_for(tuning, site.channels, rate)] if bandwidth else [source]


def connect_channels(top: Any, chain: list[Any], channels: int) -> None:
    """Connects the blocks one after the other, with a stream for each channel."""
    for channel in range(channels):
        top.connect(*[(block, channel) for block in chain])


def describe_frames(counts: dict[str, int]) -> str:
    faults = (f", {counts[name]} {name}" for name in ("skipped", "lost", "garbled", "overdriven"))
    return f"{counts['frames']} frames used{''.join(faults)}"
