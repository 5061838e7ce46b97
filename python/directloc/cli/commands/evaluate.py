"""`directloc evaluate`: the methods' errors against the Cramer-Rao bound, by Monte Carlo trials."""

from contextlib import ExitStack, closing
from itertools import product
from pathlib import Path
from typing import Any

import click

from ...estimation.methods import METHODS
from ...model.errors import DirectlocError
from ...model.scores import BASELINES, DRIVE_BASELINE
from ...text.quantities import DECIBELS, HERTZ, METRES, SECONDS
from ..options import (
    FILE,
    Quantity,
    bands_option,
    memory_option,
    refuse_two_lengths,
    scenario_argument,
)
from ..scene_options import Numbers, check_results_paths, csv_options, scene_options, seed_option
from ..stopping import checking, stop

# The options that take a list of values, each with its label on a plot's axis.
_SWEEP_LABELS = {
    "snr_db": "SNR at one element (dB)",
    "snapshots": "snapshots",
    "window": "window (s)",
    "separation": "separation ({unit})",
    "bandwidth": "bandwidth (Hz)",
    "sources": "sources",
    "windows": "windows",
}


@click.command()
@scenario_argument
@click.option(
    "--snr",
    "snr_db",
    type=Numbers(DECIBELS),
    help="The SNR at one antenna, in dB. If the scene has several, this sets the highest, and "
    "the others move with it.",
)
@click.option(
    "--snapshots",
    type=Numbers(least=1, whole=True),
    default="1024",
    show_default=True,
    help="The length of a window in samples.",
)
@click.option("--window", type=Numbers(SECONDS, least=1e-9), help="The same, in seconds.")
@click.option(
    "--windows",
    type=Numbers(least=1, whole=True),
    default="1",
    show_default=True,
    help="Give each trial this many windows of one scene, and score the last fix.",
)
@click.option(
    "--new-echoes/--same-echoes",
    default=None,
    help="Whether each window has echoes and blocking of its own.  [default: the same, unless "
    "the scenario changes them]",
)
@memory_option
@click.option(
    "--sources",
    type=Numbers(least=0, whole=True),
    help="Put this many transmitters at new random places in each trial; 0 gives noise alone.",
)
@click.option(
    "--separation",
    type=Numbers(least=1e-6),
    help="Put the transmitters in a row, exactly this many metres or degrees apart.",
)
@click.option(
    "--bandwidth", type=Numbers(HERTZ, least=1e-3), help="The width of the signals, in Hz."
)
@click.option(
    "--streets",
    type=Quantity(SECONDS),
    metavar="SECONDS",
    help="In place of its route, a site that moves drives new streets for this long in each trial.",
)
@click.option(
    "--distance",
    type=Quantity(METRES),
    metavar="METRES",
    help="Put transmitters this far from the middle of a drive.  [default: among its streets]",
)
@scene_options
@click.option(
    "--method",
    "methods",
    type=click.Choice((*METHODS, *BASELINES, DRIVE_BASELINE), case_sensitive=False),
    multiple=True,
    help="The method to score. Repeat it for more. "
    "[default: all, but robust-crossing and posterior only in the "
    "field; with --bands, ml and one baseline]",
)
@click.option(
    "--sync",
    "syncs",
    type=click.Choice(("auto", "time", "none"), case_sensitive=False),
    multiple=True,
    help="What the methods assume of the clocks. Repeat it to compare.",
)
@click.option(
    "--calibrate",
    "calibrations",
    type=click.Choice(("self", "route"), case_sensitive=False),
    multiple=True,
    help="Also score each estimator after 'calibrate --self' or '--route'. Repeat it for both.",
)
@click.option(
    "--places",
    type=click.IntRange(1, 100_000),
    default=200,
    show_default=True,
    metavar="N",
    help="--calibrate learns from one window at each of this many other places.",
)
@bands_option
@click.option("--auto-count", is_flag=True, help="Do not tell the methods the number of sources.")
@click.option(
    "--trials", type=click.IntRange(1, 100_000), default=200, show_default=True, metavar="N"
)
@seed_option
@click.option(
    "--jobs", type=click.IntRange(1, 1024), metavar="N", help="The cores to use.  [default: all]"
)
@click.option("--plot", type=FILE, help="Save a plot (.png, .svg or .pdf).")
@csv_options
def command(
    scenario_path: Path,
    min_separation: float | None,
    new_echoes: bool | None,
    memory: float | str | None,
    methods: tuple[str, ...],
    syncs: tuple[str, ...],
    calibrations: tuple[str, ...],
    places: int,
    streets: float | None,
    distance: float | None,
    bands: int | str | None,
    auto_count: bool,
    trials: int,
    seed: int,
    jobs: int | None,
    plot: Path | None,
    output: Path | None,
    overwrite: bool,
    **scene: Any,
) -> None:
    """Measure the methods against the bound, by simulation.

    Each trial draws new signals, noise, gains and declared site errors, and in the field new
    array errors and echoes. A LIST is values such as -10,0,10 or a range such as -10:20:5, and
    every combination is run. The transmitters are those of the options, or else of the scenario's
    `simulation` section, or else one at random places.
    """
    from tqdm import tqdm

    from ...outputs.csv_table import CsvTable
    from ...study.monte_carlo import run_study
    from ...study.score_table import legend, score_rows, score_table
    from .. import study_cases

    if scene["window"]:
        refuse_two_lengths()
    lists: dict[str, Any] = {name: scene.pop(name) or (None,) for name in _SWEEP_LABELS}
    swept = [name for name, values in lists.items() if len(values) > 1]
    if plot and len(swept) > 1:
        raise DirectlocError(f"a plot has one axis; give a list for only one of {', '.join(swept)}")
    check_results_paths(output, plot, overwrite)
    settings = [dict(zip(lists, values, strict=True)) for values in product(*lists.values())]
    cases = [
        study_cases.make_case(
            scenario_path,
            scene,
            min_separation,
            new_echoes=new_echoes,
            memory=memory,
            places=places,
            streets=streets,
            distance=distance,
            **each,
        )
        for each in settings
    ]
    band_count = study_cases.bands_for(cases, bands)
    if any(study_cases.ignores_delays(case, band_count) for case in cases):
        click.echo(
            "The signal is wide for these distances, so the bound counts on its delays. "
            "Give --bands auto to use them, or a smaller --bandwidth.",
            err=True,
        )
    if not memory and any(case.windows > 1 for case in cases):
        click.echo("Each fix rests on its own window. Give --memory all to use them all.", err=True)
    field = study_cases.is_in_field(cases[0])
    if cases[0].scenario.moves:
        others = bool(syncs or calibrations) or band_count > 1
        contenders = study_cases.drive_contenders(methods, auto_count, others)
    else:
        contenders = study_cases.make_contenders(
            methods, syncs, band_count, auto_count, field, calibrations
        )
    if not (cases[0].scenario.has_arrays or methods):
        # Single antennas give no bearings, which all the other contenders need.
        contenders = [
            each for each in contenders if (each.method, each.bands) == ("ml", band_count)
        ]
    unit = "degrees" if cases[0].scenario.search.finds_direction else "m"

    results = []
    with ExitStack() as stack:
        table = stack.enter_context(closing(CsvTable(output))) if output else None
        bar = tqdm(total=trials * len(cases), unit="trial", disable=None, leave=False)
        study = run_study(
            cases, contenders, trials, seed, jobs or 0, checking(stack.enter_context(bar).update)
        )
        for scores, case in zip(stack.enter_context(closing(study)), cases, strict=True):
            results.append(scores)
            bar.write(f"{study_cases.describe(case)}, {trials} trials\n{score_table(scores)}\n")
            if table:
                with stop.deferred(output):
                    table.write(score_rows(study_cases.conditions_of(case), scores))
    click.echo(legend(unit), err=True)

    if plot:
        from ...views.study_plots import save_comparison, save_sweep

        conditions = [study_cases.conditions_of(case) for case in cases]
        axis = swept[0] if swept else None
        title = f"{scenario_path.name}: {study_cases.describe(cases[0], axis)}, {trials} trials"
        # With echoes, a few outliers dominate the RMS error, so quantiles are plotted instead.
        panels = ["median_error", "p90_error", "ellipse_radius"] if field else ["rms_error", "lost"]
        panels.append("right_count" if auto_count else "coverage")
        panels = panels if any(each.sources for each in conditions) else ["false_alarms"]
        with stop.deferred(plot):
            if axis is None:
                save_comparison(plot, title, unit, panels, results[0])
            else:
                label = _SWEEP_LABELS[axis].format(unit=unit)
                save_sweep(plot, title, unit, panels, results, label, lists[axis])
