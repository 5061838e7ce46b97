"""Our blocks as Companion sees them."""

import shutil
from types import SimpleNamespace

import pytest
from flowgraphs import EXAMPLES, compile_grc, grc_platform, open_grc, top_block_class


@pytest.fixture
def flowgraph(tmp_path):
    for file in ("sim_direction_finding.grc", "one_site.yaml"):
        shutil.copy(EXAMPLES / file, tmp_path)
    return open_grc(tmp_path / "sim_direction_finding.grc")


def errors_after_edit(flowgraph):
    flowgraph.rewrite()
    flowgraph.validate()
    return " ".join(flowgraph.get_block("locator").get_error_messages())


def stream_inputs(flowgraph):
    return sum(port.domain == "stream" for port in flowgraph.get_block("locator").sinks)


def edit_scenario(directory, old, new):
    file = directory / "one_site.yaml"
    file.write_text(file.read_text().replace(old, new))


def test_the_ports_follow_the_scenario_file(flowgraph, tmp_path):
    assert (stream_inputs(flowgraph), errors_after_edit(flowgraph)) == (5, "")
    edit_scenario(tmp_path, "elements: 5", "elements: 12")
    errors_after_edit(flowgraph)
    assert stream_inputs(flowgraph) == 12


def test_a_slip_in_the_scenario_is_named_and_costs_no_wires(flowgraph, tmp_path):
    wires = len(flowgraph.connections)
    edit_scenario(tmp_path, "heading", "haeding")
    assert "haeding" in errors_after_edit(flowgraph)
    assert len(flowgraph.connections) == wires


def wires_of(flowgraph):
    return [
        tuple(wire)
        for wire in sorted(connection.export_data() for connection in flowgraph.connections)
    ]


def labels(ports):
    return [port.name for port in ports if port.domain == "stream"]


@pytest.fixture
def four_sites(tmp_path):
    """As the release wrote it, with no record of its sites."""
    released = EXAMPLES.parent / "tests/promises/release_1_0/examples"
    for file in ("sim_music.grc", "four_sites.yaml"):
        shutil.copy(released / file, tmp_path)
    return tmp_path / "sim_music.grc"


SITE_LABELS = [f"{site} {at}" for site in ("roof", "mast", "tower", "van") for at in range(5)]


def test_ports_are_named_by_site_and_element(four_sites):
    flowgraph = open_grc(four_sites)
    assert labels(flowgraph.get_block("locator").sinks) == SITE_LABELS
    assert labels(flowgraph.get_block("channel").sources) == SITE_LABELS
    assert ("channel", "19", "locator", "19") in wires_of(flowgraph)


@pytest.mark.parametrize(
    "typed", ["four_sits.yaml", "", ".", "x" * 300, "no_variable[0]"], ids=lambda text: text[:14]
)
def test_a_typo_in_the_path_costs_no_wires_even_if_saved(four_sites, typed):
    flowgraph = open_grc(four_sites)
    wires = wires_of(flowgraph)
    for name in ("locator", "channel"):
        flowgraph.get_block(name).params["scenario"].set_value(typed)
    assert errors_after_edit(flowgraph)
    grc_platform().save_flow_graph(str(four_sites), flowgraph)
    flowgraph = open_grc(four_sites)
    assert wires_of(flowgraph) == wires
    assert labels(flowgraph.get_block("locator").sinks) == SITE_LABELS
    for name in ("locator", "channel"):
        flowgraph.get_block(name).params["scenario"].set_value("four_sites.yaml")
    errors_after_edit(flowgraph)
    assert flowgraph.is_valid()


def test_a_released_flowgraph_keeps_its_wires_without_its_scenario(four_sites):
    wires = wires_of(open_grc(four_sites))
    four_sites.with_name("four_sites.yaml").unlink()
    flowgraph = open_grc(four_sites)
    assert "No such file" in errors_after_edit(flowgraph)
    assert wires_of(flowgraph) == wires


def open_as_the_qt_companion_does(path):
    """The steps of `open_triggered` in 3.10.12, which never sets `grc_file_path`."""
    tabs = SimpleNamespace(indexOf=lambda view: 1, tabText=["Untitled", path.name].__getitem__)
    window = SimpleNamespace(recent_files=[str(path), "older.grc"], tabWidget=tabs)
    flowgraph = grc_platform().make_flow_graph()
    flowgraph.gui = SimpleNamespace(filename=None, view=SimpleNamespace(window=lambda: window))
    flowgraph.import_data(grc_platform().parse_flow_graph(str(path)))
    flowgraph.gui.filename = str(path)
    window.recent_files.insert(0, "/elsewhere/opened_later.grc")
    return flowgraph


def test_the_qt_companion_finds_the_scenario_beside_the_flowgraph(four_sites):
    flowgraph = open_as_the_qt_companion_does(four_sites)
    assert errors_after_edit(flowgraph) == "" and flowgraph.is_valid()
    assert labels(flowgraph.get_block("locator").sinks) == SITE_LABELS
    assert wires_of(flowgraph) == wires_of(open_grc(four_sites))


def test_the_qt_companion_keeps_the_wires_without_the_scenario(four_sites):
    wires = wires_of(open_grc(four_sites))
    four_sites.with_name("four_sites.yaml").unlink()
    assert wires_of(open_as_the_qt_companion_does(four_sites)) == wires


def test_an_undo_keeps_wires_that_were_never_saved_while_the_scenario_is_missing(four_sites):
    flowgraph = open_grc(four_sites)
    wires, state = wires_of(flowgraph), flowgraph.export_data()
    for file in (four_sites, four_sites.with_name("four_sites.yaml")):
        file.unlink()
    flowgraph.import_data(state)
    assert wires_of(flowgraph) == wires


@pytest.mark.parametrize("word", ["doa", "direction", "tdoa"])
def test_the_block_search_finds_the_locator(word):
    """Companion looks for the word in each block's id and label."""
    assert word in grc_platform().blocks["directloc_direct_locator"].label.lower()


def test_settings_that_cannot_work_are_refused_before_the_run(flowgraph):
    parameters = flowgraph.get_block("locator").params
    for name, value in {"method": "music", "sources": 2, "coherent": True}.items():
        parameters[name].set_value(value)
    assert "cannot separate coherent sources" in errors_after_edit(flowgraph)


def test_covariance_and_locator_join_with_their_defaults(tmp_path):
    flowgraph = grc_platform().make_flow_graph()
    flowgraph.options_block.params["id"].set_value("joined")
    flowgraph.options_block.params["generate_options"].set_value("no_gui")
    keys = ("blocks_null_source", "directloc_covariance", "directloc_locator", "directloc_tracker")
    source, covariance, locator, tracker = chain = [flowgraph.new_block(key) for key in keys]
    for index, block in enumerate(chain):
        block.params["id"].set_value(f"block_{index}")
    locator.params["scenario"].set_value(EXAMPLES / "one_site.yaml")
    flowgraph.rewrite()
    flowgraph.rewrite()
    for sink in covariance.sinks:
        flowgraph.connect(source.sources[0], sink)
    flowgraph.connect(covariance.sources[0], locator.sinks[0])
    flowgraph.connect(locator.sources[0], tracker.sinks[0])
    debug = flowgraph.new_block("blocks_message_debug")
    debug.params["id"].set_value("debug")
    flowgraph.connect(tracker.sources[0], debug.sinks[0])
    grc_platform().save_flow_graph(str(tmp_path / "joined.grc"), flowgraph)
    top = top_block_class(compile_grc(tmp_path / "joined.grc", tmp_path))()
    assert top.block_2.input_signature().sizeof_stream_item(0) == 8 * 5 * 5


@pytest.mark.parametrize(
    ("kind", "settings", "reason"),
    [
        ("array_channel", {"positions": "[(100, 50)]"}, None),
        ("array_channel", {"positions": "(100, 50)"}, "as in [(100, 50)]"),
        ("array_channel", {"positions": "100"}, "as in [(100, 50)]"),
        ("array_channel", {"positions": "[(1, 2)]", "snr_db": "[1, 2]"}, "2 SNRs for 1"),
        ("calibrator", {"transmitter": "10, 20"}, None),
        ("calibrator", {"transmitter": "abc"}, "abc"),
        ("calibrator", {"sites": "rof"}, "has no site 'rof'"),
        ("cot_sink", {"address": "127.0.0.1:4242"}, None),
        ("cot_sink", {}, "the address at which TAK listens"),
        ("fix_sink", {"path": "fixes.CSV"}, None),
        ("fix_sink", {"path": "fixes.json"}, "does not tell the format"),
        ("web_sink", {"address": "0.0.0.0:8080"}, None),
        ("web_sink", {"address": "pi"}, "PORT or HOST:PORT"),
    ],
)
def test_a_mistake_is_explained_on_its_block(kind, settings, reason):
    flowgraph = grc_platform().make_flow_graph()
    block = flowgraph.new_block(f"directloc_{kind}")
    for name, value in (
        {"id": "block", "scenario": EXAMPLES / "four_sites.yaml"} | settings
    ).items():
        if name in block.params:
            block.params[name].set_value(value)
    flowgraph.rewrite()
    flowgraph.rewrite()
    flowgraph.validate()
    errors = " ".join(m for _, m in block.iter_error_messages() if "not connected" not in m)
    assert reason in errors if reason else not errors
