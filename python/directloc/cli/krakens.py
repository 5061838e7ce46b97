"""A site's Kraken, tuned as the options say, and the channel selector behind it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import click

from ..model.errors import DirectlocError
from ..model.quantities import DECIBELS, HERTZ, format_hertz
from .options import Quantity, stacked

if TYPE_CHECKING:
    from ..model.scenario import Scenario
    from ..model.site import Site

# The selector passes this share of its output rate.
_USABLE_SHARE = 0.8
_DC_CLEARANCE = 0.02


class _Gain(Quantity):
    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        if str(value).strip().lower() == "auto":
            return -1.0
        gain = super().convert(value, param, ctx)
        if not 0 <= gain <= 50:
            self.fail(f"{value} is not from 0 to 50 dB, or auto.", param, ctx)
        return gain


tuning_options = stacked(
    click.option(
        "--frequency",
        type=Quantity(HERTZ),
        metavar="HZ",
        help="The signal's frequency.  [default: the scenario's]",
    ),
    click.option(
        "--bandwidth",
        type=Quantity(HERTZ),
        metavar="HZ",
        help="Keep only a channel this wide. A Kraken is tuned aside, clear of its DC spike.",
    ),
    click.option(
        "--gain",
        type=_Gain(DECIBELS, positive=False),
        metavar="DB|auto",
        help="The tuners' gain.  [default: as it is]",
    ),
    click.option(
        "--sample-rate",
        type=Quantity(HERTZ),
        metavar="HZ",
        help="The radio's, where it does not say.  [default: the scenario's, or 2.4 MHz]",
    ),
)
"""Gives the arguments of `Tuning.of`."""


@dataclass(frozen=True)
class Tuning:
    frequency: float | None
    bandwidth: float | None
    gain: float | None
    sample_rate: float | None

    @staticmethod
    def of(scenario: Scenario, **options: float | None) -> Tuning:
        from ..model.scenario_file import is_too_low

        frequency = options["frequency"] or scenario.frequency
        if frequency and is_too_low(frequency, scenario.speed):
            raise DirectlocError(f"{frequency:g} Hz is too low for radio; give the unit: 433.92MHz")
        if options["bandwidth"] and not frequency:
            raise DirectlocError("--bandwidth needs the channel's frequency; give --frequency")
        rate = options["sample_rate"] or scenario.sample_rate
        return Tuning(frequency, options["bandwidth"], options["gain"], rate)

    def kraken_chain(self, site: Site) -> list[Any]:
        """The site's source block, and the selector if a channel is asked for."""
        from ..blocks.kraken_source import kraken_source
        from ..formats.heimdall import V2_SAMPLE_RATE

        if site.kraken is None:
            raise DirectlocError(
                f"site {site.name} has no radio; add 'kraken: {{host: ADDRESS}}' to its entry"
            )
        rate = self.sample_rate or V2_SAMPLE_RATE
        if self.bandwidth and self.bandwidth > rate / 4:
            raise DirectlocError(
                f"a channel of {format_hertz(self.bandwidth)} does not fit beside the DC spike; "
                f"give at most {format_hertz(rate / 4)}, or leave --bandwidth out"
            )
        aside = self.bandwidth + _DC_CLEARANCE * rate if self.bandwidth else 0
        source = kraken_source(
            **vars(site.kraken),
            channels=site.channels,
            frequency=round(self.frequency - aside) if self.frequency else 0,
            gain=self.gain,
            sample_rate=rate,
        )
        return [source, *self.selector(site, rate)]

    def selector(self, site: Site, rate: float) -> list[Any]:
        from ..directloc_python import channel_selector

        if not self.bandwidth:
            return []
        decimation = max(int(_USABLE_SHARE * rate / self.bandwidth), 1)
        channel = {"frequency": self.frequency, "bandwidth": self.bandwidth}
        try:
            return [channel_selector(site.channels, rate, decimation, **channel)]
        except ValueError as refusal:
            raise DirectlocError(f"--bandwidth: {refusal}") from None


def connect_channels(top: Any, chain: list[Any], channels: int) -> None:
    for channel in range(channels):
        top.connect(*[(block, channel) for block in chain])


def describe_frames(counts: dict[str, int]) -> str:
    faults = (f", {counts[name]} {name}" for name in ("skipped", "lost", "garbled", "overdriven"))
    return f"{counts['frames']} frames used{''.join(faults)}"
