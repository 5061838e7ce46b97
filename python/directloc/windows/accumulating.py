"""Sums the samples of all sites into a window's covariances."""

from typing import Any

import numpy as np

from ..directloc_python import BandAccumulator, CovarianceAccumulator
from ..model.scenario import Scenario
from .window import Window


class WindowAccumulator:
    """Sums blocks of samples into one covariance, or one for each sub-band, until `take`.

    Raises ValueError for a number of `bands` that cannot be made.
    """

    def __init__(
        self, scenario: Scenario, bands: int, sample_rate: float | None, remove_mean: bool = False
    ) -> None:
        self._is_narrow, self._sample_rate = bands == 1, sample_rate
        if self._is_narrow:
            self._kernel = CovarianceAccumulator(scenario.channels, remove_mean)
        else:
            self._kernel = BandAccumulator(
                channels=list(scenario.site_sizes),
                bands=bands,
                sample_rate=sample_rate,
                site_delays=list(scenario.site_delays),
                remove_mean=remove_mean,
            )

    def add(self, samples: np.ndarray) -> None:
        """Adds (channels, n) samples to the present window."""
        self._kernel.add(samples)

    def reset(self) -> None:
        """Call this after a gap or a retune, so that no FFT frame spans it."""
        if not self._is_narrow:
            self._kernel.reset()

    def take(self, **fields: Any) -> Window:
        """Ends the window. `fields` are those of `Window` that the samples do not tell."""
        samples, taken = self._kernel.count, self._kernel.take()
        if self._is_narrow:
            return Window(taken[None], samples, sample_rate=self._sample_rate, **fields)
        return Window(
            taken.covariances,
            taken.snapshots,
            sample_rate=self._sample_rate,
            site_delays=taken.site_delays,
            frequency_offsets=taken.frequency_offsets,
            **fields,
        )
