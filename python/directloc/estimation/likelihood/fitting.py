"""The likelihood of a window's signals for a given number of sources."""

from functools import cached_property

import numpy as np

from ...directloc_python import kernels
from ..grid import Grid
from ..signals import Signals

# How far, in sizes of the search area, a source held at its edge is followed outside.
MARGIN = 3.0


class Fitting:
    """A misfit is chi-squared, with `freedom` degrees, where the model holds."""

    def __init__(self, grid: Grid, signals: Signals, sources: int) -> None:
        self.grid, self.signals, self.sources = grid, signals, sources
        sites, rank = len(grid.sites), signals.rank
        # One signal leaves each site free to weigh its sources as it likes: no gains to fit.
        self.joint = signals.sync == "time" and rank > 1 and sites > 1
        observation = kernels.Observation([signals.data], signals.whitening, self.joint)
        self.likelihood = kernels.Likelihood(grid.manifold, observation)

        blending = 2 * rank * signals.spurs * (sites if signals.sync == "none" else 1)
        spent = sources * len(grid.free) + blending
        self.freedom = max(self.likelihood.freedom(sources) - spent, 1.0)
        self._limit = kernels.chi_squared_limit(self.freedom, 3.3)
        self._scan_weights = self.likelihood.scan_weights()[:, None]
        self._scan_data = signals.data * self._scan_weights

    @cached_property
    def energies(self) -> np.ndarray:
        return self.likelihood.energies()

    def fit(self, points: np.ndarray) -> kernels.Solution:
        return self.likelihood.fit(kernels.Solution(points))

    def is_good(self, solution: kernels.Solution) -> bool:
        """Whether noise alone can explain what the solution leaves."""
        return solution.misfit < self._limit

    def chance_of_noise_alone(self, solution: kernels.Solution) -> float:
        """`is_good` without its edge. It is 0 once errors have been counted as noise."""
        if self.signals.uncapped is not None or solution.site_weights.min() < 1:
            return 0.0
        sure, doubtful = (kernels.chi_squared_limit(self.freedom, sigmas) for sigmas in (2.5, 4))
        return min(max((doubtful - solution.misfit) / (doubtful - sure), 0.0), 1.0)

    def noise_scale(self, solution: kernels.Solution) -> float:
        """How many times more is left than noise explains."""
        return 1.0 if self.is_good(solution) else solution.misfit / self.freedom

    def spectrum(self) -> np.ndarray:
        """A MUSIC scan, which peaks at each source if there are as many signals."""
        data, grid = self._scan_data, self.grid
        if self.joint:
            return grid.steering.scan_gains(kernels.orthonormal_basis(data), data[:, :0])
        energies = grid.site_sums(np.abs(data) ** 2)[grid.site_of]
        return grid.steering.scan_sites(data / np.sqrt(energies + 30), grid.no_points)

    def scan_beside(self, points: np.ndarray) -> np.ndarray:
        """What one more source would explain, if each site could mix the signals as it liked."""
        return self.grid.steering.scan_sites(self._scan_data, points)

    def scan_instead(
        self, solution: kernels.Solution, source: int, steering: kernels.SteeringGrid
    ) -> np.ndarray:
        """What one source would explain from each grid point, with the others held still."""
        others = [other for other in range(len(solution.points)) if other != source]
        if not self.joint or self.signals.rank < len(solution.points):
            return steering.scan_sites(self._scan_data, solution.points[others])
        known = self.likelihood.columns(solution)[:, others] * self._scan_weights
        return steering.scan_gains(self._scan_data, known)

    def scan_after(self, points: np.ndarray) -> np.ndarray:
        """What one more source would explain, after those at `points` have taken their share."""
        if not self.joint or self.signals.rank <= len(points):
            return self.scan_beside(points)
        known = self._scan_data[:, :0]
        if len(points):
            known = self.likelihood.columns(self.fit(points)) * self._scan_weights
        return self.grid.steering.scan_gains(self._scan_data, known)
