"""From windows to places: what each site heard of one transmitter at each."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..model.site import Site
from ..model.steering import unit_vectors

# Windows that every site sees within this many radians are averaged into one.
_SAME_PLACE = np.radians(0.5)
# More places cost time, and teach little more.
_MOST_PLACES = 1000
# How far above the spread that chance gives the noise an eigenvalue must stand to be a signal.
_ABOVE_NOISE = 1.5
# A second signal with this share of the first one's power bends it as much as a strong echo.
_SECOND_SIGNAL = 0.1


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
    count = 0 if first <= 0 else 1 if second < _SECOND_SIGNAL * first else 2
    return response / np.linalg.norm(response), count


@dataclass(frozen=True, eq=False)
class Places:
    points: np.ndarray
    """(places, 3) positions or (places, 2) directions: known, or a first guess."""
    responses: list[np.ndarray]
    """For each site, (places, channels) of unit length; zeros where it heard no lone signal."""
    velocities: np.ndarray
    """As `points`, each second; zeros if not known."""
    weights: np.ndarray
    """Each one's share of an observation: neighbours that cannot be told apart share one."""

    def __len__(self) -> int:
        return len(self.points)

    def __getitem__(self, chosen: np.ndarray) -> Places:
        responses = [each[chosen] for each in self.responses]
        return Places(self.points[chosen], responses, self.velocities[chosen], self.weights[chosen])

    @property
    def heard(self) -> np.ndarray:
        """(places, sites)."""
        return np.column_stack([each.any(axis=1) for each in self.responses])


def sight_lines(sites: Sequence[Site], points: np.ndarray) -> np.ndarray:
    """(points, sites, 3) unit vectors."""
    if points.shape[1] == 2:
        return np.repeat(unit_vectors(points)[:, None], len(sites), axis=1)
    towards = points[:, None] - np.array([site.position for site in sites])
    return towards / np.maximum(np.linalg.norm(towards, axis=-1, keepdims=True), 1e-9)


def groups_within(lines: np.ndarray, radians: float) -> np.ndarray:
    """A group's number for each point: that of the first from which no site parts it by more."""
    groups, left = np.zeros(len(lines), int), np.arange(len(lines))
    while len(left):
        near = np.linalg.norm(lines[left] - lines[left[0]], axis=-1).max(axis=1) <= radians
        groups[left[near]], left = left[0], left[~near]
    return np.unique(groups, return_inverse=True)[1]


def merged(sites: Sequence[Site], windows: Places) -> Places:
    """With the windows of one place averaged, so that a long stop outweighs no other place."""
    lines = sight_lines(sites, windows.points)
    groups = groups_within(lines, _SAME_PLACE)
    if groups.max() >= _MOST_PLACES:
        kept = np.isin(groups, np.linspace(0, groups.max(), _MOST_PLACES).astype(int))
        windows, groups = windows[kept], groups[kept]
    # Only windows that the same sites heard have the same mean place.
    parts = np.unique(np.column_stack([groups, windows.heard]), axis=0, return_inverse=True)[1]
    members = [np.flatnonzero(parts.ravel() == part) for part in range(parts.max() + 1)]
    group_of = groups[[each[0] for each in members]]
    return Places(
        np.array([_mean_point(windows.points[each]) for each in members]),
        [np.array([_mean_response(site[each]) for each in members]) for site in windows.responses],
        np.array([windows.velocities[each].mean(axis=0) for each in members]),
        1 / np.bincount(group_of)[group_of],
    )


def _mean_point(points: np.ndarray) -> np.ndarray:
    if points.shape[1] == 3:
        return points.mean(axis=0)
    return points[0] + ((points - points[0] + 180) % 360 - 180).mean(axis=0)


def _mean_response(responses: np.ndarray) -> np.ndarray:
    if len(responses) == 1 or not responses.any():
        return responses[0]
    return np.linalg.eigh(responses.T @ responses.conj())[1][:, -1]


def folds_of(lines: np.ndarray, count: int) -> np.ndarray:
    """A fold's number for each point. Neighbours share their echoes, so they share a fold too."""
    flat, patches = lines.reshape(len(lines), -1), [np.arange(len(lines))]
    while len(patches) < 4 * count:
        ordered = [
            patch[np.argsort(flat[patch, np.ptp(flat[patch], axis=0).argmax()], kind="stable")]
            for patch in patches
            if len(patch)
        ]
        if len(ordered) == len(lines):
            break
        patches = [half for patch in ordered for half in np.array_split(patch, 2) if len(half)]
    folds = np.zeros(len(lines), int)
    for number, patch in enumerate(patches):
        folds[patch] = (number + number // count) % count
    return folds
