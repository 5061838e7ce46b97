"""An array's gains and coupling, learnt from the waves that it hears on the way.

Echoes pass through the same faults as the direct wave, so no place need be known. With the faults
undone, a wave from a direction with the response a has the angular Gaussian law of covariance
a a^H + echoes J + white I, in which J is the mean of a a^H over the horizon.
"""

import numpy as np

# One sigma: nepers of gain, radians of phase, and each part of the coupling between the closest
# elements and between the next closest.
_GAIN, _PHASE, _COUPLINGS = 0.06, 0.09, (0.1, 0.06)
# The usual powers of the echoes and of the white errors, and the sigmas of their logs.
_LOG_LEVELS, _LEVEL_SIGMAS = np.log([0.15, 0.03]), (2.0, 1.5)
_LOOKS_FOR_CURVATURE = 12


class Gains:
    """`responses` are for each degree of azimuth, and `places` those of the elements."""

    def __init__(self, responses: np.ndarray, places: np.ndarray) -> None:
        size = len(places)
        self._responses, self._echoes = responses, responses.T @ responses.conj() / len(responses)
        gaps = np.linalg.norm(places[:, None] - places, axis=-1)
        faults = [np.diag(row) * each for each in (_GAIN, 1j * _PHASE) for row in np.eye(size)]
        reached = 1e-9
        for sigma in _COUPLINGS:
            least = gaps[gaps > reached].min(initial=np.inf)
            pairs = (gaps > reached) & (gaps < 1.1 * least)
            faults, reached = [*faults, sigma * pairs, 1j * sigma * pairs], 1.1 * least
        self._faults = np.array(faults)
        self._values = np.zeros(len(faults) + 2)
        """In sigmas: of each fault, and then of the two levels."""
        self._doubt = 0.0
        """The power of the errors that the fit itself makes."""

    def transforms(self) -> tuple[np.ndarray, np.ndarray]:
        """The matrix that whitens the random part, and the one that first undoes the faults."""
        spread = sum(self._random_parts()) + self._doubt * np.eye(len(self._echoes))
        return np.linalg.inv(np.linalg.cholesky(spread)), self._unmixing()

    def fit(self, waves: np.ndarray, azimuths: np.ndarray, weights: np.ndarray) -> None:
        """One step of Fisher scoring from the values so far. `azimuths` are whole degrees."""
        responses, size, count = self._responses[azimuths], waves.shape[1], weights.sum()
        some = responses[:: -(-len(responses) // _LOOKS_FOR_CURVATURE)]
        parts = self._random_parts()
        by_levels = parts * np.array(_LEVEL_SIGMAS)[:, None, None]
        inverse, undone = np.linalg.inv(sum(parts)), waves @ self._unmixing().T
        # Each look's inverse covariance is `inverse` less the outer product of `along`.
        along = responses @ inverse.T
        along /= np.sqrt(1 + (responses.conj() * along).sum(axis=1).real)[:, None]
        solved = undone @ inverse.T - along * (along.conj() * undone).sum(axis=1)[:, None]
        shares = size * weights / (undone.conj() * solved).sum(axis=1).real
        of_faults = (undone.T * shares) @ solved.conj() - count * np.eye(size)
        of_levels = (solved.T * shares) @ solved.conj() - count * inverse
        of_levels += (along.T * weights) @ along.conj()
        score = np.append(
            2 * np.einsum("kij,ji->k", self._faults, of_faults).real,
            np.einsum("kij,ji->k", by_levels, of_levels).real,
        )
        information = count * self._information(some, sum(parts), by_levels)
        covariance = np.linalg.inv(information + np.eye(len(score)))
        step = covariance @ (score - self._values)
        self._values += step / max(abs(step[-2:]).max() * 1.5, abs(step).max() / 1.5, 1)
        self._doubt = np.exp(_LOG_LEVELS[1]) * size / count

    def _information(
        self, responses: np.ndarray, random: np.ndarray, by_levels: np.ndarray
    ) -> np.ndarray:
        """Of one look, on average over these."""
        size, count = len(random), len(responses)
        spreads = (responses[:, :, None] * responses[:, None].conj() + random)[:, None]
        by_faults = self._faults @ spreads
        by_faults += by_faults.conj().swapaxes(2, 3)
        slopes = np.linalg.inv(spreads) @ np.hstack([by_faults, [by_levels] * count])
        traces = np.trace(slopes, axis1=2, axis2=3)
        products = np.tensordot(slopes, slopes, ([0, 2, 3], [0, 3, 2]))
        return (size * products - traces.T @ traces).real / (size + 1) / count

    def _random_parts(self) -> np.ndarray:
        echoes, white = np.exp(_LOG_LEVELS + self._values[-2:] * _LEVEL_SIGMAS)
        return np.array([echoes * self._echoes, (white + 1e-5) * np.eye(len(self._echoes))])

    def _unmixing(self) -> np.ndarray:
        size = len(self._echoes)
        faults = self._values[:-2, None, None] * self._faults
        gains = np.exp(faults[: 2 * size].sum(axis=0).diagonal())
        return np.linalg.inv(gains[:, None] * (np.eye(size) + faults[2 * size :].sum(axis=0)))
