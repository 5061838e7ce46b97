"""What each site heard of one transmitter at many places, and which of those are one."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ..model.site import Site
from ..model.steering import unit_vectors

# Windows that every site sees within this many radians are averaged into one.
_SAME_PLACE = np.radians(0.5)
# More places cost time, and teach little more.
_MOST_PLACES = 1000


@dataclass(frozen=True, eq=False)
class Places:
    points: np.ndarray
    """(places, 3) positions or (places, 2) directions: known, or a first guess."""
    responses: list[np.ndarray]
    """For each site, (places, channels) of unit length; zeros where it heard no lone signal."""
    velocities: np.ndarray
    """As `points`, each second; zeros if not known."""
    groups: np.ndarray
    """Entries with one number may be of one place, and count as one observation together."""

    @staticmethod
    def of(
        points: ArrayLike, heard: Sequence[Sequence[np.ndarray]], velocities: ArrayLike = 0.0
    ) -> Places:
        """From each window's point and `lone_responses`."""
        points, responses = np.array(points), [np.array(site) for site in zip(*heard, strict=True)]
        return Places(points, responses, np.zeros_like(points) + velocities, np.arange(len(points)))

    def __len__(self) -> int:
        return len(self.points)

    def __getitem__(self, chosen: np.ndarray) -> Places:
        responses = [each[chosen] for each in self.responses]
        return Places(self.points[chosen], responses, self.velocities[chosen], self.groups[chosen])

    @cached_property
    def weights(self) -> np.ndarray:
        return 1 / np.bincount(self.groups)[self.groups]

    def count(self, chosen: np.ndarray | None = None) -> int:
        """Of distinct places."""
        return len(np.unique(self.groups if chosen is None else self.groups[chosen]))

    @cached_property
    def heard(self) -> np.ndarray:
        """(places, sites)."""
        return np.column_stack([each.any(axis=1) for each in self.responses])


def sight_lines(sites: Sequence[Site], points: np.ndarray) -> np.ndarray:
    """(points, sites, 3) unit vectors."""
    if points.shape[1] == 2:
        return np.repeat(unit_vectors(points)[:, None], len(sites), axis=1)
    towards = points[:, None] - np.array([site.position for site in sites])
    return towards / np.maximum(np.linalg.norm(towards, axis=-1, keepdims=True), 1e-9)


def _grouped(count: int, near: Callable[[int, np.ndarray], np.ndarray]) -> np.ndarray:
    """A group's number for each entry. `near(first, others)` tells which others join the first."""
    groups, left = np.zeros(count, int), np.arange(count)
    while len(left):
        joining = near(left[0], left) | (left == left[0])
        groups[left[joining]], left = left[0], left[~joining]
    return np.unique(groups, return_inverse=True)[1]


def _apart(lines: np.ndarray, first: int, others: np.ndarray) -> np.ndarray:
    """Radians, for the site that parts them most."""
    return np.linalg.norm(lines[others] - lines[first], axis=-1).max(axis=1)


def regrouped(places: Places, lines: np.ndarray, radians: float, misfits: np.ndarray) -> Places:
    """Grouping those within `radians`, and those that sound more alike than the sites' `misfits`.

    Changing echoes scatter the fixes of one place. Lasting ones make its windows alike.
    """

    def near(first: int, others: np.ndarray) -> np.ndarray:
        both = places.heard[others] & places.heard[first]
        likeness = [abs(site[others] @ site[first].conj()) ** 2 for site in places.responses]
        alike = (1 - np.column_stack(likeness) < misfits) & both
        return (_apart(lines, first, others) <= max(radians, _SAME_PLACE)) | (
            2 * alike.sum(axis=1) > both.sum(axis=1)
        )

    return replace(places, groups=_grouped(len(places), near))


def merged(sites: Sequence[Site], windows: Places) -> Places:
    """With the windows of one place averaged, so that a long stop outweighs no other place."""
    lines = sight_lines(sites, windows.points)
    groups = _grouped(len(lines), lambda first, others: _apart(lines, first, others) <= _SAME_PLACE)
    if groups.max() >= _MOST_PLACES:
        kept = np.isin(groups, np.linspace(0, groups.max(), _MOST_PLACES).astype(int))
        windows, groups = windows[kept], groups[kept]
    # Only windows that the same sites heard have the same mean place.
    parts = np.unique(np.column_stack([groups, windows.heard]), axis=0, return_inverse=True)[1]
    members = [np.flatnonzero(parts.ravel() == part) for part in range(parts.max() + 1)]
    return Places(
        np.array([_mean_point(windows.points[each]) for each in members]),
        [np.array([_mean_response(site[each]) for each in members]) for site in windows.responses],
        np.array([windows.velocities[each].mean(axis=0) for each in members]),
        groups[[each[0] for each in members]],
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
