"""Cross-validation of a calibration: tests each fit on places that were left out of it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .adjustment import Adjustment, Fit
from .array_model import projected_jacobian, residual
from .places import Places, fold_numbers, sight_lines

_FOLDS = 4
# An improvement must reach this many standard errors: a one-sided test at the 1% level.
_Z_THRESHOLD = 2.33
# One Gauss-Newton step changes a bearing by at most this many degrees.
_LARGEST_BEARING_STEP = 10.0


@dataclass(frozen=True, eq=False)
class Fold:
    """One fold of the cross-validation."""

    left_out: np.ndarray
    """The indices of the places that are held out."""
    fit: Fit
    """The fit to all the other places."""


@dataclass(frozen=True, eq=False)
class Comparison:
    """An error or a misfit at each held-out place, before and after the calibration."""

    before: np.ndarray
    after: np.ndarray
    weights: np.ndarray

    @property
    def medians(self) -> tuple[float, float]:
        return self._median(self.before), self._median(self.after)

    @property
    def is_better(self) -> bool:
        """Whether `after` is significantly below `before`. Testing log ratios resists outliers."""
        count = self.weights.sum()
        if count <= 2:
            return False
        floor = 0.1 * min(self.medians) + 1e-12
        log_ratios = np.log((self.before + floor) / (self.after + floor))
        mean = self.weights @ log_ratios / count
        spread = np.sqrt(self.weights @ (log_ratios - mean) ** 2 / (count - 2))
        return bool(mean > _Z_THRESHOLD * spread / np.sqrt(count))

    def at(self, chosen: np.ndarray) -> "Comparison":
        return Comparison(self.before[chosen], self.after[chosen], self.weights[chosen])

    def _median(self, values: np.ndarray) -> float:
        order = np.argsort(values)
        cumulative = np.cumsum(self.weights[order])
        return float(values[order][np.searchsorted(cumulative, cumulative[-1] / 2)])


def fit_folds(adjustment: Adjustment, full_fit: Fit, places: Places) -> list[Fold]:
    """Repeats `full_fit` once for each fold, without that fold's places."""
    sites = [model.site for model in adjustment.models]
    _, firsts, group = np.unique(places.groups, return_index=True, return_inverse=True)
    numbers = fold_numbers(sight_lines(sites, full_fit.points[firsts]), _FOLDS)[group]
    folds = []
    for number in np.unique(numbers):
        kept = numbers != number
        # Start from zero, so that the held-out places cannot leak in through the start.
        start = adjustment.start(places[kept]).with_zeroed(full_fit.prior_sigmas == 0)
        folds.append(Fold(np.flatnonzero(~kept), adjustment.optimise(start, places[kept])))
    return folds


def jackknife_error(folds: Sequence[Fold], index: int) -> float:
    """The standard error of the unknown at `index`, including errors that neighbours share."""
    return float(np.std([fold.fit.unknowns[index] for fold in folds]) * np.sqrt(len(folds) - 1))


@dataclass(frozen=True, eq=False)
class HeldOutFit:
    """Each place's fitted position or direction, under the calibration that left that place out."""

    points: np.ndarray
    misfits: np.ndarray
    """(places, sites): the fraction of the power left unexplained at those points."""

    @staticmethod
    def of(adjustment: Adjustment, folds: Sequence[Fold], places: Places) -> "HeldOutFit":
        points, misfits = places.points.copy(), np.zeros(places.detected.shape)
        for fold in folds:
            held_out = places[fold.left_out]
            fit = adjustment.optimise_points(replace(fold.fit, points=held_out.points), held_out)
            points[fold.left_out] = fit.points
            misfits[fold.left_out] = adjustment.misfits(fit.unknowns, held_out, fit.points)
        return HeldOutFit(points, misfits)


def bearing_errors(
    adjustment: Adjustment, folds: Sequence[Fold], places: Places, points: np.ndarray
) -> np.ndarray:
    """(places, sites) degrees between each site's own bearing and that of the point."""
    errors = np.zeros(places.detected.shape)
    for fold in folds:
        for index, (model, site_slice) in enumerate(
            zip(adjustment.models, adjustment.slices, strict=True)
        ):
            measured = places.responses[index][fold.left_out]
            unknowns = fold.fit.unknowns[site_slice]
            # Turning the site one way is turning the point about it the other way.
            angles = np.arange(-180.0, 180.0, _scan_step(model.wavelength, model.site.aperture))
            rotated = _rotated(points[fold.left_out], model.site.position, angles[:, None])
            misfits = np.sum(
                abs(residual(measured, model.response(unknowns, rotated))) ** 2, axis=-1
            )
            # A linear array has two mirror-image bearings. A small penalty picks the nearer.
            angle = angles[np.argmin(misfits + 0.05 * abs(angles[:, None]) / 180, axis=0)]
            for _ in range(3):
                rotated = _rotated(points[fold.left_out], model.site.position, angle)
                response = model.response(unknowns, rotated)
                derivative = -model.heading_derivative(unknowns, rotated)[..., None]
                derivative = projected_jacobian(measured, response, derivative)[..., 0]
                gradient = np.sum(derivative.conj() * residual(measured, response), axis=1).real
                step = gradient / (np.sum(abs(derivative) ** 2, axis=1) + 1e-18)
                angle = angle + np.clip(step, -_LARGEST_BEARING_STEP, _LARGEST_BEARING_STEP)
            errors[fold.left_out, index] = abs(angle)
    return errors


def _scan_step(wavelength: float, aperture: float) -> float:
    """Degrees between scanned bearings: a small fraction of the beamwidth."""
    return float(np.clip(8 * wavelength / max(aperture, 1e-9), 0.5, 6))


def _rotated(points: np.ndarray, centre: np.ndarray, degrees: np.ndarray) -> np.ndarray:
    """Positions or directions, rotated clockwise about the vertical through `centre`."""
    if points.shape[1] == 2:
        return np.stack(np.broadcast_arrays(points[:, 0] + degrees, points[:, 1]), axis=-1)
    horizontal = ((points - centre)[:, :2] @ [1, 1j]) * np.exp(-1j * np.radians(degrees))
    parts = np.broadcast_arrays(
        horizontal.real + centre[0], horizontal.imag + centre[1], points[:, 2]
    )
    return np.stack(parts, axis=-1)


def predicted_errors(
    adjustment: Adjustment,
    fit: Fit,
    folds: Sequence[Fold],
    places: Places,
    before: HeldOutFit,
    after: HeldOutFit,
) -> Comparison:
    """The RMS error of each fix that the model predicts, for use when the truth is unknown.

        before^2 = common + max(shift^2 - estimation, 0)
        after^2 = common + estimation

    `common` is the variance from echoes and from array errors that the places cannot reveal.
    `estimation` is the variance that the calibration's own noise adds. `shift` is how far the
    calibration moves the fix; what its noise does not explain is a bias that it removed.
    """
    assert adjustment.search
    ungrouped = replace(places, groups=np.arange(len(places)))
    system = adjustment.equations(replace(fit, points=after.points), ungrouped)
    sensitivities = system.point_sensitivities
    precisions = np.where(fit.prior_sigmas, fit.prior_sigmas, np.inf) ** -2.0
    prior_part = fit.covariance * precisions @ fit.covariance
    unobservable_variance, model_variance = (
        np.sum(sensitivities @ each * sensitivities, axis=(1, 2))
        for each in (prior_part, fit.covariance - prior_part)
    )
    # The jackknife includes errors that neighbouring places share, which the model does not.
    moves = sensitivities @ np.column_stack([fold.fit.unknowns for fold in folds])
    estimation_variance = np.maximum(
        model_variance, (len(folds) - 1) * moves.var(axis=2).sum(axis=1)
    )
    common_variance = np.trace(system.point_covariances, axis1=1, axis2=2) + unobservable_variance
    shifts = np.sum((after.points - before.points)[:, adjustment.search.free] ** 2, axis=1)
    removed_bias = np.maximum(shifts - estimation_variance, 0)
    return Comparison(
        np.sqrt(common_variance + removed_bias),
        np.sqrt(common_variance + estimation_variance),
        places.weights,
    )
