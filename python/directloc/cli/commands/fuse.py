"""`directloc fuse`: the centre of a network."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ...chain.choices import WindowLength
from ...model.errors import DirectlocError
from ..destinations import OutputChoice
from ..options import (
    bands_option,
    coherent_option,
    loading_option,
    memory_option,
    method_option,
    output_options,
    scenario_argument,
    sources_option,
    window_options,
)
from ..running import keys_option, link_sync, link_sync_option, wait_option

if TYPE_CHECKING:
    from ...model.scenario import Scenario

_TYPICAL_SNAPSHOTS = 4096


@click.command("fuse")
@scenario_argument
@click.option(
    "--listen",
    metavar="HOST:PORT",
    default="",
    help="0.0.0.0:5570 opens it to the network; give --keys too.  [default: 127.0.0.1:5570]",
)
@keys_option
@wait_option
@link_sync_option
@method_option
@sources_option
@coherent_option
@loading_option
@memory_option
@window_options(None, shown="the sites' window")
@bands_option
@output_options
def command(
    scenario_path: Path,
    listen: str,
    keys: Path | None,
    wait: float,
    sync: str | None,
    window: WindowLength,
    bands: int | str | None,
    outputs: OutputChoice,
    **estimator_arguments: Any,
) -> None:
    """Locate transmitters from what the sites send.

    Each mast runs `directloc site`, or a flowgraph with a Site Sender. Windows are paired by time,
    and a site that fails is left out until it comes back. It runs until Ctrl-C, or until the
    sites' recordings have ended. A calibration file that changes is read again.
    """
    from dataclasses import replace

    from ...blocks.locator import locator
    from ...blocks.site_receiver import site_receiver
    from ...scenario.loading import load_scenario
    from ..realtime.fusion_centre import FusionCentre

    scenario = load_scenario(scenario_path)
    scenario = replace(scenario, sync=link_sync(sync, scenario.sync))
    snapshots = window.snapshots
    band_count = _bands(bands, scenario, window)
    if scenario.sync == "none" and (snapshots or band_count > 1):
        raise DirectlocError(
            "--snapshots and --bands need the sites' samples, so --sync time; "
            "otherwise --window sets the window"
        )
    locator_block = locator(scenario, bands=band_count, live=True, **estimator_arguments)
    covariance = (
        _covariance_block(scenario, snapshots, band_count) if scenario.sync == "time" else None
    )

    def adopt_sites_settings(live: bool, window_snapshots: int) -> None:
        locator_block.set_live(live)
        if covariance and not snapshots:
            covariance.set_snapshots(max(window_snapshots, 2 * band_count))

    receiver = site_receiver(
        scenario, listen, sync=scenario.sync, wait=wait, window=window.seconds or 0, keys=keys
    )
    receiver.before_first_window = adopt_sites_settings
    centre = FusionCentre(scenario_path, scenario, receiver, locator_block)
    for channel in range(scenario.channels if covariance else 0):
        centre.top.connect((receiver, channel), (covariance, channel))
    centre.top.connect(covariance or receiver, locator_block)
    has_memory = bool(estimator_arguments["memory"])
    centre.run(outputs, f"listening on {receiver.last_endpoint()}", has_memory)


def _bands(asked: int | str | None, scenario: Scenario, window: WindowLength) -> int:
    """The number of sub-bands. No site has sent yet, so a typical window length may be assumed."""
    from ...model.suitability import chosen_bands

    rate = scenario.sample_rate or scenario.bandwidth
    if scenario.sync == "none" and not isinstance(asked, int):
        return 1
    return chosen_bands(asked, scenario, rate, (rate and window.at(rate)) or _TYPICAL_SNAPSHOTS)


def _covariance_block(scenario: Scenario, snapshots: int | None, bands: int) -> Any:
    """The block that forms covariances at the centre, where the sites send samples."""
    from gnuradio import directloc

    window = snapshots or 2 * bands
    try:
        if bands == 1:
            return directloc.covariance(scenario.channels, window)
        channels = [site.channels for site in scenario.sites]
        return directloc.band_covariance(channels, window, bands, list(scenario.site_delays))
    except ValueError as refusal:
        raise DirectlocError(str(refusal)) from None
