"""An array's gains and coupling, learnt from the waves that it hears on the way.

Echoes pass through the same errors as the direct wave, so no place need be known. With the errors
undone, a wave from a direction with the response a has the angular Gaussian law of covariance
a a^H + echoes J + white I, in which J is the mean of a a^H over all directions. This is equation 1
of docs/estimator-drive.md.
"""

import numpy as np

# One sigma: nepers of gain, radians of phase, and the real and imaginary parts of the coupling
# between the closest elements and between the next closest.
_GAIN, _PHASE, _COUPLINGS = 0.06, 0.09, (0.3, 0.12)
# The usual powers of the echoes and of the white errors, and the sigmas of their logs.
_LOG_POWERS, _POWER_SIGMAS = np.log([0.15, 0.03]), (2.0, 1.5)
# The Fisher information is averaged over so many of the waves.
_WAVES_FOR_INFORMATION = 12


class ArrayErrors:
    """`responses` has a row for each direction, and `places` one for each element."""

    def __init__(self, responses: np.ndarray, places: np.ndarray) -> None:
        size = len(places)
        self._echoes = responses.T @ responses.conj() / len(responses)
        gaps = np.linalg.norm(places[:, None] - places, axis=-1)
        basis = [np.diag(row) * each for each in (_GAIN, 1j * _PHASE) for row in np.eye(size)]
        reached = 1e-9
        for sigma in _COUPLINGS:
            least = gaps[gaps > reached].min(initial=np.inf)
            pairs = (gaps > reached) & (gaps < 1.1 * least)
            basis, reached = [*basis, sigma * pairs, 1j * sigma * pairs], 1.1 * least
        self._basis = np.array(basis)
        self._values = np.zeros(len(basis) + 2)
        """In sigmas: of each matrix of the basis, and then of the two powers."""

    def correction(self) -> np.ndarray:
        """The matrix that undoes the gains and the coupling."""
        size = len(self._echoes)
        terms = self._values[:-2, None, None] * self._basis
        gains = np.exp(terms[: 2 * size].sum(axis=0).diagonal())
        return np.linalg.inv(gains[:, None] * (np.eye(size) + terms[2 * size :].sum(axis=0)))

    def channel_error(self) -> float:
        """The RMS of the channels' gains and phases, in sigmas of their prior."""
        return float(np.sqrt(np.mean(self._values[: 2 * len(self._echoes)] ** 2)))

    def scatter(self) -> np.ndarray:
        """The covariance of a corrected wave's random part: echoes J + white I."""
        total: np.ndarray = self._scatter_parts().sum(axis=0)
        return total

    def fit(self, waves: np.ndarray, responses: np.ndarray, weights: np.ndarray) -> None:
        """One step of Fisher scoring. Each row of `responses` is that of its wave's direction."""
        size, count, scatter = waves.shape[1], weights.sum(), self.scatter()
        by_powers = self._scatter_parts() * np.array(_POWER_SIGMAS)[:, None, None]
        inverse, corrected = np.linalg.inv(scatter), waves @ self.correction().T
        # By Sherman and Morrison, a wave's inverse covariance is `inverse` - along along^H.
        along = responses @ inverse.T
        along = along / np.sqrt(1 + (responses.conj() * along).sum(axis=1).real)[:, None]
        solved = corrected @ inverse.T - along * (along.conj() * corrected).sum(axis=1)[:, None]
        shares = size * weights / (corrected.conj() * solved).sum(axis=1).real
        of_basis = (corrected.T * shares) @ solved.conj() - count * np.eye(size)
        of_powers = (solved.T * shares) @ solved.conj() - count * inverse
        of_powers += (along.T * weights) @ along.conj()
        gradient = np.append(
            2 * np.einsum("kij,ji->k", self._basis, of_basis).real,
            np.einsum("kij,ji->k", by_powers, of_powers).real,
        )
        some = responses[:: -(-len(responses) // _WAVES_FOR_INFORMATION)]
        information = count * self._information(some, scatter, by_powers)
        step = np.linalg.solve(information + np.eye(len(gradient)), gradient - self._values)
        # The model is far from linear, in the powers most, so a step is at most about one sigma.
        self._values += step / max(abs(step[-2:]).max() * 1.5, abs(step).max() / 1.5, 1)

    def _information(
        self, responses: np.ndarray, scatter: np.ndarray, by_powers: np.ndarray
    ) -> np.ndarray:
        """Fisher's, of one wave, on average over these directions."""
        size, count = len(scatter), len(responses)
        covariances = (responses[:, :, None] * responses[:, None].conj() + scatter)[:, None]
        by_basis = self._basis @ covariances
        by_basis += by_basis.conj().swapaxes(2, 3)
        slopes = np.linalg.inv(covariances) @ np.hstack([by_basis, [by_powers] * count])
        traces = np.trace(slopes, axis1=2, axis2=3)
        products = np.tensordot(slopes, slopes, ([0, 2, 3], [0, 3, 2]))
        return (size * products - traces.T @ traces).real / (size + 1) / count

    def _scatter_parts(self) -> np.ndarray:
        echoes, white = np.exp(_LOG_POWERS + self._values[-2:] * _POWER_SIGMAS)
        return np.array([echoes * self._echoes, (white + 1e-5) * np.eye(len(self._echoes))])
