"""`directloc live`: from the scenario's Krakens to fixes and a web map, in one process."""

from pathlib import Path
from typing import Any

import click

from ...chain.choices import Tuning
from ...model.errors import DirectlocError
from ...scanning.choices import ScanChoice
from ..destinations import OutputChoice
from ..krakens import gain_option, radio_tuning
from ..options import (
    FILE,
    coherent_option,
    loading_option,
    memory_option,
    method_option,
    output_options,
    remove_mean_option,
    scan_options,
    seconds_option,
    sources_option,
    tuning_options,
)
from ..running import wait_option


@click.command("live")
@click.argument("scenario_path", metavar="[SCENARIO]", type=FILE, required=False)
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
@click.option(
    "--record",
    type=click.Path(file_okay=False, path_type=Path),
    metavar="FOLDER",
    help="Record the channel and the route, as `directloc record` does. If FOLDER holds a "
    "recording already, the new one goes into a folder inside it.",
)
@output_options
def command(
    scenario_path: Path | None,
    tuning: Tuning,
    scan: ScanChoice | None,
    gain: float | None,
    window: float,
    wait: float,
    remove_mean: bool,
    record: Path | None,
    outputs: OutputChoice,
    **estimator_arguments: Any,
) -> None:
    """Locate transmitters with the scenario's Krakens.

    It runs until Ctrl-C. With --web it serves a map, on which the radios can be tuned. The channel
    is as wide as the scenario's bandwidth, unless --bandwidth says otherwise. A Kraken that fails
    is left out until it comes back, and a calibration file that changes is read again.

    With --web and no SCENARIO, the page asks about your Kraken, and saves a scenario here.
    """
    from ...scenario.loading import load_scenario
    from ..realtime.live_run import LiveRun
    from ..realtime.settings import RadioSettings

    tuning = tuning.for_scan() if scan else tuning
    if scenario_path is None:
        from ..realtime.guided_setup import set_up_on_page

        if not (done := set_up_on_page(outputs, tuning, gain)):
            return
        scenario_path, outputs, tuning, gain = done
    scenario = load_scenario(scenario_path)
    for site in scenario.sites:
        if site.moves and not (site.gpsd or site.route or outputs.web):
            raise DirectlocError(
                f"site {site.name} has no GPS; give it gpsd, or give --web --https for a phone's"
            )
    tuning = radio_tuning(tuning, scenario, keeps_channel=True)
    sending = {
        "window": window,
        "remove_mean": remove_mean,
        **(scan.as_arguments() if scan else {}),
    }
    settings = RadioSettings(tuning, gain)
    run = LiveRun(
        scenario_path, scenario, settings, wait=wait, sending=sending, locating=estimator_arguments
    )
    names = ", ".join(site.name for site in scenario.sites)
    run.run(outputs, f"reading the Krakens of {names}", record)
