"""Where a site's fit starts: its present calibration, unless known places show that is far off."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..model.calibration import SiteCalibration, normalised_gains
from ..model.errors import DirectlocError
from ..model.site import Site
from .array_model import PHASES, TURN, USUAL_SIZES, ArrayModel, misfit
from .mounting import AS_DESCRIBED, describe, ideal_responses, strangeness, wirings_of

# With more of its power unexplained than this, the fit may not find its way from the start.
_FAR_OFF = 0.2
# One explanation is clearly better than another if it leaves this share of the misfit, or less.
_CLEARLY = 0.6
_SCANNED_PLACES = 100
_UNMATCHED_PHASES, _UNKNOWN_TURN = 1.0, 10.0


@dataclass(frozen=True, eq=False)
class FirstGuess:
    model: ArrayModel
    gains: np.ndarray
    """Divided out of what the site heard, before the fit."""
    is_present: bool = True
    """Whether it is the site's present calibration."""


class _Trial(NamedTuple):
    wiring: str
    turn: float
    misfit: float
    phases: np.ndarray


def present_guess(site: Site, frequency: float, speed: float) -> FirstGuess:
    present = site.calibration or SiteCalibration(np.ones(site.channels))
    present = present.for_frequency(frequency)
    coupling = np.eye(site.channels) if present.coupling is None else present.coupling
    sizes = USUAL_SIZES.copy()
    sizes[TURN] = max(sizes[TURN], site.heading_error)
    model = ArrayModel(site.as_calibrated(), speed / frequency, coupling, sizes)
    return FirstGuess(model, present.gains)


def without_gains(responses: np.ndarray, gains: np.ndarray) -> np.ndarray:
    even = responses / gains
    return even / np.maximum(np.linalg.norm(even, axis=1, keepdims=True), 1e-300)


def typical_misfit(guess: FirstGuess, points: np.ndarray, responses: np.ndarray) -> float:
    expected = guess.model.response(np.zeros(len(guess.model.kinds)), points)
    left = misfit(without_gains(responses, guess.gains), expected)
    return float(np.median(np.sum(abs(left) ** 2, axis=1)))


def guess_from_places(present: FirstGuess, points: np.ndarray, responses: np.ndarray) -> FirstGuess:
    """Tries every heading and wiring, each with the gains that suit it. Refuses wrong wiring."""
    some = np.unique(np.linspace(0, len(points) - 1, _SCANNED_PLACES).astype(int))
    points, responses = points[some], responses[some]
    as_it_is = typical_misfit(present, points, responses)
    if as_it_is < _FAR_OFF:
        return present
    model = present.model
    site, levels = model.site, np.median(abs(responses), axis=0) + 1e-12
    step = float(np.clip(5 * model.wavelength / max(site.aperture, 1e-9), 0.2, 3))
    turns = np.arange(-180, 180, step)
    ideals = [ideal_responses(site, points, model.wavelength, turn) for turn in turns]
    heard = without_gains(responses, levels)
    tried = [
        _Trial(wiring, turn, *_with_best_phases(heard, rewire(ideal)))
        for wiring, rewire in wirings_of(site)
        for turn, ideal in zip(turns, ideals, strict=True)
    ]
    least = min(trial.misfit for trial in tried)
    if least > _CLEARLY * as_it_is:
        return present
    # Of all that the places cannot tell apart, the nearest to what the scenario says.
    alike = [trial for trial in tried if trial.misfit <= least / _CLEARLY**0.5]
    wiring, turn, _, phases = min(alike, key=lambda trial: strangeness(trial.wiring, trial.turn))
    if wiring != AS_DESCRIBED:
        rivals = [trial for trial in alike if trial.wiring == AS_DESCRIBED]
        rival = min(rivals, key=lambda trial: trial.misfit, default=None)
        also = f" (it would look the same if {describe(*rival[:2])})" if rival else ""
        raise DirectlocError(f"{describe(wiring, turn)}{also}; mend that and calibrate again")
    sizes = model.usual_sizes.copy()
    sizes[[TURN, PHASES]] = _UNKNOWN_TURN, _UNMATCHED_PHASES
    turned = replace(model, site=replace(site, heading=site.heading + turn), usual_sizes=sizes)
    return FirstGuess(turned, levels * phases, is_present=False)


def corrected(site: Site, guess: FirstGuess, unknowns: np.ndarray) -> SiteCalibration:
    """The site's present calibration, with the learnt gains and coupling."""
    gains, coupling = guess.model.gains_of(unknowns), guess.model.coupling_of(unknowns)
    if site.calibration and guess.is_present:
        # What lies beyond the present gains is the antennas' own, and must outlast their renewal.
        return replace(site.calibration, coupling=gains[:, None] * coupling, file=None)
    gains = normalised_gains(gains * guess.gains)
    coupled = not np.array_equal(coupling, np.eye(site.channels))
    return SiteCalibration(gains, coupling=coupling if coupled else None)


def _with_best_phases(heard: np.ndarray, ideal: np.ndarray) -> tuple[float, np.ndarray]:
    """The median misfit that is left, and the channels' phasors."""
    excess = heard * ideal.conj()
    phases = np.exp(1j * np.angle(np.linalg.eigh(excess.T @ excess.conj())[1][:, -1]))
    return float(np.median(np.sum(abs(misfit(heard, ideal * phases)) ** 2, axis=1))), phases
