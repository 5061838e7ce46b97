"""Square roots of the Fisher information behind the bound.

In each band R = H P H' + N, where H holds the sources' responses with their gains, P is the
signals' covariance and N the noise. The Slepian-Bangs information of two parameters is the inner
product of their whitened changes R^(-1/2) dR R^(-1/2). An unknown P explains all of a change that
lies within the span of H. What remains of a change dH is

    sqrt(2) (I - U U') dH P H' Z

with U an orthonormal basis of H, and Z Z' the inverse of R on that span. That has only channels x
sources entries, and it is what the columns here hold.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..model.scenario import Scenario
from ..model.site import Site
from ..model.steering import path_lengths, site_response

_STEP = 1e-4
"""Radians by which a central difference turns a bearing."""


@dataclass(frozen=True, eq=False)
class Band:
    offsets: np.ndarray
    """Hz from the carrier: the nodes of an integral over the signals' band."""
    weights: np.ndarray
    """They sum to the share of the sampled band that the signals fill."""


def fisher_roots(
    scenario: Scenario,
    points: np.ndarray,
    gains: np.ndarray,
    signals: np.ndarray,
    band: Band,
    snapshots: float,
    common_clock: bool,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The columns J, (scenes, rows, parameters), of an information J'J, scaled to at most length 1.

    points is (scenes, sources, axes) and gains (scenes, sites, sources). Returns the columns of
    the free axes of each source, those of the nuisance, and what the former were divided by.
    """
    share, sites = band.weights.sum(), len(scenario.sites)
    H, changes, has_prior = _changes(scenario, points, gains / np.sqrt(share), band)
    scenes, count = changes.shape[:2]
    members = np.zeros((sites, scenario.channels))
    for row, channels in zip(members, scenario.site_slices, strict=True):
        row[channels] = 1

    blocks, squared_lengths = [], np.zeros((scenes, count + sites))
    noise_information = np.zeros((scenes, sites, sites))
    noise_information += np.diag(members.sum(axis=1)) * max(1 - share, 0) * snapshots
    for group in [slice(None)] if common_clock else scenario.site_slices:
        U, C = np.linalg.qr(H[..., group, :])
        within = np.eye(C.shape[-2]) + C @ signals @ _adjoint(C)
        Z = U @ _adjoint(np.linalg.inv(np.linalg.cholesky(within)))
        of_response = changes[..., group, :] @ (signals @ _adjoint(H[..., group, :]) @ Z)[:, None]
        of_noise = members[:, None, group, None] * Z[:, None]
        whole = np.concatenate([of_response, of_noise], axis=1)
        whole *= np.sqrt(2 * snapshots * band.weights)[:, None, None]
        squared_lengths += np.sum(abs(whole) ** 2, axis=(2, 3, 4))
        outside = whole - U[:, None] @ (_adjoint(U)[:, None] @ whole)
        blocks.append(outside.reshape(scenes, count + sites, -1).view(float))
        noise_information += snapshots * _noise_outside(U, members[:, group], band)

    known = np.zeros((scenes, count + sites, count + sites))
    known[:, range(count), range(count)] = has_prior
    values, vectors = np.linalg.eigh(noise_information)
    known[:, count:, count:] = vectors * np.sqrt(np.maximum(values, 0))[:, None]
    scales = np.sqrt(squared_lengths + np.sum(known**2, axis=2))
    wanted = points.shape[1] * len(scenario.search.free)
    # One scale for a source's axes, so that an axis which shows nothing is not scaled up.
    by_source = scales[:, :wanted].reshape(scenes, points.shape[1], -1)
    scales[:, :wanted] = np.repeat(by_source.max(axis=2), by_source.shape[2], axis=1)
    scales[scales == 0] = 1
    columns = np.concatenate([*blocks, known], axis=2).swapaxes(1, 2) / scales[:, None]
    return columns[..., :wanted], columns[..., wanted:], scales[:, :wanted]


def _noise_outside(U: np.ndarray, members: np.ndarray, band: Band) -> np.ndarray:
    """What the part of R wholly outside the span tells of the sites' noise powers.

    With E selecting a site's channels and T = I - U U', it is tr(T E_l T E_k) for sites l and k.
    """
    grams = np.einsum("lm,skmi,skmj->sklij", members, U.conj(), U, optimize=True)
    alone = members.sum(axis=1) - 2 * np.einsum("sklii->skl", grams).real
    traces = np.einsum("sklij,sknji->skln", grams, grams).real
    return np.einsum("k,skln->sln", band.weights, traces + alone[..., None] * np.eye(len(members)))


def _changes(
    scenario: Scenario, points: np.ndarray, gains: np.ndarray, band: Band
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """H as (scenes, bands, channels, sources), its derivatives, and which of those have a prior.

    The derivatives lie along axis 1: the sources' coordinates, then each site's unknowns.
    A declared error is measured in its own sigmas, so that its prior information is 1.
    """
    views = [
        _SiteView(scenario, site, points, gains[:, number], band)
        for number, site in enumerate(scenario.sites)
    ]
    H = np.concatenate([view.response for view in views], axis=2)
    each_source = np.eye(points.shape[1])
    moves = [
        np.concatenate([view.moved_source(axis) for view in views], axis=2)
        for axis in scenario.search.free
    ]
    changes = [move * source for source in each_source for move in moves]
    has_prior = [False] * len(changes)
    for view, channels in zip(views, scenario.site_slices, strict=True):
        of_gains = [view.response * source * part for source in each_source for part in (1, 1j)]
        of_errors = view.declared_errors()
        for change in of_gains + of_errors:
            changes.append(np.zeros_like(H))
            changes[-1][:, :, channels] = change
        has_prior += [False] * len(of_gains) + [True] * len(of_errors)
    return H, np.stack(changes, axis=1), np.array(has_prior)


class _SiteView:
    """One site's rows of H, (scenes, bands, elements, sources), and their derivatives."""

    def __init__(
        self, scenario: Scenario, site: Site, points: np.ndarray, gains: np.ndarray, band: Band
    ) -> None:
        self._search, self._site, self._points = scenario.search, site, points
        self._wavelengths: Any = scenario.speed / ((scenario.frequency or 0) + band.offsets)
        self._speed = scenario.speed
        self._phase_per_metre = -2j * np.pi * band.offsets[:, None, None] / scenario.speed
        steering, paths = self._hear(site, points)
        self._factors = gains[:, None, None] * np.exp(self._phase_per_metre * paths)
        self.response = steering * self._factors

    def moved_source(self, axis: int) -> np.ndarray:
        steps = np.full(self._points.shape[:2], np.degrees(_STEP))
        if not self._search.finds_direction:
            steps = _STEP * np.maximum(path_lengths(self._site, self._points), self._wavelengths[0])
        shift = steps[..., None] * np.eye(self._points.shape[2])[axis]
        ahead, behind = (self._hear(self._site, self._points + sign * shift) for sign in (1, -1))
        return self._difference(ahead, behind) / (2 * steps[:, None, None])

    def declared_errors(self) -> list[np.ndarray]:
        site, changes = self._site, []
        if site.position_error:
            axes = (0, 1, 2) if 2 in self._search.free else (0, 1)
            changes += [site.position_error * self._moved_site(axis) for axis in axes]
        if site.heading_error:
            step = np.degrees(_STEP)
            ahead, behind = (
                self._hear(replace(site, heading=site.heading + turn), self._points)
                for turn in (step, -step)
            )
            changes.append(site.heading_error * self._difference(ahead, behind) / (2 * step))
        if site.clock_error:
            changes.append(site.clock_error * self._speed * self._phase_per_metre * self.response)
        return changes

    def _moved_site(self, axis: int) -> np.ndarray:
        if not self._search.finds_direction:
            return -self.moved_source(axis)
        moved = replace(self._site, position=self._site.position + np.eye(3)[axis])
        return self._difference(*(self._hear(site, self._points) for site in (moved, self._site)))

    def _hear(self, site: Site, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        steering = site_response(site, points[:, None], self._wavelengths[:, None, None])
        return steering.swapaxes(2, 3), path_lengths(site, points)[:, None, None]

    def _difference(
        self, ahead: tuple[np.ndarray, np.ndarray], behind: tuple[np.ndarray, np.ndarray]
    ) -> np.ndarray:
        of_delay = self._phase_per_metre * (ahead[1] - behind[1]) * self.response
        return (ahead[0] - behind[0]) * self._factors + of_delay


def _adjoint(matrices: np.ndarray) -> np.ndarray:
    return matrices.conj().swapaxes(-1, -2)
