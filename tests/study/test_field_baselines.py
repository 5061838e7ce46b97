import numpy as np
import pytest
from gnuradio.directloc import DirectlocError
from gnuradio.directloc.model.scenario import Scenario
from gnuradio.directloc.model.search import DIRECTION_AXES, POSITION_AXES, Search
from gnuradio.directloc.model.steering import site_response
from gnuradio.directloc.study.plain_posterior import PlainPosterior, bearing_density
from gnuradio.directloc.study.robust_crossing import RobustCrossing
from gnuradio.directloc.study.scoring import normalised_error
from scenes import PLANE, WAVELENGTH, complex_noise, reference_scene
from scipy.linalg import block_diag
from simulated import HERE, THERE

COMPASS = Search(DIRECTION_AXES, (0, 0), (360, 0))


def exact(scene: Scenario, *points_by_site):
    """Each site hears its own points, at 20 dB."""
    responses = [
        site_response(site, points, WAVELENGTH)
        for site, points in zip(scene.sites, points_by_site, strict=True)
    ]
    return block_diag(*(100 * a.T @ a.conj() + np.eye(5) for a in responses))


def test_the_density_is_one_on_average_over_all_unit_vectors():
    # For a uniform unit vector of M elements, the fit f has the density (M - 1) (1 - f)^(M - 2).
    misfits = np.geomspace(1e-9, 1, 20_000)
    weighted = bearing_density(1 - misfits, 5) * 4 * misfits**3
    assert np.sum((weighted[1:] + weighted[:-1]) / 2 * np.diff(misfits)) == pytest.approx(1, 1e-4)


def test_the_posteriors_ellipse_holds_the_truth_in_a_world_that_follows_its_model():
    scene, rng = reference_scene(), np.random.default_rng(0)
    posterior, held = PlainPosterior(scene, 1), []
    for _ in range(60):
        truth = rng.uniform(PLANE.low, PLANE.high)
        blocks = []
        for site in scene.sites:
            clarity = np.exp(rng.uniform(np.log(0.3), np.log(1000))) * (rng.uniform() > 0.1)
            direct = site_response(site, truth, WAVELENGTH) * np.sqrt(clarity / 5)
            heard = direct * complex_noise(rng, 1, 1)[0] + complex_noise(rng, 1, 5)[0]
            blocks.append(np.outer(heard, heard.conj()))
        (source,) = posterior.locate(block_diag(*blocks), 1024).sources
        held.append(normalised_error(PLANE, source, truth))
    assert np.mean(np.array(held) <= 1) >= 0.88
    assert np.median(held) > 0.25


def test_one_wrong_site_moves_neither_baseline_far():
    scene = reference_scene()
    R = exact(scene, [HERE], [HERE], [THERE], [HERE])
    assert RobustCrossing(scene, 1).locate(R, 1024)[0] == pytest.approx(HERE, abs=0.1)
    assert PlainPosterior(scene, 1).locate(R, 1024).sources[0].point == pytest.approx(HERE, abs=5)


@pytest.mark.parametrize(
    ("search", "points"),
    [
        (PLANE, [THERE, HERE]),
        (COMPASS, [(100.0, 0.0), (359.5, 0.0)]),
        (Search(POSITION_AXES, (-450, -450, 0), (450, 450, 300)), [(113.0, -71.0, 200.0)]),
    ],
    ids=["two places", "two directions", "height"],
)
def test_exact_bearings_cross_robustly_at_the_sources(search, points):
    scene = reference_scene(search=search)
    found = RobustCrossing(scene, len(points)).locate(exact(scene, *[points] * 4), 1024)
    assert found[np.argsort(found[:, 0])] == pytest.approx(np.array(points), abs=0.1)


def test_the_posterior_refuses_what_it_does_not_model():
    with pytest.raises(DirectlocError, match="one source"):
        PlainPosterior(reference_scene(), 2)
    with pytest.raises(DirectlocError, match="east and north"):
        PlainPosterior(reference_scene(search=COMPASS), 1)
