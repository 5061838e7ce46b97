"""Whether a scenario's arrays and distances suit its signal."""

from itertools import product

import numpy as np

from .errors import DirectlocError
from .frequencies import format_hertz
from .scenario import Scenario
from .site import Site
from .steering import path_lengths

# Bandwidth times delay at which a flat spectrum's correlation has fallen to 0.86.
_NARROW = 0.3
# An array built to half a wavelength, to the millimetre, is not worth a warning.
_ALIASING_WAVELENGTHS = 0.505
# Enough to tell a signal from its carrier, and the most that are worth their cost.
_USUAL_BANDS, _MOST_BANDS, _MOST_FOLLOWED_BANDS = 64, 4096, 256
_BANDS_IN_SIGNAL, _BANDS_FOR_A_SAMPLE_OF_DELAY = 16, 4
# For each band: with fewer its noise is poorly known, and with fewer still it is refused.
_AMPLE_SNAPSHOTS, _FEWEST_SNAPSHOTS = 64, 10


def spacing(site: Site) -> float:
    """Metres from an element to its nearest neighbour, for the loneliest element."""
    distances = np.linalg.norm(site.elements[:, None] - site.elements, axis=-1)
    nearest = np.where(distances > 0, distances, np.inf).min(axis=1).max()
    return float(nearest) if np.isfinite(nearest) else 0.0


def _travel_times(scenario: Scenario) -> np.ndarray:
    """(sites, points) seconds from all over the search area."""
    search = scenario.search
    steps = 37 if search.finds_direction else 9
    axes = (
        np.unique(np.linspace(*ends, steps)) for ends in zip(search.low, search.high, strict=True)
    )
    points = np.array(list(product(*axes)))
    return np.array([path_lengths(site, points) for site in scenario.sites]) / scenario.speed


def delay_spread(scenario: Scenario) -> float:
    """The most seconds between the sites' hearing a transmitter in the search area."""
    return float(np.ptp(_travel_times(scenario), axis=0).max())


def widest_narrow_band(scenario: Scenario) -> float:
    """Hz up to which a signal stays coherent between the sites; infinite for one site."""
    spread = delay_spread(scenario)
    return _NARROW / spread if spread else np.inf


def chosen_bands(
    asked: int | str | None, scenario: Scenario, sample_rate: float | None, snapshots: float
) -> int:
    """`asked` is a number or "auto". By default it is 1, or "auto" if no site has an array.

    `snapshots` are the independent ones in a window.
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
    is_timed = scenario.sync != "none" and len(scenario.sites) > 1
    has_singles = is_timed and any(site.channels == 1 for site in scenario.sites)
    is_wide_for_a_site = width * max(s.aperture for s in scenario.sites) / scenario.speed > _NARROW
    is_wide = is_timed and width > widest_narrow_band(scenario)
    if not (has_singles or is_wide or is_wide_for_a_site):
        return 1
    left = _travel_times(scenario) - np.array(scenario.site_delays)[:, None]
    for_delays = _BANDS_FOR_A_SAMPLE_OF_DELAY * np.ptp(left, axis=0).max() * sample_rate * is_timed
    for_signal = _BANDS_IN_SIGNAL * sample_rate / width
    if has_singles:
        # They are lined up first, so long delays only make more bands desirable.
        needed, wanted = for_signal / 2, max(for_signal, min(for_delays, _MOST_FOLLOWED_BANDS))
    else:
        needed, wanted = for_delays, for_signal
    bands = min(_power_of_two(max(wanted, _USUAL_BANDS)), _within(snapshots / _AMPLE_SNAPSHOTS))
    # The accumulator holds 2^24 entries.
    most = min(_MOST_BANDS, snapshots / _FEWEST_SNAPSHOTS, 2**24 / scenario.channels**2)
    return max(min(max(bands, _power_of_two(needed), 16), _within(most)), 2)


def _power_of_two(least: float) -> int:
    return 2 ** int(np.ceil(np.log2(max(least, 1))))


def _within(most: float) -> int:
    return 2 ** int(np.log2(max(most, 1)))


def doubts(scenario: Scenario) -> list[str]:
    return [*_aliasing(scenario), *_mirror(scenario), *_width(scenario), *_singles(scenario)]


def _singles(scenario: Scenario) -> list[str]:
    search, sites = scenario.search, scenario.sites
    singles = [site.name for site in sites if site.channels == 1]
    if singles and scenario.sync == "none":
        return [f"with sync none the single antenna of site {singles[0]} adds nothing; remove it"]
    if scenario.has_arrays:
        return []
    places = np.array([site.position for site in sites])[:, :2]
    _, spans, (along, _) = np.linalg.svd(places - places.mean(axis=0))
    if search.finds_direction:
        is_mirrored = search.high[0] - search.low[0] > 180
    else:
        corners = np.array(list(product(*zip(search.low[:2], search.high[:2], strict=True))))
        sides = (corners - places.mean(axis=0)) @ [along[1], -along[0]]
        is_mirrored = min(-sides.min(), sides.max()) > 0.02 * spans[0]
    if is_mirrored and spans[1] < 0.01 * spans[0]:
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


def _aliasing(scenario: Scenario) -> list[str]:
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


def _mirror(scenario: Scenario) -> list[str]:
    """A level line hears a direction and its image in the line alike."""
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


def _width(scenario: Scenario) -> list[str]:
    width = scenario.bandwidth or scenario.sample_rate
    if not (width and scenario.has_arrays):
        return []
    signal = f"a signal {'of' if scenario.bandwidth else 'that fills'} {format_hertz(width)}"
    largest = max(scenario.sites, key=lambda site: site.aperture)
    if width * largest.aperture / scenario.speed > _NARROW:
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
