"""Faults of a radio, as they appear in the fixes."""

from contextlib import ExitStack
from fractions import Fraction
from itertools import takewhile

import numpy as np
import pytest
from flowgraphs import Inbox, run_to_end, wait_until
from gnuradio import directloc, gr
from radio_field import (
    FREQUENCY,
    RATE,
    ROOFS,
    TRANSMITTER,
    left_out,
    miss,
    phases_at,
    roof_kraken,
    write_scenario,
)
from radio_flowgraphs import from_samples, running
from scenes import complex_noise


@pytest.mark.parametrize("sync", ["none", "time"])
def test_zeros_nan_and_infinity_cross_the_link_and_cost_one_site_one_window(sync, tmp_path):
    scenario = write_scenario(tmp_path / "roofs.yaml", sync=sync)
    receiver = directloc.site_receiver(scenario, "127.0.0.1:0", sync=sync)
    top, inbox = gr.top_block(), Inbox()
    if sync == "none":
        locator, ports = directloc.locator(scenario), 1
    else:
        locator, ports = directloc.direct_locator(scenario, snapshots=1000), 20
    for port in range(ports):
        top.connect((receiver, port), (locator, port))
    top.msg_connect(locator, "fixes", inbox, "in")
    rng = np.random.default_rng(10)
    signal = complex_noise(rng, 7000)
    tags = {0: {"rx_time": Fraction(50), "rx_rate": 10_000.0, "rx_freq": FREQUENCY}}
    with running(top):
        for roof in ROOFS:
            samples = 3 * phases_at(roof, TRANSMITTER) * signal + complex_noise(rng, 5, 7000)
            if roof == "barn":
                samples[:, 1000:2000], samples[:, 3500], samples[:, 5500] = 0, np.nan, np.inf
            sender = directloc.site_sender(roof, 5, receiver.last_endpoint(), sync=sync, live=False)
            run_to_end(from_samples(samples, tags, sender))
        wait_until(lambda: len(inbox.messages) == 7)
    assert [list(left_out(fix)) for fix in inbox.messages] == [[], ["barn"]] * 3 + [[]]
    assert "zeros" in left_out(inbox.messages[1])["barn"]
    assert "NaN" in left_out(inbox.messages[3])["barn"]
    assert max(map(miss, inbox.messages)) < 8


def test_krakens_in_one_flowgraph_go_on_when_one_falls_silent(tmp_path):
    scenario = write_scenario(tmp_path / "roofs.yaml", sync="none")
    locator, inbox = directloc.direct_locator(scenario, snapshots=5000, live=True), Inbox()
    top, sources, silenced = gr.top_block(), [], []
    top.msg_connect(locator, "fixes", inbox, "in")

    def until_silenced(frames):
        return takewhile(lambda _: not silenced, frames)

    def fixes_without(*names):
        return [fix for fix in inbox.messages if tuple(left_out(fix)) == names]

    with ExitStack() as stack:
        for number, roof in enumerate(ROOFS):
            spoil = until_silenced if roof == "hill" else iter
            kraken = stack.enter_context(roof_kraken(roof, {1000: (TRANSMITTER, 0.15)}, spoil))
            sources.append(directloc.kraken_source(**kraken.scenario_entry, sample_rate=RATE))
            for port in range(5):
                top.connect((sources[-1], port), (locator, 5 * number + port))
        with running(top):
            wait_until(lambda: len(fixes_without()) >= 3)
            silenced.append(True)
            wait_until(lambda: len(fixes_without("hill")) >= 3)
    assert max(map(miss, fixes_without() + fixes_without("hill"))) < 4
