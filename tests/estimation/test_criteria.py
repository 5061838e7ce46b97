"""Each fast criterion against its equation in Adler and Wax, written out literally."""

import numpy as np
import pytest
from gnuradio.directloc import directloc_python as native
from gnuradio.directloc.estimation.grid import Grid
from gnuradio.directloc.estimation.paper.criteria import PaperCriterion
from gnuradio.directloc.model.search import POSITION_AXES, Search
from scenes import (
    FREQUENCY,
    WAVELENGTH,
    complex_noise,
    mixing_matrix,
    reference_scene,
    uneven_sites,
)
from scipy.linalg import block_diag, eigh, orth

SCENE = reference_scene(uneven_sites(), Search(POSITION_AXES, (-400, -400, 0), (400, 400, 0), 200))
NODES = np.array(
    [[east, north, 0.0] for east in range(-400, 401, 200) for north in range(-400, 401, 200)]
)
FIXED = np.array([[130.0, -70, 0], [-250, 310, 0]])
GRID = Grid(SCENE, FREQUENCY, tuple(tuple(range(site.channels)) for site in SCENE.sites), 1)


def unit_power_samples():
    rng = np.random.default_rng(5)
    mixing = mixing_matrix(SCENE, [*FIXED, [20, 240, 0]], 3, rng)
    samples = mixing @ complex_noise(rng, 3, 60) + complex_noise(rng, SCENE.channels, 60)
    return np.vstack([samples[own] / np.linalg.norm(samples[own]) for own in SCENE.site_slices])


X = unit_power_samples()  # (11)
R = X @ X.conj().T
VALUES, VECTORS = (part[..., ::-1] for part in np.linalg.eigh(R))


def steering(points):
    """(5), for each site, with the whole path in the phase."""
    return [
        np.exp(
            -2j
            * np.pi
            * np.linalg.norm((site.position + site.offsets)[:, None] - points, axis=2)
            / WAVELENGTH
        )
        / np.sqrt(site.channels)
        for site in SCENE.sites
    ]


def projector(points):
    return block_diag(*(a @ np.linalg.pinv(a, 1e-8) for a in steering(points)))  # (22), (31)


def largest(matrix, count):
    return np.linalg.eigvalsh(matrix)[-count:].sum()


def equation_30(points, count):
    P = projector(points)
    return largest(sum(X[own].conj().T @ P[own, own] @ X[own] for own in SCENE.site_slices), count)


def equation_40(points, count):
    basis = block_diag(*(orth(a, 1e-8) for a in steering(points)))
    return largest(basis.conj().T @ R @ basis, count)


def equation_77(points, count):
    P, V = projector(points), VECTORS[:, :count]
    return np.trace(V.conj().T @ P @ R @ P @ V).real


def equation_85(points, count):
    P = projector(points)
    return sum(
        value * abs(vector.conj() @ P @ VECTORS[:, q]) ** 2
        for value, vector in zip(VALUES, VECTORS.T, strict=True)
        for q in range(count)
    )


def site_by_site(points, count, method):
    total, P = 0, projector(points)
    for own in SCENE.site_slices:
        projected = P[own, own] @ R[own, own] @ P[own, own]
        V = np.linalg.eigh(R[own, own])[1][:, -count:]
        total += (
            largest(projected, count)
            if method == "rml"
            else np.trace(V.conj().T @ projected @ V).real
        )
    return total


def null_spectrum(method, point, sync):
    """The denominator of each spectrum, for two sources."""
    A = block_diag(*steering(point))
    if method.startswith("mvdr"):
        matrix = np.linalg.inv(
            block_diag(*(R[own, own] for own in SCENE.site_slices)) if sync == "none" else R
        )
    else:
        noise = VECTORS[:, 2:]
        if sync == "none":
            noise = block_diag(
                *(np.linalg.eigh(R[own, own])[1][:, :-2] for own in SCENE.site_slices)
            )
        matrix = noise @ noise.conj().T
    reduced = A.conj().T @ matrix @ A
    if method.endswith("-like") or sync == "none":
        return np.trace(reduced).real  # (97), (99)
    return np.linalg.eigvalsh(reduced)[0]


@pytest.fixture(params=native.instruction_sets())
def each_instruction_set(request):
    native.kernels.scan_with(request.param)
    yield
    native.kernels.scan_with("")


CASES = [(1, 1), (2, 2), (3, 3), (2, 1), (3, 1)]  # sources, and independent signals


@pytest.mark.parametrize(("sources", "signals"), CASES)
def test_the_paper_s_forms_agree_with_each_other_and_with_the_refinement(sources, signals):
    points = np.vstack([NODES[7], FIXED[: sources - 1]])
    for method, forms in {
        "rml": (equation_30, equation_40),
        "subspace": (equation_77, equation_85),
    }.items():
        ours = GRID.manifold.evaluate(
            PaperCriterion(GRID, R, method, signals, "time").kernel, points
        )
        assert [form(points, signals) for form in forms] == pytest.approx([ours] * 2, rel=1e-9)


@pytest.mark.usefixtures("each_instruction_set")
@pytest.mark.parametrize("sync", ["time", "none"])
@pytest.mark.parametrize(("method", "equation"), [("rml", equation_40), ("subspace", equation_77)])
def test_a_scan_beside_fixed_sources_is_the_equation_at_every_node(method, equation, sync):
    for sources, signals in CASES:
        fixed = FIXED[: sources - 1]
        scan = PaperCriterion(GRID, R, method, signals, sync).scan(GRID.steering, fixed)
        sets = [np.vstack([fixed, node]) for node in NODES]
        literal = [
            equation(points, signals) if sync == "time" else site_by_site(points, signals, method)
            for points in sets
        ]
        np.testing.assert_allclose(scan, literal, rtol=2e-4)


@pytest.mark.usefixtures("each_instruction_set")
@pytest.mark.parametrize("sync", ["time", "none"])
@pytest.mark.parametrize("method", ["music", "mvdr", "music-like", "mvdr-like"])
def test_a_spectrum_is_its_equation_at_every_node(method, sync):
    criterion = PaperCriterion(GRID, R, method, 2, sync)
    literal = [null_spectrum(method, node[None], sync) for node in NODES]
    scan = criterion.scan(GRID.steering, GRID.no_points)
    np.testing.assert_allclose(criterion.ceiling - scan, literal, rtol=1e-3)
    refined = criterion.ceiling - GRID.manifold.evaluate(criterion.kernel, NODES[3:4])
    assert refined == pytest.approx(literal[3], rel=1e-9)


def test_a_candidate_on_a_fixed_source_adds_nothing():
    scan = PaperCriterion(GRID, R, "rml", 2, "time").scan(GRID.steering, NODES[12:13])
    assert scan[12] == pytest.approx(equation_40(NODES[12:13], 2), rel=1e-4)


@pytest.mark.usefixtures("each_instruction_set")
def test_the_scan_over_gains_is_a_generalised_eigenvalue():
    data, known = VECTORS[:, :3] * VALUES[:3], complex_noise(np.random.default_rng(0), len(R), 2)
    outside = np.eye(len(R)) - known @ np.linalg.pinv(known)
    literal = []
    for node in NODES:
        A = outside @ block_diag(*steering(node[None]))
        literal.append(eigh(A.conj().T @ data @ data.conj().T @ A, A.conj().T @ A)[0][-1])
    np.testing.assert_allclose(GRID.steering.scan_gains(data, known), literal, rtol=1e-3)
