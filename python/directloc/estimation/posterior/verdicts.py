"""Whether a posterior is worth acting on, and what in it the user can mend."""

import math

import numpy as np

from ...model.fix import CONFIDENT_SQUARED_RADIUS, Ellipse
from ..grid import Grid
from .beliefs import Belief, Place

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

# Channels that were never calibrated reach odds of 20 to 1 in about one window of ten.
_WEAK_LOG_ODDS = math.log(20)
# Of the length of the search: the sigma of an even spread, which tells nothing.
_EVEN_SHARE = 12**-0.5
# An ellipse this many times longer than wide is a line of bearing.
_SLENDER = 20
# A wave with a larger share of noise may be a mere peak of it, at a site that hears nothing.
_MOST_NOISE = 0.2
# A warning that names a fault should seldom be wrong.
_SURE = 0.9
# Another order of antennas is named if chance would fit as well in one window of this many.
_ORDER_ODDS = 3000
# No order can fit far better than one that leaves less than this.
_POOR_RESIDUAL = 0.05


def status_of(grid: Grid, belief: Place) -> str:
    if belief.log_odds < 0:
        return NO_FIT
    level = sum(axis < 2 for axis in grid.free)
    if grid.search.finds_direction or not level:
        return "ok"
    sides = grid.sides.tolist()[:level]
    vague = np.linalg.inv(belief.information + grid.vaguest_information)
    local = _shares_of_chord(vague, sides)[0]
    if local > 2 * _EVEN_SHARE:
        return NO_RANGE
    if local < _EVEN_SHARE / _SLENDER:
        return "ok"
    # A place found by delays does not rest on bearings.
    if isinstance(belief, Belief) and _is_crossed_only_by_noise(grid, belief):
        return NO_RANGE
    # Bearings that are nearly parallel cross somewhere by chance, and look well placed there.
    along, across = _shares_of_chord(belief.covariance, sides)
    is_line = along > 0.7 * _EVEN_SHARE and across < along / _SLENDER
    return NO_RANGE if is_line or along > 2 * _EVEN_SHARE else "ok"


def _is_crossed_only_by_noise(grid: Grid, belief: Belief) -> bool:
    """A peak of the noise has a bearing too, and it often crosses that of the site that hears."""
    are_clear = [
        site.noise * size < _MOST_NOISE
        for site, size in zip(belief.sites, grid.sizes.tolist(), strict=True)
        if not math.isnan(site.bearing)
    ]
    return sum(are_clear) < 2 and not all(are_clear)


def _shares_of_chord(covariance: np.ndarray, sides: list[float]) -> tuple[float, float]:
    """The largest and the least level sigma, over the length of the search along the largest."""
    if len(sides) == 1:
        return (share := abs(covariance[0, 0]) ** 0.5 / sides[0]), share
    ellipse = Ellipse.of(covariance)
    angle = math.radians(ellipse.orientation)
    per_chord = max(abs(math.sin(angle)) / sides[0], abs(math.cos(angle)) / sides[1])
    scale = per_chord / CONFIDENT_SQUARED_RADIUS[2] ** 0.5
    return ellipse.semi_major * scale, ellipse.semi_minor * scale


def source_warnings(
    grid: Grid, belief: Place, ambiguities: list[np.ndarray], is_alone: bool
) -> list[str]:
    """Each is to follow the source's name."""
    causes = []
    # Beside other sources a sound array has few dimensions left in which to beat chance.
    if is_alone and belief.log_odds < _WEAK_LOG_ODDS and _is_well_heard(belief):
        causes.append(f"fits hardly better than chance; {_CHECK_CHANNELS}")
    names = [grid.search.axes[axis] for axis in grid.free]
    for at, name in enumerate(names):
        if belief.outside[at] > _SURE:
            causes.append(
                f"is on the edge of the search area in {name}, and may lie outside it; "
                "widen the search"
            )
        elif (
            name in ("up", "elevation") and belief.covariance[at, at] > (0.2 * grid.sides[at]) ** 2
        ):
            causes.append(
                f"has no {'height' if name == 'up' else name}: this geometry hardly tells it; "
                f"give `{name}` one value, or add a site"
            )
    other = next((point for point in ambiguities if _is_second_peak(grid, belief, point)), None)
    return causes + ([] if other is None else [_ambiguity_warning(grid, other)])


def _is_well_heard(belief: Place) -> bool:
    """If noise explains what is left, a poor fit is no fault of the array's."""
    return any(site.residual > 10 * site.noise for site in belief.sites)


def _is_second_peak(grid: Grid, belief: Place, point: np.ndarray) -> bool:
    """Whether the error reaches that point, though the curvature at the fix puts it far away."""
    offset = grid.difference(point, belief.point)[grid.free]
    reach = CONFIDENT_SQUARED_RADIUS[len(offset)]
    is_covered = offset @ np.linalg.solve(belief.covariance, offset) < 1.5 * reach
    return bool(is_covered and offset @ belief.information @ offset > 10 * reach)


def roughly(grid: Grid, point: np.ndarray) -> str:
    if grid.search.finds_direction:
        point = np.array([point[0] % 360, point[1]])
    # Two digits: a message is a PMT symbol, and those are never freed.
    return ", ".join(f"{grid.search.axes[at]} {float(f'{point[at]:.2g}'):g}" for at in grid.free)


def _ambiguity_warning(grid: Grid, point: np.ndarray) -> str:
    return (
        f"is ambiguous: a place near {roughly(grid, point)} fits as well (a mirror image, a "
        "grating lobe or wrongly paired bearings), and the error covers both; narrow the search, "
        "add a site, or check the antenna spacing"
    )


def site_warnings(grid: Grid, beliefs: list[Belief]) -> list[str]:
    """`beliefs` are strongest first."""
    warnings = []
    for at, site in enumerate(grid.sites):
        is_misaligned = sum(belief.sites[at].misaligned for belief in beliefs) > _SURE * len(
            beliefs
        )
        if order := _better_order(grid, beliefs[0], at, is_misaligned):
            warnings.append(
                f"site {site.name} disagrees with its antenna order: it fits far better if its "
                f"channels are connected to antennas {order}; check its cables"
            )
        elif is_misaligned:
            warnings.append(
                f"site {site.name} disagrees with the others and was given no weight; "
                "check heading, antenna order and calibration"
            )
    degrees, chance = beliefs[0].posterior.turn
    if chance > _SURE and degrees > 0.5:
        warnings.append(
            f"the sites' bearings disagree by about {degrees:.0f} degree(s) more than declared; "
            "check their headings and positions, or raise heading_error"
        )
    return warnings


def _better_order(grid: Grid, belief: Belief, at: int, is_misaligned: bool) -> str | None:
    site, size = belief.sites[at], int(grid.sizes[at])
    if size < 3 or size != grid.sites[at].channels:
        return None
    if not is_misaligned and site.residual < _POOR_RESIDUAL + 3 * size * site.noise:
        return None
    # Where the other sites fix the source, the order is told from its turns and mirror images.
    others = sum(each.trust for each in belief.sites) - site.trust
    is_placed = others > 1.5
    if is_placed and site.trust > _SURE:
        return None
    to_beat = 1.0 if is_misaligned else site.residual / 10
    tried = [grid.horizon.best_order(belief.waves, at, belief.point, to_beat)] if is_placed else []
    tried += [] if is_misaligned else [grid.horizon.best_order(belief.waves, at, None, to_beat)]
    for best in tried:
        by_chance = best.tried * (best.residual + site.noise) ** (size - 1)
        if best.antennas and best.residual < to_beat and by_chance * _ORDER_ODDS < 1:
            order = ", ".join(map(str, best.antennas))
            return order if is_placed and best is tried[0] else f"{order}, or that order turned"
    return None
