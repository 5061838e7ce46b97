import gc
import threading
import weakref
from dataclasses import replace

import numpy as np
import pmt
import pytest
from flowgraphs import Inbox, run_to_end, wait_until
from gnuradio import blocks, directloc, gr
from gnuradio.directloc.blocks.shared.calibration_message import calibrations_to_pmt
from gnuradio.directloc.blocks.shared.pacing import WorkBudget
from gnuradio.directloc.estimation.localizer import Localizer
from gnuradio.directloc.model.calibration import SiteCalibration
from scenes import FREQUENCY, covariance_of, reference_scene
from threadpoolctl import threadpool_info, threadpool_limits

SCENE = reference_scene()
HERE, THERE = (113.0, -71.0, 0.0), (-200.0, 150.0, 0.0)


def exact(*points):
    return covariance_of(SCENE, np.array(points), 10, np.random.default_rng(0))


def tag(offset, key, value):
    return gr.python_to_tag((offset, pmt.intern(key), pmt.to_pmt(value), pmt.PMT_F))


def flowgraph(locator, matrices, tags=(), repeat=False):
    data = np.array([matrix.flatten(order="F") for matrix in matrices], np.complex64)
    top, inbox = gr.top_block(), Inbox()
    top.connect(blocks.vector_source_c(data.ravel(), repeat, data.shape[1], tags), locator)
    top.msg_connect(locator, "fixes", inbox, "in")
    return top, inbox


def fixes_of(locator, matrices, tags=()):
    top, inbox = flowgraph(locator, matrices, tags)
    run_to_end(top)
    return inbox.messages


def positions(fix):
    return np.array(sorted(source["position"] for source in fix["sources"]))


def at(*points):
    return pytest.approx(np.array(sorted(points)), abs=0.1)


def log(capfd):
    return "".join(capfd.readouterr())


def test_untagged_vectors_give_a_fix_each_and_one_word_on_the_window_length(capfd):
    fixes = fixes_of(directloc.locator(SCENE, method="ml", sources=2), [exact(HERE, THERE)] * 3)
    assert [(fix["window"], fix["time"]) for fix in fixes] == [(0, None), (1, None), (2, None)]
    assert positions(fixes[-1]) == at(HERE, THERE)
    assert log(capfd).count("'snapshots' tag") == 1


def test_tags_give_the_frequency_the_time_and_the_size_of_the_ellipse():
    tags = [tag(0, "rx_freq", FREQUENCY), tag(0, "snapshots", 1000), tag(0, "rx_rate", 1e3)]
    tags += [tag(0, "rx_time", (50, 0.25)), tag(1, "snapshots", 16000), tag(2, "oversampling", 4.0)]
    fixes = fixes_of(directloc.locator(replace(SCENE, frequency=None)), [exact(HERE)] * 3, tags)
    assert positions(fixes[-1]) == at(HERE) and fixes[0]["time"] == 50.75
    sizes = np.array([fix["sources"][0]["ellipse"]["semi_major"] for fix in fixes])
    assert sizes / sizes[0] == pytest.approx([1, 1 / 4, 1 / 2], rel=0.05)


def test_an_absent_site_is_left_out_for_that_window_only():
    tags = [tag(0, "absent", {"site2": "no link"})]
    first, second = fixes_of(directloc.locator(SCENE), [exact(HERE)] * 2, tags)
    assert (first["sites"][2]["used"], first["sites"][2]["reason"]) == (False, "no link")
    assert second["sites"][2]["used"] and positions(first) == at(HERE)


def test_no_fault_ends_the_block():
    matrices = [exact(HERE), np.full((20, 20), np.nan), exact(HERE), exact(HERE)]
    tags = [tag(1, "rx_freq", FREQUENCY), tag(2, "rx_time", "noon")]
    fixes = fixes_of(directloc.locator(replace(SCENE, frequency=None)), matrices, tags)
    assert [fix["status"] for fix in fixes] == ["bad-input"] * 3 + ["ok"]
    assert "frequency" in fixes[0]["warnings"][0] and "rx_time" in fixes[2]["warnings"][0]


def test_the_surface_is_computed_only_if_connected(monkeypatch):
    calls, surface = [], Localizer.surface
    monkeypatch.setattr(Localizer, "surface", lambda e: calls.append(1) or surface(e))
    fixes_of(directloc.locator(SCENE), [exact(HERE)])
    assert not calls
    locator, surfaces = directloc.locator(SCENE), Inbox()
    top, _fixes = flowgraph(locator, [exact(HERE)])
    top.msg_connect(locator, "surface", surfaces, "in")
    run_to_end(top)
    (message,) = surfaces.messages
    east, north = message["coordinates"]
    row, column = divmod(message["values"].argmax(), len(north))
    assert (east[row], north[column]) == pytest.approx(HERE[:2], abs=east[1] - east[0])


def test_settings_change_while_it_runs_and_a_refused_one_stays(capfd):
    locator = directloc.locator(SCENE, snapshots=4096, frequency=0.8 * FREQUENCY)
    top, inbox = flowgraph(locator, [exact(HERE, THERE)], repeat=True)

    def settled_fix():
        # The inbox may lag, so count the windows at the locator.
        window = locator.nitems_read(0) + 2
        wait_until(lambda: inbox.messages and inbox.messages[-1]["window"] >= window)
        return inbox.messages[-1]

    top.start()
    try:
        assert len(settled_fix()["sources"]) == 1
        locator.set_sources(2)
        locator.set_method("music")
        locator.set_frequency(FREQUENCY)
        locator.set_coherent(True)
        locator.set_method("magic")
        locator.set_sources(99)
        locator.set_frequency(-1)
        fix = settled_fix()
    finally:
        top.stop()
        top.wait()
    assert fix["method"] == "music" and positions(fix) == at(HERE, THERE)
    assert log(capfd).count(" stays ") == 4


def test_a_calibration_message_corrects_the_channels_and_outlasts_a_change_of_method():
    gains = np.exp(2j * np.pi * np.random.default_rng(1).random(20))
    calibrations = {
        site.name: SiteCalibration(gains[channels], FREQUENCY)
        for site, channels in zip(SCENE.sites, SCENE.site_slices, strict=True)
    }
    locator = directloc.locator(SCENE)
    locator.post(pmt.intern("calibration"), pmt.intern("nonsense"))
    locator.post(pmt.intern("calibration"), calibrations_to_pmt(calibrations))
    spoiled = exact(HERE) * np.outer(gains, gains.conj())
    top, inbox = flowgraph(locator, [spoiled])
    run_to_end(top)
    assert positions(inbox.messages[0]) == at(HERE)
    locator.set_method("rml")
    (fix,) = fixes_of(locator, [spoiled])
    assert fix["method"] == "rml" and positions(fix) == at(HERE)


@pytest.mark.parametrize("live", [False, True])
def test_a_slow_locator_skips_to_the_newest_window_only_when_live(live, monkeypatch):
    locate = Localizer.locate

    def slowly(*arguments, **keywords):
        threading.Event().wait(0.02)
        return locate(*arguments, **keywords)

    monkeypatch.setattr(Localizer, "locate", slowly)
    locator = directloc.locator(replace(SCENE, frequency=None), live=live)
    tags = [tag(18, "rx_freq", FREQUENCY)]
    fixes = fixes_of(locator, [exact(HERE)] * 19 + [exact(THERE)], tags)
    assert (fixes[-1]["window"], positions(fixes[-1])) == (19, at(THERE))
    assert len(fixes) + locator.skipped() == 20
    assert (locator.skipped() > 0) == live


def test_a_burst_is_not_mistaken_for_slowness():
    now = [0.0]
    budget = WorkBudget(lambda: now[0])

    def behind_after(windows, seconds_each):
        for _ in range(windows):
            with budget.working():
                now[0] += seconds_each
        return budget.is_behind

    for _ in range(10):
        assert not behind_after(20, 0.003)
        now[0] += 0.4
    assert behind_after(50, 0.003)
    now[0] += 0.4
    assert not behind_after(1, 0.003)


def test_blas_has_one_thread_while_a_locator_runs_and_its_own_afterwards():
    def threads():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    if not threads():
        pytest.skip("this NumPy's BLAS has no threads")
    first, second = directloc.locator(SCENE), directloc.locator(SCENE)
    with threadpool_limits(2, user_api="blas"):
        first.start(), second.start(), first.stop()
        assert threads() == {1}
        second.stop()
        assert threads() == {2}


def test_the_last_fix_passes_the_tracker_and_the_flowgraph_ends():
    locator, tracker, tracked = directloc.locator(SCENE), directloc.tracker(), Inbox()
    top, _fixes = flowgraph(locator, [exact(HERE)] * 30)
    top.msg_connect(locator, "fixes", tracker, "fixes")
    top.msg_connect(tracker, "fixes", tracked, "in")
    run_to_end(top)
    assert [fix["sources"][0]["id"] for fix in tracked.messages] == [1] * 30


def test_a_locator_lives_while_its_flowgraph_needs_it_and_no_longer():
    locator = directloc.locator(SCENE)
    top, inbox = flowgraph(locator, [exact(HERE)])
    locator = weakref.ref(locator)
    gc.collect()
    assert locator() is not None
    run_to_end(top)
    gc.collect()
    assert locator() is not None, "the flowgraph may be started again"
    del top
    gc.collect()
    assert len(inbox.messages) == 1 and locator() is None


def test_a_method_that_cannot_use_bands_is_refused_before_any_window(capfd):
    with pytest.raises(directloc.DirectlocError, match="sub-bands"):
        directloc.locator(SCENE, "music", bands=8)
    directloc.locator(SCENE, bands=8).set_method("music")
    assert "method stays ml" in log(capfd)
