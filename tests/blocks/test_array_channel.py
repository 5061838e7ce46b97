import numpy as np
import pmt
import pytest
import yaml
from commands import SCENES
from flowgraphs import Inbox, compile_grc, open_grc, run_to_end, top_block_class, wait_until
from gnuradio import analog, blocks, channels, directloc, gr
from gnuradio.directloc.model.simulation_settings import Wall
from gnuradio.directloc.model.steering import site_response
from scenes import WAVELENGTH, complex_noise, reference_scene
from simulated import HERE, THERE, at, simulated


def run(block, signals, after=lambda port: None):
    """The block's output, its first port's tags and its truth messages."""
    top, inbox = gr.top_block(), Inbox()
    sources = [blocks.vector_source_c(signal) for signal in signals]
    sinks = [blocks.vector_sink_c() for _ in range(20)]
    stages = [after(port) for port in range(20)]
    for port, source in enumerate(sources):
        top.connect(source, (block, port))
    for port, (stage, sink) in enumerate(zip(stages, sinks, strict=True)):
        top.connect((block, port), *([stage] if stage else []), sink)
    top.msg_connect(block, "truth", inbox, "in")
    run_to_end(top)
    tags = {str(tag.key): pmt.to_python(tag.value) for tag in sinks[0].tags()}
    return np.array([sink.data() for sink in sinks]), tags, inbox.messages


def signals(count, length=4000):
    return complex_noise(np.random.default_rng(1), count, length)


def test_each_site_hears_the_input_through_its_steering_vector():
    scene, sent = reference_scene(), signals(1)
    block = directloc.array_channel(scene, [HERE[:2]], snr_db=20, noise=False)
    samples, tags, truth = run(block, sent)
    for site, channels_here in zip(scene.sites, scene.site_slices, strict=True):
        gains = samples[channels_here] / np.outer(site_response(site, HERE, WAVELENGTH), sent[0])
        assert gains == pytest.approx(10 * gains[0, 0] / abs(gains[0, 0]), abs=1e-3)
    assert tags == {"rx_freq": 433.92e6}
    assert truth == [{"version": 1, "points": [list(HERE)]}]


def test_a_site_phase_turns_that_site_alone():
    plain, turned = (
        directloc.array_channel(reference_scene(), [HERE], noise=False) for _ in range(2)
    )
    turned.set_site_phases([0, 90])
    turned.set_snr_db([[10, 10, 30, 10]])
    ratio = run(turned, signals(1))[0] / run(plain, signals(1))[0]
    assert ratio[:, 100] == pytest.approx(np.repeat([1, 1j, 10, 1], 5), abs=1e-4)


def test_a_coherent_echo_needs_no_input_and_the_stock_channel_model_adds_the_noise():
    block = directloc.array_channel(simulated(at(HERE), at(THERE, echo_of=0)), noise=False)
    assert block.input_signature().max_streams() == 1
    samples, _, _ = run(block, signals(1), lambda n: channels.channel_model(1.0, noise_seed=n + 1))
    *noise, top = np.linalg.eigvalsh(samples @ samples.conj().T / samples.shape[1])
    assert noise == pytest.approx(np.ones(19), abs=0.25)
    assert top > 100


def test_delays_are_true_across_the_schedulers_cuts():
    scenario = simulated(at(HERE, 0), frequency_offsets=(0, 200, 0, 0))
    block = directloc.array_channel(scenario, noise=False, sample_rate=2.4e6)
    block.set_max_noutput_items(500)
    times = np.arange(4000) / 2.4e6
    tones = np.exp(2j * np.pi * np.outer([-3e5, 4e5], times))
    samples, tags, _ = run(block, [tones.sum(axis=0)])
    heard = samples[[0, 5]] * np.exp(-2j * np.pi * np.outer([0, 200], times))
    amplitudes = np.linalg.lstsq(tones.T[500:], heard.T[500:], rcond=None)[0]
    assert abs(amplitudes.T @ tones - heard)[:, 500:].max() < 1e-3
    later = (np.hypot(387, 429) - np.hypot(613, 429)) / 299_792_458
    turn = amplitudes[1, 1] / amplitudes[0, 1] / (amplitudes[1, 0] / amplitudes[0, 0])
    assert turn == pytest.approx(np.exp(-2j * np.pi * 7e5 * later), abs=0.01)
    assert tags == {"rx_freq": 433.92e6, "rx_rate": 2.4e6, "rx_time": (0, 0.0)}


def test_a_move_while_running_is_published_and_a_bad_one_changes_nothing():
    top, inbox = gr.top_block(), Inbox()
    block = directloc.array_channel(reference_scene(), [HERE], sample_rate=1e6)
    source, sink = analog.noise_source_c(analog.GR_GAUSSIAN, 1), blocks.null_sink(8)
    top.connect(source, block)
    for port in range(20):
        top.connect((block, port), (sink, port))
    top.msg_connect(block, "truth", inbox, "in")
    top.start()
    try:
        wait_until(lambda: inbox.messages)
        with pytest.raises(directloc.DirectlocError, match="cannot change while running"):
            block.set_positions([HERE, THERE])
        block.set_snr_db(3)
        block.set_positions([THERE])
        wait_until(lambda: len(inbox.messages) == 2)
    finally:
        top.stop()
        top.wait()
    assert [message["points"] for message in inbox.messages] == [[list(HERE)], [list(THERE)]]


@pytest.mark.parametrize("rate", [np.inf, np.nan, -1])
def test_an_impossible_sample_rate_is_refused(rate):
    with pytest.raises(directloc.DirectlocError, match="the sample rate is"):
        directloc.array_channel(reference_scene(), [HERE], sample_rate=rate)


def test_a_scenario_without_transmitters_is_refused():
    with pytest.raises(directloc.DirectlocError, match="give positions"):
        directloc.array_channel(reference_scene())


def test_the_fields_keywords_do_what_the_scenarios_keys_do():
    keys = {"environment": "mixed", "coupling": 0.3, "change_every_samples": 1500}
    wall = Wall(start=(-900, 600), end=(900, 600))
    by_file = directloc.array_channel(simulated(at(HERE), echo_db=(-6,), walls=(wall,), **keys))
    by_keywords = directloc.array_channel(
        simulated(at(HERE)), echo_db=-6, walls=[(wall.start, wall.end)], **keys
    )
    clean = directloc.array_channel(simulated(at(HERE)))
    one, other, plain = (run(block, signals(1))[0] for block in (by_file, by_keywords, clean))
    assert one == pytest.approx(other, abs=1e-4)
    assert np.std(one - plain) > 1


def flowgraph_file(folder, positions, inputs, **field):
    def block(name, kind, **parameters):
        states = {"coordinate": [0, 0], "rotation": 0, "state": "enabled"}
        return {"name": name, "id": kind, "parameters": parameters, "states": states}

    scenario = str(SCENES / "reference.yaml")
    options = {"id": "simulated", "generate_options": "no_gui", "run_options": "run"}
    graph = {
        "options": {"parameters": options, "states": {"state": "enabled"}},
        "blocks": [
            block("east", "variable", value="100"),
            block("source", "blocks_vector_source_x", vector="[1] * 10", repeat="False"),
            block(
                "air", "directloc_array_channel", scenario=scenario, positions=positions, **field
            ),
            block("sink", "blocks_null_sink", num_inputs="20"),
        ],
        "connections": [["source", "0", "air", str(port)] for port in range(inputs)]
        + [["air", str(port), "sink", str(port)] for port in range(20)],
        "metadata": {"file_format": 1},
    }
    (folder / "simulated.grc").write_text(yaml.safe_dump(graph))
    return folder / "simulated.grc"


def test_in_companion_the_ports_follow_the_positions_and_a_variable_moves_them(tmp_path):
    path = flowgraph_file(tmp_path, "[(east, 0), (5, 6)]", inputs=2)
    top, inbox = top_block_class(compile_grc(path, tmp_path))(), Inbox()
    top.msg_connect(top.air, "truth", inbox, "in")
    top.set_east(-40)
    run_to_end(top)
    assert inbox.messages[0]["points"] == [[-40, 0, 0], [5, 6, 0]]


def test_companion_objects_when_there_is_no_transmitter(tmp_path):
    messages = open_grc(flowgraph_file(tmp_path, "[]", inputs=1)).get_error_messages()
    assert "has no transmitter; give positions" in messages[0]


def test_companion_passes_the_field_on(tmp_path):
    field = {"environment": "'suburb'", "echo_db": "(-9, -3)", "walls": "[((0, 1), (2, 3))]"}
    code = compile_grc(flowgraph_file(tmp_path, "[(1, 2)]", inputs=1, **field), tmp_path)
    simulation = top_block_class(code)().air._scenario.simulation
    assert (simulation.errors.coupling, simulation.errors.echo_db) == (0.4, (-9, -3))
    assert len(simulation.walls) == 1


@pytest.mark.parametrize(
    ("field", "words"),
    [
        ({"coupling": "15"}, "from 0 to 1"),
        ({"echo_db": "'loud'"}, "give a number"),
        ({"walls": "[(0, 1), (2, 3)]"}, "both its ends"),
        ({"change_every": "1"}, "needs a sample rate"),
    ],
)
def test_companion_objects_to_a_field_that_cannot_be(tmp_path, field, words):
    graph = open_grc(flowgraph_file(tmp_path, "[(1, 2)]", inputs=1, **field))
    assert words in graph.get_error_messages()[0]
