"""The examples of release 1.0, and the Python that Companion made of them then."""

import ast
from pathlib import Path

import numpy as np
import pytest
from flowgraphs import Inbox, compile_grc, qt_application, top_block_class, wait_until
from gnuradio import directloc
from public_interface import arguments_of

EXAMPLES = Path(__file__).parent / "release_1_0" / "examples"


def named(pattern):
    return pytest.mark.parametrize("path", sorted(EXAMPLES.glob(pattern)), ids=lambda p: p.stem)


@named("**/*.grc")
def test_a_flowgraph_still_compiles_with_all_its_wires(path, tmp_path):
    assert "directloc." in compile_grc(path, tmp_path).read_text()


@named("sim_*.py")
def test_generated_python_still_finds_its_transmitter(path, monkeypatch):
    monkeypatch.chdir(EXAMPLES)
    qt_application()
    top, inbox = top_block_class(path)(), Inbox()
    top.msg_connect(top.locator, "fixes", inbox, "in")
    top.throttle.set_sample_rate(200e3)
    top.start()
    try:
        wait_until(lambda: len(inbox.messages) >= 2)
    finally:
        top.stop()
        top.wait()
    truth = (65,) if hasattr(top, "set_azimuth") else (113, -71, 0)
    found = [s.get("position") or (s["azimuth"],) for s in inbox.messages[1]["sources"]]
    assert np.linalg.norm(np.subtract(found, truth), axis=1).min() < 20


@named("hardware/*.py")
def test_generated_python_for_radios_makes_calls_that_we_still_take(path):
    calls = [
        node
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.Call) and ast.unparse(node.func).startswith("directloc.")
    ]
    assert calls
    for call in calls:
        arguments = arguments_of(getattr(directloc, call.func.attr).__init__)
        unfilled = {name: default for name, _, default in arguments[len(call.args) :]}
        keywords = {keyword.arg for keyword in call.keywords}
        assert keywords <= unfilled.keys()
        assert {name for name, default in unfilled.items() if default is None} <= keywords
