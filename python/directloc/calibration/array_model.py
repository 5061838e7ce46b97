"""A site's steering vector as a function of its calibration unknowns, and their priors.

    b(p) = exp(g) * ((C + sum_k c_k B_k) @ a(p; heading + t))

a is the ideal steering vector for the point p, and C the current coupling matrix. The unknowns are
the heading offset t, the complex log gains g, and the complex weights c of the basis matrices B.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import chain

import numpy as np

from ..model.site import Site
from ..model.steering import site_response

HEADING, LOG_GAINS, PHASES, COUPLING, PAIR_COUPLING, NONRECIPROCAL = range(6)
"""The kinds of unknown. Those of one kind share a Gaussian prior, whose sigma is estimated too.

COUPLING is common to element pairs at one distance. PAIR_COUPLING is the symmetric part that is
particular to one pair, and NONRECIPROCAL is its antisymmetric part.
"""
PRIOR_SIGMAS = np.array([3.0, 0.1, 0.15, 0.1, 0.03, 0.01])
"""The initial prior of each kind: degrees, nepers, radians, then three voltage ratios."""

# Limits on the size of the coupling basis. The closest elements couple most, so they come first.
_MOST_DISTANCES, _MOST_PAIRS = 6, 32
# Distances that differ by less than this fraction share a basis matrix.
_SAME_DISTANCE = 0.03
# Degrees, for the finite difference.
_HEADING_STEP = 1e-3


@dataclass(frozen=True, eq=False)
class ArrayModel:
    """The formula above for one site. `coupling` is C, and `prior_sigmas` has one entry a kind."""

    site: Site
    """The heading offset t counts from this site's heading."""
    wavelength: float
    coupling: np.ndarray
    prior_sigmas: np.ndarray
    most_pairs: int = _MOST_PAIRS
    """How many pairs of elements may have a coupling of their own."""

    @cached_property
    def _basis_by_kind(self) -> tuple[list[np.ndarray], ...]:
        """The matrices B of COUPLING, PAIR_COUPLING and NONRECIPROCAL. Entries fall as 1 / d."""
        elements = self.site.elements
        distances = np.linalg.norm(elements[:, None] - elements, axis=-1)
        remaining = distances > 0
        if not remaining.any():
            return [], [], []
        decay = remaining * distances[remaining].min() / np.where(remaining, distances, 1)
        by_distance: list[np.ndarray] = []
        pairs: list[np.ndarray] = []
        while remaining.any() and len(by_distance) < _MOST_DISTANCES:
            same_distance = remaining & (
                distances <= distances[remaining].min() * (1 + _SAME_DISTANCE)
            )
            remaining = remaining & ~same_distance
            by_distance.append(decay * same_distance)
            if ((distances > 0) & ~remaining).sum() <= 2 * self.most_pairs:
                for one, other in np.argwhere(np.triu(same_distance)):
                    pairs.append(np.zeros_like(distances))
                    pairs[-1][[one, other], [other, one]] = decay[one, other]
        # Free-space coupling, exp(-j 2 pi d / wavelength) / d, covers all distances d with one
        # weight, which suits an irregular array.
        by_distance.append(decay * np.exp(-2j * np.pi * distances / self.wavelength))
        # Antennas are reciprocal, but crosstalk between receivers need not be.
        return by_distance, pairs, [np.triu(pair) - np.tril(pair) for pair in pairs]

    @cached_property
    def coupling_basis(self) -> np.ndarray:
        channels = self.site.channels
        return np.array([*chain(*self._basis_by_kind)], complex).reshape(-1, channels, channels)

    @cached_property
    def kinds(self) -> np.ndarray:
        """The kind of each unknown. A complex weight is two unknowns: real and imaginary part."""
        channels, weights = self.site.channels, [2 * len(kind) for kind in self._basis_by_kind]
        return np.repeat(range(len(PRIOR_SIGMAS)), [1, channels, channels, *weights])

    def gains_of(self, unknowns: np.ndarray) -> np.ndarray:
        return np.exp(unknowns[self.kinds == LOG_GAINS] + 1j * unknowns[self.kinds == PHASES])

    def coupling_of(self, unknowns: np.ndarray) -> np.ndarray:
        weights = unknowns[self.kinds >= COUPLING].view(complex)
        return self.coupling + (self.coupling_basis.T @ weights).T

    def mixing_of(self, unknowns: np.ndarray) -> np.ndarray:
        """Gains and coupling in one matrix, which takes a to b."""
        return self.gains_of(unknowns)[:, None] * self.coupling_of(unknowns)

    def response(self, unknowns: np.ndarray, points: np.ndarray) -> np.ndarray:
        """b(p), (..., channels), for (..., 3) positions or (..., 2) directions."""
        return self._ideal(unknowns[0], points) @ self.mixing_of(unknowns).T

    def heading_derivative(self, unknowns: np.ndarray, points: np.ndarray) -> np.ndarray:
        """db/dt, (..., channels), per degree."""
        step = _HEADING_STEP * (self.kinds == HEADING)
        ahead, behind = (self.response(unknowns + sign * step, points) for sign in (1, -1))
        return (ahead - behind) / (2 * _HEADING_STEP)

    def jacobian(self, unknowns: np.ndarray, points: np.ndarray) -> np.ndarray:
        """(points, channels, unknowns): the derivative of b(p) by each unknown."""
        by_heading = self.heading_derivative(unknowns, points)[:, :, None]
        by_others = self.mixing_jacobian(unknowns, self._ideal(unknowns[0], points))
        return np.concatenate([by_heading, by_others], axis=2)

    def mixing_jacobian(self, unknowns: np.ndarray, ideal: np.ndarray) -> np.ndarray:
        """As `jacobian` without the heading's column, for these rows of a."""
        by_gain = (ideal @ self.mixing_of(unknowns).T)[:, :, None] * np.eye(self.site.channels)
        by_basis = (self.coupling_basis @ ideal.T).T * self.gains_of(unknowns)[:, None]
        by_weight = (by_basis[..., None] * [1, 1j]).reshape(*by_basis.shape[:2], -1)
        return np.concatenate([by_gain, 1j * by_gain, by_weight], axis=2)

    def _ideal(self, heading_offset: float, points: np.ndarray) -> np.ndarray:
        return site_response(_turned(self.site, float(heading_offset)), points, self.wavelength)


@lru_cache(maxsize=64)
def _turned(site: Site, degrees: float) -> Site:
    """A fit asks many times for each heading, and a new Site must work out its geometry again."""
    return replace(site, heading=site.heading + degrees)


def residual(measured: np.ndarray, response: np.ndarray) -> np.ndarray:
    """(I - b b^H / |b|^2) x: the part of each measured row x orthogonal to the response b."""
    conjugate = response.conj()
    power = np.maximum(np.einsum("...i,...i", conjugate, response).real, 1e-24)
    return measured - response * (np.einsum("...i,...i", conjugate, measured) / power)[..., None]


def projected_jacobian(
    measured: np.ndarray, response: np.ndarray, jacobian: np.ndarray
) -> np.ndarray:
    """(points, channels, n): minus the derivative of `residual`, in Gauss-Newton's approximation.

    This is (b^H x / |b|^2) (I - b b^H / |b|^2) J, where J is the Jacobian of the response b.
    """
    power = np.maximum(np.sum(abs(response) ** 2, axis=-1), 1e-24)[:, None, None]
    factor = np.sum(response.conj() * measured, axis=-1)[:, None, None] / power
    along = response[:, :, None] * (response.conj()[:, None] @ jacobian) / power
    return factor * (jacobian - along)
