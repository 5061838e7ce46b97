"""The tables and plots of docs/accuracy.md, each from the command line that it names.

./run python benchmarks/accuracy.py [--trials N] [--jobs N] [--recording FOLDER] [--write] [PART...]

A PART is `plots`, or the name of a table as in the page's `<!-- name -->` comments.
"""

import argparse
import csv
import json
import subprocess
import sys
import tempfile
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import product
from pathlib import Path

import numpy as np
from gnuradio.directloc import Fix, Scenario
from gnuradio.directloc.study.scoring import judge
from measured import Measured

DOCS = Path(__file__).resolve().parent.parent / "docs"
SCENES = ("reference", "uneven")
SITE_ERRORS = "--position-error 10 --heading-error 1"
FIELD_SCENES = {3: "field3", 4: "field4"}
ENVIRONMENTS = ("open", "rural", "suburb", "mixed")
FIELD_FIGURES = ("median_error", "p90_error", "ellipse_radius")
WIDE = "--snr -5 --snapshots 8192 --bands 64"

# Each case's options, and its targets: the highest error-to-bound ratio and share of lost sources.
ERRORS = [
    ("--sources 1 --snr -10", 1.1, 0.01),
    ("--sources 1 --site-snr 20,0,-10,-5", 1.1, 0.01),
    ("--sources 2 --snr 5", 1.15, 0.01),
    ("--sources 3 --snr 5", 1.15, 0.01),
    ("--sources 2 --snr 15 --coherent", 1.2, 0.05),
]
WIDEBAND = [
    "--sources 1 --bandwidth 2.4M",
    "--sources 2 --bandwidth 2.4M",
    "--sources 1 --bandwidth 2.4M --frequency-offsets 0,200,400,600",
    "--sources 1 --bandwidth 2.4M --clock-error 10ns",
    "--sources 2 --bandwidth 2.4M --clock-error 10ns",
    "--sources 1 --bandwidth 25k",
    "--sources 1 --bandwidth 25k --frequency-offsets 0,200,400,600",
    "--sources 1 --bandwidth 25k --sample-rate 2.4M",
]
PLOTS = {
    "accuracy-snr": "evaluate reference --sources 2 --snr -10:20:10",
    "accuracy-separation": "evaluate reference --snr 10 --separation 20,50,120,320",
    "accuracy-snapshots": "evaluate uneven --site-snr 20,0,-10,-5 --snapshots 32,256,2048",
    "accuracy-bandwidth": f"evaluate reference {WIDE} --bandwidth 25k,100k,500k,2.4M",
    "accuracy-field": "evaluate field4 --environment mixed",
    "plan": "plan uneven --snr 0 --snr-distance 500",
}

Row = dict[str, str]


@dataclass(frozen=True)
class RunSettings:
    """The --trials and --jobs for every `directloc evaluate`."""

    trials: int
    jobs: int | None


def directloc(*arguments: object) -> str:
    command = [sys.executable, "-m", "gnuradio.directloc", *map(str, arguments)]
    ran = subprocess.run(command, capture_output=True, text=True)
    if ran.returncode:
        sys.exit(f"{' '.join(command)}\n{ran.stderr}")
    return ran.stdout


def evaluate(scene: str, options: str, run: RunSettings) -> list[Row]:
    """A row of the command's CSV for each case and method, with `ml` last."""
    with tempfile.TemporaryDirectory() as folder:
        table = Path(folder, "scores.csv")
        settings = f"{options} --method ml --trials {run.trials}".split()
        settings += ["--min-separation", "150"] * (scene in SCENES)
        settings += ["--jobs", str(run.jobs)] * bool(run.jobs)
        directloc("evaluate", DOCS / "scenes" / f"{scene}.yaml", *settings, "--output", table)
        return list(csv.DictReader(table.read_text().splitlines()))


def figure(row: Row, name: str, low: float = 0.0, high: float = np.inf) -> str:
    """One figure of a row as a table's cell, in bold if it is outside `low` to `high`."""
    if row["refused"] or not row[name]:
        return "refused" if row["refused"] else "-"
    value = float(row[name])
    text = f"{value:.2f}" if name.startswith(("ratio", "rms", "bound")) else f"{value:.1%}"
    text = f"{value:.0f}" if name in FIELD_FIGURES else text
    return text if low <= value <= high else f"**{text}**"


def coverage(row: Row) -> str:
    return figure(row, "coverage", 0.92, 0.98)


def field(run: RunSettings) -> Iterator[Iterable[str]]:
    yield (
        *("Sites", "Environment", "`ml`: median / 90% (m)", "Radius (m)", "Ellipse"),
        *("`posterior`: median / 90% (m)", "Radius (m)", "Ellipse"),
        "`robust-crossing`: median / 90% (m)",
    )
    cases = [(*each, name) for each in FIELD_SCENES.items() for name in ENVIRONMENTS]
    for sites, scene, environment in (*cases, (4, "city", "city")):
        options = f"--environment {environment} --method posterior --method robust-crossing"
        posterior, crossing, ml = evaluate(scene, f"--sources 1 {options}", run)
        aims = {name: float(posterior[name]) for name in FIELD_FIGURES}
        yield (
            *(str(sites), environment),
            *field_figures(ml, **aims),
            figure(ml, "coverage", 0.92, 0.99),
            *field_figures(posterior),
            figure(posterior, "coverage"),
            field_figures(crossing)[0],
        )


def field_sources(run: RunSettings) -> Iterator[Iterable[str]]:
    yield (
        *("Sites", "Sources", "`ml`: median / 90% (m)", "Radius (m)", "Ellipse"),
        "`robust-crossing`: median / 90% (m)",
    )
    for sites, scene in FIELD_SCENES.items():
        rows = evaluate(scene, "--sources 1,2 --method robust-crossing", run)
        for crossing, ml in (rows[:2], rows[2:]):
            yield (
                *(str(sites), ml["sources"]),
                *field_figures(ml, p90_error=2 * float(rows[1]["p90_error"])),
                figure(ml, "coverage", 0.9),
                field_figures(crossing)[0],
            )


def field_memory(run: RunSettings) -> Iterator[Iterable[str]]:
    yield "Sites", "Environment", "Windows", "Median / 90% (m)", "Radius (m)", "Ellipse"
    for (sites, scene), environment in product(FIELD_SCENES.items(), ("rural", "suburb")):
        case, options = (str(sites), environment), f"--environment {environment}"
        (one,) = evaluate(scene, options, run)
        yield *case, "1", *field_figures(one), figure(one, "coverage", 0.9)
        for echoes, aim in (("new", float(one["median_error"]) / 2), ("same", np.inf)):
            (ml,) = evaluate(scene, f"{options} --windows 40 --memory all --{echoes}-echoes", run)
            figures = field_figures(ml, median_error=aim)
            yield *case, f"40, {echoes} echoes", *figures, figure(ml, "coverage", 0.9)


def field_figures(row: Row, **highest: float) -> tuple[str, str]:
    """The median with the 90th percentile, and the ellipse's radius."""
    median, ninetieth, radius = (
        figure(row, name, high=highest.get(name, np.inf)) for name in FIELD_FIGURES
    )
    return f"{median} / {ninetieth}", radius


def errors(run: RunSettings) -> Iterator[Iterable[str]]:
    yield (
        *("Options", "Scene", "Bound (m)", "Ratio", "Kept", "Lost", "Ellipse"),
        *("Two-step: kept", "Two-step: lost", "Aim"),
    )
    for options, ratio, lost in ERRORS:
        for scene in SCENES:
            baseline, ml = evaluate(scene, f"{options} --method two-step-weighted", run)
            yield (
                f"`{options}`",
                scene,
                figure(ml, "bound"),
                figure(ml, "ratio", high=ratio),
                figure(ml, "ratio_kept", high=ratio),
                figure(ml, "lost", high=lost),
                coverage(ml),
                figure(baseline, "ratio_kept"),
                figure(baseline, "lost"),
                f"{ratio}, {lost:.0%}",
            )


def site_errors(run: RunSettings) -> Iterator[Iterable[str]]:
    yield "Options", "Scene", "Bound (m)", "Ratio", "Kept", "Lost", "Ellipse"
    for options, *_ in ERRORS:
        for scene in SCENES:
            (ml,) = evaluate(scene, f"{options} {SITE_ERRORS}", run)
            figures = (figure(ml, name) for name in ("bound", "ratio", "ratio_kept", "lost"))
            yield f"`{options}`", scene, *figures, coverage(ml)


def counts(run: RunSettings) -> Iterator[Iterable[str]]:
    yield "Options", "Figure", *SCENES
    counting = "--snr 0 --snapshots 8192 --noise-spread 2 --auto-count"
    cases = [f"--sources 0{more}" for more in ("", " --noise-spread 2", f" {counting}")]
    for options in cases:
        rows = (evaluate(scene, options, run)[0] for scene in SCENES)
        yield f"`{options}`", "false alarms", *(figure(r, "false_alarms", high=0.01) for r in rows)
    for options in (f"--sources {sources} {counting}" for sources in (1, 2, 3)):
        rows = (evaluate(scene, options, run)[0] for scene in SCENES)
        yield f"`{options}`", "right count", *(figure(r, "right_count", low=0.95) for r in rows)


def wideband(run: RunSettings) -> Iterator[Iterable[str]]:
    yield (
        *("Options", "Scene", "Bound (m)", "64 bands (m)", "Ratio", "Lost", "Ellipse"),
        *("No bands (m)", "`sync: none` (m)"),
    )
    for options in WIDEBAND:
        for scene in SCENES:
            bands, narrow, unsynced = evaluate(scene, f"{options} {WIDE}", run)
            yield (
                f"`{options}`",
                scene,
                figure(bands, "bound"),
                figure(bands, "rms_error"),
                figure(bands, "ratio", high=1.3),
                figure(bands, "lost"),
                coverage(bands),
                figure(narrow, "rms_error"),
                figure(unsynced, "rms_error"),
            )


def measured(folder: Path, snapshots: int) -> Iterator[Iterable[str]]:
    """Scores `directloc locate` on a measured recording, run as a user would run it."""
    yield "Recording", "Windows", "Median error (m)", "Median semi-major axis (m)", "Ellipse"
    scenario, recordings = folder / "scenario.yaml", sorted(folder.glob("*.sigmf-meta"))
    search = Scenario.load(scenario).search
    lines = directloc("locate", scenario, *recordings, "--snapshots", snapshots, "--format=jsonl")
    fixes = [Fix.from_dict(json.loads(line)) for line in lines.splitlines()]
    truth = {
        int(row["window"]): np.array([[float(row[axis]) for axis in search.axes]])
        for row in csv.DictReader((folder / "truth.csv").read_text().splitlines())
    }
    outcomes = [judge(search, truth[fix.window], fix) for fix in fixes]
    distances = np.nan_to_num([outcome.errors for outcome in outcomes], nan=np.inf)
    axes = [source.ellipse.semi_major for fix in fixes for source in fix.sources]
    covered = sum(outcome.covered for outcome in outcomes)
    yield (
        folder.name,
        str(len(fixes)),
        f"{np.median(distances):.3f}",
        f"{np.median(axes):.3f}",
        f"{covered} of {len(fixes)}, {covered / len(fixes):.1%}",
    )


def draw_plots() -> None:
    for name, line in PLOTS.items():
        command, scene, *options = line.split()
        options += ["--trials", "100"] * (command == "evaluate")
        picture = DOCS / "images" / f"{name}.png"
        directloc(command, DOCS / "scenes" / f"{scene}.yaml", *options, "--plot", picture)
        print(f"Drew {picture}", flush=True)


def report(name: str, rows: Iterator[Iterable[str]], caption: str, write: bool) -> None:
    """Prints the table row by row. With `write`, also replaces it in docs/accuracy.md."""
    headings = list(next(rows))
    lines = [f"| {' | '.join(headings)} |", f"{'|---' * len(headings)}|"]
    print(f"\n{name}\n", *lines, sep="\n")
    for row in rows:
        lines.append(f"| {' | '.join(row)} |")
        print(lines[-1], flush=True)
    if write:
        page = DOCS / "accuracy.md"
        start, end = f"<!-- {name} -->", "<!-- end -->"
        before, rest = page.read_text(encoding="utf-8").split(start)
        parts = [before + start, "\n".join(lines), caption, end + rest.split(end, 1)[1]]
        page.write_text("\n\n".join(filter(None, parts)), encoding="utf-8")


def main() -> None:
    simulated = (field, field_sources, field_memory, errors, site_errors, counts, wideband)
    tables = {table.__name__: table for table in simulated}
    recorded = {
        "measured": measured,
        "measured_arrays": lambda *recording: Measured(*recording).arrays(),
        "measured_pairs": lambda *recording: Measured(*recording).pairs(),
    }
    parser = argparse.ArgumentParser(description=__doc__)
    known = [*tables, *recorded, "plots"]
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(known)}; by default all tables")
    parser.add_argument("--trials", type=int, default=400)
    parser.add_argument("--jobs", type=int, help="processes; by default one for each core")
    parser.add_argument("--write", action="store_true", help="put the tables into the page")
    parser.add_argument("--recording", type=Path, metavar="FOLDER", help=Measured.__doc__)
    parser.add_argument("--snapshots", type=int, default=148, help="in a window of the recording")
    arguments = parser.parse_args()
    parts = arguments.parts or [*tables, *(recorded if arguments.recording else ())]
    if set(parts) - set(known) or (recorded.keys() & parts and not arguments.recording):
        parser.error(f"choose parts from {', '.join(known)}; the measured ones need --recording")
    for part in parts:
        if part == "plots":
            draw_plots()
        elif part in recorded:
            rows = recorded[part](arguments.recording, arguments.snapshots)
            report(part, rows, "", arguments.write)
        else:
            rows = tables[part](RunSettings(arguments.trials, arguments.jobs))
            report(part, rows, f"With `--trials {arguments.trials}`.", arguments.write)


if __name__ == "__main__":
    main()
