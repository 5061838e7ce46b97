"""Which windows hold one lone signal, and how each site hears it."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from ..model.errors import DirectlocError
from ..model.fix import Fix
from ..model.scenario import Scenario
from .places import Places

Window = Mapping[str, Any]
"""The arguments of `Estimator.locate`."""

# How far above the spread that chance gives the noise an eigenvalue must stand to be a signal.
_ABOVE_NOISE = 1.5
# A second signal with this share of the first one's power bends it as much as a strong echo.
_SECOND = 0.1
# Echoes that fade within a window raise many eigenvalues, and bend it less. A second signal
# raises one, which stands out by this factor from the next.
_DIFFUSE, _STANDS_OUT = 0.3, 3.0


def at_first_fixes(
    scenario: Scenario, windows: Iterable[Window], locate: Callable[..., Fix]
) -> Places:
    """The windows that hold one signal, each with its fix by the present calibration."""
    fewest = 1 if scenario.search.finds_direction else 2
    if sum(site.channels > 1 for site in scenario.sites) < fewest:
        raise DirectlocError(
            "--self needs two arrays to place a transmitter, or one and a search of directions; "
            "use --route, or give the recordings of all sites"
        )
    points, heard, count = [], [], 0
    for window in windows:
        responses, count = heard_in(scenario, window), count + 1
        if sum(response.any() for response in responses) < fewest:
            continue
        if sources := locate(**window).sources:
            points.append(sources[0].point)
            heard.append(responses)
    if not points:
        raise DirectlocError(
            f"none of the {count} windows gives a fix of one lone signal; choose its channel with "
            "--bandwidth, and match the sites' channels first with --splitter or --route"
        )
    return Places.of(points, heard)


def heard_in(scenario: Scenario, window: Window) -> list[np.ndarray]:
    blocks = [
        window["covariance"][own, own].astype(complex) * (site.name not in window.get("absent", ()))
        for site, own in zip(scenario.sites, scenario.site_slices, strict=True)
    ]
    return lone_responses(blocks, window["snapshots"] / window["oversampling"])


def lone_responses(covariances: Sequence[np.ndarray], snapshots: float) -> list[np.ndarray]:
    """For each site, the unit response to a window's one signal; zeros if it has not just one."""
    found = [_strongest(covariance, snapshots) for covariance in covariances]
    counts = np.array([count for _, count in found])
    # Two transmitters in one line look like one, so the other sites speak for that site too.
    crowded = (counts > 1).sum() >= max((counts == 1).sum(), 2)
    return [response * (count == 1 and not crowded) for response, count in found]


def _strongest(covariance: np.ndarray, snapshots: float) -> tuple[np.ndarray, int]:
    """Its response, and whether there are 0, 1 or 2 (or more) signals."""
    channels, power = len(covariance), covariance.diagonal().real
    if channels < 2 or snapshots < 2 * channels or not np.isfinite(covariance).all():
        return np.zeros(channels, complex), 0
    if power.min() <= 0:
        return np.zeros(channels, complex), 0
    values, vectors = np.linalg.eigh(covariance / np.sqrt(np.outer(power, power)))
    edge = 1 + _ABOVE_NOISE * ((1 + np.sqrt(channels / snapshots)) ** 2 - 1)
    noise = values[: max(channels - 2, 1)].mean()
    first, second = values[-1] - edge**2 * noise, values[-2] - edge**2 * noise
    response = vectors[:, -1] * np.sqrt(power)
    diffuse = channels > 3 and values[-2] < _STANDS_OUT * values[-3]
    count = 0 if first <= 0 else 1 if second < (_DIFFUSE if diffuse else _SECOND) * first else 2
    return response / np.linalg.norm(response), count
