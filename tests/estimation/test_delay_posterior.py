"""The posterior of a place given delays, against docs/estimator-delays.md written out in SciPy."""

from dataclasses import replace

import numpy as np
import pytest
from gnuradio.directloc.estimation.grid import Grid
from gnuradio.directloc.estimation.wideband.arrivals import Arrivals
from gnuradio.directloc.estimation.wideband.delay_fix import locate_by_delays
from gnuradio.directloc.estimation.wideband.delay_model import DelayModel
from gnuradio.directloc.estimation.wideband.delay_sampler import sample_posterior
from gnuradio.directloc.model.search import DIRECTION_AXES, POSITION_AXES, Search
from gnuradio.directloc.model.site import Site
from scenes import reference_scene
from scipy.stats import cauchy, norm, skewnorm

LIGHT = 299_792_458
ROOFS = np.array(
    [(-400, -400, 0), (400, -350, 0), (380, 400, 0), (-400, 420, 0), (0, -450, 0), (-30, 60, 0.0)]
)
TRUTH = np.array([113.0, -171, 0])


def grid_of(places, search, **errors):
    sites = tuple(
        Site(f"s{at}", place, 0.0, np.zeros((1, 3)), **errors) for at, place in enumerate(places)
    )
    scene = replace(reference_scene(), sites=sites, search=search)
    return Grid(scene, scene.frequency, ((0,),) * len(sites), 1)


def square(reach):
    return Search(POSITION_AXES, (-reach, -reach, 0), (reach, reach, 0))


def arrivals_of(places, excess, sigma, truth=TRUTH, has_multipath=False):
    """`excess` and `sigma` are in metres."""
    ranges = np.linalg.norm(places - truth, axis=1) + excess
    return Arrivals(ranges / LIGHT, np.full(len(places), sigma / LIGHT), has_multipath)


def squared_sigmas(fix, points):
    offsets = (points - fix.point)[..., : len(fix.covariance)]
    return np.sum(offsets @ np.linalg.inv(fix.covariance) * offsets, axis=-1)


def summed_on_a_grid(places, ranges, sigma, reach, has_multipath):
    """Equations (9) to (12): the grid's points, their weights, and the chance of no excess."""
    ticks = np.arange(-reach - 290, reach + 300, 20.0)
    points = np.stack(np.meshgrid(ticks, ticks, 0), axis=-1).reshape(-1, 3)
    centre = places.mean(axis=0)
    radius = np.sqrt(np.mean(np.sum((places - centre) ** 2, axis=1)))
    beyond = np.maximum(abs(points).max(axis=1) - reach, 0) / (2 * reach)
    prior = np.where(beyond > 0, 0.02 / (1 + beyond) ** 3, 1)
    prior *= (1 + np.sum((points - centre) ** 2, axis=1) / radius**2) ** -2

    # Each density is tabulated in whole metres.
    lags = ranges - np.linalg.norm(points[:, None] - places, axis=-1)
    emissions = lags.min(axis=1, keepdims=True) + np.arange(-1500, 500, 20)
    metres, rows = np.arange(-600, 4000), np.rint(lags.T[..., None] - emissions).astype(int) + 600

    def late(scale):
        return skewnorm.pdf(metres, scale / sigma, scale=np.hypot(scale, sigma))

    scales = radius / 3.0 ** np.arange(14)
    chances = 1 / (1 + 10 / scales) / (1 + (scales / 1000) ** 2)
    chances *= (1 if has_multipath else 0.5) / chances.sum()
    matters = scales > sigma / 3
    tables = [(1 - chances[matters].sum(), norm.pdf(metres, scale=sigma))]
    for chance, scale in zip(chances[matters], scales[matters], strict=True):
        direct = norm.pdf(metres, scale=np.hypot(0.2 * scale, sigma))
        table = 0.34 * direct + 0.45 * late(scale) + 0.2 * late(3 * scale)
        tables.append((chance, table + 0.01 * cauchy.pdf(metres, scale=radius)))
    joint = np.array([chance * prior * each[rows].prod(0).sum(1) for chance, each in tables])
    return points, joint.sum(axis=0) / joint.sum(), joint[0].sum() / joint.sum()


@pytest.mark.parametrize(
    ("excess", "has_multipath"),
    [([0, 0, 0], False), ([20, 150, 0, 60], True), ([0, 330, 90, 10, 0, 140], False)],
)
def test_the_samples_match_the_model_summed_on_a_grid(excess, has_multipath):
    places = ROOFS[: len(excess)]
    grid, arrivals = (
        grid_of(places, square(500)),
        arrivals_of(places, excess, 20, TRUTH, has_multipath),
    )
    points, weights, no_excess = summed_on_a_grid(
        places, arrivals.delays * LIGHT, 20, 500, has_multipath
    )
    sampled = sample_posterior(DelayModel(grid, arrivals, 0, None)).weights
    assert sampled[0].sum() == pytest.approx(no_excess, abs=0.05)
    fix = locate_by_delays(grid, arrivals)
    assert weights[squared_sigmas(fix, points) < 5.991].sum() == pytest.approx(0.95, abs=0.025)
    # No place is much nearer to the posterior on average than the fix, its geometric median.
    distances = [weights @ np.linalg.norm(points - at, axis=1) for at in points[weights > 1e-3]]
    assert weights @ np.linalg.norm(points - fix.point, axis=1) < 1.03 * min(distances)


@pytest.mark.parametrize("scale", [30, 600])
def test_late_paths_of_any_scale_are_covered_and_weighed_down(scale):
    rng, grid = np.random.default_rng(scale), grid_of(3 * ROOFS, square(1500))
    held, errors, least_squares = [], [], []
    for _ in range(15):
        truth = np.r_[rng.uniform(-900, 900, 2), 0]
        excess = rng.exponential(scale, 6) * (rng.random(6) < 0.6) + rng.normal(0, 3, 6)
        fix = locate_by_delays(grid, arrivals_of(3 * ROOFS, excess, 3, truth, has_multipath=True))
        held.append(squared_sigmas(fix, truth) < 5.991)
        errors.append(np.linalg.norm(fix.point - truth))
        rays = (truth - 3 * ROOFS) / np.linalg.norm(truth - 3 * ROOFS, axis=1, keepdims=True)
        solution = np.linalg.lstsq(np.c_[rays[:, :2], np.ones(6)], excess, rcond=None)[0]
        least_squares.append(np.linalg.norm(solution[:2]))
    assert sum(held) >= 13 and np.median(errors) < 0.8 * np.median(least_squares)


def test_three_sites_allow_for_an_echo_that_they_cannot_see():
    grid = grid_of(ROOFS[:3], square(700))
    clean, late = (locate_by_delays(grid, arrivals_of(ROOFS[:3], [0, x, 0], 1)) for x in (0, 200))
    wide = locate_by_delays(grid, replace(arrivals_of(ROOFS[:3], 0, 1), resolution=30 / LIGHT))
    assert 10 < np.trace(wide.covariance) ** 0.5 < 0.5 * np.trace(clean.covariance) ** 0.5
    assert np.linalg.norm(clean.point - TRUTH) < 0.5
    assert np.linalg.norm(late.point - TRUTH) > 100 and squared_sigmas(late, TRUTH) < 5.991
    assert clean.warnings == late.warnings == []


def test_a_larger_search_does_not_drag_the_fix_outwards():
    arrivals = arrivals_of(ROOFS[:5], [250, 0, 90, 400, 30], 5, np.array([520.0, -300, 0]), True)
    small, large = (locate_by_delays(grid_of(ROOFS[:5], square(x)), arrivals) for x in (1500, 30e3))
    assert np.linalg.norm(small.point - large.point) < 0.5 * np.trace(small.covariance) ** 0.5


@pytest.mark.parametrize(("sites", "has_multipath"), [(3, False), (4, False), (6, True)])
def test_a_larger_declared_error_never_shrinks_the_ellipse(sites, has_multipath):
    places, rng = ROOFS[:sites], np.random.default_rng(sites)
    errors = {}, {"clock_error": 50e-9}, {"position_error": 40}, {"clock_error": 2e-6}
    grids = [grid_of(places, square(700), **each) for each in errors]
    arrivals = arrivals_of(places, rng.normal(0, 15, sites), 1, has_multipath=has_multipath)
    axes = np.log([np.linalg.eigvalsh(locate_by_delays(g, arrivals).covariance) for g in grids])
    assert (np.diff(axes, axis=0) > -0.01).all() and (axes[-1] > axes[0] + 1).all()


@pytest.mark.parametrize("metres", [-30e3, -300, 300, 30e3])
def test_one_wrong_clock_is_named_whether_early_or_late(metres):
    excess = metres * (np.arange(6) == 2)
    fix = locate_by_delays(grid_of(ROOFS, square(700)), arrivals_of(ROOFS, excess, 1))
    assert "site s2 disagrees" in fix.warnings[0] and np.linalg.norm(fix.point - TRUTH) < 3


def test_a_height_is_found_too():
    places = ROOFS + np.outer([0, 150, 10, 90, 0, 40], [0, 0, 1])
    search, truth = (
        Search(POSITION_AXES, (-500, -500, 0), (500, 500, 900)),
        TRUTH + np.r_[0, 0, 500],
    )
    fix = locate_by_delays(grid_of(places, search), arrivals_of(places, 0, 0.5, truth))
    assert np.linalg.norm(fix.point - truth) < 0.5 and np.trace(fix.covariance) ** 0.5 < 3


@pytest.mark.parametrize("azimuth", [0, 0.05, 180, 290])
def test_a_direction_is_found_anywhere_round_the_circle(azimuth):
    grid = grid_of(ROOFS, Search(DIRECTION_AXES, (0, 0), (360, 0)))
    ahead = ROOFS @ [np.sin(np.radians(azimuth)), np.cos(np.radians(azimuth)), 0]
    fix = locate_by_delays(grid, Arrivals(-ahead / LIGHT, np.full(6, 1 / LIGHT)))
    assert abs((fix.point[0] - azimuth + 180) % 360 - 180) < 0.02 and fix.covariance < 0.1**2
