"""What Ctrl-C waits for, counted on a clock of the test's own."""

import signal
import threading
from types import SimpleNamespace

import pytest
from gnuradio.directloc.cli import running
from gnuradio.directloc.cli.stopping import stop


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_block_that_never_stops_delays_the_end_by_under_two_seconds(number, monkeypatch):
    waits, events, released = [], [], threading.Event()

    class Waiter(threading.Thread):
        def join(self, timeout=None):
            waits.append(timeout)

    def sleep(seconds):
        waits.append(seconds)
        assert len(waits) < 1000, "the signal was not heeded"
        signal.raise_signal(number)

    monkeypatch.setattr(running, "time", SimpleNamespace(sleep=sleep))
    monkeypatch.setattr(running, "threading", SimpleNamespace(Thread=Waiter))
    monkeypatch.setattr(running, "os", SimpleNamespace(_exit=lambda code: events.append(code)))
    top = SimpleNamespace(start=list, wait=released.wait, stop=lambda: events.append("stopped"))
    try:
        with stop.handling_signals(), running.until_signal() as runner:
            runner.run(top)
            signal.raise_signal(number)
            events.append("files closed")
    finally:
        released.set()
    assert events == ["stopped", "files closed", 0]
    assert sum(waits) < 2
