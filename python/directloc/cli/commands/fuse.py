"""`directloc fuse`: the centre of a network."""

from __future__ import annotations

import threading
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ...chain.choices import WindowLength
from ...model.errors import DirectlocError
from ...text.quantities import SECONDS
from ..destinations import OutputChoice, Outputs
from ..options import (
    Quantity,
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
from ..running import keys_option, link_sync, link_sync_option, stoppable

if TYPE_CHECKING:
    from ...model.fix import Fix
    from ...model.scenario import Scenario


@click.command("fuse")
@scenario_argument
@click.option(
    "--listen",
    metavar="HOST:PORT",
    default="",
    help="0.0.0.0:5570 opens it to the network; give --keys too.  [default: 127.0.0.1:5570]",
)
@keys_option
@click.option(
    "--wait",
    type=Quantity(SECONDS),
    metavar="SECONDS",
    default=2.0,
    show_default=True,
    help="How long a window waits for a site, before it goes on without.",
)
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
    bands: int,
    outputs: OutputChoice,
    **estimator_arguments: Any,
) -> None:
    """Locate transmitters from what the sites send.

    Each mast runs `directloc site`, or a flowgraph with a Site Sender. Windows are paired by time,
    and a site that fails is left out until it comes back. It runs until Ctrl-C, or until the
    sites' recordings have ended. A calibration file that changes is read again.
    """
    from dataclasses import replace

    import pmt
    from gnuradio import gr

    from ...blocks.fix_callback import FixCallback
    from ...blocks.locator import locator
    from ...blocks.shared.calibration_message import calibrations_to_pmt
    from ...blocks.site_receiver import site_receiver
    from ...scenario.loading import load_scenario
    from ..calibration_watch import CalibrationWatch

    scenario = load_scenario(scenario_path)
    scenario = replace(scenario, sync=link_sync(sync, scenario.sync))
    snapshots = window.snapshots
    if scenario.sync == "none" and (snapshots or bands > 1):
        raise DirectlocError(
            "--snapshots and --bands need the sites' samples, so --sync time; "
            "otherwise --window sets the window"
        )
    locating = locator(scenario, bands=bands, live=True, **estimator_arguments)
    covariance = _covariance(scenario, snapshots, bands) if scenario.sync == "time" else None

    def follow_the_sites(live: bool, window_snapshots: int) -> None:
        locating.set_live(live)
        if covariance and not snapshots:
            covariance.set_snapshots(max(window_snapshots, 2 * bands))

    receiver = site_receiver(
        scenario, listen, sync=scenario.sync, wait=wait, window=window.seconds or 0, keys=keys
    )
    receiver.before_first_window = follow_the_sites
    writer = _Writer()
    fixes = FixCallback(lambda fix: writer.write(fix, fixes.surface))
    top = gr.top_block()
    for channel in range(scenario.channels if covariance else 0):
        top.connect((receiver, channel), (covariance, channel))
    top.connect(covariance or receiver, locating)
    top.msg_connect(locating, "fixes", fixes, "fixes")
    if outputs.plot:
        # Loaded now, since Ctrl-C should not wait for matplotlib.
        from ...views import pictures  # noqa: F401

        top.msg_connect(locating, "surface", fixes, "surface")

    port = pmt.intern("calibration")
    watch = CalibrationWatch(
        scenario_path,
        scenario,
        lambda renewed: locating.to_basic_block()._post(port, calibrations_to_pmt(renewed)),
    )

    def look_around() -> Exception | None:
        watch.poll()
        return writer.fault

    with stoppable() as run:
        with outputs.open(scenario) as writer.outputs:
            click.echo(f"listening on {receiver.last_endpoint()}", err=True)
            run.until(top, look_around)
            writer.finish()
        click.echo(_summary(writer.count, receiver.counts(), locating.skipped()), err=True)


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


class _Writer:
    """Writes on the flowgraph's thread, and hands a failure to the command's."""

    def __init__(self) -> None:
        self.outputs: Outputs | None = None
        self.fault: Exception | None = None
        self.count = 0
        self._lock = threading.Lock()

    def write(self, fix: Fix, surface: Any) -> None:
        with self._lock:
            try:
                if self.outputs and not self.fault:
                    self.outputs.write(fix, surface)
                    self.count += 1
            except (DirectlocError, OSError) as fault:
                self.fault = fault

    def finish(self) -> None:
        with self._lock:
            self.outputs = None
        if self.fault:
            raise self.fault


def _summary(fixes: int, counts: dict[str, int], skipped: int) -> str:
    return (
        f"{fixes} fixes, {counts['skipped'] + skipped} windows skipped; {counts['received']} "
        f"messages, {counts['lost']} lost, {counts['garbled']} garbled, {counts['refused']} refused"
    )
