"""Both ends of a real link that is too slow, with their patience shortened."""

import socket
import time
from contextlib import closing, contextmanager
from fractions import Fraction

import zmq
from flowgraphs import DEADLINE, wait_until
from gnuradio.directloc.link import backlog, uplink
from gnuradio.directloc.link.centre import Centre
from gnuradio.directloc.link.site_message import encode_message
from gnuradio.directloc.transport.notices import Notices
from radio_messages import site_message
from scenes import CORNERS, reference_scene, ring_sites
from slow_tunnel import SlowTunnel

WINDOW = 0.01
A_FIFTH = len(encode_message(site_message())) / WINDOW / 5


@contextmanager
def centre_behind_a_slow_tunnel(wait, said):
    alone = reference_scene(ring_sites(CORNERS[:1]))
    centre = Centre(alone, "127.0.0.1:0", "covariance", wait, said.append)
    centre.start()
    try:
        with SlowTunnel(centre.endpoint, A_FIFTH) as tunnel:
            yield centre, tunnel
    finally:
        centre.stop()


def send_until_a_backlog_is_skipped(post, centre, tunnel):
    """Sends in real time, until a window of a later connection has overtaken unsent ones."""
    began, sent = time.monotonic(), 0
    while not (centre.counts.lost and tunnel.connections > 1):
        assert time.monotonic() < began + DEADLINE
        time.sleep(max(began + sent * WINDOW - time.monotonic(), 0))
        post(encode_message(site_message(0, sent, duration=WINDOW, time=Fraction(sent, 100))))
        sent += 1


def test_a_site_drops_the_backlog_in_a_tunnel_and_says_so(monkeypatch):
    monkeypatch.setattr(uplink, "ROUND_TRIP_SECONDS", 0.4)
    said = []
    with centre_behind_a_slow_tunnel(2 * DEADLINE, []) as (centre, tunnel):
        site = uplink.Uplink(tunnel.address, True, WINDOW, Notices(said.append))
        send_until_a_backlog_is_skipped(site.post, centre, tunnel)
        wait_until(lambda: any("broke or is too slow" in line for line in said))
        site.close(None)


def test_the_centre_hangs_up_on_the_backlog_of_a_site_that_would_keep_it(monkeypatch):
    monkeypatch.setattr(backlog, "_BACKLOG_MARGIN_SECONDS", 0.1)
    monkeypatch.setattr(backlog, "_GRACE_SECONDS", 0.1)
    said = []
    with (
        centre_behind_a_slow_tunnel(0.3, said) as (centre, tunnel),
        zmq.Context() as context,
        context.socket(zmq.PUSH) as site,
    ):
        site.linger, site.immediate, site.sndtimeo = 0, 1, 1000 * DEADLINE
        site.connect(f"tcp://{tunnel.address}")
        send_until_a_backlog_is_skipped(site.send, centre, tunnel)
    assert any("the links are too slow" in line for line in said)


def test_a_link_that_takes_nothing_never_holds_the_radio_up_and_is_given_the_newest(monkeypatch):
    monkeypatch.setattr(uplink, "OUTBOX_SECONDS", 2 * DEADLINE)
    monkeypatch.setattr(uplink, "_OUTBOX_BYTES", 3)
    with closing(socket.socket()) as reserved, zmq.Context() as context:
        reserved.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        reserved.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{reserved.getsockname()[1]}"
        site = uplink.Uplink(address, True, WINDOW, Notices(lambda _: None))
        for number in range(10):
            site.post(bytes([number]))
            assert site.flush()
        with context.socket(zmq.PULL) as centre:
            centre.rcvtimeo = 1000 * DEADLINE
            centre.bind(f"tcp://{address}")
            assert [centre.recv()[0] for _ in range(3)] == [7, 8, 9]
            site.close(None)
    assert (site.sent, site.dropped) == (3, 7)
