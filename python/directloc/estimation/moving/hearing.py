"""What an array makes of the waves that it heard: a likelihood for each direction.

A wave is the direct one plus a random part, which is echoes from all round the horizon and white
errors of the array. Both are whitened. A *clarity* is then the direct wave's power over that of
the random part in one dimension, and a direction's *misfit* is the share of its response that lies
outside what was heard.
"""

import math
from dataclasses import replace
from functools import cache

import numpy as np
from scipy.special import binom, eval_genlaguerre

from ...directloc_python import kernels
from ...model.site import Site
from ...model.steering import site_response
from .gains import Gains

ERROR_DIMENSIONS = 5
AZIMUTHS = 360
"""A table has a column for each degree, and a row for each elevation."""
LEVEL, STEEP = np.zeros(1), np.arange(-90, 90.1, 2.0)

_CLARITIES_DB = np.arange(1.0, 32.0, 2.0)
LOG_CLARITIES = _CLARITIES_DB / 10 * math.log(10)
LOG_CLARITY_ODDS = -0.5 * ((_CLARITIES_DB - 13) / 7) ** 2
"""Before anything is heard."""
# A look's clarity scatters about that of its surroundings, and now and then has nothing to do
# with it. Some looks say nothing at all, as when a lorry passes.
_SCATTER_DB, _EXCEPTION, _SPOILT = 1.5, 0.04, 0.01
# Even in the root of the misfit, which is nearly an angle.
_MISFIT_STEPS = 1024

_APART = abs((np.arange(2 * AZIMUTHS) + 180) % 360 - 180)


@cache
def misfit_densities(elements: int, rank: int) -> np.ndarray:
    """(clarities, _MISFIT_STEPS): of what was heard, over that of `rank` waves from nowhere.

    One minus the misfit, f, has the noncentral beta law, whose density over the central one's is
    exp(-K) 1F1(M; r; K f) for a clarity K, M dimensions and rank r.
    """
    spare = min(elements - rank, ERROR_DIMENSIONS - 1)
    misfits = ((np.arange(_MISFIT_STEPS) + 0.5) / _MISFIT_STEPS) ** 2
    levels_db = np.arange(-2.0, 35.0)
    clarities = 10 ** (levels_db[:, None] / 10)
    densities = eval_genlaguerre(spare, rank - 1, clarities * (misfits - 1))
    densities *= np.exp(-clarities * misfits) / binom(spare + rank - 1, spare)
    chances = np.exp(-0.5 * ((levels_db - _CLARITIES_DB[:, None]) / _SCATTER_DB) ** 2)
    chances /= chances.sum(axis=1, keepdims=True)
    chances += _EXCEPTION * (chances.mean(axis=0) - chances)
    return (_SPOILT + (1 - _SPOILT) * chances @ densities).astype(np.float32)


class Ear:
    """A site's live elements at one wavelength, which hear up to `sources` waves at once.

    Azimuths count from the vehicle's front.
    """

    def __init__(
        self, site: Site, elements: tuple[int, ...], wavelength: float, elevations: np.ndarray,
        sources: int,
    ) -> None:  # fmt: skip
        directions = np.stack(np.meshgrid(np.arange(float(AZIMUTHS)), elevations), axis=-1)
        responses = site_response(replace(site, level_axes=np.eye(3)), directions, wavelength)
        if site.calibration and site.calibration.coupling is not None:
            responses = responses @ site.calibration.coupling.T
        self.size, self._most = len(elements), min(sources, len(elements) - 1)
        responses = responses[..., elements].reshape(-1, self.size)
        self._responses = responses / np.sqrt(np.mean(abs(responses) ** 2))
        is_level = len(elevations) == 1
        self.gains = Gains(self._responses, site.elements[list(elements)]) if is_level else None
        self._tune()

    def learn(self, waves: np.ndarray, azimuths: np.ndarray, weights: np.ndarray) -> None:
        """The array's own errors and the shape of the random part, from lone waves."""
        if self.gains:
            self.gains.fit(waves, azimuths, weights)
            self._tune()

    def _tune(self) -> None:
        whitening, unmixing = self.gains.transforms() if self.gains else (np.eye(self.size),) * 2
        white = self._responses @ whitening.T
        white /= np.linalg.norm(white, axis=1, keepdims=True) + 1e-30
        laws = [misfit_densities(self.size, rank) for rank in range(1, self._most + 1)]
        clarities, dimensions = np.exp(LOG_CLARITIES), min(self.size, ERROR_DIMENSIONS)
        self.kernel = kernels.Ear(whitening @ unmixing, white, laws, clarities, dimensions)


def bearing_of(row: np.ndarray, near: float | None) -> tuple[float, float]:
    """Degrees, and half the 95% interval. Of peaks that are alike, the one closest to `near`."""
    at = int((row if near is None else row * (1 - _apart(round(near)) / 1e3)).argmax())
    within = np.bincount(_apart(at), row).cumsum()
    before, top, after = (math.log(row[(at + step) % AZIMUTHS]) for step in (-1, 0, 1))
    offset = (after - before) / (2 * max(2 * top - before - after, abs(after - before), 1e-9))
    return (at + offset) % 360, min(float(within.searchsorted(0.95 * within[-1])) + 0.5, 180.0)


def _apart(column: int) -> np.ndarray:
    """Whole degrees from each column to this one."""
    return _APART[-column % AZIMUTHS :][:AZIMUTHS]
