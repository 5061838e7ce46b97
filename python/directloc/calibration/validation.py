"""Testing a fit on places that it has not seen."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .adjustment import Adjustment, Fit
from .array_model import misfit, misfit_slopes
from .places import Places, folds_of, sight_lines

_FOLDS = 4
# How many standard errors a gain must reach: chance does so about once in a hundred.
_BEYOND_CHANCE = 2.33
_LONGEST_TURN = 10.0


@dataclass(frozen=True, eq=False)
class Fold:
    left_out: np.ndarray
    """Indices of places."""
    fit: Fit
    """To all the others."""


@dataclass(frozen=True, eq=False)
class Comparison:
    """Something that should be small, at each place left out, without and with the calibration."""

    before: np.ndarray
    after: np.ndarray
    weights: np.ndarray

    @property
    def medians(self) -> tuple[float, float]:
        return self._median(self.before), self._median(self.after)

    @property
    def is_better(self) -> bool:
        """By a paired test on the logarithms, which a few wild places cannot sway."""
        count = self.weights.sum()
        if count <= 2:
            return False
        floor = 0.1 * min(self.medians) + 1e-12
        gains = np.log((self.before + floor) / (self.after + floor))
        mean = self.weights @ gains / count
        spread = np.sqrt(self.weights @ (gains - mean) ** 2 / (count - 2))
        return bool(mean > _BEYOND_CHANCE * spread / np.sqrt(count))

    def at(self, chosen: np.ndarray) -> "Comparison":
        return Comparison(self.before[chosen], self.after[chosen], self.weights[chosen])

    def _median(self, values: np.ndarray) -> float:
        order = np.argsort(values)
        shares = np.cumsum(self.weights[order])
        return float(values[order][np.searchsorted(shares, shares[-1] / 2)])


def fit_folds(adjustment: Adjustment, whole: Fit, places: Places) -> list[Fold]:
    sites = [model.site for model in adjustment.models]
    _, firsts, group = np.unique(places.groups, return_index=True, return_inverse=True)
    numbers = folds_of(sight_lines(sites, whole.points[firsts]), _FOLDS)[group]
    folds = []
    for number in np.unique(numbers):
        kept = numbers != number
        # From zero, so that nothing of the places left out is in it.
        start = adjustment.start(places[kept]).holding(whole.widths == 0)
        folds.append(Fold(np.flatnonzero(~kept), adjustment.fitted(start, places[kept])))
    return folds


def heading_scatter(folds: Sequence[Fold], at: int) -> float:
    """The jackknife's standard error of one unknown. It sees errors that neighbours share."""
    return float(np.std([fold.fit.unknowns[at] for fold in folds]) * np.sqrt(len(folds) - 1))


@dataclass(frozen=True, eq=False)
class Trial:
    """What one calibration of all sites makes of the places, each by the fold that left it out."""

    points: np.ndarray
    misfits: np.ndarray
    """(places, sites), at those points."""

    @staticmethod
    def of(adjustment: Adjustment, folds: Sequence[Fold], places: Places) -> "Trial":
        points, misfits = places.points.copy(), np.zeros(places.heard.shape)
        for fold in folds:
            own = places[fold.left_out]
            fit = adjustment.placed(replace(fold.fit, points=own.points), own)
            points[fold.left_out] = fit.points
            misfits[fold.left_out] = adjustment.misfits(fit.unknowns, own, fit.points)
        return Trial(points, misfits)


def bearing_errors(
    adjustment: Adjustment, folds: Sequence[Fold], places: Places, points: np.ndarray
) -> np.ndarray:
    """(places, sites) degrees between each site's own bearing and that of the point."""
    errors = np.zeros(places.heard.shape)
    for fold in folds:
        for at, (model, own) in enumerate(zip(adjustment.models, adjustment.slices, strict=True)):
            heard, unknowns = places.responses[at][fold.left_out], fold.fit.unknowns[own]
            # Turning the site one way is turning the point about it the other way.
            turns = np.arange(-180.0, 180.0, _scan_step(model.wavelength, model.site.aperture))
            seen = _turned(points[fold.left_out], model.site.position, turns[:, None])
            left = np.sum(abs(misfit(heard, model.response(unknowns, seen))) ** 2, axis=-1)
            # A line hears two bearings alike; the nearer one counts.
            turn = turns[np.argmin(left + 0.05 * abs(turns[:, None]) / 180, axis=0)]
            for _ in range(3):
                seen = _turned(points[fold.left_out], model.site.position, turn)
                response = model.response(unknowns, seen)
                slope = -model.turn_slope(unknowns, seen)[..., None]
                slope = misfit_slopes(heard, response, slope)[..., 0]
                pull = np.sum(slope.conj() * misfit(heard, response), axis=1).real
                step = pull / (np.sum(abs(slope) ** 2, axis=1) + 1e-18)
                turn = turn + np.clip(step, -_LONGEST_TURN, _LONGEST_TURN)
            errors[fold.left_out, at] = abs(turn)
    return errors


def _scan_step(wavelength: float, aperture: float) -> float:
    return float(np.clip(8 * wavelength / max(aperture, 1e-9), 0.5, 6))


def _turned(points: np.ndarray, centre: np.ndarray, degrees: np.ndarray) -> np.ndarray:
    """Clockwise about the centre."""
    if points.shape[1] == 2:
        return np.stack(np.broadcast_arrays(points[:, 0] + degrees, points[:, 1]), axis=-1)
    level = ((points - centre)[:, :2] @ [1, 1j]) * np.exp(-1j * np.radians(degrees))
    parts = np.broadcast_arrays(level.real + centre[0], level.imag + centre[1], points[:, 2])
    return np.stack(parts, axis=-1)


def likely_errors(
    adjustment: Adjustment,
    fit: Fit,
    folds: Sequence[Fold],
    places: Places,
    before: Trial,
    after: Trial,
) -> Comparison:
    """Where the truth is unknown: the errors of the fixes that the model implies.

    Both hold the echoes, and what no place could tell of the arrays. The calibration shifts each
    fix. The part of that shift that is chance is an error after it, and the rest was one before.
    """
    assert adjustment.search
    single = replace(places, groups=np.arange(len(places)))
    system = adjustment.equations(replace(fit, points=after.points), single)
    slopes = system.place_slopes
    precisions = np.where(fit.widths, fit.widths, np.inf) ** -2.0
    untold = fit.covariance * precisions @ fit.covariance
    unseen, by_model = (
        np.sum(slopes @ each * slopes, axis=(1, 2)) for each in (untold, fit.covariance - untold)
    )
    # The jackknife sees what the model does not: errors that a whole neighbourhood shares.
    moves = slopes @ np.column_stack([fold.fit.unknowns for fold in folds])
    chance = np.maximum(by_model, (len(folds) - 1) * moves.var(axis=2).sum(axis=1))
    lasting = np.trace(system.pp_inverse, axis1=1, axis2=2) + unseen
    shifts = np.sum((after.points - before.points)[:, adjustment.search.free] ** 2, axis=1)
    removed = np.maximum(shifts - chance, 0)
    return Comparison(np.sqrt(lasting + removed), np.sqrt(lasting + chance), places.weights)
