"""What was heard outlives a change of settings, but not a new calibration of its site."""

import numpy as np
import pmt
import pytest
from car.drives import SQUARE, along, drive, estimator, heard, miss, write_scenario
from flowgraphs import Inbox, run_to_end
from gnuradio import blocks, directloc, gr
from gnuradio.directloc import Estimator
from gnuradio.directloc.blocks.shared.poses import poses_to_pmt
from gnuradio.directloc.model.calibration import SiteCalibration
from gnuradio.directloc.model.route import Pose
from scenes import covariance_of, errors_of, reference_scene

SCENE, HERE = reference_scene(), np.array([113.0, -171, 0])
INSIDE = (200, 350)
CHANGES = {
    "nothing but a stop": lambda locator: None,
    "loading": lambda locator: locator.set_loading(0.01),
    "sources": lambda locator: locator.set_sources("auto"),
    "memory": lambda locator: locator.set_memory(5000),
}


def last_fix(locator, matrices, tags=()):
    """Starts and stops the block, as unlock() and lock() do."""
    data = np.array([matrix.flatten(order="F") for matrix in matrices], np.complex64)
    top, inbox = gr.top_block(), Inbox()
    top.connect(blocks.vector_source_c(data.ravel(), False, data.shape[1], tags), locator)
    top.msg_connect(locator, "fixes", inbox, "in")
    run_to_end(top)
    # `disconnect_all` would leave the locator publishing to this inbox, which is about to be freed.
    top.msg_disconnect(locator, "fixes", inbox, "in")
    top.disconnect_all()
    return directloc.Fix.from_dict(inbox.messages[-1])


@pytest.mark.parametrize("change", [*CHANGES.values(), lambda block: block.set_method("music")])
def test_a_source_that_has_fallen_silent_is_still_remembered_after_a_change(change):
    locator = directloc.locator(SCENE, memory="all", snapshots=1000)
    last_fix(locator, [covariance_of(SCENE, [HERE], 10, np.random.default_rng(0), 1000)])
    change(locator)
    assert errors_of(last_fix(locator, [np.eye(20)]), [HERE]).max() < 5


@pytest.mark.parametrize("change", CHANGES)
def test_a_drive_outlives_a_change(change, tmp_path):
    locator = directloc.locator(write_scenario(tmp_path), snapshots=1024)
    rng, poses = np.random.default_rng(0), list(along(SQUARE, 40))
    values = (poses_to_pmt({"car": Pose([*place, 0], heading)}) for place, heading in poses)
    tags = [
        gr.python_to_tag((at, pmt.intern("poses"), value, pmt.PMT_F))
        for at, value in enumerate(values)
    ]
    last_fix(locator, [heard(*pose, [INSIDE], rng) for pose in poses], tags)
    CHANGES[change](locator)
    assert miss(last_fix(locator, [np.eye(5)]).sources[0], INSIDE) < 30


def test_a_new_calibration_is_not_blended_with_what_was_heard_without_it():
    rng, locator = np.random.default_rng(1), Estimator(SCENE, memory="all")
    gains = np.exp(0.5j * rng.standard_normal((4, 5)))

    def fix():
        covariance = covariance_of(SCENE, [HERE], 10, rng, 4000, common_clock=False)
        return locator.locate(covariance * np.outer(gains, gains.conj()), 4000)

    for _ in range(10):
        fix()
    for site, own in zip(SCENE.sites, gains, strict=True):
        locator.set_calibration(site.name, SiteCalibration(own))
    calibrated = fix()
    assert errors_of(calibrated, [HERE]).max() < 3 and not calibrated.warnings


def test_a_calibration_clears_only_its_own_site_and_only_if_it_is_new():
    locator = Estimator(SCENE, memory="all")
    locator.set_calibration("site0", SiteCalibration(np.ones(5)))
    locator.locate(covariance_of(SCENE, [HERE], 10, np.random.default_rng(2), 1000), 1000)
    for name in ("site0", "site1"):
        locator.set_calibration(name, SiteCalibration(np.ones(5)))
    fix = locator.locate(np.eye(20), 1000, absent={site.name: "away" for site in SCENE.sites})
    assert [site.used for site in fix.sites] == [True, False, True, True]
    assert errors_of(fix, [HERE]).max() < 5


def test_a_new_calibration_clears_a_drive(tmp_path):
    locator = estimator(tmp_path)
    assert drive(locator, along(SQUARE, 40), [INSIDE])[-1].sources
    locator.set_calibration("car", SiteCalibration(np.exp(1j * np.arange(5))))
    assert not locator.locate(np.eye(5), 1024, poses={"car": ((0, 0), 0)}).sources


@pytest.mark.parametrize("time", [None, np.nan, np.inf])
def test_a_window_with_no_time_neither_erases_a_drive_nor_is_placed_by_a_guess(time, tmp_path):
    poses, rng = list(along(SQUARE, 40)), np.random.default_rng(3)
    rows = (f"{0.1 * at},{east},{north},{way}" for at, ((east, north), way) in enumerate(poses))
    (tmp_path / "route.csv").write_text("\n".join(["time,east,north,heading", *rows]))
    locator = Estimator(
        directloc.Scenario.load(write_scenario(tmp_path, car={"route": "route.csv"}))
    )
    for at, pose in enumerate(poses):
        fix = locator.locate(heard(*pose, [INSIDE], rng), 1024, time=time if at == 45 else 0.1 * at)
        if at == 45:
            assert fix.time is None and not fix.sites[0].used
        if at == 46:
            assert miss(fix.sources[0], INSIDE) < 50


@pytest.mark.parametrize(
    ("bands", "more"), [(4, {"time": 11.0}), (1, {"time": 1.0, "poses": {"site0": ((0, 0), 0)}})]
)
def test_a_window_that_is_refused_erases_nothing(bands, more):
    locator = Estimator(SCENE, memory="all")
    locator.locate(
        covariance_of(SCENE, [HERE], 10, np.random.default_rng(4), 1000), 1000, time=10.0
    )
    with pytest.raises(directloc.DirectlocError):
        locator.locate([np.eye(20)] * bands, 1000, **more)
    assert errors_of(locator.locate(np.eye(20), 1000, time=12.0), [HERE]).max() < 5
