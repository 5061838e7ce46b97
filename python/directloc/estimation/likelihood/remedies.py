"""Second readings of a window that fits badly, for the usual faults of real receivers.

Each gives a better exploration, or None if the fault is not there.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...directloc_python import kernels
from ..signals import Signals
from .consensus import chance_of_leaving
from .exploring import Exploration
from .fitting import Fitting

Explore = Callable[[Signals], Exploration]

# A fit that leaves less than this share of the signals has the right places.
_CLOSE = 0.02
# With more to blend, the reflections in a real room can be made to look like any source.
_MOST_STRAYS = 2


def _share_left(exploration: Exploration) -> float:
    return exploration.best.misfit / exploration.fitting.energies.sum()


def _groups(fitting: Fitting) -> list[slice]:
    """The channels whose eigenvectors were found together."""
    return fitting.grid.slices if fitting.signals.sync == "none" else [slice(None)]


def with_unequal_gains(exploration: Exploration, explore: Explore) -> Exploration | None:
    """A channel with more noise may simply have more gain, and so more signal too."""
    fitting = exploration.fitting
    if np.ptp(fitting.signals.whitening) < 0.01:
        return None
    signals = replace(fitting.signals, whitening=np.ones_like(fitting.signals.whitening))
    trial = Fitting(fitting.grid, signals, fitting.sources).fit(exploration.best.points)
    return explore(signals) if trial.misfit < exploration.best.misfit / 2 else None


def with_loud_signals_tempered(exploration: Exploration, explore: Explore) -> Exploration | None:
    """The small errors of an array are large for a loud source, and would swamp a faint one."""
    fitting, share = exploration.fitting, _share_left(exploration)
    if fitting.signals.rank < 2 or share > _CLOSE:
        return None
    data = fitting.signals.data.copy()
    groups = _groups(fitting)
    for own in groups:
        energies = (np.abs(data[own]) ** 2).sum(axis=0)
        # At this energy the array's errors leave five times what noise does.
        limit = max(5 * fitting.freedom / len(groups) / share, energies[-1])
        data[own] *= np.sqrt(limit / np.maximum(energies, limit))
    if np.linalg.norm(data) > np.linalg.norm(fitting.signals.data) / 2:
        return None
    return explore(replace(fitting.signals, data=data))


def without_strays(exploration: Exploration, _: Explore) -> Exploration | None:
    """A DC spike or a spur is a signal from no place. As MUSIC does, keep only the blends of the
    eigenvectors that the sources explain."""
    fitting = exploration.fitting
    grid, sources = fitting.grid, fitting.sources
    fewest = min(len(fitting.signals.data[own]) for own in _groups(fitting))
    strays = fitting.signals.rank - sources
    if not 0 < strays <= _MOST_STRAYS or fitting.signals.rank > fewest - 2:
        return None
    points = grid.steering.peaks(fitting.spectrum(), sources).points
    if len(points) < sources:
        return None
    for _round in range(4):
        isolated = Fitting(grid, _blends_for(fitting, points), sources)
        solution = isolated.fit(points)
        points = solution.points
    share = solution.misfit / isolated.energies.sum()
    gain, spent = share / _share_left(exploration), sources * strays * len(_groups(fitting))
    if share > _CLOSE or gain > 0.1 or chance_of_leaving(gain, isolated.freedom / 2, spent) > 1e-4:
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
    return replace(signals, data=data, strengths=strengths, strays=signals.rank - len(points))


REMEDIES = (with_unequal_gains, without_strays, with_loud_signals_tempered)
