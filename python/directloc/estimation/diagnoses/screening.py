"""Finds the sites and channels of a covariance that cannot be used."""

from __future__ import annotations

import statistics
from collections.abc import Mapping, Set
from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np

from ...directloc_python import kernels
from ...model.geodesy import Origin
from ...model.route import Pose
from ...model.scenario import Scenario
from ..grid import Channels, indices_of

# Products of powers below this, or above its inverse, would leave the range of doubles.
_LEAST_POWER = 1e-100
# A channel is dead if its power is under this share of its site's median. A directional element may
# face away from a loud source, so the second, lower share applies to it.
_LEAST_SHARE, _LEAST_DIRECTIONAL_SHARE = 1e-5, 1e-9


@dataclass(frozen=True)
class Screening:
    """The part of a window that the solver may use."""

    channels: Channels
    reasons: dict[str, str] = field(default_factory=dict)
    """The reason why each unused site was left out, by the site's name."""
    warnings: list[str] = field(default_factory=list)
    fault: str | None = None
    """What is wrong with the window as a whole, if nothing of it can be used."""
    poses: dict[int, Pose] = field(default_factory=dict)
    """By index, each moving site's pose in the scenario's frame, if it is known."""
    origin: Origin | None = None
    """The origin of the scenario's frame. The first GPS fix sets it if the scenario does not."""

    def with_channels(self, scenario: Scenario, channels: Channels) -> Screening:
        """A copy with the `channels` of an average of windows, which may hold more sites."""
        lacking = (
            site.name for site, live in zip(scenario.sites, channels, strict=True) if not live
        )
        reasons = {name: self.reasons.get(name, "it has not been heard") for name in lacking}
        return replace(self, channels=channels, reasons=reasons, fault=None)


def screen(
    scenario: Scenario,
    covariance: np.ndarray,
    absent: Mapping[str, str],
    disconnected: Set[int],
    uses_delays: bool,
) -> Screening:
    """Finds the usable channels. Those in `disconnected` count as dead, whatever their power."""
    powers = covariance.diagonal().real.tolist()
    is_sound = kernels.is_covariance(covariance)
    if is_sound and not absent and not disconnected and _are_all_alive(powers):
        return _with_all_channels(scenario.site_sizes)
    channels, reasons, warnings = [], {}, []
    for site, own in zip(scenario.sites, scenario.site_slices, strict=True):
        live: list[int] = []
        share = _LEAST_SHARE if site.pattern is None else _LEAST_DIRECTIONAL_SHARE
        if site.name in absent:
            reasons[site.name] = absent[site.name]
        elif not (is_sound or np.isfinite(covariance[own, own]).all()):
            reasons[site.name] = "its samples hold NaN or infinity"
        elif max(powers[own]) <= 0:
            reasons[site.name] = "it sends only zeros"
        elif not _is_plausible(powers[own], share):
            reasons[site.name] = "its samples are too large or too small to be a radio's"
        else:
            least = share * statistics.median_high(powers[own])
            live = [element for element, power in enumerate(powers[own]) if power > least]
            live = [element for element in live if own.start + element not in disconnected]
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
    if not (any(len(live) > 1 for live in channels) or (uses_delays and len(indices))):
        fault = "no site sent samples that can be used"
    elif not (is_sound or kernels.is_covariance(covariance[np.ix_(indices, indices)])):
        fault = "the matrix is not a covariance: R[i, j] must be the mean of x[i] * conj(x[j])"
    return Screening(tuple(channels), reasons, warnings, fault)


def _are_all_alive(powers: list[float]) -> bool:
    return _LEAST_POWER < max(powers) * _LEAST_SHARE < min(powers) < 1 / _LEAST_POWER


@cache
def _with_all_channels(sizes: tuple[int, ...]) -> Screening:
    return Screening(tuple(tuple(range(size)) for size in sizes))


def _is_plausible(powers: list[float], share: float) -> bool:
    """One absurd sample makes its channel far stronger than most of the site's live ones."""
    typical = statistics.median_high(power for power in powers if power > 0)
    return _LEAST_POWER < max(powers) < min(typical / share, 1 / _LEAST_POWER)
