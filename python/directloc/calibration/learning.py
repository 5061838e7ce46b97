"""Learning heading, gains and coupling from many places, and keeping only what helps."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from ..model.errors import DirectlocError
from ..model.scenario import Scenario
from .adjustment import Adjustment, Fit
from .array_model import COUPLING, ONE_WAY, PAIRS, TURN
from .first_guess import FirstGuess, corrected, guess_from_places, present_guess, without_gains
from .lessons import Lesson, SiteLesson
from .places import Places, merged, regrouped, sight_lines
from .validation import (
    Comparison,
    Fold,
    Trial,
    bearing_errors,
    fit_folds,
    heading_scatter,
    likely_errors,
)

FEWEST_ON_ROUTE, FEWEST_UNKNOWN = 10, 20
"""Places. Unknown ones each take up part of what they tell, so more are needed."""
# A calibration must cut the typical error to this share of what it was.
_WORTHWHILE = 0.95
# A heading counts as measured if the data narrow its prior to this share.
_MEASURED = 0.8
# Of the power that a random response leaves unexplained. Beyond it the model explains nothing.
_NO_FIT = 0.5
# Fixes closer than this many of their own bearing errors may be of one place.
_TOLD_APART = 3.0
# Degrees. No compass is so wrong, but cables that are plugged in one further round are.
_ODD_TURN = 30.0


def learn(scenario: Scenario, windows: Places, known: bool, names: Collection[str] = ()) -> Lesson:
    """`windows` has an entry for each window, with a response for each of the scenario's sites.

    `known`: its points are true, and not first fixes. `names`: the only sites to change.
    Raises DirectlocError if nothing can be told of any site.
    """
    return _Learning(scenario, windows, known, names).lesson()


class _Learning:
    def __init__(
        self, scenario: Scenario, windows: Places, known: bool, names: Collection[str]
    ) -> None:
        assert scenario.frequency
        self.scenario, self.known, self.names = scenario, known, names
        self.fewest = FEWEST_ON_ROUTE if known else FEWEST_UNKNOWN
        places = merged(scenario.sites, windows)
        # Echoes scatter the fixes of one place, which only the fit can join again.
        self._count(places.count(), "" if known else ", or from fewer")
        self.lessons = [SiteLesson(site.name) for site in scenario.sites]
        usable = {}
        for at, site in enumerate(scenario.sites):
            present = present_guess(site, scenario.frequency, scenario.speed)
            try:
                usable[at] = present, self._first_guess(present, places, at)
            except DirectlocError as error:
                self.lessons[at].refusal = str(error)
        if not usable:
            raise self._nothing_to_learn()
        self.used = list(usable)
        self.sites = [scenario.sites[at] for at in self.used]
        self.wanted = np.array([not names or site.name in names for site in self.sites])
        self.presents, self.guesses = zip(*usable.values(), strict=True)
        places = replace(places, responses=[places.responses[at] for at in self.used])
        self.places = places[places.heard.any(axis=1)]

    def lesson(self) -> Lesson:
        adjustment, places = self._problem(self.guesses)
        fit = adjustment.start(places)
        if self._headings_are_free:
            fit = fit.holding(adjustment.kinds == TURN)
        fit = adjustment.fitted(fit, places)
        fitting = self._check_fit(adjustment, fit, places)
        if not fitting.any():
            raise self._nothing_to_learn()
        self.places = self._regrouped(adjustment, fit)
        self._count(self.places.count(), " among these echoes")
        for at, heard in zip(self.used, self.places.heard.T, strict=True):
            self.lessons[at].places = self.places.count(heard)
        adjustment, places = self._problem(self.guesses)
        fit = adjustment.fitted(fit, places)
        doubts = np.sqrt(fit.covariance.diagonal())
        fit = adjustment.fitted(fit.holding(self._unsupported(adjustment, fit)), places)
        folds = fit_folds(adjustment, fit, places)

        changed = self.wanted & fitting & self._sites_helped(folds)
        errors, unit, helps = self._gain(fit, folds, changed)
        for index in np.flatnonzero(changed & helps):
            own = adjustment.slices[index]
            doubt = max(doubts[own.start], heading_scatter(folds, own.start))
            self._keep(index, fit.unknowns[own], doubt if fit.widths[own.start] else None)
        lag = float(fit.unknowns[-1]) if fit.widths[-1] else None
        lessons = [each for each in self.lessons if not self.names or each.name in self.names]
        return Lesson(lessons, errors.medians, unit, self.known, lag)

    @property
    def _headings_are_free(self) -> bool:
        """Two bearings always cross, however the sites are turned, and one has nothing to meet."""
        return not self.known and len(self.sites) < (
            2 if self.scenario.search.finds_direction else 3
        )

    def _nothing_to_learn(self) -> DirectlocError:
        first = self.lessons[np.argmax([site.channels > 1 for site in self.scenario.sites])]
        others = " (nor is any other)" if len(self.lessons) > 1 else ""
        return DirectlocError(f"site {first.name} is not calibrated{others}: {first.refusal}")

    def _count(self, places: int, among: str = "") -> None:
        if places < self.fewest:
            raise DirectlocError(
                f"the signal came from only {places} place(s) that can be told apart{among}, "
                f"and {self.fewest} are needed; record for longer while transmitters move about, "
                "or use --transmitter with a known place"
            )

    def _first_guess(self, present: FirstGuess, places: Places, at: int) -> FirstGuess:
        if present.model.site.channels == 1:
            raise DirectlocError("it has one element, so there is nothing to calibrate")
        heard = places.heard[:, at]
        self.lessons[at].places = count = places.count(heard)
        if count < self.fewest:
            raise DirectlocError(
                f"it heard a lone signal from only {count} place(s), and {self.fewest} are needed; "
                "check its channels, or bring the transmitter nearer"
            )
        if not self.known:
            return present
        return guess_from_places(present, places.points[heard], places.responses[at][heard])

    def _problem(
        self, guesses: Sequence[FirstGuess], locating: bool = False
    ) -> tuple[Adjustment, Places]:
        search = self.scenario.search if locating or not self.known else None
        pairs = zip(self.places.responses, guesses, strict=True)
        responses = [without_gains(heard, guess.gains) for heard, guess in pairs]
        adjustment = Adjustment([guess.model for guess in guesses], search)
        return adjustment, replace(self.places, responses=responses)

    def _check_fit(self, adjustment: Adjustment, fit: Fit, places: Places) -> np.ndarray:
        """Whether the model explains what each site heard."""
        misfits = adjustment.misfits(fit.unknowns, places, fit.points)
        remedy = (
            "check the route's times and their zone, that its transmitter was heard, and the array"
            if self.known
            else "check its array and wiring, and match its channels with --splitter or --route"
        )
        for index, site in enumerate(self.sites):
            left = np.median(misfits[places.heard[:, index], index])
            if left > _NO_FIT * (1 - 1 / site.channels):
                self.lessons[self.used[index]].refusal = (
                    f"no heading, gains and coupling explain what it heard ({left:.0%} of the "
                    f"power is left); {remedy}"
                )
        return np.array([self.lessons[at].refusal is None for at in self.used])

    def _regrouped(self, adjustment: Adjustment, fit: Fit) -> Places:
        errors = []
        for model, own, variance in zip(
            adjustment.models, adjustment.slices, fit.variances, strict=True
        ):
            unknowns = fit.unknowns[own]
            slopes, response = (f(unknowns, fit.points) for f in (model.turn_slope, model.response))
            errors.append(np.sqrt(variance * np.sum(abs(response) ** 2) / np.sum(abs(slopes) ** 2)))
        radius = 0.0 if self.known else np.radians(_TOLD_APART * np.median(errors))
        misfits = fit.variances * [2 * (site.channels - 1) for site in self.sites]
        return regrouped(self.places, sight_lines(self.sites, fit.points), radius, misfits)

    def _unsupported(self, adjustment: Adjustment, fit: Fit) -> np.ndarray:
        """The headings that the data cannot tell, and any coupling or lag that they lack."""
        doubts = np.sqrt(fit.covariance.diagonal())
        held = (adjustment.kinds == TURN) & (doubts >= _MEASURED * fit.widths)
        held[-1] = abs(fit.unknowns[-1]) <= 3 * doubts[-1]
        for index, own in enumerate(adjustment.slices):
            # A first guess that was turned has no heading to fall back on.
            held[own.start] &= self.guesses[index].is_present
            for simplest in (ONE_WAY, PAIRS, COUPLING):
                part = (adjustment.site_of == index) & (adjustment.kinds >= simplest)
                held |= part & (fit.log_evidence(part) <= 0)
        return held

    def _trial(
        self, folds: Sequence[Fold], changed: np.ndarray, locating: bool = False
    ) -> tuple[Adjustment, list[Fold], Places]:
        """The problem and the folds' fits if only the `changed` sites take the calibration."""
        choices = zip(self.guesses, self.presents, changed, strict=True)
        adjustment, places = self._problem([a if new else b for a, b, new in choices], locating)
        held = ~np.append(changed, True)[adjustment.site_of]
        return adjustment, [replace(fold, fit=fold.fit.holding(held)) for fold in folds], places

    def _sites_helped(self, folds: Sequence[Fold]) -> np.ndarray:
        everyone = np.ones(len(self.sites), bool)
        before, after = (Trial.of(*self._trial(folds, each)) for each in (~everyone, everyone))
        helped = []
        for index, at in enumerate(self.used):
            misfits = Comparison(
                before.misfits[:, index], after.misfits[:, index], self.places.weights
            ).at(self.places.heard[:, index])
            self.lessons[at].misfits = misfits.medians
            helped.append(misfits.is_better)
        # Unknown places tie the sites together, so they stand or fall together.
        return np.array(helped) if self.known else everyone & any(helped)

    def _gain(
        self, fit: Fit, folds: Sequence[Fold], changed: np.ndarray
    ) -> tuple[Comparison, str, bool]:
        """The errors at places left out, their unit, and whether the gain is worth having."""
        search, heard, weights = self.scenario.search, self.places.heard, self.places.weights
        cases = [self._trial(folds, each) for each in (changed & False, changed)]
        before, after = (Trial.of(*case) for case in cases)
        if not self.known:
            adjustment, own, places = cases[1]
            errors = likely_errors(adjustment, fit, own, places, before, after)
            unit = "degrees" if search.finds_direction else "m"
            old, new = (trial.misfits.sum(axis=1) for trial in (before, after))
            sure = Comparison(old, new, weights).is_better
            if not self._headings_are_free:
                # A response can fit better and yet point worse, which the other sites show.
                old, new = (
                    np.sum(bearing_errors(*case, trial.points) * heard, axis=1)
                    for case, trial in zip(cases, (before, after), strict=True)
                )
                sure &= Comparison(old, new, weights).is_better
        elif search.finds_direction or (heard.sum(axis=1) > 1).sum() < self.fewest:
            old, new = (bearing_errors(*case, after.points)[heard] for case in cases)
            errors, unit = Comparison(old, new, (heard * weights[:, None])[heard]), "degrees"
            sure = errors.is_better
        else:
            misses = []
            for each in (changed & False, changed):
                adjustment, own, places = self._trial(folds, each, locating=True)
                fixes = Trial.of(adjustment, own, replace(places, points=after.points)).points
                misses.append(np.linalg.norm(fixes - after.points, axis=1))
            errors, unit = Comparison(misses[0], misses[1], weights).at(heard.sum(axis=1) > 1), "m"
            sure = errors.is_better
        old_error, new_error = errors.medians
        return errors, unit, sure and new_error < _WORTHWHILE * old_error

    def _keep(self, index: int, unknowns: np.ndarray, heading_error: float | None) -> None:
        site, guess = self.sites[index], self.guesses[index]
        lesson = self.lessons[self.used[index]]
        calibration = replace(corrected(site, guess, unknowns), frequency=self.scenario.frequency)
        if heading_error is not None:
            heading = float(guess.model.site.heading + unknowns[0]) % 360
            lesson.turn = (heading - site.heading + 180) % 360 - 180
            if not self.known and self.scenario.search.finds_direction:
                # A turn that all sites share stays unknown, and does not average out among them.
                heading_error = max(heading_error, site.as_calibrated().heading_error)
            calibration = replace(
                calibration,
                heading=heading,
                heading_error=float(heading_error),
                scenario_heading=site.heading,
            )
        if abs(lesson.turn or 0) > _ODD_TURN:
            lesson.notes.append(
                f"its heading is off by {lesson.turn:+.0f} degrees; check the order of its antennas"
            )
        lesson.calibration = calibration
