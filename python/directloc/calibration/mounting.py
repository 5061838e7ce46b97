"""A site's true heading and wiring, from how it hears transmitters at known places.

At one place, unknown channel phases can mimic any heading and any wiring, so these show only if
the channels are already matched. At several places they show in how the response changes.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..model.site import Site
from ..model.steering import site_response

AS_DESCRIBED, REVERSED, SWAPPED_IQ = "ok", "reversed", "swapped-iq"
_FAULTS = {
    AS_DESCRIBED: "the wiring is right",
    REVERSED: "the antenna order is reversed",
    SWAPPED_IQ: "I and Q are swapped",
}

WORST_MISFIT = 25.0
"""Degrees of phase, RMS, that echoes and coupling may leave."""
# How seldom random channel phases must fit one place as well, for the channels to count as matched.
_LUCK_IF_SURE, _LUCK_IF_LIKELY = 1e-4, 1e-2
_MATCHED_PHASES = math.radians(15)
_VAGUEST_HEADING = 30.0
# No array is true to its model within two degrees, so less than that decides nothing.
_MODEL_PHASES = 2.0

_Rewiring = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True, eq=False)
class Mounting:
    """One explanation of what a site heard."""

    wiring: str
    heading_error: float
    """Degrees clockwise from the scenario's heading to the true one."""
    margin: float
    """Half the width of its 95% interval."""
    turned: bool
    """Whether the heading is off beyond reasonable doubt."""
    misfit: float
    """Degrees of phase, RMS, left unexplained."""
    matched: bool
    """Whether it needs no more than small phases between the channels."""
    sure: bool
    """False if it holds only on the guess that the channels are matched."""

    @property
    def strangeness(self) -> float:
        return strangeness(self.wiring, self.heading_error)


def strangeness(wiring: str, turn: float) -> float:
    """People misjudge a heading more often than they miswire, and seldom do both."""
    return abs(turn) if wiring == AS_DESCRIBED else 10 + 3 * abs(turn)


def describe(wiring: str, turn: float) -> str:
    turned = f" and the heading is off by {turn:+.1f} degrees"
    return _FAULTS[wiring] + (turned if abs(turn) >= 0.5 else "")


def ideal_responses(site: Site, places: np.ndarray, wavelength: float, turn: float) -> np.ndarray:
    """(places, channels) for the site turned clockwise by so many degrees."""
    ideal = site_response(replace(site, heading=site.heading + turn), places, wavelength)
    coupling = site.calibration.coupling if site.calibration else None
    return ideal if coupling is None else ideal @ coupling.T


def agrees(
    site: Site, places: np.ndarray, heard: np.ndarray, wavelength: float, phase_error: float
) -> bool:
    """Whether `heard` is what the site as described would hear, with no change to its channels."""
    left = _about_their_mean(heard * ideal_responses(site, places, wavelength, 0.0).conj())
    return math.degrees(np.sqrt(np.mean(left**2))) < 3 * phase_error + _MODEL_PHASES


def explain(
    site: Site, places: np.ndarray, heard: np.ndarray, wavelength: float, phase_error: float
) -> list[Mounting]:
    """For each wiring that fits `heard` (places, channels), its likeliest heading; likeliest first.

    Empty if the heading cannot be told. `phase_error` is the noise on `heard`, in degrees.
    """
    for count in dict.fromkeys((len(places), 1)):
        fit = _Fit(site, places[:count], heard[:count], wavelength, math.radians(phase_error))
        found = fit.mountings() if fit.freedom > 0 else []
        if found and (found[0].margin < _VAGUEST_HEADING or found[0].misfit > WORST_MISFIT):
            return found
    return []


def wirings_of(site: Site) -> list[tuple[str, _Rewiring]]:
    wirings: list[tuple[str, _Rewiring]] = [
        (AS_DESCRIBED, np.asarray),
        (REVERSED, np.fliplr),
        (SWAPPED_IQ, np.conj),
    ]
    # A ring numbered the wrong way round usually keeps its first element.
    order = -np.arange(site.channels)
    spans = np.linalg.norm(site.elements[:, None] - site.elements, axis=-1)
    if site.channels > 2 and np.allclose(spans, spans[order][:, order], atol=site.aperture / 50):
        wirings.append((REVERSED, lambda responses: responses[:, order]))
    return wirings


@dataclass(frozen=True, eq=False)
class _Fit:
    site: Site
    places: np.ndarray
    heard: np.ndarray
    wavelength: float
    noise: float

    @property
    def freedom(self) -> int:
        """The phases measured, less the unknowns."""
        return max(len(self.places) - 1, 1) * (self.site.channels - 1) - 1

    def mountings(self) -> list[Mounting]:
        step = float(np.clip(5 * self.wavelength / max(self.site.aperture, 1e-9), 0.05, 2))
        turns = np.arange(-180, 180, step)
        ideals = [ideal_responses(self.site, self.places, self.wavelength, turn) for turn in turns]
        found = []
        for wiring, rewire in wirings_of(self.site):
            costs = np.array([np.sum(self._phases(rewire(ideal))[0] ** 2) for ideal in ideals])
            dips = np.flatnonzero((costs <= np.roll(costs, 1)) & (costs <= np.roll(costs, -1)))
            for dip in sorted(dips, key=lambda dip: costs[dip])[:8]:
                found.append(self._refine(wiring, rewire, turns[dip], step))
        best = min(mounting.misfit for mounting in found)
        worst = 2 * best + 3 * math.degrees(self.noise) + _MODEL_PHASES
        good = [mounting for mounting in found if mounting.misfit <= worst]
        matched = [mounting for mounting in good if mounting.matched]
        if len(self.places) > 1:
            good = matched or good
        elif not matched:
            return []
        likeliest: dict[str, Mounting] = {}
        for mounting in sorted(good, key=lambda m: (m.misfit > WORST_MISFIT, round(m.strangeness))):
            likeliest.setdefault(mounting.wiring, mounting)
        return list(likeliest.values())

    def _phases(self, ideal: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Radians left unexplained (places, channels), and those put down to the channels."""
        excess = np.exp(1j * np.angle(self.heard * ideal.conj()))
        channels = np.linalg.svd(excess)[2][0] if len(excess) > 1 else np.ones(excess.shape[1])
        return _about_their_mean(excess / channels), _about_their_mean(channels)

    def _refine(self, wiring: str, rewire: _Rewiring, turn: float, step: float) -> Mounting:
        from scipy.optimize import minimize_scalar
        from scipy.special import stdtrit

        def phases(turn: float) -> tuple[np.ndarray, np.ndarray]:
            return self._phases(
                rewire(ideal_responses(self.site, self.places, self.wavelength, turn))
            )

        best = minimize_scalar(
            lambda turn: np.sum(phases(turn)[0] ** 2),
            bounds=(turn - step, turn + step),
            method="bounded",
            options={"xatol": 1e-3},
        )
        error = float((best.x + 180) % 360 - 180)
        left, of_channels = phases(error)
        slope = float(np.linalg.norm(phases(error + 0.01)[0] - left)) / 0.01
        scatter = math.sqrt(best.fun / self.freedom)
        sigma, noise_sigma = scatter / (slope + 1e-12), self.noise / (slope + 1e-12)
        if len(self.places) == 1:
            luck = self._luck(wiring, error, slope, scatter)
            matched = luck < _LUCK_IF_LIKELY and math.degrees(scatter) < WORST_MISFIT
            sure = luck < _LUCK_IF_SURE
        else:
            matched, sure = bool(of_channels.std() < _MATCHED_PHASES), True
        return Mounting(
            wiring,
            error,
            margin=float(max(stdtrit(self.freedom, 0.975) * sigma, 2 * noise_sigma)),
            turned=bool(
                abs(error) > max(stdtrit(self.freedom, 0.9975) * sigma, 4 * noise_sigma, 0.2)
            ),
            misfit=math.degrees(scatter),
            matched=matched,
            sure=sure,
        )

    def _luck(self, wiring: str, error: float, slope: float, scatter: float) -> float:
        """How often random phases come this near to a response with no more heading error.

        That is the volume of a tube round those responses, over that of all phase differences.
        """
        sides, channels = self.freedom, self.site.channels
        radius = max(scatter, self.noise, 1e-9) * math.sqrt(sides)
        length = 2 * (abs(error) + 5) * slope * (1 if wiring == AS_DESCRIBED else 3) + 2 * radius
        log_section = sides * math.log(radius * math.sqrt(math.pi)) - math.lgamma(sides / 2 + 1)
        log_all = (channels - 1) * math.log(2 * math.pi) - math.log(channels) / 2
        return length * math.exp(min(log_section - log_all, 0))


def _about_their_mean(phasors: np.ndarray) -> np.ndarray:
    phases = np.angle(phasors * phasors.sum(axis=-1, keepdims=True).conj())
    return phases - phases.mean(axis=-1, keepdims=True)
