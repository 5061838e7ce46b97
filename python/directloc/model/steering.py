"""Steering vectors and path lengths: the reference form, against which the C++ is tested."""

import numpy as np
from numpy.typing import ArrayLike

from .geodesy import paths_over_earth
from .site import Site

LOADED_RESISTANCE = 73.0 + 50.0
"""Ohms: a half-wave dipole that is cut to resonance, in series with its 50 ohm load."""


def unit_vectors(directions: ArrayLike) -> np.ndarray:
    """(..., 2) azimuth and elevation in degrees to (..., 3) east, north and up."""
    angles = np.radians(np.asarray(directions, float))
    sines, cosines = np.sin(angles), np.cos(angles)
    vectors = np.empty((*angles.shape[:-1], 3))
    vectors[..., 0] = cosines[..., 1] * sines[..., 0]
    vectors[..., 1] = cosines[..., 1] * cosines[..., 0]
    vectors[..., 2] = sines[..., 1]
    return vectors


def directions_of(vectors: ArrayLike) -> np.ndarray:
    """(..., 3) east, north and up to (..., 2) azimuth in [0, 360) and elevation."""
    east, north, up = np.moveaxis(np.asarray(vectors, float), -1, 0)
    azimuth = np.degrees(np.arctan2(east, north)) % 360
    return np.stack([azimuth, np.degrees(np.arctan2(up, np.hypot(east, north)))], axis=-1)


def path_lengths(site: Site, points: ArrayLike) -> np.ndarray:
    """Metres from each point to the site; for a direction, relative to the path to the origin."""
    points = np.asarray(points, float)
    if points.shape[-1] == 2:
        return -unit_vectors(points) @ site.position
    if site.earth_radius:
        return paths_over_earth(site.position, points, site.earth_radius)
    return _lengths(points - site.position)


def _lengths(vectors: np.ndarray) -> np.ndarray:
    """As np.linalg.norm along the last axis, which is several times slower for so short a one."""
    return np.sqrt(np.einsum("...i,...i", vectors, vectors))


def site_response(site: Site, points: ArrayLike, wavelength: float | np.ndarray) -> np.ndarray:
    """(..., channels) response to (..., 3) positions or (..., 2) directions.

    An ideal element that lies d further than the site's position gives exp(-j 2 pi d / wavelength).
    """
    points = np.asarray(points, float)
    if points.shape[-1] == 2:
        towards = unit_vectors(points)
        extra_path = -towards @ site.offsets.T
    else:
        towards = points - site.position
        extra_path = _lengths(towards[..., None, :] - site.offsets) - _lengths(towards)[..., None]
    response = np.exp(-2j * np.pi * extra_path / wavelength)
    if site.pattern is None:
        return response
    ahead, left, up = np.moveaxis(towards @ site.axes, -1, 0)
    local_directions = directions_of(np.stack([-left, ahead, up], axis=-1))
    return response * site.pattern.factors(local_directions[..., 0], local_directions[..., 1])


def mutual_impedance(kd: np.ndarray) -> np.ndarray:
    """Ohms between half-wave dipoles side by side, by the induced EMF method.

    Z = 30 (2 E(kd) - E(r + pi) - E(r - pi)), with E = Ci - j Si and r = sqrt(kd^2 + pi^2).
    """
    from scipy.special import sici  # slow to load, and a clean scene never needs it

    outer = np.hypot(kd, np.pi) + np.pi
    sines, cosines = sici([kd, outer, kd**2 / outer])
    return 30 * np.array([2, -1, -1]) @ (cosines - 1j * sines)


def coupled_response(site: Site, places: ArrayLike, wavelength: float) -> np.ndarray:
    """`site_response`, through the coupling between the antennas if the calibration has one."""
    ideal = site_response(site, places, wavelength)
    coupling = site.calibration.coupling if site.calibration else None
    return ideal if coupling is None else ideal @ coupling.T
