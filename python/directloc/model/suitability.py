"""Whether a scenario's arrays and distances suit its signal."""

from itertools import product

import numpy as np

from .frequencies import format_hertz
from .scenario import Scenario
from .site import Site
from .steering import path_lengths

# Bandwidth times delay at which a flat spectrum's correlation has fallen to 0.86.
_NARROW = 0.3
# An array built to half a wavelength, to the millimetre, is not worth a warning.
_ALIASING_WAVELENGTHS = 0.505


def spacing(site: Site) -> float:
    """Metres from an element to its nearest neighbour, for the loneliest element."""
    distances = np.linalg.norm(site.elements[:, None] - site.elements, axis=-1)
    nearest = np.where(distances > 0, distances, np.inf).min(axis=1).max()
    return float(nearest) if np.isfinite(nearest) else 0.0


def delay_spread(scenario: Scenario) -> float:
    """The most seconds between the sites' hearing a transmitter in the search area."""
    search = scenario.search
    steps = 37 if search.finds_direction else 9
    axes = (
        np.unique(np.linspace(*ends, steps)) for ends in zip(search.low, search.high, strict=True)
    )
    points = np.array(list(product(*axes)))
    paths = np.array([path_lengths(site, points) for site in scenario.sites])
    return float(np.ptp(paths, axis=0).max()) / scenario.speed


def widest_narrow_band(scenario: Scenario) -> float:
    """Hz up to which a signal stays coherent between the sites; infinite for one site."""
    spread = delay_spread(scenario)
    return _NARROW / spread if spread else np.inf


def doubts(scenario: Scenario) -> list[str]:
    return [*_aliasing(scenario), *_mirror(scenario), *_width(scenario)]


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
    if not width:
        return []
    signal = f"a signal {'of' if scenario.bandwidth else 'that fills'} {format_hertz(width)}"
    largest = max(scenario.sites, key=lambda site: site.aperture)
    if width * largest.aperture / scenario.speed > _NARROW:
        return [
            f"{signal} is too wide for the {largest.aperture:.3g} m across site {largest.name}; "
            "use --bands, or a narrower channel"
        ]
    if scenario.sync != "none" and width > widest_narrow_band(scenario):
        return [
            f"{signal} is too wide for paths that differ by up to "
            f"{delay_spread(scenario) * scenario.speed:.0f} m; use --bands if the sites share a "
            "clock, and sync: none if they do not"
        ]
    return []
