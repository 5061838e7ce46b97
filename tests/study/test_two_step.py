"""A baseline flatters the other methods unless it is as good as its kind can be."""

import numpy as np
import pytest
from gnuradio.directloc import DirectlocError, cramer_rao_bound
from gnuradio.directloc.model.search import DIRECTION_AXES, POSITION_AXES, Search
from gnuradio.directloc.model.site import Site, line
from gnuradio.directloc.study.bound import rms_of
from gnuradio.directloc.study.scoring import judge
from gnuradio.directloc.study.two_step import TwoStep
from scenes import PLANE, covariance_of, reference_scene, ring_sites

HIGH = ring_sites([(-500, -500, 400), (500, -500, 400), (0, 500, 400)])
LINES = tuple(
    Site(name, np.array(position, float), heading, line(4, 0.33))
    for name, position, heading in [
        ("south", (0, -700, 0), 0),
        ("west", (-700, 0, 0), 90),
        ("north-east", (600, 600, 0), 225),
    ]
)
THREE = [(113, -71, 0), (-300, 250, 0), (380, 150, 0)]


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize(
    ("sites", "search", "points"),
    [
        (None, PLANE, THREE),
        (LINES, PLANE, THREE[:2]),
        (ring_sites([(0, 0, 0), (500, 0, 0), (0, -500, 0)]), PLANE, THREE[1:]),
        (HIGH[:1], PLANE, THREE[:2]),
        (HIGH, Search(POSITION_AXES, (-450, -450, 0), (450, 450, 200)), [(9, 8, 70), (-300, 2, 9)]),
        (None, Search(DIRECTION_AXES, (0, 0), (360, 0)), [(359.7, 0), (120, 0)]),
        (None, Search(DIRECTION_AXES, (-60, 10), (60, 70)), [(-40, 30), (20, 55)]),
    ],
)
def test_an_exact_covariance_gives_the_true_points(sites, search, points, weighted):
    scene, truth = reference_scene(sites, search), np.array(points, float)
    R = covariance_of(scene, truth, 10, np.random.default_rng(0))
    found = TwoStep(scene, len(truth), weighted).locate(R, 1000)
    assert judge(search, truth, found).errors.max() < 0.3


def test_weighted_it_reaches_the_bound_of_bearings_and_plain_it_does_not():
    scene, truth, rng = reference_scene(), np.array(THREE[:1], float), np.random.default_rng(0)
    snr_db = [[20], [0], [-10], [-5]]
    bound = rms_of(scene, truth, cramer_rao_bound(scene, truth, snr_db, 1024, sync="none"))
    windows = [covariance_of(scene, truth, snr_db, rng, 1024) for _ in range(80)]
    plain, weighted = (
        np.sqrt(np.mean([np.sum((method.locate(R, 1024) - truth) ** 2) for R in windows])) / bound
        for method in (TwoStep(scene, 1, False), TwoStep(scene, 1, True))
    )
    assert 0.8 < weighted < 1.2
    assert plain > 1.8


def test_weighted_it_distrusts_a_site_that_declares_its_heading_poor():
    truth = np.array(THREE[:1], float)
    turned, *others = ring_sites()
    real = reference_scene((Site("t", turned.position, 93.0, turned.elements), *others))
    known = Site("t", turned.position, 90.0, turned.elements, heading_error=3)
    R = covariance_of(real, truth, 0, np.random.default_rng(0))
    found = TwoStep(reference_scene((known, *others)), 1, True).locate(R, 1000)
    assert np.linalg.norm(found - truth) < 0.5


def test_sites_too_small_for_music_are_refused():
    with pytest.raises(DirectlocError, match="4 or more elements"):
        TwoStep(reference_scene(ring_sites(elements=3)), 3, True)
