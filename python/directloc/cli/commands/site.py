"""`directloc site`: one mast's end of a network."""

from pathlib import Path
from typing import Any

import click

from ...chain.choices import Tuning
from ...model.errors import DirectlocError, warn
from ...scanning.choices import ScanChoice
from ..krakens import connect_channels, describe_frames, gain_option, kraken_chain, radio_tuning
from ..options import (
    center_frequency_option,
    recordings_argument,
    remove_mean_option,
    scan_options,
    scenario_argument,
    seconds_option,
    tuning_options,
)
from ..running import keys_option, link_sync, link_sync_option, until_signal
from ..stopping import stop


@click.command("site")
@scenario_argument
@click.argument("name")
@recordings_argument(required=False)
@click.option(
    "--to",
    "address",
    metavar="HOST:PORT",
    default="",
    help="Where `directloc fuse` listens.  [default: 127.0.0.1:5570]",
)
@keys_option
@seconds_option("window", default=0.1)
@link_sync_option
@tuning_options(center_frequency_option)
@scan_options
@gain_option
@remove_mean_option
def command(
    scenario_path: Path,
    name: str,
    recordings: tuple[Path, ...],
    address: str,
    keys: Path | None,
    window: float,
    sync: str | None,
    remove_mean: bool,
    tuning: Tuning,
    scan: ScanChoice | None,
    gain: float | None,
) -> None:
    """Send one site's windows to `directloc fuse`.

    It reads the Kraken that the scenario gives for the site NAME, until Ctrl-C. Given the site's
    RECORDING, or a folder of all, it sends that instead. Without --keys the link is not
    authenticated.
    """
    from gnuradio import gr

    from ...blocks.site_sender import site_sender
    from ...model.scenario import site_named
    from ...scenario.loading import load_scenario

    # Calibration is applied at the centre, so a mast needs no copy of those files.
    scenario = load_scenario(scenario_path, calibrated=False)
    if scan:
        tuning = tuning.for_scan()
        if not sync and scenario.sync == "time":
            warn("a scan sends covariances, so start the centre with --sync none")
        sync = sync or "none"
    site, sync = site_named(scenario, name), link_sync(sync, scenario.sync)
    if recordings:
        chain = _recording_chain(scenario, site, recordings, tuning)
    else:
        chain = kraken_chain(site, radio_tuning(tuning, scenario), gain)
        if sync == "time":
            warn("Krakens share no clock, so their samples cannot be aligned; give --sync none")
    live = not recordings
    sender = site_sender(
        name,
        site.channels,
        address,
        sync=sync,
        window=window,
        live=live,
        remove_mean=remove_mean,
        keys=keys,
        gpsd=str(site.gpsd) if live and site.gpsd else "",
        **(scan.as_arguments() if scan else {}),
    )
    if recordings and site.moves:
        sender.pose_at = _recorded_poses(scenario_path, scenario, site, recordings)
    top = gr.top_block()
    connect_channels(top, [*chain, sender], site.channels)

    with until_signal() as runner:
        click.echo(f"site {name}: sending to {sender.last_endpoint()}", err=True)
        runner.run(top, lambda: sender.fault)
        if fault := sender.fault or (recordings and chain[0].fault):
            raise DirectlocError(fault)
        counts = sender.counts()
        if recordings and not counts["sent"] and not stop.requested:
            raise DirectlocError(
                f"the recording holds no whole window of {window:g} s; shorten --window"
            )
        frames = "" if recordings else f"; {describe_frames(chain[0].counts())}"
        summary = f"{counts['sent']} windows sent, {counts['dropped']} dropped{frames}"
        summary += f"; {sender.surplus} signals past the limit" if sender.surplus else ""
        click.echo(f"site {name}: {summary}", err=True)


def _recorded_poses(scenario_path: Path, scenario: Any, site: Any, paths: tuple[Path, ...]) -> Any:
    """The function that gives a moving site's pose at a time, from its recording's route.

    Poses are in latitude and longitude if possible, since the centre may use another origin.
    """
    from ...recordings.matching import recordings_of_site
    from ...recordings.opening import open_recordings
    from ...scenario.loading import load_scenario

    number = scenario.sites.index(site)
    survey = recordings_of_site(open_recordings(paths), scenario, site)[0].survey
    surveys = {scenario.site_slices[number].start: survey} if survey else {}
    scenario = load_scenario(scenario_path, surveys, calibrated=False)
    route, origin = scenario.sites[number].route, scenario.origin
    if route is None:
        raise DirectlocError(f"site {site.name} moves, but its recording has no route; give it one")

    def pose_at(time: float) -> Any:
        pose = route.pose_at(time)
        if pose is None or origin is None:
            return pose
        return pose._replace(position=origin.to_geodetic(pose.position), geodetic=True)

    return pose_at


def _recording_chain(
    scenario: Any, site: Any, paths: tuple[Path, ...], tuning: Tuning
) -> list[Any]:
    """In place of the Kraken's blocks, the one that plays the site's recording."""
    from ...blocks.shared.playing import Player, samples_of

    own, samples = samples_of(scenario, site, paths, tuning)
    if not samples.sample_rate:
        raise DirectlocError("the recording has no sample rate; give --sample-rate")
    return [Player(own, samples)]
