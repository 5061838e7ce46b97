"""Separates the signals in a covariance from its noise, and decides whether sites share them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..directloc_python import kernels
from .grid import Grid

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
    """How far the sites are out of step: the strongest copy that this gives, beside the sources."""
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


def _signals_of(sync: str, parts: kernels.SignalParts) -> Signals:
    return Signals(sync, parts.data, parts.strengths, parts.whitening)


def _site_grams(grid: Grid, data: np.ndarray) -> np.ndarray:
    return grid.site_sums(data.conj()[:, :, None] * data[:, None, :])


def _without_copies(grid: Grid, joint: Signals, expected: int) -> Signals:
    """Sites that are out of step make one source look like up to one for each site.

    No site then sees as many signals as there are eigenvectors, and the rest are copies.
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
    # With fewer sources than expected, the copies begin sooner.
    if seen and snr[seen] < MOST_FADING**2 * snr[seen - 1]:
        real = seen
    fading = float(snr[real] / snr[real - 1])
    if fading > MOST_FADING and rank < 2 * seen:
        return joint  # too few to be copies: sources that only the sites together can part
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

    def by_site(count: float) -> Signals:
        parts = kernels.signals_by_site(covariance, grid.edges, count, expected, most, surplus)
        return _signals_of("none", parts)

    if sync == "none" or (sync == "auto" and not has_cross_terms(grid, covariance)):
        return by_site(snapshots)
    parts = kernels.signals_jointly(covariance, grid.edges, snapshots, expected, most)
    found = _signals_of("time", parts)
    if len(grid.sites) == 1:
        return found
    joint = _without_copies(grid, found, expected)
    if sync == "time":
        return joint
    is_countless = parts.saturated and joint.rank == found.rank
    if joint.rank > 0 and joint.fading <= MOST_FADING and not is_countless:
        needs_clock = grid.sizes.max() <= joint.rank <= expected
        if needs_clock or not _has_private_signal(grid, joint.data):
            return joint
    separate = by_site(snapshots if joint.rank else parts.snapshots)
    return separate if separate.rank > 0 else joint


def has_cross_terms(grid: Grid, covariance: np.ndarray) -> bool:
    """False for the block-diagonal matrix of sites that send only their own covariances."""
    return len(grid.sites) == 1 or bool(covariance[grid.slices[0], grid.edges[1] :].any())
