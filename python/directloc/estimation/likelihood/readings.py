"""Second readings of a window that fits badly, for the usual faults of real receivers.

Each of READINGS gives a better exploration, or None if the fault is not there.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...directloc_python import kernels
from ..signals import Signals
from .exploring import Exploration
from .fitting import Fitting

Explore = Callable[[Signals], Exploration]

# A fit that leaves less than this share of the signals has the right places.
_CLOSE = 0.02
# With more to blend, the reflections in a real room can be made to look like any source.
_MOST_SPURS = 2
# Errors are left this many times the noise, so that the search does not stop at a first good fit.
_ERRORS_KEPT = 5


def _share_left(exploration: Exploration) -> float:
    return exploration.best.misfit / exploration.fitting.energies.sum()


def _groups(fitting: Fitting) -> list[slice]:
    """The channels whose eigenvectors were found together."""
    return fitting.grid.slices if fitting.signals.sync == "none" else [slice(None)]


def with_unequal_gains(exploration: Exploration, explore: Explore) -> Exploration | None:
    """A channel with more noise may simply have more gain, and so more signal too."""
    fitting = exploration.fitting
    whitening = fitting.signals.whitening.tolist()
    if max(whitening) - min(whitening) < 0.01:
        return None
    signals = replace(fitting.signals, whitening=np.ones_like(fitting.signals.whitening))
    trial = Fitting(fitting.grid, signals, fitting.sources).fit(exploration.best.points)
    return explore(signals) if trial.misfit < exploration.best.misfit / 2 else None


def with_errors_as_noise(exploration: Exploration) -> Signals:
    """Errors grow with a signal, so no signal may weigh more than its errors allow."""
    fitting = exploration.fitting
    data = fitting.signals.data.copy()
    groups = _groups(fitting)
    # At this energy the errors leave what noise does.
    limit = fitting.freedom / len(groups) / fitting.signals.rank / _share_left(exploration)
    for own in groups:
        data[own] /= np.sqrt(1 + (np.abs(data[own]) ** 2).sum(axis=0) / (_ERRORS_KEPT * limit))
    return replace(fitting.signals, data=data, uncapped=fitting.signals.data)


def _chance_of_leaving(share: float, left: float, taken: float) -> float:
    """How often fitting `taken` complex dimensions of a random vector leaves so small a share of
    it in the other `left`."""
    from scipy.special import betainc

    return float(betainc(left, taken, min(share, 1.0)))


def without_spurs(exploration: Exploration, _: Explore) -> Exploration | None:
    """A DC spike or a spur is a signal from no place. As MUSIC does, keep only the blends of the
    eigenvectors that the sources explain."""
    fitting = exploration.fitting
    grid, sources = fitting.grid, fitting.sources
    fewest = min(len(fitting.signals.data[own]) for own in _groups(fitting))
    spurs = fitting.signals.rank - sources
    if not 0 < spurs <= _MOST_SPURS or fitting.signals.rank > fewest - 2:
        return None
    points = grid.steering.peaks(fitting.spectrum(), sources).points
    if len(points) < sources:
        return None
    for _round in range(4):
        isolated = Fitting(grid, _blends_for(fitting, points), sources)
        solution = isolated.fit(points)
        points = solution.points
    share = solution.misfit / isolated.energies.sum()
    gain, spent = share / _share_left(exploration), sources * spurs * len(_groups(fitting))
    if share > _CLOSE or gain > 0.1 or _chance_of_leaving(gain, isolated.freedom / 2, spent) > 1e-4:
        return None
    return Exploration(isolated)


def _blends_for(fitting: Fitting, points: np.ndarray) -> Signals:
    grid, signals = fitting.grid, fitting.signals
    explained = np.empty_like(signals.data)
    for site, own in enumerate(grid.slices):
        responses = grid.manifold.responses(site, points) * signals.whitening[own, None]
        basis = kernels.orthonormal_basis(responses)
        explained[own] = basis @ (basis.conj().T @ signals.data[own])
    data, strengths = np.zeros((2, len(explained), len(points)), complex)
    for own in _groups(fitting):
        unit = explained[own] / (np.linalg.norm(signals.data[own], axis=0) + 1e-9)
        blends = kernels.eigenvectors(unit.conj().T @ unit)[:, : len(points)]
        for kept, whole in ((data, signals.data[own]), (strengths, signals.strengths[own])):
            sizes = np.linalg.norm(whole, axis=0)[:, None] + 1e-9
            kept[own] = whole @ np.linalg.qr(blends / sizes)[0]
    return replace(signals, data=data, strengths=strengths, spurs=signals.rank - len(points))


READINGS = (with_unequal_gains, without_spurs)
