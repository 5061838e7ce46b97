"""Each reported source's covariance, and the warnings that say why it is not smaller."""

import numpy as np

from ..grid import Grid
from .consensus import MARGIN, Consensus
from .estimate import Estimate

# An offset that is added to a covariance with this weight lies inside the 95% region.
_COVERING = 1 / 3


def covariances_of(
    estimate: Estimate, reported: np.ndarray, partners: list[int]
) -> tuple[list[np.ndarray], list[str]]:
    """For each reported point, which stands for the estimate's source `partners[i]`.

    The likelihood's curvature says where the source is. A reported point that lies elsewhere,
    because a cheaper method chose it or the search area ends, has that distance as a further error.
    """
    grid, consensus = estimate.fitting.grid, estimate.consensus
    anchors, free = consensus.solution.points, grid.free
    rivals = [other[grid.match(anchors, other)] for other in (*estimate.twins, *consensus.rivals)]
    held = grid.on_edge(reported)
    covariances, warnings = [], []
    for number, source in enumerate(partners):
        spread, causes = _spread_of(estimate, source)
        causes += [_edge_warning(grid, axis) for axis in free if held[number, axis]]
        offset = grid.difference(reported[number], anchors[source])[free]
        spread = spread + offset * offset[:, None]
        for index, rival in enumerate(rivals):
            spread, distance = _covering(
                spread, grid.difference(rival[source], reported[number])[free]
            )
            if distance > 25 and index < len(estimate.twins):
                causes.append(_twin_warning(grid, rival[source]))
        covariances.append(grid.embedding @ ((spread + spread.T) / 2) @ grid.embedding.T)
        name = f"source {number + 1}" if len(partners) > 1 else "the source"
        warnings += [f"{name} {cause}" for cause in causes]
    return covariances, warnings


def _covering(spread: np.ndarray, offset: np.ndarray) -> tuple[np.ndarray, float]:
    """A covariance that reaches `offset`, and how many squared sigmas away that was."""
    distance = float(offset @ np.linalg.solve(spread, offset))
    if distance > 1 / _COVERING:
        spread = spread + _COVERING * np.outer(offset, offset)
    return spread, distance


def _spread_of(estimate: Estimate, source: int) -> tuple[np.ndarray, list[str]]:
    """The covariance of one source's own minimum, and why it is large if it is."""
    grid, points = estimate.fitting.grid, estimate.consensus.solution.points
    spread = estimate.consensus.spread_of(source)
    for end in estimate.valleys[source] if estimate.valleys else []:
        spread, _ = _covering(spread, grid.difference(end, points[source])[grid.free])
    if spread.trace() > (anywhere := (MARGIN * grid.sides.max()) ** 2):
        variances, axes = np.linalg.eigh(spread)
        spread = axes * np.minimum(variances, anywhere) @ axes.T
    if chance := estimate.consensus.chance:
        spread = spread + np.diag(min(10 * chance, 1) * grid.sides**2 / 12)
    if chance > 0.01:
        return spread, [
            "fits hardly better than chance, and may be anywhere; calibrate the channels, and "
            "check the frequency, the antenna order, and for a DC spike or strong reflections"
        ]
    causes = [] if estimate.consensus.suspects else _too_vague(grid, spread)
    if causes and not grid.search.finds_direction:
        # A bearing's error grows with the range, which may be anything.
        growth = min(
            float(np.linalg.norm(grid.sides)) / (grid.range_of(points[source]) + 1e-9), 100
        )
        spread = spread + np.linalg.eigvalsh(spread)[0] * growth**2 * np.eye(len(spread))
    # The curvature holds only while the error is small beside the distance between sources.
    crowding = spread.trace() ** 0.5 / (grid.gap_around(points, source) + 1e-15)
    if crowding > 0.2 and not causes:
        causes.append("is barely told apart from another, and may be further off than shown")
    return spread * (1 + 4 * min(crowding, 1)), causes


def _edge_warning(grid: Grid, axis: int) -> str:
    return (
        f"is on the edge of the search area in {grid.search.axes[axis]}, and may lie outside it; "
        "widen the search"
    )


def _twin_warning(grid: Grid, point: np.ndarray) -> str:
    if grid.search.finds_direction:
        point = np.array([point[0] % 360, point[1]])
    # Two digits: a message is a PMT symbol, and those are never freed.
    place = ", ".join(f"{grid.search.axes[at]} {float(f'{point[at]:.2g}'):g}" for at in grid.free)
    return (
        f"is ambiguous: a twin near {place} fits as well (a mirror image, a grating lobe or "
        "wrongly paired bearings), and the error covers both; narrow the search, add a site, or "
        "check the antenna spacing"
    )


def _too_vague(grid: Grid, spread: np.ndarray) -> list[str]:
    shares = np.sqrt(spread.diagonal()) / grid.sides
    if shares.max() < 0.2:
        return []
    axis = grid.search.axes[grid.free[int(shares.argmax())]]
    if grid.search.finds_direction:
        return [f"has no {axis}: the array's geometry cannot tell it here, or the signal is weak"]
    if axis == "up" and shares[:-1].max(initial=0) < 0.2:
        return ["has no height: this geometry hardly tells it; give `up` one value, or add a site"]
    variances = np.linalg.eigvalsh(spread)
    if len(variances) == 1 or variances[-1] > 25 * variances[0]:
        return [
            "has a bearing but no range: in this geometry the bearings of the sites that hear it "
            "do not cross; add a site to one side, or search azimuth"
        ]
    return ["is barely located within the search area: the signal is weak or fits badly"]


def misfit_warnings(grid: Grid, consensus: Consensus) -> list[str]:
    names = [grid.sites[site].name for site in sorted(consensus.suspects)]
    check = "check heading, antenna order and calibration"
    if len(names) == 1:
        return [f"site {names[0]} disagrees with the others and was given no weight; {check}"]
    if names:
        return [
            f"one of the sites {', '.join(names)} disagrees with the others, and the error covers "
            f"each case; {check}"
        ]
    if consensus.misfits:
        return [
            "the fit leaves more than noise explains (reflections, calibration, headings or more "
            "sources), so the error was widened"
        ]
    return []
