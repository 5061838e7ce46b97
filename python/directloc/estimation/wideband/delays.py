"""Measures the delays between sites, and finds the points and clocks that explain them.

The peak of a delay is far narrower than a beam. It is searched for in time, by cross-correlation
at a fraction of its width, so that no grid in space can miss it.
"""

from dataclasses import dataclass

import numpy as np

from ...model.steering import path_lengths
from ..grid import Grid

# A band with this much has phases good to a few degrees.
_AMPLE_ENERGY = 1000


@dataclass
class Arrivals:
    """How one source reaches each site."""

    delays: np.ndarray
    """Seconds, up to a common term. NaN where no peak stands out."""
    precision: float
    """Seconds: well inside the peak."""

    @property
    def heard(self) -> np.ndarray:
        return np.isfinite(self.delays)


def travel_times(grid: Grid, points: np.ndarray) -> np.ndarray:
    """(sites, ...) seconds from each point."""
    return np.array([path_lengths(site, points) for site in grid.sites]) / grid.speed


def measure_arrivals(
    beams: np.ndarray, offsets: np.ndarray, spacing: float, expected: np.ndarray, doubt: float
) -> Arrivals:
    """`beams` is (sites, bands, signals) at unit noise; `expected` is good to `doubt` seconds.

    The sites join one by one, each against the sum of those before, so that all lock on to the same
    source even if the beams hold two.
    """
    delays = np.full(len(beams), np.nan)
    span = float(np.ptp(offsets))
    if span == 0:
        return Arrivals(delays, np.inf)
    lags = np.arange(-0.5, 0.5, min(spacing / span / 8, 1 / 32)) / spacing
    turns = np.exp(2j * np.pi * np.outer(lags, offsets))
    favour = 1 + np.exp(-0.5 * (lags / (doubt + 0.5 / span)) ** 2)
    energies = np.sum(np.abs(beams) ** 2, axis=(0, 2)) + 1e-30
    # A carrier would make one flat peak of every delay.
    capped = np.minimum(1, max(3 * np.median(energies), _AMPLE_ENERGY) / energies) ** 0.5
    beams = beams * (capped * np.exp(2j * np.pi * np.outer(expected, offsets)))[:, :, None]
    first, *others = np.argsort(-np.linalg.norm(beams, axis=(1, 2)))
    together, delays[first] = beams[first] * np.linalg.norm(beams[first]), expected[first]
    for site in others:
        correlation = turns @ (beams[site] * together.conj()).sum(axis=1) / np.linalg.norm(together)
        peak = int((np.abs(correlation) * favour).argmax())
        if abs(correlation[peak]) ** 2 > 30:
            delays[site] = expected[site] + lags[peak]
            together = together + beams[site] * turns[peak][:, None] * correlation[peak].conj()
    return Arrivals(delays, 0.05 / span)


def explain_arrivals(
    grid: Grid,
    arrivals: list[Arrivals],
    points: np.ndarray,
    covariance: np.ndarray,
    lateness_sigmas: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The points, near those given with their `covariance`, and the seconds that each site is late.

    Gauss-Newton on the delays. It need only land inside their peaks.
    """
    sources, free, sites = len(points), grid.free, len(grid.sites)
    coordinates = sources * len(free)
    prior = np.zeros((coordinates + sites,) * 2)
    prior[:coordinates, :coordinates] = covariance
    # A wider prior says no more, and would leave no digits for the measurements.
    widest = 1e6 * min((arrival.precision for arrival in arrivals), default=np.inf)
    prior[coordinates:, coordinates:] = np.diag(np.minimum(lateness_sigmas, widest) ** 2)
    shift, moved = np.zeros(len(prior)), points.copy()
    nudges = 1e-3 * np.diag(grid.step)[free]
    for _ in range(4):
        slopes, gaps = [np.empty((0, len(prior)))], [np.empty(0)]
        for source, arrival in enumerate(arrivals):
            heard = arrival.heard
            if heard.sum() < 2:
                continue
            times = travel_times(grid, np.vstack([moved[source], moved[source] + nudges]))
            slope = np.hstack([np.zeros((sites, coordinates)), np.eye(sites)])
            own = slice(source * len(free), (source + 1) * len(free))
            slope[:, own] = (times[:, 1:] - times[:, :1]) / nudges.sum(axis=1)
            gap = arrival.delays - times[:, 0] + slope[:, own] @ shift[own]
            for rows, values in ((slopes, slope[heard]), (gaps, gap[heard])):
                rows.append((values - values.mean(axis=0)) / arrival.precision)
        slope = np.vstack(slopes)
        spread = slope @ prior @ slope.T + np.eye(len(slope))
        shift = prior @ slope.T @ np.linalg.solve(spread, np.concatenate(gaps))
        moved[:, free] = points[:, free] + shift[:coordinates].reshape(sources, -1)
    return moved, shift[coordinates:]
