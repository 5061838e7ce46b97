"""The client is given reports in the forms and the order in which gpsd 3.22 sends them."""

import math
from datetime import datetime, timezone

import pytest
from gnuradio.directloc.model.radio import GpsdAddress
from gnuradio.directloc.radios.gpsd import Gpsd
from gnuradio.directloc.transport.notices import Notices

START = 1_780_000_000


class Client:
    def __init__(self):
        self.said, self.rows = [], []
        notices = Notices(self.said.append)
        self.gpsd = Gpsd(GpsdAddress("127.0.0.1"), notices, lambda *row: self.rows.append(row))

    def fix(self, second, device="/dev/ttyACM0", **fields):
        stamp = datetime.fromtimestamp(START + second, timezone.utc).isoformat()
        report = {"class": "TPV", "device": device, "mode": 3, "time": stamp, "lon": 11}
        self.gpsd.take_report(report | {"lat": 48 + second * 1e-4} | fields, START + second + 0.3)

    def heading(self, time, degrees):
        self.gpsd.take_report({"class": "ATT", "heading": degrees}, START + time + 0.3)


@pytest.mark.parametrize("delay", [-0.2, -0.02, 0.02, 0.2])
def test_a_heading_goes_with_the_fix_that_it_came_nearest_to(delay):
    client = Client()
    for second in range(8):
        if delay > 0:
            client.fix(second)
        if second != 4:
            client.heading(second + delay, 10.0 * second)
        if delay < 0:
            client.fix(second)
    client.gpsd.stop()
    assert [row[2] for row in client.rows[1:]] == [10, 20, 30, None, 50, 60, 70]
    assert client.gpsd.pose_at(START + 2.5).heading == pytest.approx(25)


@pytest.mark.parametrize("is_announced", [True, False])
def test_a_receiver_is_followed_under_a_new_name_and_a_second_one_is_not(is_announced):
    client = Client()
    for second in range(3):
        client.fix(second)
        client.fix(second + 0.5, "/dev/ttyUSB0", lat=50)
    if is_announced:
        report = {"class": "DEVICE", "path": "/dev/ttyACM0", "activated": 0}
        client.gpsd.take_report(report, START + 3)
    for second in range(6, 9):
        client.fix(second, "/dev/ttyACM1")
    assert "receiver" in client.said[0] and "has a fix" in client.said[1]
    assert client.gpsd.pose_at(START + 4) is None
    for second in (1.5, 7.5):
        assert client.gpsd.pose_at(START + second).position[0] == pytest.approx(48 + second * 1e-4)


def test_a_place_that_is_reckoned_or_not_finite_is_no_fix():
    client = Client()
    client.fix(0)
    with pytest.raises(ValueError, match="finite"):
        client.fix(1, lat=math.inf)
    client.fix(2, status=5)
    assert [bool(row[1]) for row in client.rows] == [True, False]
