import numpy as np
import pmt
import pytest
import yaml
from calibration_scenes import (
    BEACON,
    SCENARIO,
    all_rings,
    heard,
    random_gains,
    relative,
    ring_response,
)
from flowgraphs import Inbox, compile_grc, run_to_end, top_block_class, wait_until
from gnuradio import blocks, directloc, gr
from gnuradio.directloc.model.calibration import SiteCalibration
from gnuradio.directloc.scenario.calibration_file import load_calibration, save_calibration
from scenes import CORNERS, reference_scene

WINDOW = 1024
TARGET = (113.0, -71.0, 0.0)


class Radios(gr.sync_block):
    """Twenty channels that give what the test feeds them, and end at None."""

    def __init__(self):
        super().__init__("radios", None, [np.complex64] * 20)
        self.fed = []

    def work(self, _, outputs):
        if not self.fed or self.fed[0] is None:
            return -1 if self.fed else 0
        count = min(len(outputs[0]), self.fed[0].shape[1])
        for output, samples in zip(outputs, self.fed[0], strict=True):
            output[:count] = samples[:count]
        self.fed[0] = self.fed[0][:, count:]
        if not self.fed[0].size:
            self.fed.pop(0)
        return count


def chain(calibrator):
    top, radios, inbox = gr.top_block(), Radios(), Inbox()
    covariance, locator = directloc.covariance(20, WINDOW), directloc.locator(reference_scene())
    for channel in range(20):
        top.connect((radios, channel), (covariance, channel))
    top.connect(covariance, calibrator, locator)
    top.msg_connect(calibrator, "calibration", locator, "calibration")
    top.msg_connect(locator, "fixes", inbox, "in")
    top.python_blocks = (radios, locator, inbox)
    return top, radios, inbox.messages


def misses(fixes):
    return [np.linalg.norm(np.subtract(fix["sources"][0]["position"], TARGET)) for fix in fixes]


def test_it_calibrates_at_the_start_and_again_after_the_radios_change_phase(tmp_path):
    rng = np.random.default_rng(0)
    before, after = random_gains(rng), random_gains(rng)
    calibrator = directloc.calibrator(reference_scene(), windows=2, path=tmp_path / "cal.csv")
    top, radios, fixes = chain(calibrator)
    radios.fed += [
        heard(rng, r, before, samples=2 * WINDOW) for r in (np.ones(20), all_rings(TARGET))
    ]
    top.start()
    try:
        wait_until(lambda: len(fixes) == 2)
        calibrator.set_transmitter(BEACON)
        calibrator.to_basic_block()._post(pmt.intern("calibrate"), pmt.PMT_T)
        wait_until(lambda: calibrator.empty_p(pmt.intern("calibrate")))
        radios.fed += [
            heard(rng, all_rings(p), after, samples=3 * WINDOW) for p in (BEACON, TARGET)
        ]
        wait_until(lambda: len(fixes) == 5)
    finally:
        top.stop()
        top.wait()
    assert max(misses(fixes)) < 2
    saved = load_calibration(tmp_path / "cal.csv")["site3"].gains
    np.testing.assert_allclose(relative(saved), relative(after[15:]), rtol=0.02)


def test_a_site_whose_calibration_fails_is_left_out_of_the_fixes(capfd):
    rng = np.random.default_rng(1)
    gains = random_gains(rng)
    calibrator = directloc.calibrator(reference_scene(), windows=1)
    top, radios, fixes = chain(calibrator)
    responses = (np.arange(20) < 15, all_rings(TARGET))
    radios.fed += [*(heard(rng, r, gains, samples=WINDOW) for r in responses), None]
    run_to_end(top)
    (fix,) = fixes
    assert [site["used"] for site in fix["sites"]] == [True, True, True, False]
    assert misses(fixes)[0] < 3
    assert "site3 is not calibrated: the signal is too weak" in "".join(capfd.readouterr())


def test_it_needs_no_output_and_takes_bands_and_chosen_sites():
    gains = random_gains(np.random.default_rng(2))
    band = (100 * np.outer(gains, gains.conj()) + np.eye(20)).T.ravel()
    source = blocks.vector_source_c([*band, *(0 * band)] * 4, False, 800)
    calibrator = directloc.calibrator(reference_scene(), sites="site1", bands=2, snapshots=WINDOW)
    top, inbox = gr.top_block(), Inbox()
    top.connect(source, calibrator)
    top.msg_connect(calibrator, "calibration", inbox, "in")
    run_to_end(top)
    ((site,),) = (message["sites"] for message in inbox.messages)
    assert (site["name"], site["frequency"]) == ("site1", 433.92e6)
    np.testing.assert_allclose(relative(site["gains"]), relative(gains[5:10]), rtol=1e-4)


@pytest.mark.parametrize("transmitter", ["", "-150, 220"])
def test_companion_builds_selector_and_calibrator(tmp_path, transmitter):
    def block(name, kind, **parameters):
        return {"name": name, "id": kind, "parameters": parameters, "states": {"state": "enabled"}}

    (tmp_path / "sites.yaml").write_text(SCENARIO)
    flowgraph = {
        "options": {"parameters": {"id": "top", "generate_options": "no_gui"}, "states": {}},
        "blocks": [
            block("samp_rate", "variable", value="2.4e6"),
            block("radio", "blocks_null_source"),
            block("selector", "directloc_channel_selector", channels="1"),
            block("sink", "blocks_null_sink"),
            block("vectors", "blocks_null_source", vlen="400"),
            block("gains", "directloc_calibrator", scenario="sites.yaml", transmitter=transmitter),
        ],
        "connections": [
            [source, "0", sink, "0"]
            for source, sink in (("radio", "selector"), ("selector", "sink"), ("vectors", "gains"))
        ],
        "metadata": {"file_format": 1},
    }
    (tmp_path / "top.grc").write_text(yaml.dump(flowgraph))
    top = top_block_class(compile_grc(tmp_path / "top.grc", tmp_path))()
    top.set_samp_rate(2e6)
    assert top.selector.oversampling() == pytest.approx(1.26, abs=0.01)
    assert isinstance(top.gains, directloc.calibrator)


def test_a_renewal_keeps_what_was_learnt_and_hands_it_to_the_locator(tmp_path):
    rng, path = np.random.default_rng(0), tmp_path / "cal.csv"
    coupling, gains = np.eye(5) + 0.2j * np.roll(np.eye(5), 1, axis=0), random_gains(rng)
    learnt = SiteCalibration(np.ones(5), coupling=coupling, heading=97.0, heading_error=0.1)
    save_calibration(path, {"site0": learnt})
    response = all_rings(TARGET)
    response[:5] = coupling @ ring_response(TARGET, CORNERS[0], heading=97)
    top, radios, fixes = chain(directloc.calibrator(reference_scene(), windows=2, path=path))
    radios.fed += [heard(rng, r, gains, samples=2 * WINDOW) for r in (np.ones(20), response)]
    top.start()
    try:
        wait_until(lambda: len(fixes) == 2)
    finally:
        top.stop()
        top.wait()
    assert max(misses(fixes)) < 2
    assert abs(fixes[-1]["sites"][0]["bearing_residuals"][0]) < 0.3
    saved = load_calibration(path)["site0"]
    np.testing.assert_allclose(saved.coupling, coupling)
    np.testing.assert_allclose(relative(saved.gains), relative(gains[:5]), rtol=0.02)
