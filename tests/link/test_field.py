"""Four mock Krakens, four `site` processes and one `fuse`, with faults."""

import json
import re
import threading
from contextlib import ExitStack, contextmanager

import numpy as np
import zmq
from flowgraphs import wait_until
from mock_kraken import HANG_UP
from radio_field import ROOFS, TRANSMITTER, Command, left_out, miss, roof_kraken, write_scenario

SIGNALS = {1000: (TRANSMITTER, 0.15)}
SPOILT, KILLED = "tower", "hill"


def cut_and_garbled(frames):
    rng = np.random.default_rng(7)
    for number, frame in enumerate(frames):
        if number % 24 == 7:
            yield frame[: rng.integers(len(frame))], HANG_UP
        elif number % 24 == 15:
            yield rng.bytes(len(frame))
        elif number % 24 == 23:
            yield frame[:5000] + rng.bytes(len(frame) - 5000)
        else:
            yield frame


@contextmanager
def bad_link(centre):
    """An address that leads to the centre, but cuts one message in six and garbles another."""
    closing = threading.Event()

    def relay():
        number = 0
        while not closing.is_set():
            if inlet.poll(20):
                message, number = inlet.recv(), number + 1
                spoilt = {2: message[:-77], 5: message[:-40] + bytes(40)}
                if outlet.poll(0, zmq.POLLOUT):
                    outlet.send(spoilt.get(number % 6, message))

    with (
        zmq.Context() as context,
        context.socket(zmq.PULL) as inlet,
        context.socket(zmq.PUSH) as outlet,
    ):
        outlet.linger = 0
        inlet.bind("tcp://127.0.0.1:0")
        address = inlet.last_endpoint.decode()
        outlet.connect(centre)
        thread = threading.Thread(target=relay)
        thread.start()
        try:
            yield address
        finally:
            closing.set()
            thread.join()


def test_fixes_stay_right_while_one_site_dies_and_another_garbles(tmp_path):
    log = tmp_path / "fixes.jsonl"

    def fixes():
        return [json.loads(line) for line in log.read_text().split("\n")[:-1]]

    def wait_for(count, condition):
        seen = len(fixes())
        wait_until(lambda: sum(condition(left_out(fix)) for fix in fixes()[seen:]) >= count)

    with ExitStack() as stack:
        krakens = {
            name: stack.enter_context(
                roof_kraken(name, SIGNALS, cut_and_garbled if name == SPOILT else iter)
            )
            for name in ROOFS
        }
        scenario = write_scenario(tmp_path / "roofs.yaml", krakens)
        options = ["--listen", "127.0.0.1:0", "--wait", 1, "--output", log]
        fuse = stack.enter_context(Command(tmp_path / "fuse", "fuse", scenario, *options))
        addresses = dict.fromkeys(ROOFS, fuse.address())
        addresses[SPOILT] = stack.enter_context(bad_link(fuse.address()))

        def start(name):
            arguments = ["site", scenario, name, "--to", addresses[name]]
            return stack.enter_context(Command(tmp_path / name, *arguments))

        sites = {name: start(name) for name in ROOFS}
        wait_for(5, lambda out: not out)
        sites[KILLED].process.kill()
        wait_for(5, lambda out: "nothing came" in out.get(KILLED, ""))
        sites[KILLED] = start(KILLED)
        wait_for(5, lambda out: not out)
        wait_for(1, lambda out: "was lost" in out.get(SPOILT, ""))
        # The centre goes last, so that no site sends to a port that is no longer ours.
        for command in [*sites.values(), fuse]:
            command.press_ctrl_c()

    assert log.read_text().endswith("\n")
    assert fuse.out == "", "only fixes may go to standard output, and they went to the log"
    summary = re.search(r"(\d+) fixes, .* (\d+) lost, (\d+) garbled", fuse.err)
    assert int(summary[1]) == len(fixes())
    assert min(int(summary[2]), int(summary[3])) > 0
    assert "garbled" in sites[SPOILT].err
    assert "closed the connection" in sites[SPOILT].err
    assert f"site {KILLED} is left out" in fuse.err
    times = [fix["time"] for fix in fixes()]
    assert times == sorted(set(times))
    for fix in fixes():
        if len(left_out(fix)) <= 1:
            assert fix["status"] == "ok"
            assert miss(fix) < 3, fix
        elif fix["status"] == "ok":
            assert miss(fix) < 3 * fix["sources"][0]["ellipse"]["semi_major"], fix
