"""Finds the windows that hold exactly one signal, and its spatial signature at each site.

A signature is the measured steering vector: the principal eigenvector of a site's covariance.
"""

from collections.abc import Callable, Iterable, Sequence

import numpy as np

from ..model.errors import DirectlocError
from ..model.fix import Fix
from ..model.scenario import Scenario
from ..windows.window import Window
from .places import Places

# Noise eigenvalues spread up to (1 + sqrt(channels / snapshots))^2 times their mean
# (Marchenko-Pastur). The detection threshold widens that spread by this factor.
_NOISE_MARGIN = 1.5
# A second signal with this fraction of the first one's power distorts the signature as much as a
# strong echo does.
_SECOND_SIGNAL_RATIO = 0.1
# Echoes that fade within a window raise many eigenvalues and distort the signature less, so
# _DIFFUSE_RATIO replaces _SECOND_SIGNAL_RATIO for them. They are told from a second signal by a
# second eigenvalue that is less than _EIGENVALUE_GAP times the third.
_DIFFUSE_RATIO, _EIGENVALUE_GAP = 0.3, 3.0


def places_from_fixes(
    scenario: Scenario, windows: Iterable[Window], locate: Callable[[Window], Fix]
) -> Places:
    """The windows that hold one signal, each at the point that `locate` gives for it."""
    fewest = 1 if scenario.search.finds_direction else 2
    if sum(site.channels > 1 for site in scenario.sites) < fewest:
        raise DirectlocError(
            "--self needs two arrays to place a transmitter, or one and a search of directions; "
            "use --route, or give the recordings of all sites"
        )
    points, signatures, count = [], [], 0
    for window in windows:
        responses, count = window_signatures(scenario, window), count + 1
        if sum(response.any() for response in responses) < fewest:
            continue
        if sources := locate(window).sources:
            points.append(sources[0].point)
            signatures.append(responses)
    if not points:
        raise DirectlocError(
            f"none of the {count} windows gives a fix of one lone signal; choose its channel with "
            "--bandwidth, and match the sites' channels first with --splitter or --route"
        )
    return Places.of(points, signatures)


def window_signatures(scenario: Scenario, window: Window) -> list[np.ndarray]:
    """`single_signal_signatures` of one window. An absent site gets zeros."""
    blocks = [
        window.whole[channels, channels].astype(complex) * (site.name not in window.absent)
        for site, channels in zip(scenario.sites, scenario.site_slices, strict=True)
    ]
    return single_signal_signatures(blocks, window.snapshots)


def single_signal_signatures(
    covariances: Sequence[np.ndarray], snapshots: float
) -> list[np.ndarray]:
    """Each site's unit-length signature, or zeros if the site does not receive just one signal."""
    found = [_principal_signature(covariance, snapshots) for covariance in covariances]
    counts = np.array([count for _, count in found])
    # A site sees two transmitters on one bearing as one signal. So the whole window is dropped if
    # two or more sites see several signals, unless even more sites see just one.
    has_several = (counts > 1).sum() >= max((counts == 1).sum(), 2)
    return [response * (count == 1 and not has_several) for response, count in found]


def _principal_signature(covariance: np.ndarray, snapshots: float) -> tuple[np.ndarray, int]:
    """The strongest signal's signature, and the number of signals: 0, 1, or 2 for several."""
    channels, power = len(covariance), covariance.diagonal().real
    if channels < 2 or snapshots < 2 * channels or not np.isfinite(covariance).all():
        return np.zeros(channels, complex), 0
    if power.min() <= 0:
        return np.zeros(channels, complex), 0
    values, vectors = np.linalg.eigh(covariance / np.sqrt(np.outer(power, power)))
    edge = 1 + _NOISE_MARGIN * ((1 + np.sqrt(channels / snapshots)) ** 2 - 1)
    noise = values[: max(channels - 2, 1)].mean()
    first, second = values[-1] - edge**2 * noise, values[-2] - edge**2 * noise
    response = vectors[:, -1] * np.sqrt(power)
    diffuse = channels > 3 and values[-2] < _EIGENVALUE_GAP * values[-3]
    count = (
        0
        if first <= 0
        else 1
        if second < (_DIFFUSE_RATIO if diffuse else _SECOND_SIGNAL_RATIO) * first
        else 2
    )
    return response / np.linalg.norm(response), count
