"""Each reported source's covariance, and the warnings that say why it is not smaller."""

import math

import numpy as np

from .consensus import Consensus
from .exploring import Exploration
from .grid import Grid

# A minimum whose misfit is within this of the best is 2% as likely, or more.
RIVAL_MISFIT = 8.0
# A point whose offset is added to a covariance with this weight lies inside the 95% region.
COVERING = 1 / 3


def twins_of(exploration: Exploration) -> list[np.ndarray]:
    """Other sets of points that fit about as well as the best."""
    best, *others = exploration.minima
    limit = best.misfit + RIVAL_MISFIT * exploration.fitting.noise_scale(best)
    return [other.points for other in others if other.misfit < limit]


def covariances_of(
    grid: Grid,
    consensus: Consensus,
    twins: list[np.ndarray],
    reported: np.ndarray,
    partners: list[int],
) -> tuple[list[np.ndarray], list[str]]:
    """For each reported point, which stands for the consensus's source `partners[i]`.

    The likelihood's curvature says where the source is. A reported point that lies elsewhere,
    because a cheaper method chose it or the search area ends, has that distance as a further error.
    """
    anchors, free = consensus.solution.points, grid.free
    rivals = [other[grid.match(anchors, other)] for other in (*twins, *consensus.rivals)]
    held = grid.on_edge(reported)
    covariances, warnings = [], []
    for number, source in enumerate(partners):
        own = slice(source * len(free), (source + 1) * len(free))
        spread = consensus.covariance[own, own]
        causes = _too_vague(grid, spread)
        if causes and not grid.search.finds_direction:
            # A bearing's error grows with the range, which may be anything.
            nearest = np.linalg.norm(grid.positions - anchors[source], axis=1).min()
            reach = np.linalg.norm(grid.sides) / max(nearest, 1e-9)
            spread = spread + np.linalg.eigvalsh(spread)[0] * min(reach**2, 1e4) * np.eye(len(free))
        if len(anchors) > 1:
            # The curvature holds only while the error is small beside the distance between sources.
            gaps = (grid.difference(anchors, anchors[source]) ** 2).sum(axis=1).tolist()
            crowding = math.sqrt(spread.trace() / max(sorted(gaps)[1], 1e-30))
            spread = spread * (1 + 4 * min(crowding, 1))
            if crowding > 0.2 and not causes:
                causes.append(
                    "is barely told apart from another, and may be further off than shown"
                )
        causes += [_edge_warning(grid, axis) for axis in free if held[number, axis]]
        offset = grid.difference(reported[number], anchors[source])[free]
        spread = spread + offset * offset[:, None]
        for index, rival in enumerate(rivals):
            offset = grid.difference(rival[source], reported[number])[free]
            distance = offset @ np.linalg.solve(spread, offset)
            if distance > 1 / COVERING:
                spread = spread + COVERING * np.outer(offset, offset)
            if distance > 25 and index < len(twins):
                causes.append(_twin_warning(grid, rival[source]))
        covariances.append(grid.embedding @ ((spread + spread.T) / 2) @ grid.embedding.T)
        name = f"source {number + 1}" if len(partners) > 1 else "the source"
        warnings += [f"{name} {cause}" for cause in causes]
    return covariances, warnings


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
        return ["has no height: the geometry is too flat; fix `up`, or raise a site"]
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
