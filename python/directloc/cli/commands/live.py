"""`directloc live`: from the scenario's Krakens to fixes and a web map, in one process."""

from pathlib import Path
from typing import Any

import click

from ...chain.choices import Tuning
from ...scanning.choices import ScanChoice
from ..destinations import OutputChoice
from ..krakens import gain_option, radio_tuning
from ..options import (
    coherent_option,
    loading_option,
    memory_option,
    method_option,
    output_options,
    remove_mean_option,
    scan_options,
    scenario_argument,
    seconds_option,
    sources_option,
    tuning_options,
)
from ..running import wait_option


@click.command("live")
@scenario_argument
@tuning_options()
@scan_options
@gain_option
@seconds_option("window", default=0.1)
@wait_option
@method_option
@sources_option
@coherent_option
@loading_option
@memory_option
@remove_mean_option
@output_options
def command(
    scenario_path: Path,
    tuning: Tuning,
    scan: ScanChoice | None,
    gain: float | None,
    window: float,
    wait: float,
    remove_mean: bool,
    outputs: OutputChoice,
    **estimator_arguments: Any,
) -> None:
    """Locate transmitters with the scenario's Krakens.

    It runs until Ctrl-C. With --web it serves a map, on which the radios can be tuned. The channel
    is as wide as the scenario's bandwidth, unless --bandwidth says otherwise. A Kraken that fails
    is left out until it comes back, and a calibration file that changes is read again.
    """
    from dataclasses import replace

    from ...blocks.locator import locator
    from ...blocks.site_receiver import site_receiver
    from ...blocks.site_sender import site_sender
    from ...link.key_files import ThrowawayKeys
    from ...model.site import Site
    from ...scenario.loading import load_scenario
    from ..realtime.fusion_centre import FusionCentre
    from ..realtime.radios import Radios
    from ..realtime.settings import RadioSettings

    # Krakens share no clock.
    scenario = replace(load_scenario(scenario_path), sync="none")
    tuning = radio_tuning(tuning.for_scan() if scan else tuning, scenario, keeps_channel=True)
    scan_arguments = scan.as_arguments() if scan else {}
    locator_block = locator(scenario, live=True, **estimator_arguments)
    # The senders reach the receiver over loopback. Other local users can too, so keys are needed.
    keys = ThrowawayKeys([site.name for site in scenario.sites])
    receiver = site_receiver(scenario, "127.0.0.1:0", wait=wait, keys=keys)

    def sender_for(site: Site) -> site_sender:
        address = receiver.last_endpoint()
        return site_sender(
            site.name,
            site.channels,
            address,
            window=window,
            keys=keys,
            remove_mean=remove_mean,
            gpsd=str(site.gpsd or ""),
            **scan_arguments,
        )

    radios = Radios(scenario, RadioSettings(tuning, gain), sender_for)
    centre = FusionCentre(scenario_path, scenario, receiver, locator_block)
    centre.top.connect(receiver, locator_block)
    names = ", ".join(site.name for site in scenario.sites)
    centre.run(outputs, f"reading the Krakens of {names}", has_memory=True, radios=radios)
