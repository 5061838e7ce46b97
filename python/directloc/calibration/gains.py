"""Finding a site's channel gains from a splitter, or from transmitters at known places."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ..model.calibration import SiteCalibration
from ..model.errors import DirectlocError
from ..model.names import as_spelt_in
from ..model.scenario import Scenario, site_named
from ..model.site import Site
from .mounting import (
    AS_DESCRIBED,
    WORST_MISFIT,
    Mounting,
    candidate_mountings,
    describe,
    ideal_responses,
    matches_description,
)
from .single_signal import measure_single_signal

_MOST_IMPLAUSIBILITY = 70.0
"""If correct wiring fits, wiring faults with a higher `implausibility` are not mentioned."""


@dataclass(frozen=True, eq=False)
class Measurement:
    """What one site received from a splitter, or from a transmitter at one known place."""

    covariance: np.ndarray
    """The sample covariance of the site's channels, uncalibrated."""
    snapshots: float
    """The number of independent snapshots in `covariance`."""
    place: np.ndarray | None = None
    """The transmitter's position or direction. None: a splitter feeds all channels alike."""


@dataclass(eq=False)
class GainResult:
    """The result of measuring the gains of the site called `name`."""

    name: str
    calibration: SiteCalibration | None = None
    refusal: str | None = None
    """Why there is no calibration, and what to do."""
    snr_db: float | None = None
    """The SNR of the weakest channel, in the weakest measurement."""
    phase_error: float | None = None
    """The error that noise leaves in the weakest channel's phase, in degrees (one sigma)."""
    mounting: Mounting | None = None
    """The heading and wiring that were found; None if the measurements do not determine them."""
    notes: list[str] = field(default_factory=list)


def chosen_sites(scenario: Scenario, names: Sequence[str]) -> list[int]:
    """The indices of the named sites; of all that have more than one element, if none is named."""
    known = [site.name for site in scenario.sites]
    names = [site_named(scenario, name).name for name in names]
    wanted = names or [site.name for site in scenario.sites if site.channels > 1] or known
    return [index for index, name in enumerate(known) if name in wanted]


def with_stored_calibration(site: Site, stored: Mapping[str, SiteCalibration]) -> Site:
    """The site with its calibration from `stored`, if that holds a coupling or a heading.

    Measuring new gains into an existing file must not erase those.
    """
    kept = stored.get(as_spelt_in(stored, site.name))
    if kept is None or kept.is_only_gains or len(kept.gains) != site.channels:
        return site
    return replace(site, calibration=kept.for_heading(site.heading))


def calibrate_site(
    site: Site, measurements: Sequence[Measurement], frequency: float | None, speed: float
) -> GainResult:
    """Measures the gains from one splitter measurement, or from one for each known place.

    The new gains replace the site's current ones, which serve only to check heading and wiring. The
    coupling and the measured heading belong to the antennas, and are kept.
    """
    current = site.calibration or SiteCalibration(np.ones(site.channels))
    current = current.for_frequency(frequency)
    site = replace(site, calibration=site.calibration and current).as_calibrated()
    result = GainResult(site.name)
    try:
        signals = [measure_single_signal(each.covariance, each.snapshots) for each in measurements]
        result.snr_db = min(signal.snr_db for signal in signals)
        result.phase_error = max(signal.phase_error for signal in signals)
        measured = np.array([signal.response for signal in signals])
        if measurements[0].place is not None:
            if frequency is None:
                raise DirectlocError("its frequency is not known; give the scenario one")
            places = np.array([each.place for each in measurements])
            measured = measured / _expected_responses(
                site, places, measured, speed / frequency, result
            )
        if result.mounting and result.mounting.turned:
            current = current.without_heading()
        gains = _common_gains(measured)
        result.calibration = replace(current, gains=gains, frequency=frequency, file=None)
    except DirectlocError as error:
        result.refusal = str(error)
    return result


def _common_gains(gains: np.ndarray) -> np.ndarray:
    """Averages (places, channels) gains, whose rows each have an arbitrary complex factor.

    The result has an RMS of 1, and its first phase is 0.
    """
    phases = np.angle(np.linalg.svd(gains / abs(gains))[2][0])
    levels = np.exp(np.log(abs(gains)).mean(axis=0))
    return levels / np.sqrt(np.mean(levels**2)) * np.exp(1j * (phases - phases[0]))


def _expected_responses(
    site: Site, places: np.ndarray, measured: np.ndarray, wavelength: float, result: GainResult
) -> np.ndarray:
    """(places, channels) responses with unit gains, at the heading that the measurements show."""
    if (
        places.shape[1] == 3
        and np.linalg.norm(places - site.position, axis=1).min() < site.aperture
    ):
        raise DirectlocError("the transmitter lies inside the array; check its position")
    assert result.phase_error is not None
    # Try the current gains, which are out of date if the radio has restarted. Then try unit gains,
    # since some radios match their own channels.
    mountings: list[Mounting] = []
    as_described = False
    for gains in ([site.calibration.gains] if site.calibration else []) + [np.ones(site.channels)]:
        other = candidate_mountings(site, places, measured / gains, wavelength, result.phase_error)
        if not mountings or (other and other[0].sure and not mountings[0].sure):
            mountings = other
        as_described |= matches_description(
            site, places, measured / gains, wavelength, result.phase_error
        )
    # If the site responds as described and no mounting is certain, keep its heading without a note.
    unproven = not mountings or not mountings[0].sure
    heading_offset = (
        0.0 if as_described and unproven else _checked_heading_offset(site, mountings, result)
    )
    expected = ideal_responses(site, places, wavelength, heading_offset)
    if abs(expected).min() < abs(expected).max() / 100:
        raise DirectlocError("the transmitter lies in a null of its pattern; use another place")
    return expected


def _checked_heading_offset(site: Site, mountings: list[Mounting], result: GainResult) -> float:
    """Degrees from the site's stated heading to its true one; 0 if that is not significant.

    Records the mounting and any notes in `result`. Raises DirectlocError if the wiring is wrong.
    """
    if mountings and mountings[0].wiring == AS_DESCRIBED:
        limit = _MOST_IMPLAUSIBILITY + 3 * mountings[0].implausibility
        mountings = [mounting for mounting in mountings if mounting.implausibility < limit]
    if not mountings or not mountings[0].sure:
        result.notes.append(
            "heading and wiring are not checked, as unmatched channels can hide any fault in "
            "them; calibrate with a splitter first, or add places in other directions"
        )
        if mountings:
            guesses = ", or ".join(_describe(each) for each in mountings)
            result.notes.append(f"if its channels were matched already, {guesses}")
        return 0.0
    best, *alternatives = mountings
    if best.misfit > WORST_MISFIT:
        raise DirectlocError(
            f"no heading or wiring explains all the places ({best.misfit:.0f} degrees of phase are "
            "left); check their order and the array, and do not restart the radio between them"
        )
    result.mounting = best
    alternatives_text = ", or if ".join(map(_describe, alternatives))
    if best.wiring != AS_DESCRIBED:
        also = f" (it would look the same if {alternatives_text})" if alternatives else ""
        raise DirectlocError(f"{_describe(best)}{also}; mend that and calibrate again")
    if best.turned:
        result.notes.append(
            f"its heading is off by {best.heading_error:+.1f} degrees; set heading: "
            f"{(site.heading + best.heading_error) % 360:.1f}, for which these gains hold"
        )
        if alternatives:
            result.notes.append(f"it would look the same if {alternatives_text}")
    return best.heading_error if best.turned else 0.0


def _describe(mounting: Mounting) -> str:
    return describe(mounting.wiring, mounting.heading_error)
