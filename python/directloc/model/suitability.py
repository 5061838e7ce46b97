"""Checks that a scenario's arrays and distances suit its signal, and chooses the sub-bands."""

from itertools import product

import numpy as np

from .errors import DirectlocError
from .frequencies import format_hertz
from .scenario import Scenario
from .site import Site
from .steering import path_lengths

# The largest product of bandwidth and delay that counts as narrowband. At this value, the
# correlation of a flat spectrum has fallen to sinc(0.3) = 0.86.
_NARROWBAND_LIMIT = 0.3
# Just over half a wavelength, so that a spacing rounded to the millimetre gives no warning.
_ALIASING_WAVELENGTHS = 0.505
# _USUAL_BANDS sub-bands are enough to separate a signal from its carrier. More than _MOST_BANDS are
# not worth their cost. Long delays give single antennas at most _MOST_BANDS_FOR_DELAYS.
_USUAL_BANDS, _MOST_BANDS, _MOST_BANDS_FOR_DELAYS = 64, 4096, 256
# Sub-bands wanted across the signal's bandwidth, and for each sample of delay between sites.
_BANDS_IN_SIGNAL, _BANDS_FOR_A_SAMPLE_OF_DELAY = 16, 4
# A sub-band needs _AMPLE_SNAPSHOTS to estimate its noise well, and _FEWEST_SNAPSHOTS to be used.
_AMPLE_SNAPSHOTS, _FEWEST_SNAPSHOTS = 64, 10


def spacing(site: Site) -> float:
    """The largest distance from any element to its nearest neighbour, in metres."""
    distances = np.linalg.norm(site.elements[:, None] - site.elements, axis=-1)
    nearest = np.where(distances > 0, distances, np.inf).min(axis=1).max()
    return float(nearest) if np.isfinite(nearest) else 0.0


def _travel_times(scenario: Scenario) -> np.ndarray:
    """(sites, points) propagation times in seconds, from a coarse grid over the search area."""
    search = scenario.search
    steps = 37 if search.finds_direction else 9
    axes = (
        np.unique(np.linspace(*ends, steps)) for ends in zip(search.low, search.high, strict=True)
    )
    points = np.array(list(product(*axes)))
    return np.array([path_lengths(site, points) for site in scenario.sites]) / scenario.speed


def delay_spread(scenario: Scenario) -> float:
    """The largest difference in arrival time between sites, in seconds, over the search area."""
    return float(np.ptp(_travel_times(scenario), axis=0).max())


def widest_narrow_band(scenario: Scenario) -> float:
    """Hz up to which a signal stays coherent between the sites; infinite for one site."""
    spread = delay_spread(scenario)
    return _NARROWBAND_LIMIT / spread if spread else np.inf


def chosen_bands(
    asked: int | str | None, scenario: Scenario, sample_rate: float | None, snapshots: float
) -> int:
    """The number of sub-bands into which to split each window.

    `asked` is a number or "auto". None means 1, or "auto" if no site has an array. `snapshots` is
    the number of independent snapshots in a window.
    """
    if asked is None:
        asked = 1 if scenario.has_arrays else "auto"
    if not isinstance(asked, str):
        return asked
    if asked.strip().lower() != "auto":
        raise DirectlocError(f"bands is {asked!r}; give 1, an even number, or 'auto'")
    if not sample_rate:
        raise DirectlocError("choosing the bands needs the sample rate; give it, or sample_rate")
    width = min(scenario.bandwidth or sample_rate, sample_rate)
    uses_delays = scenario.sync != "none" and len(scenario.sites) > 1
    has_singles = uses_delays and any(site.channels == 1 for site in scenario.sites)
    is_wide_for_a_site = (
        width * max(s.aperture for s in scenario.sites) / scenario.speed > _NARROWBAND_LIMIT
    )
    is_wide = uses_delays and width > widest_narrow_band(scenario)
    if not (has_singles or is_wide or is_wide_for_a_site):
        return 1
    residual_delays = _travel_times(scenario) - np.array(scenario.site_delays)[:, None]
    for_delays = (
        _BANDS_FOR_A_SAMPLE_OF_DELAY
        * np.ptp(residual_delays, axis=0).max()
        * sample_rate
        * uses_delays
    )
    for_signal = _BANDS_IN_SIGNAL * sample_rate / width
    if has_singles:
        # Single antennas' streams are aligned first, so more bands for long delays are optional.
        needed, wanted = for_signal / 2, max(for_signal, min(for_delays, _MOST_BANDS_FOR_DELAYS))
    else:
        needed, wanted = for_delays, for_signal
    bands = min(
        _power_of_two_above(max(wanted, _USUAL_BANDS)),
        _power_of_two_below(snapshots / _AMPLE_SNAPSHOTS),
    )
    # The covariance accumulator holds at most 2^24 entries, and needs bands * channels^2.
    most = min(_MOST_BANDS, snapshots / _FEWEST_SNAPSHOTS, 2**24 / scenario.channels**2)
    return max(min(max(bands, _power_of_two_above(needed), 16), _power_of_two_below(most)), 2)


def _power_of_two_above(least: float) -> int:
    return 2 ** int(np.ceil(np.log2(max(least, 1))))


def _power_of_two_below(most: float) -> int:
    return 2 ** int(np.log2(max(most, 1)))


def scenario_warnings(scenario: Scenario) -> list[str]:
    """A message for each way in which the geometry does not suit the signal or the search."""
    return [
        *_aliasing_warnings(scenario),
        *_mirror_warnings(scenario),
        *_bandwidth_warnings(scenario),
        *_single_antenna_warnings(scenario),
    ]


def _single_antenna_warnings(scenario: Scenario) -> list[str]:
    search, sites = scenario.search, scenario.sites
    singles = [site.name for site in sites if site.channels == 1]
    if singles and scenario.sync == "none":
        return [f"with sync none the single antenna of site {singles[0]} adds nothing; remove it"]
    if scenario.has_arrays:
        return []
    places = np.array([site.position for site in sites])[:, :2]
    _, singular_values, (along, _) = np.linalg.svd(places - places.mean(axis=0))
    if search.finds_direction:
        is_mirrored = search.high[0] - search.low[0] > 180
    else:
        corners = np.array(list(product(*zip(search.low[:2], search.high[:2], strict=True))))
        sides = (corners - places.mean(axis=0)) @ [along[1], -along[0]]
        is_mirrored = min(-sides.min(), sides.max()) > 0.02 * singular_values[0]
    if is_mirrored and singular_values[1] < 0.01 * singular_values[0]:
        return [
            "single antennas in one line cannot tell its two sides apart, so each source has a "
            "mirror image; search one side, or add a site off the line"
        ]
    if len(sites) == len(search.free) + 1:
        return [
            f"{len(sites)} single antennas have no delay to spare: some places have a twin, and a "
            "wrong clock shows no sign; give each site its clock_error, or add a site"
        ] * (not all(site.clock_error for site in sites))
    return []


def _aliasing_warnings(scenario: Scenario) -> list[str]:
    if not scenario.frequency:
        return []
    wavelength = scenario.speed / scenario.frequency
    return [
        f"site {site.name} has a spacing of {spacing(site):.3g} m, or "
        f"{spacing(site) / wavelength:.2f} wavelengths, so bearings can alias; bring neighbouring "
        f"elements within {wavelength / 2:.3g} m"
        for site in scenario.sites
        if spacing(site) > _ALIASING_WAVELENGTHS * wavelength
    ]


def _mirror_warnings(scenario: Scenario) -> list[str]:
    """A horizontal linear array cannot tell a direction from its mirror image in the line."""
    search = scenario.search
    if not search.finds_direction or any(site.pattern for site in scenario.sites):
        return []
    offsets = np.vstack([site.offsets - site.offsets.mean(axis=0) for site in scenario.sites])
    if np.linalg.matrix_rank(offsets[:, :2], tol=1e-6 * abs(offsets).max()) != 1:
        return []
    east, north, _ = offsets[np.linalg.norm(offsets[:, :2], axis=1).argmax()]
    along = np.degrees(np.arctan2(east, north))
    # The search has both sides if an end of the line points into it, by more than half a degree.
    if (along - search.low[0] - 0.5) % 180 >= search.high[0] - search.low[0] - 1:
        return []
    heading = scenario.sites[0].heading
    start = along + 180 * np.round((heading - 90 - along) / 180)
    return [
        "antennas in one line cannot tell its two sides apart, so each source has a mirror image; "
        f"search one side, as with azimuth: [{round(start)}, {round(start) + 180}]"
    ]


def _bandwidth_warnings(scenario: Scenario) -> list[str]:
    width = scenario.bandwidth or scenario.sample_rate
    if not (width and scenario.has_arrays):
        return []
    signal = f"a signal {'of' if scenario.bandwidth else 'that fills'} {format_hertz(width)}"
    largest = max(scenario.sites, key=lambda site: site.aperture)
    if width * largest.aperture / scenario.speed > _NARROWBAND_LIMIT:
        return [
            f"{signal} is too wide for the {largest.aperture:.3g} m across site {largest.name}; "
            "use --bands auto, or a narrower channel"
        ]
    if scenario.sync != "none" and width > widest_narrow_band(scenario):
        return [
            f"{signal} is too wide for paths that differ by up to "
            f"{delay_spread(scenario) * scenario.speed:.0f} m; use --bands auto if the sites "
            "share a clock, and sync: none if they do not"
        ]
    return []
