"""Square roots of the Fisher information, for the Cramer-Rao bound.

In each sub-band R = H P H' + N, where ' is the conjugate transpose, H holds the sources' steering
vectors with their gains, P is the signals' covariance and N the noise's. By the Slepian-Bangs
formula, the information of two parameters is the inner product of their whitened derivatives
R^(-1/2) dR R^(-1/2). P is unknown, so it absorbs any derivative within the span of H. What remains
of a derivative dH is

    sqrt(2) (I - U U') dH P H' Z

with U an orthonormal basis of H, and Z Z' the inverse of R on that span. This has only channels x
sources entries. Each column of the square root holds them for one parameter.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..model.scenario import Scenario
from ..model.site import Site
from ..model.steering import path_lengths, site_response

_STEP = 1e-4
"""The step of the central differences, as radians of bearing."""


@dataclass(frozen=True, eq=False)
class Band:
    """A quadrature rule for integrals over the signals' band."""

    offsets: np.ndarray
    """The nodes, in Hz from the carrier."""
    weights: np.ndarray
    """The nodes' weights. They sum to the fraction of the sampled band that the signals occupy."""


def fisher_roots(
    scenario: Scenario,
    points: np.ndarray,
    gains: np.ndarray,
    signals: np.ndarray,
    band: Band,
    snapshots: float,
    common_clock: bool,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A square root J, (scenes, rows, parameters), of the information J'J.

    `points` is (scenes, sources, axes) and `gains` is (scenes, sites, sources). The columns are
    scaled to a length of at most 1. Returns the columns of the sources' free axes, those of the
    nuisance parameters, and the scales by which the former were divided.
    """
    occupancy, sites = band.weights.sum(), len(scenario.sites)
    H, derivatives, has_prior = _derivatives(scenario, points, gains / np.sqrt(occupancy), band)
    scenes, count = derivatives.shape[:2]
    site_masks = np.zeros((sites, scenario.channels))
    for row, channels in zip(site_masks, scenario.site_slices, strict=True):
        row[channels] = 1

    blocks, squared_lengths = [], np.zeros((scenes, count + sites))
    noise_information = np.zeros((scenes, sites, sites))
    noise_information += np.diag(site_masks.sum(axis=1)) * max(1 - occupancy, 0) * snapshots
    for group in [slice(None)] if common_clock else scenario.site_slices:
        U, C = np.linalg.qr(H[..., group, :])
        signal_space_covariance = np.eye(C.shape[-2]) + C @ signals @ _adjoint(C)
        Z = U @ _adjoint(np.linalg.inv(np.linalg.cholesky(signal_space_covariance)))
        of_response = (
            derivatives[..., group, :] @ (signals @ _adjoint(H[..., group, :]) @ Z)[:, None]
        )
        of_noise = site_masks[:, None, group, None] * Z[:, None]
        whitened = np.concatenate([of_response, of_noise], axis=1)
        whitened *= np.sqrt(2 * snapshots * band.weights)[:, None, None]
        squared_lengths += np.sum(abs(whitened) ** 2, axis=(2, 3, 4))
        projected = whitened - U[:, None] @ (_adjoint(U)[:, None] @ whitened)
        blocks.append(projected.reshape(scenes, count + sites, -1).view(float))
        noise_information += snapshots * _noise_information(U, site_masks[:, group], band)

    # Further rows add the priors, and the information on the noise powers from outside the span.
    extra_rows = np.zeros((scenes, count + sites, count + sites))
    extra_rows[:, range(count), range(count)] = has_prior
    values, vectors = np.linalg.eigh(noise_information)
    extra_rows[:, count:, count:] = vectors * np.sqrt(np.maximum(values, 0))[:, None]
    scales = np.sqrt(squared_lengths + np.sum(extra_rows**2, axis=2))
    wanted = points.shape[1] * len(scenario.search.free)
    # A source's axes share one scale, so that an unobservable axis is not scaled up.
    by_source = scales[:, :wanted].reshape(scenes, points.shape[1], -1)
    scales[:, :wanted] = np.repeat(by_source.max(axis=2), by_source.shape[2], axis=1)
    scales[scales == 0] = 1
    columns = np.concatenate([*blocks, extra_rows], axis=2).swapaxes(1, 2) / scales[:, None]
    return columns[..., :wanted], columns[..., wanted:], scales[:, :wanted]


def _noise_information(U: np.ndarray, site_masks: np.ndarray, band: Band) -> np.ndarray:
    """The information on the sites' noise powers, per snapshot, from the noise subspace.

    With E selecting a site's channels and T = I - U U', it is tr(T E_l T E_k) for sites l and k.
    """
    grams = np.einsum("lm,skmi,skmj->sklij", site_masks, U.conj(), U, optimize=True)
    diagonal_terms = site_masks.sum(axis=1) - 2 * np.einsum("sklii->skl", grams).real
    traces = np.einsum("sklij,sknji->skln", grams, grams).real
    return np.einsum(
        "k,skln->sln", band.weights, traces + diagonal_terms[..., None] * np.eye(len(site_masks))
    )


def _derivatives(
    scenario: Scenario, points: np.ndarray, gains: np.ndarray, band: Band
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """H as (scenes, bands, channels, sources), its derivatives, and which of those have a prior.

    The derivatives lie along axis 1: the sources' coordinates, then each site's unknowns.
    A site's declared error is in units of its sigma, so that its prior information is 1.
    """
    site_responses = [
        _SiteResponse(scenario, site, points, gains[:, number], band)
        for number, site in enumerate(scenario.sites)
    ]
    H = np.concatenate([site.response for site in site_responses], axis=2)
    each_source = np.eye(points.shape[1])
    moves = [
        np.concatenate([site.source_derivative(axis) for site in site_responses], axis=2)
        for axis in scenario.search.free
    ]
    derivatives = [move * source for source in each_source for move in moves]
    has_prior = [False] * len(derivatives)
    for site, channels in zip(site_responses, scenario.site_slices, strict=True):
        of_gains = [site.response * source * part for source in each_source for part in (1, 1j)]
        of_errors = site.error_derivatives()
        for derivative in of_gains + of_errors:
            derivatives.append(np.zeros_like(H))
            derivatives[-1][:, :, channels] = derivative
        has_prior += [False] * len(of_gains) + [True] * len(of_errors)
    return H, np.stack(derivatives, axis=1), np.array(has_prior)


class _SiteResponse:
    """One site's rows of H, (scenes, bands, elements, sources), and their derivatives."""

    def __init__(
        self, scenario: Scenario, site: Site, points: np.ndarray, gains: np.ndarray, band: Band
    ) -> None:
        self._search, self._site, self._points = scenario.search, site, points
        self._wavelengths: Any = scenario.speed / ((scenario.frequency or 0) + band.offsets)
        self._speed = scenario.speed
        self._phase_per_metre = -2j * np.pi * band.offsets[:, None, None] / scenario.speed
        steering, paths = self._steering_and_paths(site, points)
        self._factors = gains[:, None, None] * np.exp(self._phase_per_metre * paths)
        self.response = steering * self._factors

    def source_derivative(self, axis: int) -> np.ndarray:
        steps = np.full(self._points.shape[:2], np.degrees(_STEP))
        if not self._search.finds_direction:
            steps = _STEP * np.maximum(path_lengths(self._site, self._points), self._wavelengths[0])
        shift = steps[..., None] * np.eye(self._points.shape[2])[axis]
        ahead, behind = (
            self._steering_and_paths(self._site, self._points + sign * shift) for sign in (1, -1)
        )
        return self._difference(ahead, behind) / (2 * steps[:, None, None])

    def error_derivatives(self) -> list[np.ndarray]:
        """The derivatives by the site's position, heading and clock, each times its sigma."""
        site, derivatives = self._site, []
        if site.position_error:
            axes = (0, 1, 2) if 2 in self._search.free else (0, 1)
            derivatives += [site.position_error * self._site_derivative(axis) for axis in axes]
        if site.heading_error:
            step = np.degrees(_STEP)
            ahead, behind = (
                self._steering_and_paths(replace(site, heading=site.heading + offset), self._points)
                for offset in (step, -step)
            )
            derivatives.append(site.heading_error * self._difference(ahead, behind) / (2 * step))
        if site.clock_error:
            derivatives.append(
                site.clock_error * self._speed * self._phase_per_metre * self.response
            )
        return derivatives

    def _site_derivative(self, axis: int) -> np.ndarray:
        if not self._search.finds_direction:
            return -self.source_derivative(axis)
        moved = replace(self._site, position=self._site.position + np.eye(3)[axis])
        return self._difference(
            *(self._steering_and_paths(site, self._points) for site in (moved, self._site))
        )

    def _steering_and_paths(self, site: Site, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        steering = site_response(site, points[:, None], self._wavelengths[:, None, None])
        return steering.swapaxes(2, 3), path_lengths(site, points)[:, None, None]

    def _difference(
        self, ahead: tuple[np.ndarray, np.ndarray], behind: tuple[np.ndarray, np.ndarray]
    ) -> np.ndarray:
        """The change of `response` between two results of `_steering_and_paths`, to first order."""
        of_delay = self._phase_per_metre * (ahead[1] - behind[1]) * self.response
        return (ahead[0] - behind[0]) * self._factors + of_delay


def _adjoint(matrices: np.ndarray) -> np.ndarray:
    return matrices.conj().swapaxes(-1, -2)
