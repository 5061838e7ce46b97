"""Each optimiser says whether it converged, and the last digits of the input move no fix."""

import numpy as np
import pytest
from gnuradio.directloc import Estimator
from gnuradio.directloc.directloc_python import kernels
from gnuradio.directloc.estimation.grid import Grid
from gnuradio.directloc.estimation.methods import METHODS
from scenes import covariance_of, errors_of, reference_scene, uneven_sites

SNAPSHOTS = 2000


def two_sources(seed):
    rng, scene = np.random.default_rng(seed), reference_scene(uneven_sites())
    truth = np.array([[113.2, -70.8, 0], [-251, 303, 0]]) + rng.uniform(-60, 60, (2, 3)) * [1, 1, 0]
    return scene, truth, covariance_of(scene, truth, 15, rng, snapshots=SNAPSHOTS), rng


@pytest.mark.filterwarnings("ignore:.*-like is")
@pytest.mark.parametrize("sync", ["time", "none"])
@pytest.mark.parametrize("method", METHODS)
def test_the_last_digits_of_a_covariance_do_not_move_a_fix(method, sync):
    # In this scene one climb of mvdr-like follows a curved ridge for 900 m.
    scene, _, covariance, rng = two_sources(1)
    estimator = Estimator(scene, method, 2, sync=sync)
    first = estimator.locate(covariance, SNAPSHOTS)
    assert not any("converge" in warning for warning in first.warnings)
    for _ in range(12):
        gains = 1 + 1e-14 * rng.standard_normal(len(covariance))
        fix = estimator.locate(covariance * np.outer(gains, gains), SNAPSHOTS)
        assert len(fix.sources) == len(first.sources)
        assert errors_of(fix, [source.position for source in first.sources]).max() < 0.01


@pytest.mark.parametrize("method", ["music", "rml"])
def test_an_unfinished_climb_is_not_reported_as_a_peak(method, monkeypatch):
    scene, _, covariance, _ = two_sources(2)
    likeliest = Estimator(scene, "ml", 2).locate(covariance, SNAPSHOTS)
    climb = kernels.Manifold.climb
    monkeypatch.setattr(kernels.Manifold, "climb", lambda *given: climb(*given, max_trials=1))
    fix = Estimator(scene, method, 2).locate(covariance, SNAPSHOTS)
    assert fix.warnings == [f"{method} did not converge, so the fix is that of method ml"]
    assert errors_of(fix, [source.position for source in likeliest.sources]).max() < 1e-6


def test_a_fix_from_an_unfinished_fit_has_a_diagnostic():
    scene, truth, covariance, _ = two_sources(2)
    grid = Grid(scene, scene.frequency, tuple(tuple(range(s.channels)) for s in scene.sites), 1)
    signals = kernels.find_signal_subspace(covariance, grid.manifold, SNAPSHOTS, "time", 2, 4, [])
    fitter = kernels.SubspaceFitter(grid.context, signals, 2)
    start = kernels.Solution(truth + np.array([20, -20, 0]))

    def kinds_after(**limit):
        solution = fitter.likelihood.fit(start, **limit)
        posteriors = kernels.source_posteriors(fitter, solution, [])
        estimate = kernels.Estimate(fitter, solution, posteriors, [], 0.0)
        _, placed, _, _ = kernels.report_of(estimate, 2)
        return solution.converged, [[each.kind for each in source[-1]] for source in placed]

    assert kinds_after() == (True, [[], []])
    assert kinds_after(max_trials=1) == (False, [[kernels.DiagnosticKind.NOT_CONVERGED]] * 2)
