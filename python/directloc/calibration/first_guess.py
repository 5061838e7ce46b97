"""Chooses the starting values for calibrating a site.

They are its current calibration, unless signals from known places contradict that. A misfit is the
fraction of the measured power that the model leaves unexplained.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..model.calibration import SiteCalibration, normalised_gains
from ..model.errors import DirectlocError
from ..model.site import Site
from .array_model import HEADING, PHASES, PRIOR_SIGMAS, ArrayModel, residual
from .mounting import AS_DESCRIBED, describe, ideal_responses, implausibility, wirings_of

# If the start leaves more than this fraction of the power unexplained, the fit may not converge.
_LARGEST_START_MISFIT = 0.2
# A candidate is clearly better than another if its misfit is at most this fraction of the other's.
_CLEARLY_BETTER = 0.6
# The scan over heading and wiring uses at most this many places.
_SCANNED_PLACES = 100
# A start that was found by scanning gets wider priors: a sigma in radians for the channels' phases,
# and one in degrees for the heading.
_UNMATCHED_PHASE_SIGMA, _SCANNED_HEADING_SIGMA = 1.0, 10.0


@dataclass(frozen=True, eq=False)
class FirstGuess:
    """A site's model and gains at the start of the fit."""

    model: ArrayModel
    gains: np.ndarray
    """The channels' complex gains, which are divided out of the measurements before the fit."""
    is_current: bool = True
    """True if this is the site's current calibration, and False if a scan found it."""


class _Candidate(NamedTuple):
    """A wiring and a heading offset in degrees, with the channel phasors that fit them best."""

    wiring: str
    heading_offset: float
    misfit: float
    phases: np.ndarray


def current_guess(site: Site, frequency: float, speed: float) -> FirstGuess:
    current = site.calibration or SiteCalibration(np.ones(site.channels))
    current = current.for_frequency(frequency)
    coupling = np.eye(site.channels) if current.coupling is None else current.coupling
    sigmas = PRIOR_SIGMAS.copy()
    sigmas[HEADING] = max(sigmas[HEADING], site.heading_error)
    model = ArrayModel(site.as_calibrated(), speed / frequency, coupling, sigmas)
    return FirstGuess(model, current.gains)


def without_gains(responses: np.ndarray, gains: np.ndarray) -> np.ndarray:
    """(places, channels) signatures divided by the gains, and scaled to unit length again."""
    equalised = responses / gains
    return equalised / np.maximum(np.linalg.norm(equalised, axis=1, keepdims=True), 1e-300)


def typical_misfit(guess: FirstGuess, points: np.ndarray, responses: np.ndarray) -> float:
    """The median, over the places, of the fraction of power that the guess leaves unexplained."""
    expected = guess.model.response(np.zeros(len(guess.model.kinds)), points)
    residuals = residual(without_gains(responses, guess.gains), expected)
    return float(np.median(np.sum(abs(residuals) ** 2, axis=1)))


def guess_from_places(current: FirstGuess, points: np.ndarray, responses: np.ndarray) -> FirstGuess:
    """`current` if it fits the known points, or else the best of a scan over heading and wiring.

    Raises DirectlocError if the scan shows that the wiring is wrong.
    """
    subset = np.unique(np.linspace(0, len(points) - 1, _SCANNED_PLACES).astype(int))
    points, responses = points[subset], responses[subset]
    current_misfit = typical_misfit(current, points, responses)
    if current_misfit < _LARGEST_START_MISFIT:
        return current
    model = current.model
    site, levels = model.site, np.median(abs(responses), axis=0) + 1e-12
    step = float(np.clip(5 * model.wavelength / max(site.aperture, 1e-9), 0.2, 3))
    offsets = np.arange(-180, 180, step)
    ideals = [
        ideal_responses(site, points, model.wavelength, heading_offset)
        for heading_offset in offsets
    ]
    measured = without_gains(responses, levels)
    candidates = [
        _Candidate(wiring, heading_offset, *_with_best_phases(measured, rewire(ideal)))
        for wiring, rewire in wirings_of(site)
        for heading_offset, ideal in zip(offsets, ideals, strict=True)
    ]
    least = min(candidate.misfit for candidate in candidates)
    if least > _CLEARLY_BETTER * current_misfit:
        return current
    # Among candidates that fit about equally well, take the nearest to the scenario's description.
    near_best = [
        candidate for candidate in candidates if candidate.misfit <= least / _CLEARLY_BETTER**0.5
    ]
    wiring, heading_offset, _, phases = min(
        near_best, key=lambda candidate: implausibility(candidate.wiring, candidate.heading_offset)
    )
    if wiring != AS_DESCRIBED:
        correctly_wired = [candidate for candidate in near_best if candidate.wiring == AS_DESCRIBED]
        alternative = min(correctly_wired, key=lambda candidate: candidate.misfit, default=None)
        also = f" (it would look the same if {describe(*alternative[:2])})" if alternative else ""
        raise DirectlocError(
            f"{describe(wiring, heading_offset)}{also}; mend that and calibrate again"
        )
    sigmas = model.prior_sigmas.copy()
    sigmas[[HEADING, PHASES]] = _SCANNED_HEADING_SIGMA, _UNMATCHED_PHASE_SIGMA
    turned = replace(
        model, site=replace(site, heading=site.heading + heading_offset), prior_sigmas=sigmas
    )
    return FirstGuess(turned, levels * phases, is_current=False)


def corrected(site: Site, guess: FirstGuess, unknowns: np.ndarray) -> SiteCalibration:
    """The site's calibration, updated with the fitted gains and coupling."""
    gains, coupling = guess.model.gains_of(unknowns), guess.model.coupling_of(unknowns)
    if site.calibration and guess.is_current:
        # The fitted gains belong to the antennas and not to the receivers. They go into the
        # coupling matrix, which is kept when the receivers' gains are measured again.
        return replace(site.calibration, coupling=gains[:, None] * coupling, file=None)
    gains = normalised_gains(gains * guess.gains)
    coupled = not np.array_equal(coupling, np.eye(site.channels))
    return SiteCalibration(gains, coupling=coupling if coupled else None)


def _with_best_phases(measured: np.ndarray, ideal: np.ndarray) -> tuple[float, np.ndarray]:
    """The median misfit with the best phase for each channel, and those phases as phasors."""
    ratios = measured * ideal.conj()
    phases = np.exp(1j * np.angle(np.linalg.eigh(ratios.T @ ratios.conj())[1][:, -1]))
    return float(np.median(np.sum(abs(residual(measured, ideal * phases)) ** 2, axis=1))), phases
