"""`directloc locate`: fixes from recordings."""

import sys
from pathlib import Path
from typing import Any

import click

from ..options import (
    bands_option,
    estimator_options,
    frequency_option,
    output_options,
    recordings_argument,
    sample_rate_option,
    scenario_argument,
    snapshots_option,
)
from ..outputs import OutputChoice


@click.command("locate")
@scenario_argument
@recordings_argument()
@estimator_options
@snapshots_option(None, shown="0.1 s, and at least 4096")
@bands_option
@click.option("--remove-mean", is_flag=True, help="Take each channel's DC out of each window.")
@frequency_option
@sample_rate_option
@click.option("--ignore-times", is_flag=True, help="Take the recordings to start together.")
@output_options
def command(
    scenario_path: Path,
    recordings: tuple[Path, ...],
    snapshots: int | None,
    bands: int,
    remove_mean: bool,
    frequency: float | None,
    sample_rate: float | None,
    ignore_times: bool,
    outputs: OutputChoice,
    **estimator_arguments: Any,
) -> None:
    """Locate transmitters in recordings.

    A RECORDING is SigMF (a recording, a collection, an archive or a folder), raw complex64, .npy
    or I/Q WAV. Their channels, in the order given, are the scenario's: one file for all, one a
    site or one a channel. Recordings with time stamps are lined up by them.
    """
    from tqdm import tqdm

    from ...estimation.estimator import Estimator
    from ..inputs import load_inputs
    from ..windows import Windows, warn_of_dc, window_length

    scenario, timeline = load_inputs(
        scenario_path,
        recordings,
        frequency=frequency,
        sample_rate=sample_rate,
        ignore_times=ignore_times,
    )
    estimator = Estimator(scenario, **estimator_arguments)
    length = window_length(timeline, snapshots)
    windows = Windows(scenario, timeline, length, bands, remove_mean)
    if not remove_mean:
        warn_of_dc(scenario, timeline)
    interval = length / timeline.sample_rate if timeline.sample_rate else 1.0
    with (
        outputs.open(scenario, interval) as out,
        tqdm(total=windows.samples, unit="S", unit_scale=True, leave=False, disable=None) as bar,
    ):
        for window in windows.each(bar.update):
            fix = estimator.locate(**window)
            with bar.external_write_mode(file=sys.stderr):
                out.write(fix, estimator.surface)
