"""From an array's covariances to a likelihood for each direction of the direct wave.

The equations are those of docs/estimator-drive.md.
"""

from dataclasses import dataclass, replace

import numpy as np

from ...directloc_python import kernels
from ...model.site import Site
from ...model.steering import site_response
from .array_errors import ArrayErrors

AZIMUTHS = 360
"""A table has a column for each degree from the vehicle's front, and a row for each elevation."""
# Degrees. Usually a wave's elevation is unknown, and a table has one row, which is the sum over
# these with these chances. A source on a tower is seen steeply only from near by.
_LIKELY_ELEVATIONS, _ELEVATION_CHANCES = np.array([0.0, 40, 60]), np.array([0.94, 0.05, 0.01])
_ALL_ELEVATIONS = np.arange(-90, 90.1, 2.0)

# Echoes fill about so many dimensions, however many elements there are.
_MOST_DIMENSIONS = 5
# The diagonal loading, in units of 1 / K. The bearings of ray-traced and of simulated drives are
# both likeliest near 2.
_LOADING = 2.0
# What is left of a source that was taken out, as a share of the covariance's trace.
_RESIDUE = 0.005
# The share of tables that say nothing, as when a lorry passes.
_OUTLIERS = 0.02
# Successive waves with unrelated errors are seldom this many times closer than expected.
_CLOSENESS, _LEAST_EXPONENT = 4.0, 0.1
_FEWEST_TO_LEARN_FROM = 8


@dataclass(frozen=True)
class Signals:
    """The covariances of successive segments, less their noise, at unit trace."""

    covariances: np.ndarray
    waves: np.ndarray
    """The strongest eigenvector of each."""
    snrs: np.ndarray
    """The largest eigenvalue over the smallest, less one."""
    floors: np.ndarray
    """The power in each dimension below which a covariance is only error."""

    @staticmethod
    def of(covariances: np.ndarray, snapshots: np.ndarray) -> "Signals":
        (values, vectors), size = np.linalg.eigh(covariances), covariances.shape[-1]
        noise = np.maximum(values[:, 0], 1e-9 * values[:, -1])
        snrs = np.maximum(values[:, -1] / noise - 1, 1e-3)
        signals = covariances - (values[:, -1] / (1 + snrs))[:, None, None] * np.eye(size)
        signals /= _traces(signals)[:, None, None]
        return Signals(signals, vectors[..., -1], snrs, (1 + snrs) / (snapshots * snrs**2))

    def __getitem__(self, rows: slice) -> "Signals":
        return Signals(self.covariances[rows], self.waves[rows], self.snrs[rows], self.floors[rows])


class BearingLikelihood:
    """For some of a site's channels at one wavelength. It learns the array's errors as it goes."""

    def __init__(
        self, site: Site, channels: tuple[int, ...], wavelength: float, is_steep: bool
    ) -> None:
        elevations = _ALL_ELEVATIONS if is_steep else _LIKELY_ELEVATIONS
        self._channels, self._wavelength = list(channels), wavelength
        self.rows = len(elevations) if is_steep else 1
        self._directions = np.stack(np.meshgrid(np.arange(float(AZIMUTHS)), elevations), axis=-1)
        self._dimensions = min(len(channels), _MOST_DIMENSIONS)
        chances = np.ones(1) if is_steep else _ELEVATION_CHANCES.repeat(AZIMUTHS)
        self._penalties = (chances ** (-1 / self._dimensions)).astype(np.float32)
        """Each direction's prior chance, as a factor of its Capon cost."""
        self.set_site(site)

    def set_site(self, site: Site) -> None:
        """Starts to learn afresh, from this site's calibration."""
        self.site, site = site, replace(site.as_calibrated(), level_axes=np.eye(3))
        responses = site_response(site, self._directions, self._wavelength)
        if site.calibration and site.calibration.coupling is not None:
            responses = responses @ site.calibration.coupling.T
        responses = responses[..., self._channels].reshape(-1, len(self._channels))
        self._usual = slice(self.rows * AZIMUTHS)
        self._responses = responses / np.sqrt(np.mean(abs(responses[self._usual]) ** 2))
        self.errors = ArrayErrors(self._responses[self._usual], site.elements[self._channels])
        self._update()

    def learn(self, signals: Signals, weights: np.ndarray) -> None:
        """Improves the array's errors by one step, from each segment's strongest wave."""
        if len(weights) < _FEWEST_TO_LEARN_FROM or self.rows > 1:
            return
        waves = signals.waves
        costs = 1 + _LOADING / self._k_factor - self._fits(waves)
        responses = self._responses[(costs * self._penalties).argmin(axis=1)]
        self.errors.fit(waves, responses, weights)
        self._update()

    def tables(self, signals: Signals, exponents: np.ndarray, blurs: np.ndarray) -> np.ndarray:
        """Equations 2 and 3: (segments, rows, AZIMUTHS + 1), each with a mean of one.

        Each is raised to its exponent, and then blurred by so many degrees of bearing.
        """
        capon = _as_reals(self._loaded_inverses(signals)) @ self._outer_products
        capon *= self._penalties
        logs = np.log(np.maximum(capon, 1e-6, out=capon), out=capon)
        logs -= logs.min(axis=1, keepdims=True)
        logs *= -self._dimensions * exponents[:, None].astype(np.float32)
        tables = np.exp(logs, out=logs).reshape(len(logs), -1, self.rows * AZIMUTHS).sum(axis=1)
        tables *= (1 - _OUTLIERS) / tables.mean(axis=1, keepdims=True)
        tables += _OUTLIERS
        blurred = kernels.blur_bearings(tables.reshape(-1, AZIMUTHS), blurs.repeat(self.rows))
        return np.reshape(blurred, (len(tables), self.rows, -1))

    def tempering_exponents(self, signals: Signals) -> np.ndarray:
        """Equation 4: echoes that outlast a segment must not count again in the next."""
        waves = signals.waves
        misfits, white = 1 - self._fits(waves).max(axis=1), _unit(waves @ self._whitening.T)
        changes = 1 - abs((white[1:].conj() * white[:-1]).sum(axis=1)) ** 2
        ratios = (changes + 1e-3) / (misfits[1:] + misfits[:-1] + 1e-3)
        return np.append(1, np.clip(_CLOSENESS * ratios, _LEAST_EXPONENT, 1))

    def without(self, signals: Signals, directions: np.ndarray, is_heard: np.ndarray) -> Signals:
        """Equation 13: less the signal of another source, wherever that is heard."""
        beams = self._loaded_inverses(signals) @ self._steering[directions, :, None]
        beams = self._whitening.conj().T @ beams
        waves = signals.covariances @ beams
        powers = (beams.conj() * waves).sum(axis=1, keepdims=True).real + 1e-30
        own = waves * waves.conj().swapaxes(1, 2) / powers
        rest = signals.covariances - is_heard[:, None, None] * own
        strongest = np.linalg.eigh(rest)[1][..., -1]
        return Signals(rest, strongest, signals.snrs, signals.floors + _RESIDUE * is_heard)

    def _loaded_inverses(self, signals: Signals) -> np.ndarray:
        white = self._whitening @ signals.covariances @ self._whitening.conj().T
        loadings = _LOADING / self._k_factor * _traces(white) + self._white_gain * signals.floors
        identity = np.eye(white.shape[-1])
        return np.linalg.inv(white / loadings[:, None, None] + identity)

    def _fits(self, waves: np.ndarray) -> np.ndarray:
        """(waves, directions): the squared cosine between the two, once whitened."""
        white = _unit(waves @ self._whitening.T)
        fits: np.ndarray = (
            _as_reals(white[:, :, None] * white[:, None].conj()) @ self._outer_products
        )
        return fits

    def _update(self) -> None:
        whitening = np.linalg.inv(np.linalg.cholesky(self.errors.scatter()))
        white = self._responses @ whitening.T
        self._whitening = whitening @ self.errors.correction()
        self._k_factor = float(np.mean(abs(white[self._usual]) ** 2)) * white.shape[1]
        """Rician: the direct wave's power over that of the random part in one dimension."""
        self._white_gain = self._k_factor / white.shape[1]
        self._steering = _unit(white)
        # With these as real numbers, a^H Q a for all directions is one matrix product.
        outer = self._steering[:, :, None] * self._steering[:, None].conj()
        self._outer_products = _as_reals(outer).T


def peak_bearing(table: np.ndarray, near: float | None) -> tuple[float, float]:
    """Degrees, and half the 95% interval. Of peaks that are alike, the one closest to `near`."""
    row = table[:, :AZIMUTHS].mean(axis=0)
    at = int((row if near is None else row * (1 - _degrees_from(round(near)) / 1e3)).argmax())
    within = np.bincount(_degrees_from(at), row).cumsum()
    before, top, after = np.log(row.take([at - 1, at, at + 1], mode="wrap")).tolist()
    offset = (after - before) / (2 * max(2 * top - before - after, abs(after - before), 1e-9))
    return (at + offset) % 360, min(float(within.searchsorted(0.95 * within[-1])) + 0.5, 180.0)


def _degrees_from(column: int) -> np.ndarray:
    return abs((np.arange(AZIMUTHS) - column + 180) % 360 - 180)


def _as_reals(matrices: np.ndarray) -> np.ndarray:
    """A row for each Hermitian matrix, so that the dot product of two rows is trace(A B)."""
    return (matrices.real + matrices.imag).astype(np.float32).reshape(len(matrices), -1)


def _unit(rows: np.ndarray) -> np.ndarray:
    return rows / (np.linalg.norm(rows, axis=1, keepdims=True) + 1e-30)


def _traces(matrices: np.ndarray) -> np.ndarray:
    return np.einsum("nii->n", matrices).real
