"""`directloc flowgraph`: a wired flowgraph for Companion."""

import os
import shlex
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
from click.core import ParameterSource

from ...chain.choices import AS_RECORDED, Tuning, WindowLength
from ...model.errors import DirectlocError
from ...scanning.choices import ScanChoice
from ..krakens import gain_option, radio_tuning
from ..options import (
    FILE,
    bands_option,
    estimator_options,
    recording_options,
    recordings_argument,
    remove_mean_option,
    scan_options,
    scenario_argument,
    window_options,
)
from ..stopping import stop

if TYPE_CHECKING:
    from ...model.scenario import Scenario
    from ..flowgraphs.builder import FrontEnd

_DEFAULT_WINDOW_SECONDS = 0.1


@click.command("flowgraph")
@scenario_argument
@recordings_argument(required=False)
@click.option("--output", "-o", type=FILE, required=True, help="The .grc file to write.")
@click.option("--overwrite", is_flag=True, help="Replace --output if it exists.")
@click.option("--simulate", is_flag=True, help="Simulate the sites, although they have Krakens.")
@estimator_options
@recording_options
@gain_option
@window_options(None, shown="0.1 s; 8192 in a simulation")
@bands_option
@remove_mean_option
@scan_options
@click.option(
    "--web",
    metavar="[HOST:]PORT",
    is_flag=False,
    flag_value="8080",
    help="Add a map for a browser, on port 8080 if none is given.",
)
def command(
    scenario_path: Path,
    recordings: tuple[Path, ...],
    output: Path,
    overwrite: bool,
    simulate: bool,
    tuning: Tuning,
    gain: float | None,
    window: WindowLength,
    scan: ScanChoice | None,
    web: str | None,
    **locator_settings: Any,
) -> None:
    """Write a wired flowgraph for Companion, with a map and sliders.

    It plays the RECORDINGs, if any are given. Otherwise it reads the scenario's Krakens, or
    simulates the sites if they have none. The other options are those of `locate`, and become
    parameters of the blocks.
    """
    from ...chain.accumulating import window_length
    from ...chain.aligning import load_inputs
    from ...model.whole_files import write_whole
    from ...scenario.loading import load_scenario
    from ...views.web.access import host_and_port
    from ..flowgraphs.builder import FlowgraphBuilder

    _check_output(output, overwrite)
    if recordings and simulate:
        raise click.UsageError("--simulate takes no recordings; give one or the other.")
    if web and not web.rpartition(":")[2].isdigit():
        raise click.UsageError(f"--web is {web!r}; give PORT or HOST:PORT.")
    if web:
        host_and_port(web)
    tuning = tuning.for_scan() if scan else tuning
    if recordings:
        scenario, samples = load_inputs(scenario_path, recordings, tuning)
    else:
        scenario = load_scenario(scenario_path)
    has_krakens = not (recordings or simulate) and _has_krakens(scenario)
    if gain is not None and not has_krakens:
        raise click.UsageError("--gain is for Krakens, and this flowgraph has none.")

    builder = FlowgraphBuilder(scenario, _path_from(output, scenario_path), output.stem)
    if recordings:
        files = [_path_from(output, path) for path in recordings]
        front_end, description = builder.from_recordings(files, tuning), "the recordings"
        window = WindowLength(window_length(samples, window))
    elif has_krakens:
        if tuning.center_frequency or tuning.ignore_times:
            raise click.UsageError("--center-frequency and --ignore-times are for recordings.")
        tuning = radio_tuning(tuning, scenario, keeps_channel=True)
        front_end, description = builder.from_krakens(tuning, gain), "the Krakens"
    else:
        if scan:
            raise DirectlocError(
                "a flowgraph simulates no busy band; write one with 'directloc simulate', "
                "and give its folder here"
            )
        if tuning != AS_RECORDED:
            raise DirectlocError(
                "a simulation takes its frequency, bandwidth and sample rate from the scenario; "
                "set them there"
            )
        front_end, description = builder.from_simulator(), "a simulation"

    if not (scan or scenario.has_arrays):
        front_end.settings["bands"] = "auto"
    if scenario.moves:
        front_end.settings["memory"] = "all"
    kind, settings = _locator(locator_settings, window, scan, front_end)
    # Making the block once refuses settings that cannot work, before a file is written.
    block = getattr(import_module(f"...blocks.{kind}", __package__), kind)
    block(scenario, **{"sample_rate": front_end.sample_rate or 0.0} | settings)
    with stop.deferred(output):
        write_whole(output, builder.finish(front_end, kind, settings, web).encode())
    open_command = f"directloc grc {shlex.quote(str(output))}"
    click.echo(
        f"wrote {output}, which locates from {description}; open it with: {open_command}", err=True
    )


def _check_output(output: Path, overwrite: bool) -> None:
    if output.suffix != ".grc":
        raise DirectlocError(f"Companion opens only .grc files; give -o {output.stem}.grc")
    if output.exists() and not overwrite:
        raise DirectlocError(f"{output} exists already; give --overwrite, or another name")


def _has_krakens(scenario: "Scenario") -> bool:
    without = [site.name for site in scenario.sites if site.kraken is None]
    if 0 < len(without) < len(scenario.sites):
        raise DirectlocError(
            f"site {without[0]} has no radio; add 'kraken: {{host: ADDRESS}}' to its entry, "
            "or give --simulate"
        )
    return not without


def _path_from(output: Path, path: Path) -> str:
    """`path` as the .grc file `output` names it: relative if near, so both can move together."""
    absolute = path.parent.resolve() / path.name
    relative = os.path.relpath(absolute, output.parent.resolve())
    return str(absolute) if Path(relative).parts.count("..") > 1 else relative


def _locator(
    options: dict[str, Any], window: WindowLength, scan: ScanChoice | None, front_end: "FrontEnd"
) -> tuple[str, dict[str, Any]]:
    """Which block locates, and its parameters."""
    source_of = click.get_current_context().get_parameter_source
    chosen = {
        name: value
        for name, value in options.items()
        if source_of(name) is not ParameterSource.DEFAULT
    }
    rate = front_end.sample_rate
    bands = (front_end.settings | chosen).get("bands", 1)
    if not rate and (scan or bands != 1):
        raise DirectlocError("a scan or sub-bands need a sample rate; add one to the scenario")
    default_snapshots = front_end.settings.get("snapshots") or round(
        _DEFAULT_WINDOW_SECONDS * (rate or 0)
    )
    snapshots = window.at(rate) or default_snapshots
    if not scan:
        # The block chooses its bands when it is made, before an rx_rate tag can tell it the rate.
        known = {"sample_rate": rate} if bands == "auto" else {}
        return "direct_locator", front_end.settings | chosen | known | {"snapshots": snapshots}
    if unused := sorted(chosen.keys() & {"bands", "remove_mean", "sync"}):
        raise click.UsageError(f"a scan has no use for --{unused[0].replace('_', '-')}.")
    memory = {"memory": front_end.settings["memory"]} if "memory" in front_end.settings else {}
    return "scanner", memory | chosen | vars(scan) | {"window": snapshots / (rate or 1)}
