"""The data of a calibration: the sites' signatures of a transmitter at many places.

A signature is a measured steering vector. Entries that may come from the same place are grouped,
since they share their echoes and are not independent.
"""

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
# More places than this cost time and add little accuracy.
_MOST_PLACES = 1000


@dataclass(frozen=True, eq=False)
class Places:
    """A table of observations of the transmitter: where it was, and what each site measured."""

    points: np.ndarray
    """(places, 3) positions or (places, 2) directions: known, or a first guess."""
    responses: list[np.ndarray]
    """For each site, (places, channels) unit signatures; zeros where it had no single signal."""
    velocities: np.ndarray
    """The rate of change of `points`, per second; zeros if not known."""
    groups: np.ndarray
    """A group number for each row. The rows of a group together count as one observation."""

    @staticmethod
    def of(
        points: ArrayLike, measured: Sequence[Sequence[np.ndarray]], velocities: ArrayLike = 0.0
    ) -> Places:
        """One row for each window. `measured[window][site]` is a signature."""
        points = np.array(points)
        responses = [np.array(site) for site in zip(*measured, strict=True)]
        return Places(points, responses, np.zeros_like(points) + velocities, np.arange(len(points)))

    def __len__(self) -> int:
        return len(self.points)

    def __getitem__(self, chosen: np.ndarray) -> Places:
        responses = [each[chosen] for each in self.responses]
        return Places(self.points[chosen], responses, self.velocities[chosen], self.groups[chosen])

    @cached_property
    def weights(self) -> np.ndarray:
        """For each row, 1 / the size of its group."""
        return 1 / np.bincount(self.groups)[self.groups]

    def count(self, chosen: np.ndarray | None = None) -> int:
        """The number of groups among the `chosen` rows, or among all."""
        return len(np.unique(self.groups if chosen is None else self.groups[chosen]))

    @cached_property
    def detected(self) -> np.ndarray:
        """(places, sites): whether the site has a signature for that row."""
        return np.column_stack([each.any(axis=1) for each in self.responses])


def sight_lines(sites: Sequence[Site], points: np.ndarray) -> np.ndarray:
    """(points, sites, 3) unit vectors from each site towards each point."""
    if points.shape[1] == 2:
        return np.repeat(unit_vectors(points)[:, None], len(sites), axis=1)
    towards = points[:, None] - np.array([site.position for site in sites])
    return towards / np.maximum(np.linalg.norm(towards, axis=-1, keepdims=True), 1e-9)


def _grouped(count: int, near: Callable[[int, np.ndarray], np.ndarray]) -> np.ndarray:
    """A group number for each of `count` rows, by greedy clustering.

    `near(first, others)` says which of the rows `others` join the group of the row `first`.
    """
    groups, remaining = np.zeros(count, int), np.arange(count)
    while len(remaining):
        joining = near(remaining[0], remaining) | (remaining == remaining[0])
        groups[remaining[joining]], remaining = remaining[0], remaining[~joining]
    return np.unique(groups, return_inverse=True)[1]


def _separations(lines: np.ndarray, first: int, others: np.ndarray) -> np.ndarray:
    """Radians between row `first` and each of `others`, at the site where the angle is largest."""
    return np.linalg.norm(lines[others] - lines[first], axis=-1).max(axis=1)


def regroup(places: Places, lines: np.ndarray, radians: float, misfits: np.ndarray) -> Places:
    """Groups rows whose sight `lines` lie within `radians`, or whose signatures nearly agree.

    Changing echoes scatter the fixes of one place, which `radians` allows for. Static echoes repeat
    its signatures: two rows a and b agree if 1 - |a^H b|^2 is below the site's entry in `misfits`
    at most of the sites that have both.
    """

    def near(first: int, others: np.ndarray) -> np.ndarray:
        both = places.detected[others] & places.detected[first]
        coherences = [abs(site[others] @ site[first].conj()) ** 2 for site in places.responses]
        alike = (1 - np.column_stack(coherences) < misfits) & both
        return (_separations(lines, first, others) <= max(radians, _SAME_PLACE)) | (
            2 * alike.sum(axis=1) > both.sum(axis=1)
        )

    return replace(places, groups=_grouped(len(places), near))


def merge_windows(sites: Sequence[Site], windows: Places) -> Places:
    """Averages the windows of each place, so that a long stop weighs no more than another place."""
    lines = sight_lines(sites, windows.points)
    groups = _grouped(
        len(lines), lambda first, others: _separations(lines, first, others) <= _SAME_PLACE
    )
    if groups.max() >= _MOST_PLACES:
        kept = np.isin(groups, np.linspace(0, groups.max(), _MOST_PLACES).astype(int))
        windows, groups = windows[kept], groups[kept]
    # Average only windows detected by the same sites, so that every site's mean signature belongs
    # to the same mean point.
    parts = np.unique(np.column_stack([groups, windows.detected]), axis=0, return_inverse=True)[1]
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
    """The principal eigenvector of the rows, which ignores each row's arbitrary phase."""
    if len(responses) == 1 or not responses.any():
        return responses[0]
    return np.linalg.eigh(responses.T @ responses.conj())[1][:, -1]


def fold_numbers(lines: np.ndarray, count: int) -> np.ndarray:
    """Assigns each point to one of `count` cross-validation folds, by its sight `lines`.

    Neighbours share their echoes, so they must be left out together. The points are split at
    medians into compact patches, as in a k-d tree, and the patches are dealt to the folds.
    """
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
