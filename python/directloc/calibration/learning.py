"""Fits heading, gains and coupling to many places, and keeps what cross-validation supports."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from ..model.errors import DirectlocError
from ..model.scenario import Scenario
from .adjustment import Adjustment, Fit
from .array_model import COUPLING, HEADING, NONRECIPROCAL, PAIR_COUPLING
from .first_guess import FirstGuess, corrected, current_guess, guess_from_places, without_gains
from .places import Places, merge_windows, regroup, sight_lines
from .results import CalibrationResult, SiteResult
from .validation import (
    Comparison,
    Fold,
    HeldOutFit,
    bearing_errors,
    fit_folds,
    jackknife_error,
    predicted_errors,
)

FEWEST_ON_ROUTE, FEWEST_UNKNOWN = 10, 20
"""The fewest distinct places of the transmitter: on a known route, and at unknown positions.

Unknown positions use up degrees of freedom, so more of them are needed.
"""
# A calibration is kept only if it cuts the median error to this fraction of what it was.
_REQUIRED_ERROR_RATIO = 0.95
# A heading counts as measured if its posterior sigma is below this fraction of its prior sigma.
_MEASURED_SIGMA_RATIO = 0.8
# A site's misfit is the fraction of its power that the model leaves unexplained. The site is
# refused if that exceeds this fraction of 1 - 1 / channels, a random steering vector's misfit.
_LARGEST_MISFIT = 0.5
# Fixes whose bearings differ by fewer standard errors than this may come from one place.
_RESOLVED_SIGMAS = 3.0
# A heading offset of more degrees than this is no compass error. It suggests that the cables are
# shifted by one antenna.
_SUSPECT_HEADING_OFFSET = 30.0


def learn(
    scenario: Scenario, windows: Places, known: bool, names: Collection[str] = ()
) -> CalibrationResult:
    """Calibrates the sites from `windows`, which has a row for each window.

    `known` says that the rows hold true positions, and not uncalibrated fixes. `names`, if given,
    are the only sites to change. Raises DirectlocError if the data are of no use for any site.
    """
    return _Calibration(scenario, windows, known, names).run()


class _Calibration:
    """Fits and cross-validates the sites' calibrations, for one call of `learn`.

    `used` holds the scenario's indices of the sites that take part in the fit. `site_results` has
    an entry for every site of the scenario; all other lists and masks have one for each used site.
    """

    def __init__(
        self, scenario: Scenario, windows: Places, known: bool, names: Collection[str]
    ) -> None:
        assert scenario.frequency
        self.scenario, self.known, self.names = scenario, known, names
        self.fewest = FEWEST_ON_ROUTE if known else FEWEST_UNKNOWN
        places = merge_windows(scenario.sites, windows)
        # Echoes scatter the fixes of one place, so before the fit this count may be too high.
        self._require_places(places.count(), "" if known else ", or from fewer")
        self.site_results = [SiteResult(site.name) for site in scenario.sites]
        usable = {}
        for index, site in enumerate(scenario.sites):
            current = current_guess(site, scenario.frequency, scenario.speed)
            try:
                usable[index] = current, self._first_guess(current, places, index)
            except DirectlocError as error:
                self.site_results[index].refusal = str(error)
        if not usable:
            raise self._no_site_error()
        self.used = list(usable)
        self.sites = [scenario.sites[index] for index in self.used]
        self.wanted = np.array([not names or site.name in names for site in self.sites])
        self.currents, self.guesses = zip(*usable.values(), strict=True)
        places = replace(places, responses=[places.responses[index] for index in self.used])
        self.places = places[places.detected.any(axis=1)]

    def run(self) -> CalibrationResult:
        """Fits, regroups the places, drops unsupported unknowns, refits and cross-validates."""
        adjustment, places = self._problem(self.guesses)
        fit = adjustment.start(places)
        if self._headings_unobservable:
            fit = fit.with_zeroed(adjustment.kinds == HEADING)
        fit = adjustment.optimise(fit, places)
        fits_model = self._check_fit(adjustment, fit, places)
        if not fits_model.any():
            raise self._no_site_error()
        self.places = self._regrouped(adjustment, fit)
        self._require_places(self.places.count(), " among these echoes")
        for site_index, detected in zip(self.used, self.places.detected.T, strict=True):
            self.site_results[site_index].places = self.places.count(detected)
        adjustment, places = self._problem(self.guesses)
        fit = adjustment.optimise(fit, places)
        sigmas = np.sqrt(fit.covariance.diagonal())
        fit = adjustment.optimise(fit.with_zeroed(self._unsupported(adjustment, fit)), places)
        folds = fit_folds(adjustment, fit, places)

        changed = self.wanted & fits_model & self._improved_sites(folds)
        errors, unit, is_worthwhile = self._improvement(fit, folds, changed)
        for index in np.flatnonzero(changed & is_worthwhile):
            site_slice = adjustment.slices[index]
            heading_sigma = max(sigmas[site_slice.start], jackknife_error(folds, site_slice.start))
            self._store_calibration(
                index,
                fit.unknowns[site_slice],
                heading_sigma if fit.prior_sigmas[site_slice.start] else None,
            )
            # Cross-validation has shown that it helps, so an unfinished fit is still of use.
            if not fit.converged:
                self.site_results[self.used[index]].notes.append(
                    "the fit did not converge, so this calibration helps but is not the best; "
                    "record from more places"
                )
        lag = float(fit.unknowns[-1]) if fit.prior_sigmas[-1] else None
        site_results = [
            each for each in self.site_results if not self.names or each.name in self.names
        ]
        return CalibrationResult(site_results, errors.medians, unit, self.known, lag)

    @property
    def _headings_unobservable(self) -> bool:
        """Whether there are too few sites to find headings from unknown places.

        Two bearings cross whatever the headings are, so positions need three sites. Directions need
        two.
        """
        return not self.known and len(self.sites) < (
            2 if self.scenario.search.finds_direction else 3
        )

    def _no_site_error(self) -> DirectlocError:
        first = self.site_results[np.argmax([site.channels > 1 for site in self.scenario.sites])]
        others = " (nor is any other)" if len(self.site_results) > 1 else ""
        return DirectlocError(f"site {first.name} is not calibrated{others}: {first.refusal}")

    def _require_places(self, places: int, qualifier: str = "") -> None:
        if places < self.fewest:
            raise DirectlocError(
                f"the signal came from only {places} place(s) that can be told apart{qualifier}, "
                f"and {self.fewest} are needed; record for longer while transmitters move about, "
                "or use --transmitter with a known place"
            )

    def _first_guess(self, current: FirstGuess, places: Places, site_index: int) -> FirstGuess:
        if current.model.site.channels == 1:
            raise DirectlocError("it has one element, so there is nothing to calibrate")
        detected = places.detected[:, site_index]
        self.site_results[site_index].places = count = places.count(detected)
        if count < self.fewest:
            raise DirectlocError(
                f"it heard a lone signal from only {count} place(s), and {self.fewest} are needed; "
                "check its channels, or bring the transmitter nearer"
            )
        if not self.known:
            return current
        return guess_from_places(
            current, places.points[detected], places.responses[site_index][detected]
        )

    def _problem(
        self, guesses: Sequence[FirstGuess], locating: bool = False
    ) -> tuple[Adjustment, Places]:
        """The adjustment that starts from `guesses`, and the places with the guessed gains removed.

        With `locating`, the transmitter's points are estimated even if they are known.
        """
        search = self.scenario.search if locating or not self.known else None
        pairs = zip(self.places.responses, guesses, strict=True)
        responses = [without_gains(measured, guess.gains) for measured, guess in pairs]
        adjustment = Adjustment([guess.model for guess in guesses], search)
        return adjustment, replace(self.places, responses=responses)

    def _check_fit(self, adjustment: Adjustment, fit: Fit, places: Places) -> np.ndarray:
        """A mask of the sites whose signatures the model explains. The others get a refusal."""
        misfits = adjustment.misfits(fit.unknowns, places, fit.points)
        remedy = (
            "check the route's times and their zone, that its transmitter was heard, and the array"
            if self.known
            else "check its array and wiring, and match its channels with --splitter or --route"
        )
        for index, site in enumerate(self.sites):
            misfit = np.median(misfits[places.detected[:, index], index])
            if misfit > _LARGEST_MISFIT * (1 - 1 / site.channels):
                self.site_results[self.used[index]].refusal = (
                    f"no heading, gains and coupling explain what it heard ({misfit:.0%} of the "
                    f"power is left); {remedy}"
                )
        return np.array([self.site_results[site_index].refusal is None for site_index in self.used])

    def _regrouped(self, adjustment: Adjustment, fit: Fit) -> Places:
        """The places, grouped where the fit's bearing errors cannot tell them apart."""
        errors = []
        for model, site_slice, variance in zip(
            adjustment.models, adjustment.slices, fit.variances, strict=True
        ):
            unknowns = fit.unknowns[site_slice]
            derivative, response = (
                f(unknowns, fit.points) for f in (model.heading_derivative, model.response)
            )
            errors.append(
                np.sqrt(variance * np.sum(abs(response) ** 2) / np.sum(abs(derivative) ** 2))
            )
        radius = 0.0 if self.known else np.radians(_RESOLVED_SIGMAS * np.median(errors))
        misfits = fit.variances * [2 * (site.channels - 1) for site in self.sites]
        return regroup(self.places, sight_lines(self.sites, fit.points), radius, misfits)

    def _unsupported(self, adjustment: Adjustment, fit: Fit) -> np.ndarray:
        """A mask of the unknowns to fix at zero.

        These are headings that the data do not determine, and couplings or a lag that are not
        significant.
        """
        sigmas = np.sqrt(fit.covariance.diagonal())
        held = (adjustment.kinds == HEADING) & (sigmas >= _MEASURED_SIGMA_RATIO * fit.prior_sigmas)
        held[-1] = abs(fit.unknowns[-1]) <= 3 * sigmas[-1]
        for index, site_slice in enumerate(adjustment.slices):
            # If a scan replaced the stated heading, that heading is wrong and the offset must stay.
            held[site_slice.start] &= self.guesses[index].is_current
            for simplest in (NONRECIPROCAL, PAIR_COUPLING, COUPLING):
                part = (adjustment.site_of == index) & (adjustment.kinds >= simplest)
                held |= part & (fit.log_evidence(part) <= 0)
        return held

    def _validation_problem(
        self, folds: Sequence[Fold], changed: np.ndarray, locating: bool = False
    ) -> tuple[Adjustment, list[Fold], Places]:
        """The adjustment, folds and places if only the `changed` sites take the calibration."""
        choices = zip(self.guesses, self.currents, changed, strict=True)
        adjustment, places = self._problem([a if new else b for a, b, new in choices], locating)
        held = ~np.append(changed, True)[adjustment.site_of]
        return adjustment, [replace(fold, fit=fold.fit.with_zeroed(held)) for fold in folds], places

    def _improved_sites(self, folds: Sequence[Fold]) -> np.ndarray:
        """A mask of the sites whose held-out misfit falls significantly. Records the misfits."""
        all_sites = np.ones(len(self.sites), bool)
        before, after = (
            HeldOutFit.of(*self._validation_problem(folds, each))
            for each in (~all_sites, all_sites)
        )
        improved = []
        for index, site_index in enumerate(self.used):
            misfits = Comparison(
                before.misfits[:, index], after.misfits[:, index], self.places.weights
            ).at(self.places.detected[:, index])
            self.site_results[site_index].misfits = misfits.medians
            improved.append(misfits.is_better)
        # With unknown places the sites' fits depend on each other, so all are kept or none.
        return np.array(improved) if self.known else all_sites & any(improved)

    def _improvement(
        self, fit: Fit, folds: Sequence[Fold], changed: np.ndarray
    ) -> tuple[Comparison, str, bool]:
        """The held-out errors before and after, their unit, and whether they fall enough.

        Without a route they are predicted by the model. With one they are measured: as bearing
        errors if too few places give a position, and else as position errors.
        """
        search, detected, weights = self.scenario.search, self.places.detected, self.places.weights
        cases = [self._validation_problem(folds, each) for each in (changed & False, changed)]
        before, after = (HeldOutFit.of(*case) for case in cases)
        if not self.known:
            adjustment, case_folds, places = cases[1]
            errors = predicted_errors(adjustment, fit, case_folds, places, before, after)
            unit = "degrees" if search.finds_direction else "m"
            old, new = (trial.misfits.sum(axis=1) for trial in (before, after))
            is_significant = Comparison(old, new, weights).is_better
            if not self._headings_unobservable:
                # A lower misfit can come with worse bearings, so test the bearings against the
                # fixes.
                old, new = (
                    np.sum(bearing_errors(*case, trial.points) * detected, axis=1)
                    for case, trial in zip(cases, (before, after), strict=True)
                )
                is_significant &= Comparison(old, new, weights).is_better
        elif search.finds_direction or (detected.sum(axis=1) > 1).sum() < self.fewest:
            old, new = (bearing_errors(*case, after.points)[detected] for case in cases)
            errors, unit = Comparison(old, new, (detected * weights[:, None])[detected]), "degrees"
            is_significant = errors.is_better
        else:
            distances = []
            for each in (changed & False, changed):
                adjustment, case_folds, places = self._validation_problem(
                    folds, each, locating=True
                )
                fixes = HeldOutFit.of(
                    adjustment, case_folds, replace(places, points=after.points)
                ).points
                distances.append(np.linalg.norm(fixes - after.points, axis=1))
            errors = Comparison(distances[0], distances[1], weights).at(detected.sum(axis=1) > 1)
            unit = "m"
            is_significant = errors.is_better
        old_error, new_error = errors.medians
        return errors, unit, is_significant and new_error < _REQUIRED_ERROR_RATIO * old_error

    def _store_calibration(
        self, index: int, unknowns: np.ndarray, heading_error: float | None
    ) -> None:
        """Puts a site's new calibration in its result.

        If `heading_error` is None, the site keeps its heading.
        """
        site, guess = self.sites[index], self.guesses[index]
        result = self.site_results[self.used[index]]
        calibration = replace(corrected(site, guess, unknowns), frequency=self.scenario.frequency)
        if heading_error is not None:
            heading = float(guess.model.site.heading + unknowns[0]) % 360
            result.heading_offset = (heading - site.heading + 180) % 360 - 180
            if not self.known and self.scenario.search.finds_direction:
                # A heading offset common to all sites is unobservable, so the prior error remains.
                heading_error = max(heading_error, site.as_calibrated().heading_error)
            calibration = replace(
                calibration,
                heading=heading,
                heading_error=float(heading_error),
                scenario_heading=site.heading,
            )
        if abs(result.heading_offset or 0) > _SUSPECT_HEADING_OFFSET:
            result.notes.append(
                f"its heading is off by {result.heading_offset:+.0f} degrees; "
                "check the order of its antennas"
            )
        result.calibration = calibration
