"""The Cramer-Rao bound: the least error that any unbiased locator can have."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from ..model.errors import DirectlocError
from ..model.scenario import Scenario
from .fisher import Band, fisher_roots

# With several sources and no phases given, the bound is a mean over this many random draws.
_PHASE_DRAWS = 32
# Gauss-Legendre nodes across the band. The information of one source is a polynomial of low degree
# in frequency, while that of several oscillates and needs many nodes.
_NODES_FOR_ONE, _NODES_FOR_SEVERAL = 3, 64
# Scenes are processed in batches of about this many array entries, to limit memory.
_BATCH_ENTRIES = 1_000_000
# Singular values of the normalised columns below this count as zero. It lies just above the error
# of the numerical derivatives.
_RANK_TOLERANCE = 1e-7


def cramer_rao_bound(
    scenario: Scenario,
    points: ArrayLike,
    snr_db: ArrayLike,
    snapshots: float,
    *,
    correlation: ArrayLike = 0.0,
    phases: ArrayLike | None = None,
    sync: str | None = None,
    bandwidth: float | None = None,
    sample_rate: float | None = None,
) -> np.ndarray:
    """The least covariance of each source, as (sources, axes, axes) like `Source.covariance`.

    Signals and noise are Gaussian. Each site's gain to each source, the signals' covariance and
    each site's noise power are unknown. The sites' declared errors are priors. An axis that is
    not searched has variance 0, and one that the samples do not determine has infinity.

    points: (sources, 3) positions or (sources, 2) directions. Leading axes give separate scenes.
    snr_db: at one element; broadcasts to (sites, sources), after any leading axes.
    snapshots: independent samples.
    correlation: between any two signals (1 is coherent), or their (sources, sources) matrix.
    phases: of the gains, (sites, sources) degrees. By default the bound is a mean over phases.
    sync: "time" or "none". By default "time", unless the scenario says "none".
    bandwidth: Hz. With it, delays count too: the spectra are flat and unknown, and a site has one
        gain for each source across the band. `sample_rate` defaults to it.
    """
    places = np.atleast_2d(np.asarray(points, float))
    sources, axes = places.shape[-2:]
    sync = sync or scenario.sync
    _check(scenario, places, snapshots, sync)
    band = _band(bandwidth, sample_rate, sources)
    gains = _gains(snr_db, phases, places.shape[:-2], len(scenario.sites), sources)
    signals = _signal_covariance(correlation, sources)

    scenes = places.reshape(-1, sources, axes)
    draws = gains.shape[1]
    each_place, each_gain = np.repeat(scenes, draws, axis=0), np.concatenate(gains)
    size = len(band.offsets) * scenario.channels * sources * len(scenario.sites) * (2 * sources + 6)
    step = max(1, _BATCH_ENTRIES // size)
    parts = [
        _invert(
            *fisher_roots(
                scenario,
                each_place[start : start + step],
                each_gain[start : start + step],
                signals,
                band,
                snapshots,
                common_clock=sync != "none",
            )
        )
        for start in range(0, len(each_place), step)
    ]
    free = np.array(scenario.search.free, int)
    joint = np.concatenate(parts).reshape(len(scenes), draws, *(sources, len(free)) * 2)
    bound = np.zeros((len(scenes), sources, axes, axes))
    bound[..., free[:, None], free] = np.einsum("sgqiqj->sqij", joint) / draws
    return bound.reshape(*places.shape, axes)


def rms_of(scenario: Scenario, points: ArrayLike, covariances: np.ndarray) -> np.ndarray:
    """The RMS distance that each covariance stands for: metres, or degrees of arc."""
    variances = np.diagonal(covariances, axis1=-2, axis2=-1).copy()
    if scenario.search.finds_direction:
        variances[..., 0] *= np.cos(np.radians(np.asarray(points, float)[..., 1])) ** 2
    return np.sqrt(variances.sum(axis=-1))


def _invert(wanted: np.ndarray, nuisance: np.ndarray, scales: np.ndarray) -> np.ndarray:
    """The bound on the wanted parameters: (W^T (I - P) W)^-1, with P projecting on the nuisance.

    The arguments are those that `fisher_roots` returns. An unobservable axis gets infinite
    variance.
    """
    # The R factor of a QR decomposition has the same inner products as these tall columns, and its
    # SVD is far cheaper.
    triangle = np.linalg.qr(np.concatenate([nuisance, wanted], axis=2), mode="r")
    nuisance, wanted = np.split(triangle, [nuisance.shape[2]], axis=2)
    basis, singular_values, _ = np.linalg.svd(nuisance, full_matrices=False)
    basis *= singular_values[:, None] > _RANK_TOLERANCE
    projected = wanted - basis @ (basis.swapaxes(1, 2) @ wanted)
    _, singular_values, axes = np.linalg.svd(projected, full_matrices=False)
    is_observable = singular_values > _RANK_TOLERANCE
    root = (
        axes
        * (is_observable / np.maximum(singular_values, _RANK_TOLERANCE))[..., None]
        / scales[:, None]
    )
    inverse = root.swapaxes(1, 2) @ root
    scene, axis = np.nonzero(np.sum(axes**2 * is_observable[..., None], axis=1) < 1 - 1e-6)
    inverse[scene, axis, axis] = np.inf
    return inverse


def _check(scenario: Scenario, places: np.ndarray, snapshots: float, sync: str) -> None:
    axes = scenario.search.axes
    if not scenario.frequency:
        raise DirectlocError("the bound needs a frequency; add `frequency` to the scenario")
    if not scenario.search.free:
        raise DirectlocError("the search has no range; give at least one of its axes two ends")
    if places.shape[-1] != len(axes) or not places.size or not np.isfinite(places).all():
        raise DirectlocError(f"give at least one point, each as finite {', '.join(axes)}")
    if not 0 < snapshots < np.inf:
        raise DirectlocError(f"snapshots is {snapshots}; give a number above 0")
    if sync not in ("auto", "time", "none"):
        raise DirectlocError(f"sync is {sync!r}; choose time or none")


def _band(bandwidth: float | None, sample_rate: float | None, sources: int) -> Band:
    if bandwidth is None:
        return Band(np.zeros(1), np.ones(1))
    occupancy = bandwidth / (sample_rate or bandwidth) if bandwidth > 0 else 0
    if not 0 < occupancy <= 1 + 1e-9:
        raise DirectlocError(f"bandwidth is {bandwidth:g} Hz; give above 0, up to the sample rate")
    count = _NODES_FOR_ONE if sources == 1 else _NODES_FOR_SEVERAL
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return Band(nodes * bandwidth / 2, weights * min(occupancy, 1) / 2)


def _gains(
    snr_db: ArrayLike, phases: ArrayLike | None, scenes: tuple[int, ...], sites: int, sources: int
) -> np.ndarray:
    """The complex gains as (scenes, draws of the phases, sites, sources), for unit noise power."""
    if phases is None:
        draws = _PHASE_DRAWS if sources > 1 else 1
        phases = np.random.default_rng(0).uniform(0, 360, (draws, sites, sources))
    try:
        levels = np.broadcast_to(np.asarray(snr_db, float), (*scenes, sites, sources))
        phasors = np.exp(1j * np.radians(phases))
        gains = 10 ** (levels.reshape(-1, 1, sites, sources) / 20) * phasors
    except ValueError:
        gains = np.array(np.nan)
    if gains.shape[2:] != (sites, sources) or not np.isfinite(gains).all():
        raise DirectlocError(
            f"snr_db and phases must be finite, and broadcast to ({sites} sites, {sources} sources)"
        )
    return gains


def _signal_covariance(correlation: ArrayLike, sources: int) -> np.ndarray:
    signals = np.asarray(correlation, complex)
    if signals.ndim == 0:
        signals = signals + (1 - signals) * np.eye(sources)
    if not (
        signals.shape == (sources, sources)
        and np.allclose(signals, signals.conj().T)
        and np.linalg.eigvalsh(signals).min() > -1e-9
    ):
        raise DirectlocError(
            f"correlation must be from 0 to 1, or a {sources} x {sources} correlation matrix"
        )
    return signals
