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

_USUAL_SNAPSHOTS = 4096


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
    from ..realtime.fusing import Fusing

    scenario = load_scenario(scenario_path)
    scenario = replace(scenario, sync=link_sync(sync, scenario.sync))
    snapshots = window.snapshots
    count = _bands(bands, scenario, window)
    if scenario.sync == "none" and (snapshots or count > 1):
        raise DirectlocError(
            "--snapshots and --bands need the sites' samples, so --sync time; "
            "otherwise --window sets the window"
        )
    locating = locator(scenario, bands=count, live=True, **estimator_arguments)
    covariance = _covariance(scenario, snapshots, count) if scenario.sync == "time" else None

    def follow_the_sites(live: bool, window_snapshots: int) -> None:
        locating.set_live(live)
        if covariance and not snapshots:
            covariance.set_snapshots(max(window_snapshots, 2 * count))

    receiver = site_receiver(
        scenario, listen, sync=scenario.sync, wait=wait, window=window.seconds or 0, keys=keys
    )
    receiver.before_first_window = follow_the_sites
    fusing = Fusing(scenario_path, scenario, receiver, locating)
    for channel in range(scenario.channels if covariance else 0):
        fusing.top.connect((receiver, channel), (covariance, channel))
    fusing.top.connect(covariance or receiver, locating)
    remembers = bool(estimator_arguments["memory"])
    fusing.run(outputs, f"listening on {receiver.last_endpoint()}", remembers)


def _bands(asked: int | str | None, scenario: Scenario, window: WindowLength) -> int:
    """They are chosen before any site is heard, so for a window of the usual length."""
    from ...model.suitability import chosen_bands

    rate = scenario.sample_rate or scenario.bandwidth
    if scenario.sync == "none" and not isinstance(asked, int):
        return 1
    return chosen_bands(asked, scenario, rate, (rate and window.at(rate)) or _USUAL_SNAPSHOTS)


def _covariance(scenario: Scenario, snapshots: int | None, bands: int) -> Any:
    from gnuradio import directloc

    window = snapshots or 2 * bands
    try:
        if bands == 1:
            return directloc.covariance(scenario.channels, window)
        channels = [site.channels for site in scenario.sites]
        return directloc.band_covariance(channels, window, bands, list(scenario.site_delays))
    except ValueError as refusal:
        raise DirectlocError(str(refusal)) from None
