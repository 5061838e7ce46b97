"""From an array's covariances to a likelihood for each direction of the direct wave.

The equations are those of docs/estimator-drive.md. *Signals* are covariances less their noise.
"""

from dataclasses import replace

import numpy as np

from ...calibration.array_model import COUPLING, PHASES, ArrayModel, projected_jacobian, residual
from ...model.site import Site
from ...model.steering import coupled_response

AZIMUTHS = 360
"""A table has a column for each degree from the vehicle's front, and a row for each elevation."""
# Degrees. Usually a wave's elevation is unknown, and a table has one row, which is the sum over
# these with these chances. A source on a tower is seen steeply only from near by.
_LIKELY_ELEVATIONS, _ELEVATION_CHANCES = np.array([0.0, 40, 60]), np.array([0.94, 0.05, 0.01])
_ALL_ELEVATIONS = np.arange(-90, 90.1, 2.0)
# For each kind of `ArrayModel`'s unknowns: nepers of gain, radians of phase, and coupling.
_PRIOR_SIGMAS = np.array([0, 0.06, 0.09, 0.25, 0, 0])
# The power of the array's unmodelled errors over that of the echoes.
_WHITE = 0.1
# The Rician factors K that are tried, and the usual one. The sigma of its log is 2.
_K_FACTORS, _USUAL_K = np.geomspace(3, 1000, 60), 25.0
# With fewer waves, gains and coupling could stand in for their directions.
_FEWEST_WAVES = 8
# In sigmas of their prior, the RMS phases that a sound array among strong echoes stays under,
# and the coupling beyond which the fit is imitating swapped cables.
_WORST_PHASES, _WORST_COUPLING = 1.6, 4.0
# Echoes fill about so many dimensions, however many elements there are.
_MOST_DIMENSIONS = 5
# In units of 1 / K. One wave's bearing is likeliest if the diagonal loading and a constant cost
# add up to this. A high loading suits one source, and a low one keeps a second source's peak sharp.
_MARGIN, _LOADINGS = 1.9, (1.7, 0.4)
# The share of tables that say nothing, as when a lorry passes.
_OUTLIERS = 0.02
# Successive waves with unrelated errors are seldom this many times closer than expected.
_CLOSENESS, _LEAST_EXPONENT = 4.0, 0.1


class BearingLikelihood:
    """For some of a site's channels at one wavelength. It learns the array's errors as it goes."""

    def __init__(self, site: Site, channels: list[int], wavelength: float, is_steep: bool) -> None:
        elevations = _ALL_ELEVATIONS if is_steep else _LIKELY_ELEVATIONS
        self.rows, size = len(elevations) if is_steep else 1, len(channels)
        self._dimensions, self._k_factor = min(size, _MOST_DIMENSIONS), _USUAL_K
        chances = np.ones(1) if is_steep else _ELEVATION_CHANCES.repeat(AZIMUTHS)
        self._penalties = (chances ** (-1 / self._dimensions)).astype(np.float32)
        """Each direction's prior chance, as a factor of its Capon cost."""

        site = replace(site.as_calibrated(), level_axes=np.eye(3))
        directions = np.stack(np.meshgrid(np.arange(float(AZIMUTHS)), elevations), axis=-1)
        responses = coupled_response(site, directions, wavelength)
        self._responses = responses[..., channels].reshape(-1, size)
        level = self._responses[:AZIMUTHS]
        echoes = size * level.T @ level.conj() / np.sum(abs(level) ** 2)
        # Where waves are steep, as in a room, echoes come from all sides and are nearly white.
        scatter = np.eye(size) if is_steep else echoes + _WHITE * np.eye(size)
        self._whitening = np.linalg.inv(np.linalg.cholesky(scatter))
        self._steering = _unit(self._responses @ self._whitening.T)
        # With these as real numbers, a^H Q a for all directions is one matrix product.
        self._outer_products = _as_reals(_outer(self._steering)).T
        steps = _fits(self._steering[1:AZIMUTHS], self._steering[: AZIMUTHS - 1])
        self._sharpness = self._dimensions * (1 - steps.mean())
        """What a square degree of blur adds to the Capon cost."""

        live = replace(site, elements=site.elements[channels])
        self._model = ArrayModel(live, wavelength, np.eye(size), _PRIOR_SIGMAS, most_pairs=0)
        self._sigmas = _PRIOR_SIGMAS[self._model.kinds]
        self._unknowns, self._unmixing = 0 * self._sigmas, self._whitening
        """The model's unknowns in sigmas, and the matrix that undoes them and then whitens."""

    def is_sound(self, has_evidence: bool) -> bool:
        """Whether its learnt errors are credible. Evidence for a place excuses large phases."""
        phases, couplings = (self._unknowns[self._model.kinds == at] for at in (PHASES, COUPLING))
        is_in_phase = np.mean(phases**2) < _WORST_PHASES**2 or self._k_factor > _USUAL_K
        return bool((is_in_phase or has_evidence) and all(abs(couplings) < _WORST_COUPLING))

    def bearing_of(self, signature: np.ndarray) -> float:
        """Degrees from the vehicle's front."""
        return float(abs(self._steering.conj() @ self._unmixing @ signature).argmax() % AZIMUTHS)

    def learn(self, signals: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Equation 1: improves K, the gains and the coupling by one step of Gauss-Newton.

        It returns equation 4's exponents, by which echoes that outlast a segment count once.
        """
        waves = _unit(strongest_waves(signals) @ self._unmixing.T)
        costs = _as_reals(_outer(waves)) @ self._outer_products
        np.subtract(1 + _MARGIN / self._k_factor, costs, out=costs)
        best = np.multiply(costs, self._penalties, out=costs).argmin(axis=1)
        misfits, size = 1 - _fits(waves, self._steering[best]), self._dimensions
        logs = (size - 1) * np.log1p(_K_FACTORS) - size * np.log1p(np.outer(misfits, _K_FACTORS))
        self._k_factor = _K_FACTORS[
            (weights @ logs - np.log(_K_FACTORS / _USUAL_K) ** 2 / 8).argmax()
        ]
        weights = 2 * size * weights / (misfits + 1 / self._k_factor)
        if len(waves) >= _FEWEST_WAVES:
            self._step(waves, self._responses[best], weights)
        ratios = (1 - _fits(waves[1:], waves[:-1]) + 1e-3) / (misfits[1:] + misfits[:-1] + 1e-3)
        return np.append(1, np.clip(_CLOSENESS * ratios, _LEAST_EXPONENT, 1))

    def tables(
        self, signals: np.ndarray, floors: np.ndarray, exponents: np.ndarray, blurs: np.ndarray,
        is_shared: bool = False,
    ) -> np.ndarray:  # fmt: skip
        """Equations 2 and 3: (segments, rows, AZIMUTHS + 1), each with a mean of one.

        Each is blurred by so many degrees of bearing, and raised to its exponent.
        `is_shared` says that the signals may hold several sources.
        """
        loading = _LOADINGS[is_shared]
        margins = (_MARGIN - loading) / self._k_factor + self._sharpness * blurs**2
        capon = _as_reals(self._loaded_inverses(signals, floors, loading)) @ self._outer_products
        capon += margins[:, None].astype(np.float32)
        capon *= self._penalties
        logs = np.log(capon, out=capon)
        logs *= -self._dimensions * exponents[:, None].astype(np.float32)
        tables = np.exp(logs, out=logs).reshape(len(logs), -1, self.rows * AZIMUTHS).sum(axis=1)
        tables = _OUTLIERS + tables * ((1 - _OUTLIERS) / tables.mean(axis=1, keepdims=True))
        tables = tables.reshape(len(tables), self.rows, AZIMUTHS)
        return np.concatenate([tables, tables[..., :1]], axis=2)

    def share_from(
        self, signals: np.ndarray, floors: np.ndarray, directions: np.ndarray
    ) -> np.ndarray:
        """Equation 13: the part of each signal that a source in its direction accounts for."""
        inverses = self._loaded_inverses(signals, floors, _LOADINGS[True])
        beams = self._unmixing.conj().T @ inverses @ self._steering[directions, :, None]
        waves = signals @ beams
        powers = (beams.conj() * waves).sum(axis=1, keepdims=True).real + 1e-30
        shares: np.ndarray = _outer(waves[..., 0]) / powers
        return shares

    def _loaded_inverses(
        self, signals: np.ndarray, floors: np.ndarray, loading: float
    ) -> np.ndarray:
        white = self._unmixing @ signals @ self._unmixing.conj().T
        loadings = loading / self._k_factor * np.einsum("nii->n", white).real + floors
        return np.linalg.inv(white / loadings[:, None, None] + np.eye(white.shape[-1]))

    def _step(self, waves: np.ndarray, ideal: np.ndarray, weights: np.ndarray) -> None:
        values, responses = self._unknowns * self._sigmas, ideal @ self._whitening.T
        slopes = self._unmixing @ self._model.mixing_jacobian(values, ideal) * self._sigmas[1:]
        slopes = projected_jacobian(waves, responses, slopes)
        weighted = slopes.conj() * weights[:, None, None]
        hessian = np.tensordot(weighted, slopes, ([0, 1], [0, 1])).real
        gradient = np.tensordot(residual(waves, responses), weighted).real - self._unknowns[1:]
        self._unknowns[1:] += np.linalg.solve(hessian + np.eye(len(hessian)), gradient)
        mixing = self._model.mixing_of(self._unknowns * self._sigmas)
        self._unmixing = self._whitening @ np.linalg.inv(mixing)


def strongest_waves(signals: np.ndarray) -> np.ndarray:
    """Each one's first eigenvector, as the largest column of its eighth power."""
    powers = np.linalg.matrix_power(signals, 8)
    return _unit(
        powers[np.arange(len(powers)), :, np.einsum("nii->ni", powers).real.argmax(axis=1)]
    )


def peak_bearing(row: np.ndarray, near: float | None) -> tuple[float, float]:
    """Degrees, and half the 95% interval. Of peaks that are alike, the one closest to `near`."""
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


def _fits(rows: np.ndarray, others: np.ndarray) -> np.ndarray:
    """The squared cosine between each unit row and its partner."""
    return abs(np.einsum("ni,ni->n", rows.conj(), others)) ** 2


def _outer(rows: np.ndarray) -> np.ndarray:
    products: np.ndarray = rows[:, :, None] * rows[:, None].conj()
    return products


def _unit(rows: np.ndarray) -> np.ndarray:
    return rows / (np.linalg.norm(rows, axis=1, keepdims=True) + 1e-300)
