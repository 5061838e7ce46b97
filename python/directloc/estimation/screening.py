"""Finds the sites and channels of a covariance that cannot be used."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from ..model.scenario import Scenario
from .grid import Channels


@dataclass
class Screening:
    channels: Channels
    indices: np.ndarray
    """Of the channels in use, among all the scenario's."""
    reasons: dict[str, str]
    """Why each site that is left out was, by name."""
    warnings: list[str] = field(default_factory=list)
    fault: str | None = None
    """What is wrong with the window as a whole."""


def screen(
    scenario: Scenario, covariance: np.ndarray, snapshots: float, absent: Mapping[str, str]
) -> Screening:
    powers = covariance.diagonal().real
    finite = np.isfinite(covariance)
    with np.errstate(all="ignore"):
        scale = 1 / np.sqrt(powers)
        coherence = covariance * scale * scale[:, None]
    coherence[~np.isfinite(coherence)] = 0
    is_hermitian = np.abs(coherence - coherence.conj().T).max() < 1e-3
    np.fill_diagonal(coherence, 0)
    shared = (np.abs(coherence).max(axis=1) ** 2).tolist()
    all_finite = bool(finite.all())

    channels, reasons, warnings = [], {}, []
    for site, own in zip(scenario.sites, scenario.site_slices, strict=True):
        live: list[int] = []
        if site.name in absent:
            reasons[site.name] = absent[site.name]
        elif not (all_finite or finite[own, own].all()):
            reasons[site.name] = "its samples hold NaN or infinity"
        elif (own_powers := powers[own].tolist()) and max(own_powers) <= 0:
            reasons[site.name] = "it sends only zeros"
        else:
            live = _live_channels(own_powers, shared[own], snapshots, site.pattern is not None)
            warnings += [
                f"channel {element} of site {site.name} is dead and was left out; "
                "check its antenna and cable"
                for element in range(site.channels)
                if element not in live
            ]
            if len(live) < min(2, site.channels):
                reasons[site.name], live = "only one of its channels is alive", []
        channels.append(tuple(live))

    firsts = (own.start for own in scenario.site_slices)
    indices = np.array(
        [first + at for first, live in zip(firsts, channels, strict=True) for at in live], int
    )
    fault = None
    if not any(len(live) > 1 for live in channels):
        fault = "no site sent samples that can be used"
    elif not (all_finite or finite[np.ix_(indices, indices)].all()):
        fault = "the covariance between sites holds NaN or infinity"
    elif not is_hermitian or max(shared) > 1.01 or powers[indices].min() < 0:
        fault = "the matrix is not a covariance: R[i, j] must be the mean of x[i] * conj(x[j])"
    return Screening(tuple(channels), indices, reasons, warnings, fault)


def _live_channels(
    powers: list[float], shared: list[float], snapshots: float, directional: bool
) -> list[int]:
    """`shared` is each channel's largest squared coherence with another.

    A channel is dead if it has next to no power, or only noise while its neighbours have a signal.
    A directional element may rightly hear nothing of a source.
    """
    middle = len(powers) // 2
    least_power = sorted(powers)[middle] * (1e-9 if directional else 1e-5)
    by_chance = 10 / snapshots
    is_loud = not directional and sorted(shared)[middle] > max(0.2, 10 * by_chance)
    least_shared = by_chance if is_loud and len(powers) > 2 else -1.0
    return [
        element
        for element, power in enumerate(powers)
        if power > least_power and shared[element] > least_shared
    ]
