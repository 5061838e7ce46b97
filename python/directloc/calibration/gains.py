"""Finding a site's channel gains from a splitter, or from transmitters at known places."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ..model.calibration import SiteCalibration
from ..model.errors import DirectlocError
from ..model.names import as_spelt_in
from ..model.scenario import Scenario, site_named
from ..model.site import Site
from .lone_signal import measure_lone_signal
from .mounting import (
    AS_DESCRIBED,
    WORST_MISFIT,
    Mounting,
    agrees,
    describe,
    explain,
    ideal_responses,
)

_RIVAL_STRANGENESS = 70.0
"""A fault with a heading this far from credible is not worth a mention if the wiring fits."""


@dataclass(frozen=True, eq=False)
class Measurement:
    covariance: np.ndarray
    """Of one site's channels, uncalibrated."""
    snapshots: float
    """Independent ones."""
    place: np.ndarray | None = None
    """The transmitter's position or direction. None: a splitter feeds all channels alike."""


@dataclass(eq=False)
class Outcome:
    name: str
    calibration: SiteCalibration | None = None
    refusal: str | None = None
    """Why there is no calibration, and what to do."""
    snr_db: float | None = None
    phase_error: float | None = None
    mounting: Mounting | None = None
    """None if heading and wiring could not be told."""
    notes: list[str] = field(default_factory=list)


def chosen_sites(scenario: Scenario, names: Sequence[str]) -> list[int]:
    """The indices of the named sites; of all that have more than one element, if none is named."""
    known = [site.name for site in scenario.sites]
    names = [site_named(scenario, name).name for name in names]
    wanted = names or [site.name for site in scenario.sites if site.channels > 1] or known
    return [index for index, name in enumerate(known) if name in wanted]


def with_learnt(site: Site, stored: Mapping[str, SiteCalibration]) -> Site:
    """With what a file that is to be renewed has learnt of it, which new gains must not wipe."""
    kept = stored.get(as_spelt_in(stored, site.name))
    if kept is None or kept.is_only_gains or len(kept.gains) != site.channels:
        return site
    return replace(site, calibration=kept.for_heading(site.heading))


def calibrate_site(
    site: Site, measurements: Sequence[Measurement], frequency: float | None, speed: float
) -> Outcome:
    """From one splitter measurement, or one for each known place.

    The gains replace the site's present ones, which serve only to check heading and wiring. Its
    coupling and measured heading belong to the antennas, and stay.
    """
    present = site.calibration or SiteCalibration(np.ones(site.channels))
    present = present.for_frequency(frequency)
    site = replace(site, calibration=site.calibration and present).as_calibrated()
    outcome = Outcome(site.name)
    try:
        signals = [measure_lone_signal(each.covariance, each.snapshots) for each in measurements]
        outcome.snr_db = min(signal.snr_db for signal in signals)
        outcome.phase_error = max(signal.phase_error for signal in signals)
        heard = np.array([signal.response for signal in signals])
        if measurements[0].place is not None:
            if frequency is None:
                raise DirectlocError("its frequency is not known; give the scenario one")
            places = np.array([each.place for each in measurements])
            heard = heard / _expected(site, places, heard, speed / frequency, outcome)
        if outcome.mounting and outcome.mounting.turned:
            present = present.without_heading()
        gains = _common_gains(heard)
        outcome.calibration = replace(present, gains=gains, frequency=frequency, file=None)
    except DirectlocError as error:
        outcome.refusal = str(error)
    return outcome


def _common_gains(gains: np.ndarray) -> np.ndarray:
    """From (places, channels), each row with a factor of its own. RMS 1, the first phase 0."""
    phases = np.angle(np.linalg.svd(gains / abs(gains))[2][0])
    levels = np.exp(np.log(abs(gains)).mean(axis=0))
    return levels / np.sqrt(np.mean(levels**2)) * np.exp(1j * (phases - phases[0]))


def _expected(
    site: Site, places: np.ndarray, heard: np.ndarray, wavelength: float, outcome: Outcome
) -> np.ndarray:
    """What perfect channels would hear, at the heading that the measurements show."""
    if (
        places.shape[1] == 3
        and np.linalg.norm(places - site.position, axis=1).min() < site.aperture
    ):
        raise DirectlocError("the transmitter lies inside the array; check its position")
    assert outcome.phase_error is not None
    # The present calibration may be from before a restart; the radio may match its own channels.
    found: list[Mounting] = []
    as_described = False
    for gains in ([site.calibration.gains] if site.calibration else []) + [np.ones(site.channels)]:
        other = explain(site, places, heard / gains, wavelength, outcome.phase_error)
        if not found or (other and other[0].sure and not found[0].sure):
            found = other
        as_described |= agrees(site, places, heard / gains, wavelength, outcome.phase_error)
    # A site that hears just what it should leaves nothing to mend, however little that proves.
    unproven = not found or not found[0].sure
    turn = 0.0 if as_described and unproven else _judge(site, found, outcome)
    expected = ideal_responses(site, places, wavelength, turn)
    if abs(expected).min() < abs(expected).max() / 100:
        raise DirectlocError("the transmitter lies in a null of its pattern; use another place")
    return expected


def _judge(site: Site, found: list[Mounting], outcome: Outcome) -> float:
    """Degrees by which the site is turned. Refuses wrong wiring."""
    if found and found[0].wiring == AS_DESCRIBED:
        credible = _RIVAL_STRANGENESS + 3 * found[0].strangeness
        found = [mounting for mounting in found if mounting.strangeness < credible]
    if not found or not found[0].sure:
        outcome.notes.append(
            "heading and wiring are not checked, as unmatched channels can hide any fault in "
            "them; calibrate with a splitter first, or add places in other directions"
        )
        if found:
            guesses = ", or ".join(_describe(each) for each in found)
            outcome.notes.append(f"if its channels were matched already, {guesses}")
        return 0.0
    best, *rivals = found
    if best.misfit > WORST_MISFIT:
        raise DirectlocError(
            f"no heading or wiring explains all the places ({best.misfit:.0f} degrees of phase are "
            "left); check their order and the array, and do not restart the radio between them"
        )
    outcome.mounting = best
    doubt = ", or if ".join(map(_describe, rivals))
    if best.wiring != AS_DESCRIBED:
        also = f" (it would look the same if {doubt})" if rivals else ""
        raise DirectlocError(f"{_describe(best)}{also}; mend that and calibrate again")
    if best.turned:
        outcome.notes.append(
            f"its heading is off by {best.heading_error:+.1f} degrees; set heading: "
            f"{(site.heading + best.heading_error) % 360:.1f}, for which these gains hold"
        )
        if rivals:
            outcome.notes.append(f"it would look the same if {doubt}")
    return best.heading_error if best.turned else 0.0


def _describe(mounting: Mounting) -> str:
    return describe(mounting.wiring, mounting.heading_error)
