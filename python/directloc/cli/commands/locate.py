"""`directloc locate`: fixes from recordings."""

import sys
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from ...chain.choices import Tuning, WindowLength
from ...estimation.methods import Settings
from ...model.errors import DirectlocError
from ...scanning.choices import ScanChoice
from ..destinations import OutputChoice
from ..options import (
    bands_option,
    estimator_options,
    output_options,
    recording_options,
    recordings_argument,
    remove_mean_option,
    scan_options,
    scenario_argument,
    window_options,
)
from ..stopping import checking


@click.command("locate")
@scenario_argument
@recordings_argument()
@estimator_options
@recording_options
@window_options(None, shown="0.1 s, and at least 4096")
@scan_options
@bands_option
@remove_mean_option
@output_options
def command(
    scenario_path: Path,
    recordings: tuple[Path, ...],
    tuning: Tuning,
    window: WindowLength,
    scan: ScanChoice | None,
    bands: int | str | None,
    remove_mean: bool,
    outputs: OutputChoice,
    **estimator_arguments: Any,
) -> None:
    """Locate transmitters in recordings.

    A RECORDING is SigMF (a recording, a collection, an archive or a folder), raw complex64, .npy,
    I/Q WAV, Heimdall's .iqf or a File Meta Sink's file. Their channels, in the order given, are the
    scenario's: one file for all, one a site or one a channel. Recordings with time stamps are lined
    up by them, and files that follow each other are joined.
    """
    if scan:
        if bands not in (None, 1, "auto") or estimator_arguments["sync"] == "time":
            raise DirectlocError(
                "in a scan each site detects alone, so it cannot use --bands or --sync time; "
                "locate one signal with --frequency and --bandwidth for those"
            )
        _scan(scenario_path, recordings, tuning, window, scan, outputs, estimator_arguments)
        return

    from tqdm import tqdm

    from ...chain.accumulating import Windows, warn_of_dc
    from ...chain.aligning import load_inputs
    from ...chain.banding import window_and_bands
    from ...estimation.localizer import Localizer
    from ...outputs.fix_table import overall_table
    from ..simulated_run import true_points

    scenario, timeline = load_inputs(scenario_path, recordings, tuning)
    # The fix from all windows together is printed below a table, or with --memory.
    says_overall = bool(estimator_arguments["memory"]) or outputs.is_for_people
    keeps_run = bool(says_overall or outputs.plot or outputs.web)
    localizer = Localizer(
        scenario, Settings.of(scenario, **estimator_arguments), keeps_run=keeps_run
    )
    as_run = replace(scenario, sync=estimator_arguments["sync"] or scenario.sync)
    length, count = window_and_bands(as_run, timeline, window, bands)
    if count != (bands or 1):
        click.echo(f"directloc: using {count} band(s)", err=True)
    windows = Windows(scenario, timeline, length, count, remove_mean)
    # A DC spike misleads an array, but does not change the delays between single antennas.
    if not remove_mean and scenario.has_arrays:
        warn_of_dc(scenario, timeline)
    interval = length / timeline.sample_rate if timeline.sample_rate else 1.0
    with (
        outputs.open(scenario, interval, replays=True) as out,
        tqdm(total=windows.samples, unit="S", unit_scale=True, leave=False, disable=None) as bar,
    ):
        if out.picture:
            out.picture.truth = true_points(recordings, scenario)
        for each in windows.each(checking(bar.update)):
            fix = localizer.locate(each)
            if out.situation:
                out.situation.tune(each.frequency, tuning.bandwidth)
            with bar.external_write_mode(file=sys.stderr):
                out.write(fix, localizer.surface)
        if keeps_run and out.sample.count > 1:
            overall = localizer.locate_whole_run(out.sample.fixes)
            is_answer = overall and (overall.sources or overall.status == "no-range")
            if overall and is_answer and (outputs.plot or outputs.web):
                out.conclude(overall, localizer.surface())
            if overall and says_overall:
                bar.write(overall_table(overall, out.sample.count), file=sys.stderr)


def _scan(
    scenario_path: Path,
    recordings: tuple[Path, ...],
    tuning: Tuning,
    window: WindowLength,
    choice: ScanChoice,
    outputs: OutputChoice,
    estimator_arguments: dict[str, Any],
) -> None:
    from tqdm import tqdm

    from ...chain.accumulating import window_length
    from ...chain.aligning import load_inputs
    from ...chain.scanning import ScannedWindows
    from ...scanning.band_locator import BandLocator
    from ..simulated_run import true_points

    scenario, timeline = load_inputs(scenario_path, recordings, tuning.for_scan())
    choice.check_units(scenario.frequency or 0.0)
    locator = BandLocator(scenario, choice, Settings.of(scenario, **estimator_arguments))
    length = window_length(timeline, window)
    windows = ScannedWindows(scenario, timeline, length, choice)
    with (
        outputs.open(scenario, length / (timeline.sample_rate or length), replays=True) as out,
        tqdm(total=windows.samples, unit="S", unit_scale=True, leave=False, disable=None) as bar,
    ):
        if out.picture:
            out.picture.truth = true_points(recordings, scenario)
        for scanned in windows.each(checking(bar.update)):
            if spectrum := locator.spectrum(scanned):
                out.spectrum(spectrum)
            with bar.external_write_mode(file=sys.stderr):
                for fix in locator.locate(scanned):
                    out.write(fix, locator.surface)
        with bar.external_write_mode(file=sys.stderr):
            for fix in locator.finish():
                out.write(fix, locator.surface)
            if outputs.is_for_people or locator.surplus or not out.sample.count:
                click.echo(f"{locator.summary()}, in {out.sample.count} fixes", err=True)
