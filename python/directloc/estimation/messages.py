"""The text of the solver's warnings: why there is no source, and what the user can mend."""

import numpy as np

from ..directloc_python import kernels
from .grid import Grid

NO_FIT, NO_RANGE = "no-fit", "no-range"
_CHECK_CHANNELS = (
    "calibrate the channels, and check the frequency, the antenna order, and for a DC spike"
)
WHY_NO_SOURCE = {
    NO_FIT: f"the signal fits no place better than chance; {_CHECK_CHANNELS}",
    NO_RANGE: (
        "the source has a bearing but no range, as the bearings of the sites that hear it do not "
        "cross; add a site to one side, or search azimuth"
    ),
}
_Kind = kernels.DiagnosticKind


def source_warning(grid: Grid, diagnostic: kernels.Diagnostic) -> str:
    """The rest of a sentence that begins with the source's name."""
    kind, axis = diagnostic.kind, grid.search.axes[diagnostic.index]
    if kind == _Kind.WEAK_FIT:
        return f"fits hardly better than chance; unless echoes are strong, {_CHECK_CHANNELS}"
    if kind == _Kind.NOT_CONVERGED:
        return f"comes from a fit that did not converge, and may be wrong; {_CHECK_CHANNELS}"
    if kind == _Kind.ON_EDGE:
        return (
            f"is on the edge of the search area in {axis}, and may lie outside it; widen the search"
        )
    if kind == _Kind.NO_HEIGHT:
        return (
            f"has no {'height' if axis == 'up' else axis}: this geometry hardly tells it; "
            f"give `{axis}` one value, or add a site"
        )
    return (
        f"is ambiguous: a place near {roughly(grid, diagnostic.values)} fits as well (a mirror "
        "image, a grating lobe or wrongly paired bearings), and the error covers both; narrow the "
        "search, add a site, or check the antenna spacing"
    )


def headings_warning(diagnostic: kernels.Diagnostic) -> str:
    return (
        f"the sites' bearings disagree by about {diagnostic.values[0]:.0f} degree(s) more than "
        "declared; check their headings and positions, or raise heading_error"
    )


def too_few_warnings(found: int, asked: int | None) -> list[str]:
    if not 0 < found < (asked or 0):
        return []
    return [
        f"only {found} of the {asked} sources asked for were found: the rest are silent, too "
        "weak, or too close to another to tell apart"
    ]


def roughly(grid: Grid, point: np.ndarray) -> str:
    if grid.search.finds_direction:
        point = np.array([point[0] % 360, point[1]])
    # Two digits keep the distinct warnings few: each becomes a PMT symbol, which is never freed.
    return ", ".join(f"{grid.search.axes[at]} {float(f'{point[at]:.2g}'):g}" for at in grid.free)
