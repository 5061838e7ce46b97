"""Fits one array's gains and coupling to signatures whose directions are unknown.

A signature is `ArrayModel`'s response to some direction, times any complex factor, plus an error
with Student's t distribution. The equations are under "Self-calibration" in docs/estimator.md.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...calibration.array_model import LOG_GAINS, PHASES, ArrayModel, projected_jacobian, residual
from ...model.site import Site
from ...model.steering import site_response
from ..signatures import antenna_orders, unit_rows

# For each kind of `ArrayModel`'s unknowns. Matched channels differ by about 0.4 dB and 4 degrees.
# Neighbouring dipoles couple by 0.4, and by up to 0.8 around a metal pole.
_PRIOR_SIGMAS = np.array([0, 0.045, 0.07, 0.25, 0, 0])
# Student's nu, and the variances in one real dimension from which its scale is chosen.
_DEGREES_OF_FREEDOM, _VARIANCES = 3.0, np.logspace(-7, -0.5, 60)
# The variance at which directions are first fitted: that of echoes 20 dB down.
_FIRST_VARIANCE = 1e-3
# Radians of phase at the array's rim between a table's azimuths, and between its elevations.
_AZIMUTH_STEP, _ELEVATION_STEP = 0.12, 0.4
# Degrees: the sigma of a direction's offset from the table, wide enough to leave it free.
_AZIMUTH_SIGMA = 10.0
# Directions whose responses leave this residual in each other share their echoes. In a ring of
# half-wave spacing that is 6 degrees.
_SHARED_ECHOES = 0.03
# The fit has converged when a step is shorter than so many posterior sigmas.
_MOST_STEPS, _TOLERANCE = 15, 0.3

# A fit needs this log Bayes factor over the declared array.
_LEAST_EVIDENCE = 8.0
# It needs so many independent directions, and one more for so much residual: in a narrow sector,
# coupling can roughly imitate swapped cables, or a still transmitter's paths.
_FEWEST_DIRECTIONS, _RESIDUAL_A_DIRECTION = 2.0, 0.007
# It must leave at most this share of the residual that the declared array leaves, in any order of
# its cables, or at any of these sizes. A source at another height acts as a smaller size does.
_MOST_LEFT, _SIZES, _SIGNATURES_FOR_ORDER = 0.75, np.geomspace(0.3, 2.2, 18), 6
# Beyond this residual, or gains of so many prior sigmas RMS, the array has some other fault.
_MOST_RESIDUAL, _MOST_GAIN_SIGMAS = 0.08, 3.0


@dataclass(frozen=True, eq=False)
class ArrayFit:
    mixing: np.ndarray
    """(channels, channels): measured = mixing @ ideal."""
    bearing_sigma: float
    """Degrees by which the fit's own error turns a bearing. This leaves no residual."""
    residual: float
    """The share of a typical signature's power that it leaves."""


@dataclass(frozen=True, eq=False)
class _Linearised:
    """Each signature's residual r, with its direction eliminated. J is dr by the unknowns."""

    ideal: np.ndarray
    """The table's response to its direction."""
    products: np.ndarray
    """(signatures, unknowns + 1, unknowns + 1): [J r]^T [J r]."""
    sharpness: np.ndarray
    """(signatures, 2): the eigenvalues of the direction's own Hessian, at unit variance."""
    turns: np.ndarray
    """(signatures, unknowns): degrees of azimuth for each unknown."""

    @property
    def residuals(self) -> np.ndarray:
        return np.maximum(self.products[:, -1, -1], 0)


class ArrayFitter:
    """For one site and wavelength, with waves from between two elevations in degrees.

    Signatures are unit rows. Their `errors` are the residuals that noise and other signals leave.
    The unknowns are in units of their priors' sigmas.
    """

    def __init__(self, site: Site, wavelength: float, elevations: tuple[float, float]) -> None:
        stored = site.calibration.coupling if site.calibration else None
        self.declared = np.eye(site.channels) if stored is None else stored
        level = replace(site, heading=0.0, level_axes=np.eye(3))
        self._model = ArrayModel(level, wavelength, self.declared, _PRIOR_SIGMAS, most_pairs=0)
        self._sigmas = _PRIOR_SIGMAS[self._model.kinds[1:]]
        self._elevations, self._dimensions = elevations, 2 * (site.channels - 1)
        self._radians = math.pi * site.aperture / wavelength

    def fit(self, signatures: np.ndarray, errors: np.ndarray) -> ArrayFit | None:
        """By Gauss-Newton steps from the declared array. None unless it is clearly better."""
        size = len(self._sigmas)
        unknowns, variances = np.zeros(size), errors / self._dimensions + _FIRST_VARIANCE
        now = self._linearised(signatures, variances, unknowns, self._table)
        counts = _independent_counts(now.ideal)

        def typical(residuals: np.ndarray | float) -> float:
            return math.exp(np.mean(np.log(residuals + errors)))

        declared_residual = typical(now.residuals)
        if counts.sum() < _FEWEST_DIRECTIONS or typical(0) > _MOST_LEFT * declared_residual:
            return None
        variances, log_density = self._scaled(now, errors, counts, 0)
        declared_log_density = log_density
        for _ in range(_MOST_STEPS):
            # Student's t as reweighted least squares: w = (nu + n) / (nu * variance + |r|^2).
            weights = counts / (_DEGREES_OF_FREEDOM * variances + now.residuals)
            sums = np.tensordot((_DEGREES_OF_FREEDOM + self._dimensions) * weights, now.products, 1)
            covariance = np.linalg.inv(sums[:-1, :-1] + np.eye(size))
            gradient = sums[:-1, -1] - unknowns
            if gradient @ covariance @ gradient < _TOLERANCE**2:
                break
            unknowns += covariance @ gradient
            now = self._linearised(signatures, variances, unknowns, self._table)
            variances, log_density = self._scaled(now, errors, counts, size - covariance.trace())

        occam = (np.linalg.slogdet(covariance)[1] - unknowns @ unknowns) / 2
        # The fit has used up some of the residuals' dimensions, which new signatures will have.
        spare, kinds = len(errors) * (self._dimensions - 1), self._model.kinds[1:]
        left = typical(now.residuals * spare / max(spare - size + covariance.trace(), 1))
        # MacKay's rule: how many times its prior's sigma each kind of unknown seems to be.
        determined = np.bincount(kinds, 1 - covariance.diagonal())
        spreads = np.sqrt(np.bincount(kinds, unknowns**2) / np.maximum(determined, 1))
        if (
            log_density + occam - declared_log_density < _LEAST_EVIDENCE
            or left > min(_MOST_RESIDUAL, _MOST_LEFT * declared_residual)
            or counts.sum() < _FEWEST_DIRECTIONS + left / _RESIDUAL_A_DIRECTION
            or spreads[[LOG_GAINS, PHASES]].max() > _MOST_GAIN_SIGMAS
        ):
            return None
        for table, rival in self._other_faults(signatures):
            other = self._linearised(rival, variances, np.zeros(size), table)
            if left > _MOST_LEFT * typical(other.residuals):
                return None
        turns = np.average(np.sum(now.turns @ covariance * now.turns, axis=1), weights=counts)
        mixing = self._model.mixing_of(np.append(0, unknowns * self._sigmas))
        return ArrayFit(mixing, math.sqrt(turns) * max(spreads[PHASES], 1), left)

    def residuals(self, signatures: np.ndarray, mixing: np.ndarray) -> np.ndarray:
        """What the best of the table's directions leaves of each signature."""
        return 1 - _beams(signatures, self._table[..., 0] @ mixing.T).max(axis=1)

    def difference(self, mixing: np.ndarray, other: np.ndarray) -> float:
        """The mean residual that one model's response leaves in the other's."""
        ideal = self._table[::7, :, 0]
        left = residual(unit_rows(ideal @ mixing.T), ideal @ other.T)
        return float(np.sum(abs(left) ** 2) / len(left))

    def _linearised(
        self, signatures: np.ndarray, variances: np.ndarray, unknowns: np.ndarray, table: np.ndarray
    ) -> _Linearised:
        """About the table's best row for each. The offset from it has a unit Gaussian prior."""
        values = np.append(0, unknowns * self._sigmas)
        mixing = self._model.mixing_of(values)
        rows = table[_beams(signatures, table[..., 0] @ mixing.T).argmax(axis=1)]
        ideal, responses = rows[..., 0], rows[..., 0] @ mixing.T
        by_unknown = self._model.mixing_jacobian(values, ideal) * self._sigmas
        slopes = np.dstack([mixing @ rows[..., 1:], by_unknown])
        columns = np.dstack(
            [projected_jacobian(signatures, responses, slopes), residual(signatures, responses)]
        )
        columns = np.hstack([columns.real, columns.imag])
        products = columns.swapaxes(1, 2) @ columns
        own, cross = products[:, :2, :2], products[:, :2, 2:]
        offsets = np.linalg.inv(own + variances[:, None, None] * np.eye(2)) @ cross
        return _Linearised(
            ideal,
            products[:, 2:, 2:] - cross.swapaxes(1, 2) @ offsets,
            np.linalg.eigvalsh(own),
            _AZIMUTH_SIGMA * offsets[:, 0, :-1],
        )

    def _scaled(
        self, at: _Linearised, errors: np.ndarray, counts: np.ndarray, fitted: float
    ) -> tuple[np.ndarray, float]:
        """The likeliest variances, with `fitted` degrees of freedom used, and the log density."""
        variances = _VARIANCES[:, None] + errors / self._dimensions
        logs = np.log(variances)
        tails = np.log1p(at.residuals / (_DEGREES_OF_FREEDOM * variances))
        costs = self._dimensions * logs + (_DEGREES_OF_FREEDOM + self._dimensions) * tails
        costs += np.log1p(at.sharpness / variances[..., None]).sum(axis=-1)
        best = ((costs - fitted / counts.sum() * logs) @ counts).argmin()
        return variances[best], -float(costs[best] @ counts) / 2

    @cached_property
    def _table(self) -> np.ndarray:
        low, high = self._elevations
        rows = 1 + round(math.radians(high - low) * self._radians / _ELEVATION_STEP)
        elevations = low + (np.arange(rows) + 0.5) / rows * (high - low)
        return self._tabled(elevations, 1.0, ((high - low) / 2, 0))

    def _other_faults(self, signatures: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """A table and signatures for the likeliest order of cables, and then for any size."""
        orders = antenna_orders(signatures.shape[1])
        some = signatures[:: math.ceil(len(signatures) / _SIGNATURES_FOR_ORDER)]
        costs = sum(self.residuals(each[orders.argsort()], self.declared) for each in some)
        yield self._table, signatures[:, orders[np.argmin(costs)].argsort()]
        level, step = np.clip([0], *self._elevations), _SIZES[1] / _SIZES[0] - 1
        yield self._tabled(level, _SIZES[:, None, None], (0, step)), signatures

    def _tabled(
        self, elevations: np.ndarray, sizes: float | np.ndarray, by: tuple[float, float]
    ) -> np.ndarray:
        """(directions, channels, 3): ideal responses, and two slopes.

        The first is for a sigma of azimuth. The second is `by` so many degrees of elevation, and
        such a share of the size.
        """
        site, small = self._model.site, 1e-4
        columns = math.ceil(2 * math.pi * max(self._radians, 1) / _AZIMUTH_STEP)
        mesh = np.meshgrid(np.arange(columns) * 360 / columns, elevations)
        directions = np.stack(mesh, axis=-1).reshape(-1, 2)
        changes = small * np.array([[0, 0, 0], [_AZIMUTH_SIGMA, 0, 0], [0, *by]])
        at, *moved = (
            site_response(site, directions + turn, self._model.wavelength / (sizes * (1 + growth)))
            for *turn, growth in changes
        )
        table = np.stack([at, *((each - at) / small for each in moved)], axis=-1)
        return table.reshape(-1, site.channels, 3)


def _independent_counts(responses: np.ndarray) -> np.ndarray:
    """Each one's share of an observation: those from one direction add up to 1."""
    return 1 / np.exp((_beams(unit_rows(responses), responses) - 1) / _SHARED_ECHOES).sum(axis=1)


def _beams(signatures: np.ndarray, responses: np.ndarray) -> np.ndarray:
    """(signatures, responses): the squared cosine between each two."""
    products = signatures.conj() @ unit_rows(responses).T
    return products.real**2 + products.imag**2
