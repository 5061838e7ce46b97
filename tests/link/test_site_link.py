"""site_sender to site_receiver, over ZeroMQ on loopback."""

import socket
import threading
import time
from contextlib import ExitStack, contextmanager
from fractions import Fraction

import numpy as np
import pytest
import zmq
from flowgraphs import DEADLINE, run_to_end, wait_until
from gnuradio import blocks, directloc, gr, zeromq
from gnuradio.directloc.link import centre, site_state
from gnuradio.directloc.link.endpoint import endpoint_of
from gnuradio.directloc.link.site_message import decode_message, encode_message
from radio_flowgraphs import Log, from_samples, into_sinks, running, samples_in, tags_in
from radio_messages import site_message
from scenes import CORNERS, complex_noise, reference_scene, ring_sites

START, RATE = Fraction(1_800_000_000), 10_000.0
ANY_PORT = "127.0.0.1:0"
PAIR = reference_scene(ring_sites(CORNERS[:2]))
NOISE = complex_noise(np.random.default_rng(4), 2, 5, 6000).astype(np.complex64)


def radio_tags(start=START, **more):
    return {"rx_time": start, "rx_rate": RATE, "rx_freq": 433.92e6, **more}


def replay(address, site, samples, tags, **settings):
    sender = directloc.site_sender(f"site{site}", 5, address, **{"live": False} | settings)
    run_to_end(from_samples(samples, tags, sender))
    return sender


def paired(sites, sync="none"):
    """The sinks behind a receiver, once each site has replayed its (samples, tags)."""
    receiver = directloc.site_receiver(PAIR, ANY_PORT, sync=sync)
    top, sinks = into_sinks(receiver, 1, 100) if sync == "none" else into_sinks(receiver, 10)
    senders = [
        threading.Thread(
            target=replay, args=(receiver.last_endpoint(), n, *s), kwargs={"sync": sync}
        )
        for n, s in enumerate(sites)
    ]
    for sender in senders:
        sender.start()
    run_to_end(top)
    for sender in senders:
        sender.join()
    return sinks


@contextmanager
def plain_socket(kind, connect_to=None):
    with zmq.Context() as context, context.socket(kind) as plain:
        plain.linger, plain.rcvtimeo = 0, 1000 * DEADLINE
        plain.connect(connect_to) if connect_to else plain.bind(f"tcp://{ANY_PORT}")
        yield plain


def test_covariances_of_the_same_instants_are_paired_though_sites_start_apart():
    early = NOISE[0], {0: radio_tags(START - Fraction(250, 10_000), oversampling=1.25)}
    late = NOISE[1], {0: radio_tags(START + Fraction(300, 10_000))}
    (sink,) = paired([early, late])
    matrices = np.reshape(sink.data(), (-1, 10, 10)).swapaxes(1, 2)
    assert len(matrices) == 6
    for window in range(1, 5):
        first, second = NOISE[0][:, 250:], np.hstack([np.zeros((5, 300)), NOISE[1]])
        expected = np.zeros((10, 10), complex)
        for at, samples in ((slice(0, 5), first), (slice(5, 10), second)):
            piece = samples[:, 1000 * window : 1000 * (window + 1)]
            expected[at, at] = piece @ piece.conj().T / 1000
        np.testing.assert_allclose(matrices[window], expected, atol=1e-5)
        assert float(tags_in(sink, "rx_time")[window] - START) == pytest.approx(window / 10)
    assert tags_in(sink, "absent") == {
        0: {"site1": site_state.NO_SAMPLES},
        5: {"site0": site_state.ENDED},
    }
    assert not matrices[0, 5:].any()
    assert (tags_in(sink, "snapshots")[2], tags_in(sink, "oversampling")[2]) == (1000, 1.25)
    assert tags_in(sink, "rx_freq")[2] == 433.92e6


def test_no_window_is_sent_across_a_gap_or_a_retune():
    tags = {0: radio_tags(), 1500: {"rx_time": START + Fraction(1500 + 777, 10_000)}}
    tags[3500] = {"rx_freq": 868e6}
    with plain_socket(zmq.PULL) as listener:
        replay(listener.last_endpoint.decode(), 0, NOISE[0], tags)
        *windows, end = (decode_message(listener.recv()) for _ in range(4))
    assert [(m.window % 100, m.frequency) for m in windows] == [
        (0, 433.92e6),
        (3, 433.92e6),
        (5, 868e6),
    ]
    after_gap = NOISE[0][:, 2223:3223]
    np.testing.assert_allclose(windows[1].values, after_gap @ after_gap.conj().T / 1000, atol=1e-5)
    assert end.kind == "end"


@pytest.mark.parametrize("lead", [123, 123.5, 122.7])
def test_samples_come_out_aligned_even_if_taken_between_each_others(lead):
    tones = np.array([[-3900.0], [-1700], [0], [2300], [3900]])

    def heard(first_index, count):
        return np.exp(2j * np.pi * tones * (first_index + np.arange(count)) / RATE)

    on_time = heard(0, 3000), {0: radio_tags()}
    ahead = heard(-lead, 3300), {0: radio_tags(START - Fraction(lead) / 10_000)}
    sinks = paired([on_time, ahead], "time")
    np.testing.assert_allclose(samples_in(sinks), np.tile(heard(0, 3000), (2, 1)), atol=0.005)
    assert all(tags_in(sink, "rx_time") == {0: START} for sink in sinks)


def test_a_lost_message_of_samples_is_noticed_and_spoils_no_window():
    receiver = directloc.site_receiver(PAIR, ANY_PORT, sync="time", wait=DEADLINE)
    covariance = directloc.covariance(10, snapshots=400)
    top, (sink,) = into_sinks(covariance, 1, 100)
    for port in range(10):
        top.connect((receiver, port), (covariance, port))
    with running(top), plain_socket(zmq.PUSH, receiver.last_endpoint()) as sites:
        for site, window in [(0, 0), (1, 0), (0, 1), (0, 2), (1, 2)]:
            ones = np.ones((5, 1000))
            sites.send(encode_message(site_message(site, window, kind="samples", values=ones)))
        wait_until(lambda: sink.nitems_read(0) >= 6)
    power_of_second_site = np.reshape(sink.data(), (-1, 100))[:, -1]
    np.testing.assert_allclose(power_of_second_site, [1, 1, 0, 0, 1, 1], atol=1e-6)
    absent = {at: sites for at, sites in tags_in(sink, "absent").items() if sites}
    assert absent == dict.fromkeys([2, 3], {"site1": site_state.MESSAGE_LOST})  # noqa: RUF024
    assert receiver.counts()["lost"] == 1


def test_cut_garbled_and_oversized_messages_do_not_stop_the_receiver():
    receiver = directloc.site_receiver(PAIR, ANY_PORT, wait=DEADLINE)
    top, (sink,) = into_sinks(receiver, 1, 100)
    whole, rng = encode_message(site_message(1)), np.random.default_rng(5)
    rubbish = [b"", whole[:100], whole[:-1], whole[:-9] + bytes(9), b"\x08\xff\xff\xff\xff"]
    rubbish += [rng.bytes(size) for size in range(1, 200)]
    port = int(receiver.last_endpoint().rpartition(":")[2])
    with running(top), ExitStack() as stack:
        stack.enter_context(socket.create_connection(("127.0.0.1", port))).sendall(rng.bytes(999))
        stack.enter_context(plain_socket(zmq.PUSH, receiver.last_endpoint())).send(bytes(2**25))
        sites = stack.enter_context(plain_socket(zmq.PUSH, receiver.last_endpoint()))
        for data in [encode_message(site_message(0)), *rubbish, whole]:
            sites.send(data)
        wait_until(lambda: sink.data())
    assert np.diag(np.reshape(sink.data(), (10, 10))).tolist() == [1] * 5 + [2] * 5
    assert receiver.counts()["garbled"] >= len(rubbish)


def test_the_stock_zeromq_blocks_can_relay_the_link():
    receiver = directloc.site_receiver(reference_scene(ring_sites(CORNERS[:1])), ANY_PORT)
    top, (sink,) = into_sinks(receiver, 1, 25)
    relay = gr.top_block()
    taker = zeromq.pull_msg_source(f"tcp://{ANY_PORT}", 10, True)
    relay.msg_connect(taker, "out", zeromq.push_msg_sink(receiver.last_endpoint(), 10, False), "in")
    with running(top), running(relay):
        replay(taker.last_endpoint(), 0, NOISE[0], {0: radio_tags()})
        wait_until(lambda: receiver.counts()["received"] == 7 and sink.nitems_read(0) == 6)
    first = NOISE[0][:, :1000]
    expected = (first @ first.conj().T / 1000).ravel("F")
    np.testing.assert_allclose(sink.data()[:25], expected, atol=1e-5)


@pytest.mark.parametrize("live", [True, False])
def test_a_stalled_flowgraph_skips_to_the_newest_live_windows_but_loses_none_of_a_file(live):
    alone = reference_scene(ring_sites(CORNERS[:1]))
    link = centre.Centre(alone, ANY_PORT, "covariance", DEADLINE, lambda _: None)
    link.start()
    settings = {"live": live, "window": 0.001}
    site = threading.Thread(
        target=replay, args=(link.endpoint, 0, NOISE[0], {0: radio_tags()}), kwargs=settings
    )
    site.start()
    wait_until(lambda: link.counts.windows >= (600 if live else 64))
    held = link.counts.windows
    numbers = []
    while 599 not in numbers:
        numbers += [w.messages["site0"].window % 1000 for w in [link.next_window()] if w]
    site.join()
    link.stop()
    assert numbers == list(range(link.counts.skipped, 600))
    assert link.counts.skipped > 500 if live else (link.counts.skipped, held) == (0, 64)


def test_with_the_centre_away_a_radio_is_not_held_up_and_a_file_waits_until_stopped(capfd):
    log = Log(capfd)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{closed.getsockname()[1]}"
        sender = replay(address, 0, NOISE[0], {0: radio_tags()}, live=True)
        assert (sender.counts()["sent"], sender.counts()["dropped"]) == (0, 6)
        assert "out of reach" in log
        sender = directloc.site_sender("site0", 5, address, live=False)
        with running(from_samples(NOISE[0], {0: radio_tags()}, sender)):
            wait_until(lambda: "waiting for the centre" in log)
        assert sender.counts()["dropped"] == 0


def test_a_site_finds_a_centre_that_starts_late_and_again(capfd):
    alone, log = reference_scene(ring_sites(CORNERS[:1])), Log(capfd)
    with socket.socket() as reserved:
        # Bound but not listening, so that the port stays ours between the centres.
        reserved.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        reserved.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{reserved.getsockname()[1]}"
        site, sender = gr.top_block(), directloc.site_sender("site0", 5, address, sample_rate=RATE)
        radio = blocks.throttle(8, RATE)
        radio.set_max_noutput_items(500)
        site.connect(blocks.null_source(8), radio)
        for port in range(5):
            site.connect(radio, (sender, port))
        with running(site):
            wait_until(lambda: "out of reach" in log)
            for _ in range(2):
                top, (sink,) = into_sinks(directloc.site_receiver(alone, address), 1, 25)
                with running(top):
                    wait_until(sink.data)
    assert "takes its windows" in log


def test_an_untimed_radio_is_timed_by_the_computer(capfd):
    with plain_socket(zmq.PULL) as listener:
        before = time.time()
        replay(listener.last_endpoint.decode(), 0, NOISE[0], {}, live=True, sample_rate=RATE)
        assert before - 0.7 < decode_message(listener.recv()).time < time.time() + 0.1
    assert str(Log(capfd)).count("no rx_time tag") == 1


@pytest.mark.parametrize(
    ("tags", "settings", "words"),
    [
        ({}, {}, "set the sample rate"),
        ({0: radio_tags()}, {"sync": "time", "window": 60}, "select a narrower channel"),
        ({0: {"rx_time": "noon"}}, {}, "wrong kind"),
    ],
    ids=["no rate", "too large", "bad tag"],
)
def test_a_stream_that_cannot_be_sent_is_explained(tags, settings, words, capfd):
    with plain_socket(zmq.PULL) as listener:
        sender = replay(listener.last_endpoint.decode(), 0, NOISE[0], tags, **settings)
    assert sender.counts()["sent"] == 0
    assert words in Log(capfd)


@pytest.mark.parametrize(
    ("address", "endpoint"),
    [
        ("", "tcp://127.0.0.1:5570"),
        ("7000", "tcp://127.0.0.1:7000"),
        (":7000", "tcp://127.0.0.1:7000"),
        ("centre.example", "tcp://centre.example:5570"),
        ("tcp://0.0.0.0:7000", "tcp://0.0.0.0:7000"),
        ("[::1]:7000", "tcp://[::1]:7000"),
    ],
)
def test_an_address_means_loopback_unless_it_names_a_host(address, endpoint):
    assert endpoint_of(address) == endpoint


@pytest.mark.parametrize("address", ["a b", "host:99999", "udp://host:1", "host:port"])
def test_a_malformed_address_is_refused(address):
    with pytest.raises(directloc.DirectlocError, match="HOST:PORT"):
        endpoint_of(address)


def test_a_port_in_use_is_refused_before_anything_runs():
    with plain_socket(zmq.PULL) as other, pytest.raises(directloc.DirectlocError, match="in use"):
        directloc.site_receiver(PAIR, other.last_endpoint.decode())
