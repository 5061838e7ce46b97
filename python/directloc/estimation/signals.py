"""Separates the signals in a covariance from its noise, and decides whether sites share them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..directloc_python import kernels
from .grid import Grid

# Keeps the rounding of a noiseless single-precision covariance from passing for sources.
NOISE_FLOOR = 1e-6
# Up to this, at a coherence of about 0.9, sites are still best taken together.
MOST_FADING = 0.03


@dataclass
class Signals:
    """The signal eigenvectors of the covariance at unit noise, as columns."""

    sync: str
    """With "none", each site's rows are the eigenvectors of its own block."""
    data: np.ndarray
    """Weighted so that the noise in each real and imaginary part has a variance of one."""
    strengths: np.ndarray
    """Weighted so that strengths @ strengths^H is the signals' covariance."""
    whitening: np.ndarray
    """1 / the noise amplitude of each channel, relative to its site's."""
    fading: float = 0.0
    """How far the sites are out of step: the strongest echo that this gives, beside the sources."""
    spurs: int = 0
    """The signals that fit no source and were set aside."""
    uncapped: np.ndarray | None = None
    """What `data` was, if its weights have been capped for the arrays' errors."""

    @property
    def plain(self) -> np.ndarray:
        """The data as noise alone weighs it."""
        return self.data if self.uncapped is None else self.uncapped

    @property
    def rank(self) -> int:
        return self.data.shape[1]


def weigh(
    values: np.ndarray, spare: float | np.ndarray, snapshots: float | np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The fitting weight and the SNR behind each eigenvalue, beside `spare` of unit noise.

    A signal of SNR s gives the eigenvalue (1 + s)(1 + g / s), where g = spare / snapshots. The
    weight is Viberg and Ottersten's s^2 / (1 + s), falling to zero as the signal sinks from view.
    """
    crowding = spare / snapshots
    half = (np.maximum(values, (1 + crowding**0.5) ** 2) - 1 - crowding) / 2
    snr = half + np.sqrt(np.maximum(half**2 - crowding, 0))
    weights = 2 * snapshots * np.maximum(snr**2 - crowding, 0) / (1 + snr)
    return weights, np.where(weights > 1e-6, snr, 0)


def _weighted(fits: list[kernels.NoiseFit], rank: int) -> tuple[np.ndarray, np.ndarray]:
    """The data and the strengths of groups of channels, one below the other."""
    sizes, snapshots, doubts = np.array([(len(f.noise), f.snapshots, f.doubt) for f in fits]).T
    values = np.zeros((rank, len(fits)))
    vectors, first = np.zeros((int(sizes.sum()), rank), complex), 0
    for at, fit in enumerate(fits):
        own, count = fit.vectors, min(rank, fit.rank)
        values[:count, at] = fit.values[:count]
        vectors[first : first + len(own), :count] = own[:, :count]
        first += len(own)
    weights, snr = weigh(values, sizes - (values > 0).sum(axis=0), snapshots)
    if any(fit.uneven for fit in fits):
        # A small array cannot measure each channel's noise well, and what it misses bends the
        # eigenvectors of weak signals. If one shows uneven noise, those too small to have it too.
        weights /= 1 + weights * doubts / (sizes * snr**2 + 1e-30)
    data, strengths = vectors * np.sqrt([weights.T, snr.T]).repeat(sizes.astype(int), axis=1)
    return data, strengths


def _jointly(grid: Grid, fit: kernels.NoiseFit) -> Signals:
    return Signals("time", *_weighted([fit], fit.rank), grid.relative_to_sites(fit.noise) ** -0.5)


def _by_site(
    grid: Grid,
    covariance: np.ndarray,
    snapshots: float,
    ranks: tuple[int, int],
    surplus: Sequence[float],
) -> Signals:
    def fit_site(site: int, least: int) -> kernels.NoiseFit:
        own = covariance[grid.slices[site], grid.slices[site]]
        count = snapshots * (surplus[site] if surplus else 1)
        return kernels.fit_noise(own, [0, len(own)], count, kernels.Ranks(least, *ranks))

    for _ in range(3):
        fits = [fit_site(site, 0) for site in range(len(grid.sites))]
        measured = _snapshots_between_sites(grid, covariance, fits, snapshots)
        if measured == snapshots:
            break
        snapshots = measured
    rank = max(fit.rank for fit in fits)
    # A site too weak to detect a source by itself still says something of its bearing.
    fits = [fit if fit.rank == rank else fit_site(site, rank) for site, fit in enumerate(fits)]
    whitening = grid.relative_to_sites(np.concatenate([fit.noise for fit in fits])) ** -0.5
    return Signals("none", *_weighted(fits, rank), whitening)


def _snapshots_between_sites(
    grid: Grid, covariance: np.ndarray, fits: list[kernels.NoiseFit], snapshots: float
) -> float:
    """Independent noises have a squared coherence of 1 / the independent snapshots."""
    if not has_cross_terms(grid, covariance):
        return snapshots
    beams = np.zeros_like(covariance)
    for own, fit in zip(grid.slices, fits, strict=True):
        scales = np.sqrt(np.outer(fit.noise, np.abs(fit.values)))
        beams[own, own] = fit.vectors / scales * (np.arange(len(fit.values)) >= fit.rank)
    is_noise = beams.any(axis=0)
    across = (grid.site_of[:, None] != grid.site_of) & is_noise & is_noise[:, None]
    coherence = float((np.abs((beams.conj().T @ covariance @ beams)[across]) ** 2).sum())
    if coherence * snapshots <= kernels.chi_squared_limit(across.sum(), 3):
        return snapshots
    return min(snapshots, max(across.sum() / coherence, 4.0 * grid.sizes.max()))


def _site_grams(grid: Grid, data: np.ndarray) -> np.ndarray:
    return grid.site_sums(data.conj()[:, :, None] * data[:, None, :])


def _without_echoes(grid: Grid, joint: Signals, expected: int) -> Signals:
    """Sites that are out of step make one source look like up to one for each site.

    No site then sees as many signals as there are eigenvectors, and the rest are echoes.
    """
    rank = joint.rank
    if rank <= max(expected, 1):
        return joint
    noise = 3 * (np.sqrt(grid.sizes[:, None]) + rank**0.5) ** 2
    at_sites = np.linalg.eigvalsh(_site_grams(grid, joint.data))
    snr = (np.abs(joint.strengths) ** 2).sum(axis=0)
    seen = int((at_sites > noise).sum(axis=1).max())
    # A loud, wide signal also leaves a trace of a second at each site, but no loud one.
    loud = int((at_sites > np.maximum(noise, 1e-3 * at_sites[:, -1:])).sum(axis=1).max())
    if 0 < loud < seen and snr[loud] > MOST_FADING * snr[loud - 1]:
        seen = loud
    real = max(seen, expected, 1)
    if real >= rank or seen >= grid.sizes.max():
        return joint
    # With fewer sources than expected, the echoes begin sooner.
    if seen and snr[seen] < MOST_FADING**2 * snr[seen - 1]:
        real = seen
    fading = float(snr[real] / snr[real - 1])
    if fading > MOST_FADING and rank < 2 * seen:
        return joint  # too few to be echoes: sources that only the sites together can part
    return replace(
        joint, data=joint.data[:, :real], strengths=joint.strengths[:, :real], fading=fading
    )


def _has_private_signal(grid: Grid, data: np.ndarray) -> bool:
    """Whether some blend of the signals reaches only one site, as all do without a common clock."""
    shares = grid.site_sums(np.abs(data) ** 2)
    if (shares @ (1 / (shares.sum(axis=0) + 1e-30))).max() < 0.9:
        return False
    at_sites = _site_grams(grid, data)
    energies = at_sites.sum(axis=0)
    elsewhere, blends = np.linalg.eigh(energies - at_sites)
    whole = np.abs(blends[:, :, 0]) ** 2 @ energies.diagonal().real
    noise = 2.0 * (len(data) - grid.sizes)
    return bool(((elsewhere[:, 0] < 3 * noise + 10) & (elsewhere[:, 0] < whole / 10)).any())


def find_signals(
    grid: Grid,
    covariance: np.ndarray,
    snapshots: float,
    sync: str,
    expected: int,
    most: int,
    surplus: Sequence[float] = (),
) -> Signals:
    """`expected` is the number of independent signals, or 0; at most `most` are looked for.

    `surplus` is how many times `snapshots` each site has, if they differ.
    """
    covariance = covariance.copy()
    covariance.flat[:: len(covariance) + 1] *= 1 + NOISE_FLOOR
    if sync == "none" or (sync == "auto" and not has_cross_terms(grid, covariance)):
        return _by_site(grid, covariance, snapshots, (expected, most), surplus)
    fit = kernels.fit_noise(covariance, grid.edges, snapshots, kernels.Ranks(0, expected, most))
    if len(grid.sites) == 1:
        return _jointly(grid, fit)
    joint = _without_echoes(grid, _jointly(grid, fit), expected)
    if sync == "time":
        return joint
    is_countless = fit.saturated and joint.rank == fit.rank
    if joint.rank > 0 and joint.fading <= MOST_FADING and not is_countless:
        needs_clock = grid.sizes.max() <= joint.rank <= expected
        if needs_clock or not _has_private_signal(grid, joint.data):
            return joint
    separate = _by_site(
        grid, covariance, snapshots if joint.rank else fit.snapshots, (expected, most), surplus
    )
    return separate if separate.rank > 0 else joint


def has_cross_terms(grid: Grid, covariance: np.ndarray) -> bool:
    """False for the block-diagonal matrix of sites that send only their own covariances."""
    return len(grid.sites) == 1 or bool(covariance[grid.slices[0], grid.edges[1] :].any())
