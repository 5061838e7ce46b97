"""With the real daemon, which gpsfake feeds with sentences written here."""

import json
import shutil
import time
from contextlib import contextmanager

import numpy as np
import pytest
from car.drives import RING, wave, write_scenario
from car.gps import driving_north, free_port
from commands import directloc
from flowgraphs import wait_until
from gnuradio.directloc.model.radio import GpsdAddress
from gnuradio.directloc.radios.gpsd import Gpsd
from gnuradio.directloc.transport.notices import Notices
from mock_kraken import MockKraken, in_real_time
from radio_field import Command

pytestmark = pytest.mark.skipif(not shutil.which("gpsfake"), reason="gpsfake is not installed")


def test_the_client_waits_for_gpsd_follows_it_and_misses_it(tmp_path):
    said, port = [], free_port()
    gpsd = Gpsd(GpsdAddress("127.0.0.1", port), Notices(said.append))
    gpsd.start()
    try:
        wait_until(lambda: said)
        assert "cannot be read" in said[0] and gpsd.pose_at(time.time()) is None
        poses = []

        def has_heading():
            poses.append(gpsd.pose_at(time.time()))
            return poses[-1] and not np.isnan(poses[-1].heading)

        with driving_north(tmp_path, port):
            wait_until(has_heading)
        assert poses[-1].position[:2] == pytest.approx((48.1, 11), abs=0.1)
        assert (poses[-1].heading + 1) % 360 == pytest.approx(1, abs=0.1)
        wait_until(lambda: gpsd.pose_at(time.time()) is None)
    finally:
        gpsd.stop()


@contextmanager
def car(folder):
    """Its Kraken hears a transmitter 70 degrees to the right."""
    rng, port = np.random.default_rng(0), free_port()

    def samples(_):
        noise = rng.standard_normal((6, 4000)).view(complex)
        return 0.1 * wave(70)[:, None] * noise[0] + 0.01 * noise[1:]

    with (
        driving_north(folder, port),
        MockKraken("v1", lambda kraken: in_real_time(kraken, samples, 10_000, 2000)) as kraken,
    ):
        site = {"gpsd": {"port": port}, "kraken": kraken.scenario_entry, "array": RING}
        yield write_scenario(folder, car=site)


def with_bearings(output):
    reports = (json.loads(line)["sites"][0] for line in output.split("\n")[:-1])
    return [report for report in reports if "bearing" in report]


def test_live_gives_true_bearings_from_a_moving_kraken(tmp_path):
    with (
        car(tmp_path) as scenario,
        Command(tmp_path / "live", "live", scenario, "--format", "jsonl") as live,
    ):
        wait_until(lambda: len(with_bearings(live.out)) > 5 or live.process.poll() is not None)
        live.press_ctrl_c()
    first, *_, last = with_bearings(live.out)
    assert last["bearing"] == pytest.approx(70, abs=2) and last["lat"] > first["lat"] > 47.9


def test_record_stores_the_route_that_locate_then_follows(tmp_path):
    run = tmp_path / "run"
    with car(tmp_path) as scenario, Command(tmp_path / "record", "record", scenario, run) as record:

        def fixes():
            return sum(path.read_text().count(",48.") for path in run.glob("*.route.csv"))

        wait_until(fixes)
        enough = fixes() + 15
        wait_until(lambda: fixes() > enough)
        record.press_ctrl_c()
    ran = directloc("locate", scenario, run, "--window", 0.1, "--format", "jsonl")
    assert with_bearings(ran.out)[-1]["bearing"] == pytest.approx(70, abs=2), ran.err
