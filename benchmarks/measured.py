"""The tables of docs/accuracy.md that come from a measured recording."""

import csv
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import combinations
from pathlib import Path

import numpy as np
from gnuradio.directloc import Estimator, Scenario
from gnuradio.directloc.recordings.opening import open_recordings
from gnuradio.directloc.study.scoring import Outcome, judge, score

HEADINGS = ("Fixes", "No position", "Median (m)", "90% (m)", "Radius (m)", "Ellipse")


class Measured:
    """A folder with scenario.yaml, a recording for each site, and truth.csv with a row a window."""

    def __init__(self, folder: Path, snapshots: int) -> None:
        self._scenario, self._snapshots = Scenario.load(folder / "scenario.yaml"), snapshots
        recordings = open_recordings(sorted(folder.glob("*.sigmf-meta")))
        self._windows_at: dict[tuple[float, ...], list[np.ndarray]] = {}
        for row in csv.DictReader((folder / "truth.csv").read_text().splitlines()):
            place = tuple(float(row[axis]) for axis in self._scenario.search.axes)
            start = int(row["window"]) * snapshots
            samples = np.vstack([recording.read(start, snapshots) for recording in recordings])
            self._windows_at.setdefault(place, []).append(samples.astype(complex))

    def arrays(self) -> Iterator[Iterable[str]]:
        """Every choice of one, two and three of the sites, and all of them, in every window."""
        yield "Arrays", *HEADINGS
        sites = len(self._scenario.sites)
        for count in sorted({1, 2, 3, sites} & set(range(sites + 1))):
            choices = combinations(range(sites), count)
            outcomes = [outcome for chosen in choices for outcome in self._outcomes(chosen, 1)]
            yield f"{count} of {sites}", *_figures(outcomes)

    def pairs(self) -> Iterator[Iterable[str]]:
        """The samples of every two places added together, window by window."""
        yield "Sources", *HEADINGS
        yield "2", *_figures(list(self._outcomes(range(len(self._scenario.sites)), 2)))

    def _outcomes(self, chosen: Sequence[int], sources: int) -> Iterator[Outcome]:
        """Locates with the `chosen` sites, in the sum of the samples from `sources` places."""
        whole = self._scenario
        scenario = replace(whole, sites=tuple(whole.sites[site] for site in chosen))
        channels = np.r_[tuple(whole.site_slices[site] for site in chosen)]
        estimator = Estimator(scenario, sources=sources)
        for places in combinations(self._windows_at, sources):
            for windows in zip(*(self._windows_at[place] for place in places), strict=False):
                samples = np.sum(windows, axis=0)[channels]
                covariance = samples @ samples.conj().T / self._snapshots
                answer = estimator.locate(covariance, self._snapshots)
                yield judge(scenario.search, np.array(places), answer)


def _figures(outcomes: list[Outcome]) -> list[str]:
    result = score("ml", outcomes, np.full((len(outcomes), len(outcomes[0].errors)), np.inf))
    lengths = (result.median_error, result.p90_error, result.ellipse_radius)
    return [
        str(result.trials),
        f"{result.missing:.1%}",
        *(f"{length:.3f}" for length in lengths),
        f"{result.coverage:.1%}",
    ]
