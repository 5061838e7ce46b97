"""Finds the sites and channels of a covariance that cannot be used."""

from collections.abc import Mapping, Set
from dataclasses import dataclass, field
from functools import cache

import numpy as np

from ..directloc_python import kernels
from ..model.scenario import Scenario
from .grid import Channels

# Products of powers beyond this and its inverse would leave the range of doubles.
_LEAST_POWER = 1e-100
# Of the power of its site's other channels: a channel with less is dead.
_LEAST_SHARE = 1e-5


@dataclass(frozen=True)
class Screening:
    channels: Channels
    indices: np.ndarray
    """Of the channels in use, among all the scenario's."""
    reasons: dict[str, str]
    """Why each site that is left out was, by name."""
    warnings: list[str] = field(default_factory=list)
    fault: str | None = None
    """What is wrong with the window as a whole."""


def indices_of(scenario: Scenario, channels: Channels) -> np.ndarray:
    slices = zip(scenario.site_slices, channels, strict=True)
    return np.array([own.start + element for own, live in slices for element in live], int)


def screen(
    scenario: Scenario,
    covariance: np.ndarray,
    absent: Mapping[str, str],
    deaf: Set[int] = frozenset(),
    *,
    timed: bool = False,
) -> Screening:
    """`deaf` channels are taken as dead, whatever their power. With `timed`, delays can be used."""
    powers = covariance.diagonal().real.tolist()
    is_sound = kernels.is_covariance(covariance)

    if is_sound and not absent and not deaf and _are_all_alive(powers):
        return _with_all_channels(scenario.site_sizes)
    channels, reasons, warnings = [], {}, []
    for site, own in zip(scenario.sites, scenario.site_slices, strict=True):
        live: list[int] = []
        if site.name in absent:
            reasons[site.name] = absent[site.name]
        elif not (is_sound or np.isfinite(covariance[own, own]).all()):
            reasons[site.name] = "its samples hold NaN or infinity"
        elif max(powers[own]) <= 0:
            reasons[site.name] = "it sends only zeros"
        elif not _LEAST_POWER < max(powers[own]) < 1 / _LEAST_POWER:
            reasons[site.name] = "its samples are too large or too small to be a radio's"
        else:
            live = _live_channels(powers[own], site.pattern is not None)
            live = [element for element in live if own.start + element not in deaf]
            warnings += [
                f"channel {element} of site {site.name} is dead and was left out; "
                "check its antenna and cable"
                for element in range(site.channels)
                if element not in live
            ]
            if len(live) < min(2, site.channels):
                reasons[site.name], live = "only one of its channels is alive", []
        channels.append(tuple(live))

    indices = indices_of(scenario, tuple(channels))
    fault = None
    if not (any(len(live) > 1 for live in channels) or (timed and len(indices))):
        fault = "no site sent samples that can be used"
    elif not (is_sound or kernels.is_covariance(covariance[np.ix_(indices, indices)])):
        fault = "the matrix is not a covariance: R[i, j] must be the mean of x[i] * conj(x[j])"
    return Screening(tuple(channels), indices, reasons, warnings, fault)


def _are_all_alive(powers: list[float]) -> bool:
    return _LEAST_POWER < max(powers) * _LEAST_SHARE < min(powers) < 1 / _LEAST_POWER


@cache
def _with_all_channels(sizes: tuple[int, ...]) -> Screening:
    return Screening(tuple(tuple(range(size)) for size in sizes), np.arange(sum(sizes)), {})


def _live_channels(powers: list[float], directional: bool) -> list[int]:
    least = sorted(powers)[len(powers) // 2] * (1e-9 if directional else _LEAST_SHARE)
    return [element for element, power in enumerate(powers) if power > least]


def deaf_channels(scenario: Scenario, covariance: np.ndarray, snapshots: float) -> set[int]:
    """Channels with only noise, while their neighbours have a signal.

    That may be a broken cable, but also a null of the element or of two paths: a fit must decide.
    """
    shared, by_chance = kernels.shared_powers(covariance), 10 / snapshots
    if min(shared) >= by_chance:
        return set()
    return {
        channel
        for own in scenario.site_slices
        for channel in range(own.start, own.stop)
        if shared[channel] < by_chance < np.median(shared[own]) / 5 and own.stop - own.start > 2
    }
