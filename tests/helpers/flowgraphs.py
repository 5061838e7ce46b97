"""Compiling .grc files, and waiting on running flowgraphs."""

import importlib.util
import math
import os
import threading
import time
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path
from unittest import mock

import pmt
import yaml
from gnuradio import gr
from gnuradio.directloc.blocks.shared.message_block import MessageBlock

EXAMPLES = Path(__file__).parents[2] / "examples"
DEADLINE = 120


@cache
def grc_platform():
    """What grcc builds at each start, which takes seconds."""
    from gnuradio.grc.core.io import yaml as grc_yaml
    from gnuradio.grc.core.platform import Platform

    # The same YAML by the parser in C, which halves the time to compile a flowgraph.
    grc_yaml.safe_load = partial(yaml.load, Loader=yaml.CSafeLoader)
    version_parts = (gr.major_version(), gr.api_version(), gr.minor_version())
    platform = Platform(
        name="grcc", prefs=gr.prefs(), version=gr.version(), version_parts=version_parts
    )
    # Its process would import all of GNU Radio, only for the blocks' tooltips.
    platform._docstring_extractor = mock.Mock()
    platform.build_library()
    return platform


def open_grc(path):
    """The flowgraph as Companion holds it, with its errors in `get_error_messages()`."""
    flowgraph = grc_platform().make_flow_graph()
    flowgraph.grc_file_path = str(path)
    flowgraph.import_data(grc_platform().parse_flow_graph(str(path)))
    flowgraph.rewrite()
    flowgraph.validate()
    return flowgraph


def compile_grc(path, directory):
    """Compile by the call that `grcc -o directory path` makes. Returns the Python file."""
    return compiled_grc(path, directory)[1]


def compiled_grc(path, directory):
    """As `compile_grc`, but gives the flowgraph too."""
    path = Path(path).absolute()
    flowgraph, script = grc_platform().load_and_generate_flow_graph(str(path), str(directory))
    assert script, open_grc(path).get_error_messages()
    wires = grc_platform().parse_flow_graph(str(path)).get("connections", [])
    assert len(flowgraph.connections) >= len(wires), "a wire leads to a port that is not there"
    compile(Path(script).read_text(), script, "exec")
    return flowgraph, Path(script)


def top_block_class(script):
    """The flowgraph class of a compiled .grc."""
    spec = importlib.util.spec_from_file_location(script.stem, script)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return getattr(module, script.stem)


@cache
def qt_application():
    """One for all tests, which needs no display."""
    from PyQt5 import QtWidgets

    os.environ["QT_QPA_PLATFORM"] = "offscreen"
    return QtWidgets.QApplication.instance() or QtWidgets.QApplication(["tests"])


class Inbox(MessageBlock):
    """Keeps the messages of its port `in`, as `pmt.to_python` gives them."""

    def __init__(self):
        super().__init__("inbox")
        self.messages = []
        self.listen("in", lambda message: self.messages.append(pmt.to_python(message)))


def wait_until(condition, meanwhile=lambda: None):
    deadline, pause = time.monotonic() + DEADLINE, 0.002
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        meanwhile()
        time.sleep(pause)
        # A condition may cost a request or a file, and would starve what it waits for.
        pause = min(1.1 * pause, 0.03)


@contextmanager
def running_grc(path):
    """Gives a .grc file's running flowgraph, and the fixes of its locator as they come."""
    qt_application()
    top, inbox = top_block_class(compile_grc(path, Path(path).parent))(), Inbox()
    top.msg_connect(top.locator, "fixes", inbox, "in")
    top.start()
    try:
        yield top, inbox.messages
    finally:
        top.stop()
        top.wait()


def wait_for_source(fixes, place, within=5):
    """Until one of the latest fixes has a source at this place."""

    def is_found():
        sources = (source for fix in fixes[-50:] for source in fix["sources"])
        return any(math.dist(each["position"], place) < within for each in sources)

    wait_until(is_found, qt_application().processEvents)


def run_to_end(top):
    """Run a finite flowgraph, and fail if it does not end by itself."""
    top.start()
    waiter = threading.Thread(target=top.wait, daemon=True)
    waiter.start()
    waiter.join(DEADLINE)
    ended = not waiter.is_alive()
    top.stop()
    assert ended, "the flowgraph did not end by itself"
