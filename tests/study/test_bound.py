"""The bound against a Fisher matrix made by differencing R itself, from paths written out here."""

import numpy as np
import pytest
from gnuradio.directloc import DirectlocError, cramer_rao_bound
from gnuradio.directloc.model.scenario import SPEED_OF_LIGHT
from gnuradio.directloc.model.search import DIRECTION_AXES, POSITION_AXES, Search
from gnuradio.directloc.model.site import Site, line, ring
from scenes import FREQUENCY, PLANE, WAVELENGTH, reference_scene, ring_sites

SPACE = Search(POSITION_AXES, (-450, -450, 0), (450, 450, 300))
COMPASS = Search(DIRECTION_AXES, (0, 20), (360, 20))
SKY = Search(DIRECTION_AXES, (0, 0), (360, 90))
POSITIONS = np.array([(113.0, -71, 120), (-60, 40, 60)])
DIRECTIONS = np.array([(40.0, 20), (95, 35)])
ERRORS = {"position_error": 2.0, "heading_error": 0.3, "clock_error": 1e-8}


def small_sites(**errors):
    return (
        Site("a", np.array([-300.0, -200, 5]), 20.0, ring(4, 0.25), **errors),
        Site("b", np.array([350.0, -150, 30]), 300.0, line(3, 0.3), **errors),
        Site("c", np.array([0.0, 300, 0]), 100.0, ring(3, 0.2), **errors),
    )


def path(element, point):
    if len(point) == 3:
        return np.sqrt(((point - element) ** 2).sum(axis=-1))
    azimuth, elevation = np.radians(point)
    east, north, up = element.T
    level = east * np.sin(azimuth) + north * np.cos(azimuth)
    return -level * np.cos(elevation) - up * np.sin(elevation)


def model_covariance(sites, unknowns, band, offset, own_clocks):
    """`band` picks the signals' covariance; `offset` is its distance from the carrier."""
    rows, site_of = [], []
    for number, site in enumerate(sites):
        *shift, turn, late = unknowns["errors"][number]
        centre = site.position + site.position_error * np.array(shift)
        heading = np.radians(site.heading + site.heading_error * turn)
        ahead = np.array([np.sin(heading), np.cos(heading), 0])
        left = np.array([-np.cos(heading), np.sin(heading), 0])
        to_centre = np.array([path(centre, point) for point in unknowns["points"]])
        elements = centre + site.elements[:, :2] @ [ahead, left]
        paths = np.column_stack([path(elements, point) for point in unknowns["points"]])
        cycles = (FREQUENCY * (paths - to_centre) + offset * paths) / SPEED_OF_LIGHT
        cycles += offset * site.clock_error * late
        rows.extend(unknowns["gains"][number] @ [1, 1j] * np.exp(-2j * np.pi * cycles))
        site_of += [number] * len(elements)
    H, site_of = np.array(rows), np.array(site_of)
    R = np.diag(unknowns["noise"][site_of]).astype(complex)
    for clock in range(len(sites)) if own_clocks else [0]:
        packed = unknowns["signals"][band, clock]
        P = (packed + packed.T) / 2 + 1j * (packed - packed.T) / 2
        heard = H * (site_of == clock)[:, None] if own_clocks else H
        R += heard @ P @ heard.conj().T
    return R


def numerical_bound(scene, points, gains, correlation, snapshots, sync, offsets=(0,), weights=(1,)):
    sources, sites = len(points), scene.sites
    signals = correlation + (1 - correlation) * np.eye(sources)
    truth = {
        "points": points.copy(),
        "errors": np.zeros((len(sites), 5)),
        "gains": np.stack([gains.real, gains.imag], axis=-1),
        "noise": np.ones(len(sites)),
        "signals": np.tile(signals, (len(offsets), len(sites) if sync == "none" else 1, 1, 1)),
    }
    free = scene.search.free
    parameters = [("points", (q, axis)) for q in range(sources) for axis in free]
    wanted = len(parameters)
    parameters += [
        (name, at)
        for name in list(truth)[1:]
        for at in np.ndindex(truth[name].shape)
        if not (name == "errors" and at[1] == 2 and 2 not in free)
    ]
    information = np.diag([float(name == "errors") for name, _ in parameters])
    for band, (offset, weight) in enumerate(zip(offsets, weights, strict=True)):

        def nudged(name, at, step, band=band, offset=offset):
            values = truth[name].copy()
            values[at] += step
            return model_covariance(sites, truth | {name: values}, band, offset, sync == "none")

        inverse = np.linalg.inv(nudged("noise", 0, 0))
        here = [n for n, (name, at) in enumerate(parameters) if name != "signals" or at[0] == band]
        slopes = [
            inverse @ (nudged(*parameters[n], 1e-3) - nudged(*parameters[n], -1e-3)) / 2e-3
            for n in here
        ]
        traces = np.einsum("imn,jnm->ij", slopes, slopes).real
        information[np.ix_(here, here)] += snapshots * weight * traces
    cross, nuisance = information[:wanted, wanted:], information[wanted:, wanted:]
    left = information[:wanted, :wanted] - cross @ np.linalg.pinv(nuisance, 1e-11) @ cross.T
    return np.einsum("qiqj->qij", np.linalg.inv(left).reshape((sources, len(free)) * 2))


def random_gains(sources):
    rng = np.random.default_rng(5)
    snr_db, phases = rng.uniform(-8, 8, (3, sources)), rng.uniform(0, 360, (3, sources))
    return snr_db, phases, 10 ** (snr_db / 20) * np.exp(1j * np.radians(phases))


def assert_same(scene, bound, expected):
    searched = bound[:, scene.search.free][:, :, scene.search.free]
    assert searched == pytest.approx(expected, abs=1e-3 * np.abs(expected).max(axis=(1, 2)).min())
    assert np.count_nonzero(bound) == searched.size


def test_the_reference_scene_gives_the_known_figure():
    bound = cramer_rao_bound(reference_scene(), [(113, -71, 0)], 10, 256)
    assert np.sqrt(np.trace(bound[0])) == pytest.approx(2.46, abs=0.005)


def test_a_line_array_gives_the_textbook_formula():
    scene = reference_scene((Site("a", np.zeros(3), 0.0, line(6, WAVELENGTH / 2)),), COMPASS)
    in_phase = 6 / (100 * 6 * 35) * (1 + 1 / 6)
    slope = np.pi * np.cos(np.radians(30)) * np.pi / 180
    bound = cramer_rao_bound(scene, [(30, 0)], 0, 100)
    assert bound[0, 0, 0] == pytest.approx(in_phase / slope**2, rel=1e-6)


@pytest.mark.parametrize("search", [PLANE, SPACE, COMPASS, SKY], ids=lambda search: search.high[-1])
@pytest.mark.parametrize(
    ("sources", "correlation", "sync", "errors"),
    [
        (1, 0, "time", {}),
        (2, 0, "time", {}),
        (2, 0.7, "time", ERRORS),
        (2, 1, "time", {}),
        (2, 0, "none", ERRORS),
    ],
)
def test_narrowband(search, sources, correlation, sync, errors):
    scene = reference_scene(small_sites(**errors), search)
    points = (DIRECTIONS if search.finds_direction else POSITIONS)[:sources]
    snr_db, phases, gains = random_gains(sources)
    bound = cramer_rao_bound(
        scene, points, snr_db, 1000, correlation=correlation, phases=phases, sync=sync
    )
    assert_same(scene, bound, numerical_bound(scene, points, gains, correlation, 1000, sync))


@pytest.mark.parametrize(
    ("search", "sources", "bandwidth", "errors"),
    [
        (PLANE, 1, 2.4e6, {}),
        (SPACE, 1, 6e5, ERRORS),
        (SKY, 1, 6e5, ERRORS),
        (PLANE, 2, 6e5, ERRORS),
    ],
)
def test_wideband(search, sources, bandwidth, errors):
    scene = reference_scene(small_sites(**errors), search)
    points = (DIRECTIONS if search.finds_direction else POSITIONS)[:sources]
    snr_db, phases, gains = random_gains(sources)
    share = bandwidth / 2.4e6
    nodes, weights = np.polynomial.legendre.leggauss(10 if sources > 1 else 4)
    band = nodes * bandwidth / 2, weights * share / 2
    expected = numerical_bound(scene, points, gains / share**0.5, 0, 8192, "time", *band)
    bound = cramer_rao_bound(
        scene, points, snr_db, 8192, phases=phases, bandwidth=bandwidth, sample_rate=2.4e6
    )
    assert_same(scene, bound, expected)


def test_a_useless_clock_leaves_what_angles_give():
    def error(clock_error, **band):
        scene = reference_scene(ring_sites(clock_error=clock_error))
        return np.trace(cramer_rao_bound(scene, [(113, -71, 0)], -5, 8192, **band)[0]) ** 0.5

    assert error(1e-3, bandwidth=2.4e6) == pytest.approx(error(0), rel=1e-3)
    assert error(0, bandwidth=2.4e6) < error(1e-8, bandwidth=2.4e6) < error(0)


def test_what_cannot_be_seen_is_infinite_and_leaves_the_rest():
    level = cramer_rao_bound(reference_scene(search=SPACE), [(113, -71, 0)], 10, 256)[0]
    assert level[2, 2] == np.inf
    assert np.sqrt(level[0, 0] + level[1, 1]) == pytest.approx(2.46, abs=0.005)
    crowded = reference_scene(ring_sites(elements=2))
    assert np.isinf(cramer_rao_bound(crowded, POSITIONS, 10, 256, sync="none")[:, 0, 0]).all()


def test_leading_axes_are_separate_scenes():
    scene, points = reference_scene(), np.random.default_rng(0).uniform(-400, 400, (2, 3, 2, 3))
    together = cramer_rao_bound(scene, points, 5, 100)
    assert together[1, 2] == pytest.approx(cramer_rao_bound(scene, points[1, 2], 5, 100))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"points": [(1, 2)]}, "east, north, up"),
        ({"snr_db": [1, 2, 3]}, "4 sites, 2 sources"),
        ({"snapshots": 0}, "above 0"),
        ({"correlation": 1.5}, "from 0 to 1"),
        ({"sync": "gps"}, "time or none"),
        ({"bandwidth": 2e6, "sample_rate": 1e6}, "up to the sample rate"),
    ],
)
def test_mistakes_are_named(change, words):
    arguments = {"points": POSITIONS, "snr_db": 0, "snapshots": 100} | change
    with pytest.raises(DirectlocError, match=words):
        cramer_rao_bound(reference_scene(), **arguments)
