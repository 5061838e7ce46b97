"""The search for the likelihood's best minimum, and for any others that are nearly as good."""

from collections.abc import Iterator
from itertools import chain, combinations, islice

import numpy as np

from ...directloc_python import kernels
from .fitting import Fitting

MOST_STARTS = 24
PEAKS_TRIED = 4
# Bounds the time spent on a window that nothing fits. A descent costs about sources squared.
MOST_WORK = 700


def _stand_alone(peaks: kernels.Peaks, sources: int) -> bool:
    """Whether a MUSIC scan has a peak for each source, and no other that could be as high."""
    if len(peaks.values) < sources:
        return False
    return not (peaks.ceilings[sources:] > 2 * peaks.values[sources - 1] - 1.005).any()


class Exploration:
    """Alternating projection from several starts, with every step refined off the grid."""

    def __init__(self, fitting: Fitting) -> None:
        self.fitting = fitting
        self._grid = fitting.grid
        self.minima: list[kernels.Solution] = []
        """Distinct, and best first."""
        self._descents_left = max(MOST_WORK // fitting.sources**2, 4)
        self._explore()
        if fitting.sources > 1 and not fitting.joint and not self._grid.search.finds_direction:
            for start in islice(self._other_pairings(self.best.points), 6):
                self._descend(start)
        if len(self.minima) > 1:
            # Of mirror images, users mean the one that the arrays face.
            ties = [each for each in self.minima if each.misfit < 1.0001 * self.best.misfit + 0.01]
            ahead = max(ties, key=lambda each: self._grid.how_far_ahead(each.points))
            self.minima.sort(key=lambda each: each is not ahead)

    @property
    def best(self) -> kernels.Solution:
        return self.minima[0]

    @property
    def is_good(self) -> bool:
        return self.fitting.is_good(self.best)

    def _explore(self) -> None:
        fitting = self.fitting
        if fitting.sources == 1:
            peaks = self._grid.steering.peaks(fitting.scan_after(self._grid.no_points), PEAKS_TRIED)
            for point in self._worth_trying(peaks):
                self._descend(point[None])
            return
        # Without signals in common, bearings can be paired wrongly and still fit: look further.
        tied_together = fitting.joint or len(self._grid.sites) == 1
        fewest = 1 if tied_together and fitting.signals.rank >= fitting.sources else 6
        first = []
        if fitting.signals.rank >= fitting.sources:
            peaks = self._grid.steering.peaks(fitting.spectrum(), fitting.sources + 1)
            first = [self._completed(peaks.points[: fitting.sources])]
            if fitting.joint and _stand_alone(peaks, fitting.sources):
                self._descend(first[0])
                if fitting.is_good(self.best):
                    return
                self.minima.clear()
        fruitless = 0
        for tried, start in enumerate(islice(chain(first, self._starts()), MOST_STARTS), 1):
            before = self.best.misfit if self.minima else np.inf
            if (solution := self._descend(start)) is not None:
                self._alternate(solution)
            fruitless = 0 if self.best.misfit < 0.99 * before else fruitless + 1
            # Real arrays never fit to within the noise, but the right minimum leaves little.
            is_close = self.best.misfit < 0.01 * fitting.energies.sum()
            # Sites apart that do not fit are searched again, with their errors counted as noise.
            is_repeated = not tied_together and fitting.signals.uncapped is None
            patience = MOST_STARTS // (6 if is_repeated or (fitting.joint and is_close) else 2)
            if tried >= fewest and fitting.is_good(self.best):
                return
            if fruitless >= patience or self._descents_left <= 0:
                return

    def _starts(self) -> Iterator[np.ndarray]:
        fitting, grid = self.fitting, self._grid
        for point in grid.steering.peaks(fitting.scan_after(grid.no_points), PEAKS_TRIED).points:
            yield self._completed(point[None])
        for points in grid.scattered(fitting.sources - 1):
            partner = grid.steering.peaks(fitting.scan_beside(points), 1).points
            yield np.vstack([points, partner])

    def _other_pairings(self, points: np.ndarray) -> Iterator[np.ndarray]:
        """Where the two loudest sites' bearings cross if two sources trade theirs."""
        if len(self._grid.sites) < 2:
            return
        first, second = self._grid.positions[np.argsort(-self.fitting.energies)[:2], :2]

        def crossing(from_first: np.ndarray, from_second: np.ndarray) -> np.ndarray:
            rays = np.column_stack([from_first[:2] - first, second - from_second[:2]])
            reach = np.linalg.lstsq(rays, second - first, rcond=None)[0][0]
            return np.append(first + reach * rays[:, 0], from_first[2])

        for one, other in combinations(range(len(points)), 2):
            start = points.copy()
            start[one] = crossing(points[one], points[other])
            start[other] = crossing(points[other], points[one])
            fixed = self._grid.step == 0
            yield np.where(fixed, self._grid.low, start)

    def _completed(self, points: np.ndarray) -> np.ndarray:
        while len(points) < self.fitting.sources:
            scan = self.fitting.scan_after(self._grid.nudged(points))
            points = np.vstack([points, self._grid.steering.peaks(scan, 1).points])
        return points

    def _worth_trying(self, peaks: kernels.Peaks) -> Iterator[np.ndarray]:
        """The peaks that might match the highest; and for several sources, all until one fits."""
        least = 0.97 * peaks.values[0] - 30
        for point, ceiling in zip(peaks.points, peaks.ceilings, strict=True):
            if ceiling >= least or not (self.fitting.sources == 1 or self.is_good):
                yield point

    def _descend(self, start: np.ndarray) -> kernels.Solution | None:
        """The minimum below `start`, unless it is known already."""
        self._descents_left -= 1
        solution = self.fitting.fit(self._grid.nudged(start))
        for index, known in enumerate(self.minima):
            is_alike = abs(solution.misfit - known.misfit) < 0.05 * known.misfit + 5
            if is_alike and self._grid.same_points(solution.points, known.points):
                if solution.misfit > 0.99 * known.misfit - 0.1:
                    return None
                del self.minima[index]
                break
        self.minima.append(solution)
        self.minima.sort(key=lambda minimum: minimum.misfit)
        return solution

    def _alternate(self, solution: kernels.Solution) -> None:
        sources, grid = self.fitting.sources, self._grid
        settled = 0
        for turn in range(6 * sources):
            source = turn % sources
            peaks = grid.steering.peaks(
                self.fitting.scan_instead(solution, source, grid.steering), PEAKS_TRIED
            )
            held = solution.points
            settled += 1
            for point in self._worth_trying(peaks):
                if grid.steps_apart(point, held[source]) < 1.5:
                    continue
                start = held.copy()
                start[source] = point
                moved = self._descend(start)
                if moved is not None and moved.misfit < solution.misfit - 0.1:
                    solution, settled = moved, 0
                    break
            if settled == sources or self._descents_left <= 0:
                return
