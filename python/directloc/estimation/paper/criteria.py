"""The criteria of Adler and Wax (arXiv:1807.09931), in the form that the kernels take.

R is the covariance with each site at unit power (11). A is the block-diagonal steering matrix of
one point, U an orthonormal basis of all the sources' A, and P = U U^H. V holds the eigenvectors
of R's K largest eigenvalues, for K independent signals. Numbers in brackets cite the paper.

    rml          sum of the K largest eigenvalues of U^H R U          (40), (52), (60)
    subspace     tr(V^H P R P V)                                      (77), (78), (79)
    music        1 / (1 - largest eigenvalue of A^H V V^H A)          See and Gershman
    mvdr         1 / smallest eigenvalue of A^H R^-1 A
    music-like   1 / (L - tr(A^H V V^H A)), for L sites               (97)
    mvdr-like    1 / tr(A^H R^-1 A)                                   (99)

Without a common clock each site is taken alone, and the values or the denominators are summed.
"""

import numpy as np

from ...directloc_python import kernels
from ...model.errors import DirectlocError
from ..grid import Grid

_NO_SIGNALS = np.empty((0, 0), complex)


class SingularCovariance(DirectlocError):
    pass


class PaperCriterion:
    """One method's criterion for one `covariance`, whose sites must already be at unit power."""

    def __init__(
        self,
        grid: Grid,
        covariance: np.ndarray,
        method: str,
        signals: int,
        sync: str,
        loading: float = 0.0,
    ) -> None:
        self._method = method
        self._groups = grid.slices if sync == "none" else [slice(None)]
        self._by_site = sync == "none" or method.endswith("-like")

        self.ceiling = 0.0
        """For the MUSIC and MVDR methods, the spectrum is 1 / (ceiling - the kernel's value)."""
        matrix, count, self._vectors = covariance, 1, _NO_SIGNALS
        if method == "rml":
            count = signals
        elif method.startswith("mvdr"):
            matrix = -self._inverse(covariance, loading)
        else:
            self._vectors = self._signal_vectors(covariance, signals)
        if method.startswith("music"):
            matrix = self._vectors @ self._vectors.conj().T
            self.ceiling = len(grid.sites) if self._by_site else 1.0
        vectors = self._vectors if method == "subspace" else _NO_SIGNALS
        self.kernel = kernels.Criterion(matrix, count, vectors, self._by_site)

    def scan(self, steering: kernels.SteeringGrid, fixed: np.ndarray) -> np.ndarray:
        """The criterion for one source at each grid point, with the others at `fixed`."""
        if not self._method.startswith("music"):
            return steering.scan(self.kernel, fixed)
        # MUSIC scans with V, which is much smaller than V V^H.
        if self._by_site:
            return steering.scan_sites(self._vectors, fixed)
        return steering.scan_gains(self._vectors, self._vectors[:, :0])

    def _signal_vectors(self, covariance: np.ndarray, signals: int) -> np.ndarray:
        vectors = np.zeros((len(covariance), signals), complex)
        for own in self._groups:
            strongest = kernels.eigenvectors(covariance[own, own])[:, :signals]
            vectors[own, : strongest.shape[1]] = strongest
        return vectors

    def _inverse(self, covariance: np.ndarray, loading: float) -> np.ndarray:
        inverse = np.zeros_like(covariance)
        for own in self._groups:
            values, vectors = np.linalg.eigh(covariance[own, own])
            values += loading * values.mean()
            if values[0] < 1e-7 * values.mean():
                raise SingularCovariance(
                    f"{self._method} must invert the covariance, which is singular (stuck "
                    "samples, or no noise); set a loading such as 0.01, or use method ml"
                )
            inverse[own, own] = (vectors / values) @ vectors.conj().T
        return inverse
