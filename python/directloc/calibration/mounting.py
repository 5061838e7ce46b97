"""A site's true heading and wiring, from its responses to transmitters at known places.

With one place, unknown channel phases can mimic any heading and any wiring, so these can be found
only if the channels are already matched. With several places they follow from how the response
changes between the places.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..model.site import Site
from ..model.steering import coupled_response

AS_DESCRIBED, REVERSED, SWAPPED_IQ = "ok", "reversed", "swapped-iq"
_FAULTS = {
    AS_DESCRIBED: "the wiring is right",
    REVERSED: "the antenna order is reversed",
    SWAPPED_IQ: "I and Q are swapped",
}

WORST_MISFIT = 25.0
"""The largest RMS phase residual, in degrees, that echoes and coupling can account for."""
# With one place, the p-value is the probability that random channel phases would fit as well. Below
# _P_VALUE_LIKELY the channels count as matched, and below _P_VALUE_SURE as surely so.
_P_VALUE_SURE, _P_VALUE_LIKELY = 1e-4, 1e-2
# With several places, the channels count as matched if the RMS of their fitted phases is less.
_MATCHED_PHASE_SPREAD = math.radians(15)
# Degrees. A heading with a wider 95% margin counts as not measured.
_LARGEST_HEADING_MARGIN = 30.0
# Degrees of phase. No real array follows its model more closely, so smaller residuals are ignored.
_MODEL_PHASE_ERROR = 2.0

_Rewiring = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True, eq=False)
class Mounting:
    """A wiring and a heading that explain a site's measurements."""

    wiring: str
    heading_error: float
    """Degrees clockwise from the scenario's heading to the true one."""
    margin: float
    """Half the width of the heading error's 95% interval, in degrees."""
    turned: bool
    """Whether the heading error differs significantly from zero."""
    misfit: float
    """The RMS of the phases that this wiring and heading leave unexplained, in degrees."""
    matched: bool
    """Whether the fit needs only small phase differences between the channels."""
    sure: bool
    """False if the result depends on the unproven assumption that the channels are matched."""

    @property
    def implausibility(self) -> float:
        return implausibility(self.wiring, self.heading_error)


def implausibility(wiring: str, heading_offset: float) -> float:
    """A rank for explanations, in degrees of heading error: the lowest is the likeliest.

    People misjudge a heading more often than they miswire, and seldom do both.
    """
    return abs(heading_offset) if wiring == AS_DESCRIBED else 10 + 3 * abs(heading_offset)


def describe(wiring: str, heading_offset: float) -> str:
    turned = f" and the heading is off by {heading_offset:+.1f} degrees"
    return _FAULTS[wiring] + (turned if abs(heading_offset) >= 0.5 else "")


def ideal_responses(
    site: Site, places: np.ndarray, wavelength: float, heading_offset: float
) -> np.ndarray:
    """(places, channels) responses with unit gains, for a clockwise heading offset in degrees."""
    turned = replace(site, heading=site.heading + heading_offset)
    return coupled_response(turned, places, wavelength)


def matches_description(
    site: Site, places: np.ndarray, measured: np.ndarray, wavelength: float, phase_error: float
) -> bool:
    """Whether the phases of `measured` fit the stated heading and wiring with unit gains."""
    residuals = _centred_phases(measured * ideal_responses(site, places, wavelength, 0.0).conj())
    return math.degrees(np.sqrt(np.mean(residuals**2))) < 3 * phase_error + _MODEL_PHASE_ERROR


def candidate_mountings(
    site: Site, places: np.ndarray, measured: np.ndarray, wavelength: float, phase_error: float
) -> list[Mounting]:
    """The likeliest heading for each wiring that fits `measured` (places, channels).

    The likeliest wiring comes first, and the list is empty if the heading cannot be determined.
    `phase_error` is the noise on `measured`, in degrees.
    """
    # If all the places together do not determine the heading, try the first place alone, and assume
    # that the channels are matched.
    for count in dict.fromkeys((len(places), 1)):
        fit = _MountingFit(
            site, places[:count], measured[:count], wavelength, math.radians(phase_error)
        )
        found = fit.mountings() if fit.degrees_of_freedom > 0 else []
        if found and (found[0].margin < _LARGEST_HEADING_MARGIN or found[0].misfit > WORST_MISFIT):
            return found
    return []


def wirings_of(site: Site) -> list[tuple[str, _Rewiring]]:
    """Each possible wiring, with a function that applies it to (..., channels) responses."""
    wirings: list[tuple[str, _Rewiring]] = [
        (AS_DESCRIBED, np.asarray),
        (REVERSED, lambda responses: responses[..., ::-1]),
        (SWAPPED_IQ, np.conj),
    ]
    # A ring numbered the wrong way round usually keeps its first element.
    order = -np.arange(site.channels)
    spans = np.linalg.norm(site.elements[:, None] - site.elements, axis=-1)
    if site.channels > 2 and np.allclose(spans, spans[order][:, order], atol=site.aperture / 50):
        wirings.append((REVERSED, lambda responses: responses[..., order]))
    return wirings


@dataclass(frozen=True, eq=False)
class _MountingFit:
    """A least-squares fit of heading and wiring to the phases of `measured`."""

    site: Site
    places: np.ndarray
    measured: np.ndarray
    wavelength: float
    noise: float
    """The noise on each measured phase, in radians (one sigma)."""

    @property
    def degrees_of_freedom(self) -> int:
        """The number of measured phase differences, less the number of unknowns."""
        return max(len(self.places) - 1, 1) * (self.site.channels - 1) - 1

    def mountings(self) -> list[Mounting]:
        """Scans all headings for each wiring, and refines the deepest minima of the residual."""
        step = float(np.clip(5 * self.wavelength / max(self.site.aperture, 1e-9), 0.05, 2))
        offsets = np.arange(-180, 180, step)
        ideals = np.array(
            [ideal_responses(self.site, self.places, self.wavelength, each) for each in offsets]
        )
        found = []
        for wiring, rewire in wirings_of(self.site):
            costs = np.sum(self._phases(rewire(ideals))[0] ** 2, axis=(1, 2))
            minima = np.flatnonzero((costs <= np.roll(costs, 1)) & (costs <= np.roll(costs, -1)))
            for index in sorted(minima, key=lambda index: costs[index])[:8]:
                found.append(self._refine(wiring, rewire, offsets[index], step))
        best = min(mounting.misfit for mounting in found)
        worst = 2 * best + 3 * math.degrees(self.noise) + _MODEL_PHASE_ERROR
        good = [mounting for mounting in found if mounting.misfit <= worst]
        matched = [mounting for mounting in good if mounting.matched]
        if len(self.places) > 1:
            good = matched or good
        elif not matched:
            return []
        likeliest: dict[str, Mounting] = {}
        for mounting in sorted(
            good, key=lambda m: (m.misfit > WORST_MISFIT, round(m.implausibility))
        ):
            likeliest.setdefault(mounting.wiring, mounting)
        return list(likeliest.values())

    def _phases(self, ideal: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The (..., places, channels) phase residuals and the fitted channel phases, in radians."""
        ratios = np.exp(1j * np.angle(self.measured * ideal.conj()))
        if len(self.places) == 1:
            return _centred_phases(ratios), np.zeros(ratios.shape)
        channels = np.linalg.svd(ratios, full_matrices=False)[2][..., :1, :]
        return _centred_phases(ratios / channels), _centred_phases(channels)

    def _refine(self, wiring: str, rewire: _Rewiring, offset: float, step: float) -> Mounting:
        """Minimises the residual within `step` degrees of the heading offset `offset`."""
        from scipy.optimize import minimize_scalar
        from scipy.special import stdtrit

        def phases(offset: float) -> tuple[np.ndarray, np.ndarray]:
            return self._phases(
                rewire(ideal_responses(self.site, self.places, self.wavelength, offset))
            )

        best = minimize_scalar(
            lambda offset: np.sum(phases(offset)[0] ** 2),
            bounds=(offset - step, offset + step),
            method="bounded",
            options={"xatol": 1e-3},
        )
        error = float((best.x + 180) % 360 - 180)
        residuals, channel_phases = phases(error)
        slope = float(np.linalg.norm(phases(error + 0.01)[0] - residuals)) / 0.01
        rms_residual = math.sqrt(best.fun / self.degrees_of_freedom)
        sigma, noise_sigma = rms_residual / (slope + 1e-12), self.noise / (slope + 1e-12)
        if len(self.places) == 1:
            p_value = self._p_value(wiring, error, slope, rms_residual)
            matched = p_value < _P_VALUE_LIKELY and math.degrees(rms_residual) < WORST_MISFIT
            sure = p_value < _P_VALUE_SURE
        else:
            matched, sure = bool(channel_phases.std() < _MATCHED_PHASE_SPREAD), True
        return Mounting(
            wiring,
            error,
            margin=float(max(stdtrit(self.degrees_of_freedom, 0.975) * sigma, 2 * noise_sigma)),
            turned=bool(
                abs(error)
                > max(stdtrit(self.degrees_of_freedom, 0.9975) * sigma, 4 * noise_sigma, 0.2)
            ),
            misfit=math.degrees(rms_residual),
            matched=matched,
            sure=sure,
        )

    def _p_value(self, wiring: str, error: float, slope: float, rms_residual: float) -> float:
        """The probability that random channel phases fit as well, with no larger heading error.

        The responses at those headings form a curve in the space of phase differences. The result
        is the volume of a tube around that curve, whose radius is the residual, over the whole
        volume.
        """
        dimensions, channels = self.degrees_of_freedom, self.site.channels
        radius = max(rms_residual, self.noise, 1e-9) * math.sqrt(dimensions)
        length = 2 * (abs(error) + 5) * slope * (1 if wiring == AS_DESCRIBED else 3) + 2 * radius
        log_cross_section = dimensions * math.log(radius * math.sqrt(math.pi)) - math.lgamma(
            dimensions / 2 + 1
        )
        log_total_volume = (channels - 1) * math.log(2 * math.pi) - math.log(channels) / 2
        return length * math.exp(min(log_cross_section - log_total_volume, 0))


def _centred_phases(phasors: np.ndarray) -> np.ndarray:
    """The phases in radians, less their mean along the last axis."""
    phases = np.angle(phasors * phasors.sum(axis=-1, keepdims=True).conj())
    return phases - phases.mean(axis=-1, keepdims=True)
