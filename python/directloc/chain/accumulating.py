"""Recordings cut into windows, each summed a block at a time into its covariance."""

from bisect import bisect_right
from collections.abc import Callable, Iterator
from fractions import Fraction
from typing import Any

import numpy as np

from ..directloc_python import BandAccumulator, CovarianceAccumulator
from ..model.errors import DirectlocError, warn
from ..model.scenario import Scenario
from ..recordings.matching import absent_sites, first_channels
from ..recordings.timeline import Run
from .choices import WindowLength
from .choosing import ChosenChannel, Samples

# Of a site's power. About this much starts to widen the ellipse.
_HARMFUL_DC = 0.01
_DC_SAMPLES = 16_384


def warn_of_dc(scenario: Scenario, timeline: Samples) -> None:
    """A DC spike is coherent between channels, so it looks like one more transmitter."""
    remedy = "give --remove-mean"
    if isinstance(timeline, ChosenChannel):
        if not timeline.holds_centre(timeline.runs[0]):
            return
        if any(timeline.offsets(timeline.runs[0])):
            remedy = "narrow --bandwidth until it is outside the channel"
        timeline = timeline.band
    run = max(timeline.runs, key=lambda run: (not run.absent, run.length))
    count = min(run.length, _DC_SAMPLES)
    sums, energies = np.zeros(scenario.channels, complex), np.zeros(scenario.channels)
    with np.errstate(all="ignore"):
        for block in timeline.blocks(run, count):
            sums += block.sum(axis=1)
            energies += (np.abs(block) ** 2).sum(axis=1)
        steady = np.abs(sums) ** 2 / count
        shares = [steady[own].sum() / energies[own].sum() for own in scenario.site_slices]
    least = max(_HARMFUL_DC, 20 * timeline.oversampling / count)
    spiked = {
        s.name: share for s, share in zip(scenario.sites, shares, strict=True) if share > least
    }
    if spiked:
        worst = max(spiked, key=lambda name: spiked[name])
        others = f", and some at {len(spiked) - 1} more site(s)" if len(spiked) > 1 else ""
        warn(
            f"{spiked[worst]:.0%} of the power at site {worst} is at exactly 0 Hz{others}; if that "
            f"is the radio's DC spike and not the signal, {remedy}"
        )


def window_length(timeline: Samples, asked: WindowLength) -> int:
    """Refuses a length that gives no window, and tells of samples that will be left over."""
    longest = max(run.length for run in timeline.runs)
    length = asked.at(timeline.sample_rate) or min(timeline.usual_window, longest)
    if length > longest:
        remedy = f"--snapshots {longest} or fewer"
        if asked.seconds and timeline.sample_rate:
            remedy = f"a --window of {0.995 * longest / timeline.sample_rate:.3g} s or less"
        raise DirectlocError(
            f"a window of {length} samples is longer than the {longest} that the recordings have "
            f"in one piece; give {remedy}"
        )
    if at_breaks := sum(run.length % length for run in timeline.runs[:-1]):
        warn(f"{at_breaks} samples before gaps or retunes fill no whole window, and are dropped")
    return length


class Windows:
    """Iterates over the arguments for `Estimator.locate`. No window spans two runs."""

    def __init__(
        self, scenario: Scenario, timeline: Samples, length: int, bands: int, remove_mean: bool
    ) -> None:
        self._scenario, self._timeline, self._length, self._bands = (
            scenario,
            timeline,
            length,
            bands,
        )
        if bands == 1:
            self._accumulator = CovarianceAccumulator(scenario.channels, remove_mean)
            return
        if not timeline.sample_rate:
            raise DirectlocError("--bands needs the sample rate; give --sample-rate")
        if length < 2 * bands:
            raise DirectlocError(
                f"a window of {length} samples is too short for {bands} bands; "
                "give more --snapshots or fewer --bands"
            )
        try:
            self._accumulator = BandAccumulator(
                channels=[site.channels for site in scenario.sites],
                bands=bands,
                sample_rate=timeline.sample_rate,
                site_delays=list(scenario.site_delays),
                remove_mean=remove_mean,
            )
        except ValueError as error:
            raise DirectlocError(f"--bands {bands}: {error}") from error

    @property
    def samples(self) -> int:
        return sum(run.length - run.length % self._length for run in self._timeline.runs)

    def each(self, advance: Callable[[int], object]) -> Iterator[dict[str, Any]]:
        """`advance` is told of each number of samples read."""
        window = 0
        for run in self._timeline.runs:
            if self._bands > 1:
                self._accumulator.reset()
            done = 0
            for block in self._timeline.blocks(run, run.length - run.length % self._length):
                while block.size:
                    count = min(block.shape[1], self._length - done % self._length)
                    self._accumulator.add(block[:, :count])
                    advance(count)
                    block, done = block[:, count:], done + count
                    if done % self._length == 0:
                        yield {"window": window, **self._take(run, done)}
                        window += 1

    def _take(self, run: Run, done: int) -> dict[str, Any]:
        rate = self._timeline.sample_rate
        middle = None
        if run.time is not None and rate:
            middle = float(run.time + (done - Fraction(self._length, 2)) / Fraction(rate))
        shared = {
            "frequency": run.frequency,
            "sample_rate": rate,
            "oversampling": self._timeline.oversampling,
            "time": middle,
            "absent": absent_sites(self._scenario, self._timeline.recordings, run.absent),
        }
        taken = self._accumulator.take()
        if self._bands == 1:
            return {"covariance": taken, "snapshots": self._length, **shared}
        firsts = first_channels(self._timeline.recordings)
        lags = (run.lags[bisect_right(firsts, at.start) - 1] for at in self._scenario.site_slices)
        return {
            "covariance": taken.covariances,
            "snapshots": taken.snapshots,
            "site_delays": [
                delay + lag for delay, lag in zip(taken.site_delays, lags, strict=True)
            ],
            "frequency_offsets": taken.frequency_offsets,
            **shared,
        }
