"""One covariance as a likelihood over directions, under the field's model of errors."""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy.ndimage import correlate1d
from scipy.special import gammainc, gammaln, logsumexp

from ...model.site import Site
from ...model.steering import site_response
from ..posterior.error_model import ERROR_DIMENSIONS, field_levels

AZIMUTHS = 360
"""A table has a column for each degree, and a row for each elevation."""
ELEVATION_STEP = 2.0
LEVEL = np.zeros(1)
STEEP = np.arange(-90, 90.1, ELEVATION_STEP)

_APART = abs((np.arange(2 * AZIMUTHS) + 180) % 360 - 180)
_LOG_RESIDUALS = np.linspace(math.log(1e-6), 0, 200)
# The share of looks that say nothing even on a clear stretch, as when a lorry passes.
_SPOILT = 0.05
# An eigenvalue under this share of the first is more likely multipath than another transmitter.
_FAINTEST = 0.02


@lru_cache(maxsize=512)
def _log_density(spare: int, noise_db: int, environment_db: int | None) -> np.ndarray:
    """The Watson density of each of _LOG_RESIDUALS, averaged over the levels of error."""
    levels, chances, _ = field_levels(environment_db)
    # A table cannot show a beam that is finer than its columns.
    variances = 1e-4 + 10 ** (noise_db / 10) + levels / (spare + 1)
    log_scales = gammaln(spare + 1) + spare * np.log(variances)
    log_scales += np.log(gammainc(spare, 1 / variances))
    terms = np.log(chances) - log_scales - np.exp(_LOG_RESIDUALS)[:, None] / variances
    return np.logaddexp(logsumexp(terms, axis=1), math.log(_SPOILT))


@lru_cache(maxsize=128)
def _widening(environment_db: int) -> float:
    """Multipath turns a bearing further than its residual shows, which widens the whole peak."""
    _, chances, deflections = field_levels(environment_db)
    return float(1 + chances @ deflections)


class Ear:
    """A site's live elements at one wavelength. Azimuths count from the vehicle's front."""

    def __init__(
        self, site: Site, elements: tuple[int, ...], wavelength: float, elevations: np.ndarray
    ) -> None:
        directions = np.stack(np.meshgrid(np.arange(float(AZIMUTHS)), elevations), axis=-1)
        responses = site_response(replace(site, level_axes=np.eye(3)), directions, wavelength)
        if site.calibration and site.calibration.coupling is not None:
            responses = responses @ site.calibration.coupling.T
        responses = responses[..., elements]
        responses /= np.linalg.norm(responses, axis=-1, keepdims=True) + 1e-30
        self._shape = responses.shape[:2]
        self._conjugates = responses.conj().reshape(-1, len(elements))

    def log_likelihood(
        self, covariance: np.ndarray, snapshots: float, most: int, environment_db: float | None
    ) -> tuple[np.ndarray, float]:
        """That one of `most` sources lies in each direction, and the level of error in dB."""
        values, vectors = np.linalg.eigh(covariance)
        size = len(values)
        most = min(most, size - 1)
        snrs = values[::-1][:most] / max(values[:-most].mean(), 1e-9 * values[-1]) - 1
        least = max(_FAINTEST * snrs[0], 4 * math.sqrt(size / snapshots))
        rank = max(int((snrs > least).sum()), 1)
        snr = max(snrs[rank - 1], 1e-3)
        noise_db = round(10 * math.log10(min(max((1 + snr) / (snapshots * snr**2), 1e-5), 1)))
        explained = (abs(self._conjugates @ vectors[:, -rank:]) ** 2).sum(axis=1)
        spare = min(size - rank, ERROR_DIMENSIONS - 1)
        environment = None if environment_db is None else 2 * round(environment_db / 2)
        density = _log_density(spare, 2 * (noise_db // 2), environment)
        log_residuals = np.log(np.maximum(1 - explained, 1e-6))
        # The best direction takes up half a dimension of the error, and a mean of logs is too low.
        level = math.exp(log_residuals.min()) * (spare + 1) / (spare - 0.5)
        table = np.interp(log_residuals, _LOG_RESIDUALS, density).reshape(self._shape)
        level_db = 10 * math.log10(level) + 2.2 / (spare - 0.5)
        return table / _widening(round(level_db) if environment is None else environment), level_db


def turned(table: np.ndarray, degrees: float) -> np.ndarray:
    """Clockwise."""
    whole, share = divmod(degrees, 1)
    start = -(int(whole) + 1) % AZIMUTHS
    rolled = np.concatenate([table[:, start:], table[:, : start + 1]], axis=1)
    return (1 - share) * rolled[:, 1:] + share * rolled[:, :-1]


def blurred(density: np.ndarray, degrees: float) -> np.ndarray:
    """By a Gaussian error of azimuth."""
    return correlate1d(density, _bell(max(round(degrees, 1), 0.1)), mode="wrap")


@lru_cache(maxsize=512)
def _bell(degrees: float) -> np.ndarray:
    reach = min(math.ceil(4 * degrees), AZIMUTHS // 2)
    bell = np.exp(-0.5 * (np.arange(-reach, reach + 1) / degrees) ** 2)
    return bell / bell.sum()


def peak_of(row: np.ndarray) -> tuple[float, float]:
    """The column of a density's highest peak, and the sigma of a Gaussian as curved as that is."""
    at = int(row.argmax())
    before, top, after = (math.log(row[(at + step) % len(row)] + 1e-300) for step in (-1, 0, 1))
    curvature = max(2 * top - before - after, 1e-4)
    return at + (after - before) / (2 * curvature), curvature**-0.5


def bearing_of(density: np.ndarray, near: float | None) -> tuple[float, float]:
    """Degrees, and half the 95% interval. Of peaks that are alike, the one closest to `near`."""
    row = density.sum(axis=0)
    at = int((row if near is None else row * (1 - _apart(round(near)) / 1e3)).argmax())
    within = np.bincount(_apart(at), row).cumsum()
    bearing, _ = peak_of(row * (_apart(at) < 4))
    return bearing % 360, min(float(within.searchsorted(0.95 * within[-1])) + 0.5, 180.0)


def _apart(column: int) -> np.ndarray:
    """Whole degrees from each column to this one."""
    return _APART[-column % AZIMUTHS :][:AZIMUTHS]
