"""The examples of each release, and the Python that Companion made of them then."""

import ast
import math
import re
import shutil
from pathlib import Path

import pytest
from car.gps import free_port
from commands import directloc as command
from flowgraphs import Inbox, compile_grc, qt_application, top_block_class, wait_until
from gnuradio import directloc
from releases.public_interface import arguments_of

# Metres or degrees by which a fix may be off, where the scene is too hard for the usual 20.
TOLERANCES = {"sim_car": 100, "sim_keys": 50, "sim_memory": 100, "sim_web_map": 50}


def named(pattern):
    paths = sorted(Path(__file__).parent.glob(f"release_*/examples/{pattern}"))
    names = [f"{re.findall(r'release_[0-9_]+', str(path))[-1]}-{path.stem}" for path in paths]
    return pytest.mark.parametrize("path", paths, ids=names)


@named("**/*.grc")
def test_a_flowgraph_still_compiles_with_all_its_wires(path, tmp_path):
    assert "directloc." in compile_grc(path, tmp_path).read_text()


@named("sim_*.py")
def test_generated_python_still_finds_its_transmitter(path, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(path.parent, tmp_path / "examples"))
    script = Path(path.name).absolute()
    script.write_text(re.sub(r"\b(8080|5570)\b", str(free_port()), path.read_text()))
    if path.stem == "sim_keys":
        assert command("keys", "three_masts.yaml", "keys").status == 0
    qt_application()
    top, inbox = top_block_class(script)(), Inbox()
    top.msg_connect(
        top.scanner if path.stem == "sim_scanning" else top.locator, "fixes", inbox, "in"
    )
    if path.stem == "sim_car":
        top.locator.locator.set_live(False)
    if path.stem not in ("sim_keys", "sim_scanning"):
        top.throttle.set_sample_rate(200e3)
    truth = [top.azimuth] if hasattr(top, "azimuth") else [top.east, top.north, 0]

    def is_true(fix):
        points = [source.get("position") or [source["azimuth"]] for source in fix["sources"]]
        return any(math.dist(point, truth) < TOLERANCES.get(path.stem, 20) for point in points)

    def is_found():
        """In three fixes running. Of a scan's signals, the sliders place the one at 433.945 MHz."""
        fixes = [fix for fix in inbox.messages if fix.get("frequency", math.inf) > 433.93e6]
        return len(fixes) >= 3 and all(map(is_true, fixes[-3:]))

    top.start()
    try:
        wait_until(is_found)
    finally:
        top.stop()
        top.wait()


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
