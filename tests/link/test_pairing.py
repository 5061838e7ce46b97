from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from gnuradio.directloc.link import pairing, site_state
from gnuradio.directloc.transport.notices import Notices
from radio_messages import FIRST_WINDOW, site_message
from scenes import reference_scene

WAIT = 1.0
FIVE_SECONDS = range(50)


def play(arrivals, kind="covariance", until=20):
    """Feed (seconds, message) pairs. Returns (seconds, window number, absent)s, and the log."""
    said, released = [], []
    centre = pairing.Pairing(reference_scene(), kind, WAIT, Notices(said.append))
    ticks = [(tick / 20, None) for tick in range(20 * until)]
    for now, message in sorted([*arrivals, *ticks], key=lambda arrival: arrival[0]):
        if message:
            centre.add(message, now)
        while window := centre.next_window(now):
            (number,) = {each.window - FIRST_WINDOW for each in window.messages.values()}
            assert sorted([*window.messages, *window.absent]) == [f"site{n}" for n in range(4)]
            released.append((now, number, window.absent))
    return released, "\n".join(said), centre


def steady(sites, windows=FIVE_SECONDS, delay=0.0, clock=0, **fields):
    """Each window as it ends, from sites whose clocks are `clock` windows ahead."""
    return [
        (n / 10 + delay, site_message(site, n + clock, **{"sequence": n} | fields))
        for n in windows
        for site in sites
    ]


def absences(released):
    return {number: absent for _, number, absent in released if absent}


def test_windows_go_out_in_order_as_soon_as_the_slowest_site_has_sent():
    rng = np.random.default_rng(0)
    delays = rng.uniform(0, 0.9 * WAIT, 4)
    released, _, _ = play([a for site in range(4) for a in steady([site], delay=delays[site])])
    assert [number for _, number, _ in released] == list(range(50))
    assert [now for now, _, _ in released] == pytest.approx(np.arange(50) / 10 + delays.max())
    assert not absences(released)


def test_a_site_is_known_by_a_name_that_looks_the_same():
    alike = [(now, replace(message, site="Site\uff13 ")) for now, message in steady([3])]
    released, _, _ = play([*steady([0, 1, 2]), *alike])
    assert len(released) == 50 and not absences(released)


def test_a_dead_site_costs_one_wait_and_comes_back_by_itself():
    restarted = steady([3], range(30, 50), session=8)
    released, log, centre = play([*steady([0, 1, 2]), *steady([3], range(10)), *restarted])
    assert [number for _, number, _ in released] == list(range(50))
    assert all(now <= number / 10 + WAIT + 0.051 for now, number, _ in released)
    assert sorted(absences(released)) == list(range(10, 30))
    assert absences(released)[10] == {"site3": site_state.SILENT}
    assert "site3 is left out" in log
    assert "site3 is in use" in log
    assert centre.counts.lost == 0


def test_a_lost_message_is_told_from_a_gap_in_the_radio():
    lossy = steady([0], [n for n in range(50) if n not in (7, 8)])
    gappy = [(n / 10, site_message(1, n, sequence=n - (n > 20))) for n in range(50) if n != 20]
    released, _, centre = play([*lossy, *gappy, *steady([2, 3])])
    lost, gap = {"site0": site_state.MESSAGE_LOST}, {"site1": site_state.NO_SAMPLES}
    assert absences(released) == {7: lost, 8: lost, 20: gap}
    assert centre.counts.lost == 2


@pytest.mark.parametrize("head_start", [0.0, 3.0], ids=["together", "it starts first"])
@pytest.mark.parametrize(
    ("clock", "reason"), [(36_000, site_state.AHEAD), (-36_000, site_state.LATE)], ids=["+", "-"]
)
def test_one_wrong_clock_leaves_out_only_its_site(clock, reason, head_start):
    first = round(10 * head_start)
    released, log, _ = play(
        steady([0], range(100), clock=clock) + steady([1, 2, 3], range(first, 100))
    )
    settled = [(number, absent) for now, number, absent in released if now > head_start + 3]
    assert [number for number, _ in settled] == list(range(settled[0][0], 100))
    assert len(settled) > 35
    assert all(absent == {"site0": reason} for _, absent in settled)
    assert "clock" in log


def test_of_two_sites_the_one_whose_clock_jumps_ahead_is_left_out():
    jumped = steady([1], range(20)) + steady([1], range(20, 50), clock=36_000)
    released, _, _ = play(steady([0], range(100)) + jumped)
    assert [number for _, number, _ in released] == list(range(100))


def test_when_all_clocks_are_set_back_the_windows_resume():
    released, _, _ = play(steady(range(4), range(20)) + steady(range(4), range(20, 60), clock=-900))
    assert [(number, absent) for _, number, absent in released[-25:]] == [
        (number - 900, {}) for number in range(35, 60)
    ]


def test_a_backlog_after_a_stall_gives_no_window_twice():
    stalled = [(max(now, 4.0), message) for now, message in steady([1, 2, 3], range(10, 60))]
    released, _, _ = play([*steady([0], range(60)), *steady([1, 2, 3], range(10)), *stalled])
    assert [number for _, number, _ in released] == list(range(60))


@pytest.mark.parametrize(
    ("odd", "reason", "words"),
    [
        ({"frequency": 868e6}, site_state.WRONG_FREQUENCY, "868.000000 MHz"),
        ({"channels": 4}, site_state.WRONG_CHANNELS, "4 against 5"),
        ({"kind": "samples"}, site_state.WRONG_KIND, "sends samples"),
        ({"duration": 0.2}, site_state.WRONG_DURATION, "0.2 s against 0.1 s"),
    ],
    ids=["frequency", "channels", "kind", "duration"],
)
def test_a_site_at_odds_with_the_rest_is_left_out_by_name(odd, reason, words):
    released, log, _ = play(steady([0], **odd) + steady([1, 2, 3], delay=0.01))
    assert all(absences(released)[number] == {"site0": reason} for number in range(1, 50))
    assert words in log


def test_frequencies_that_differ_by_rounding_or_are_unknown_agree():
    arrivals = steady([0], frequency=0.0) + steady([1], frequency=433_920_016.0) + steady([2, 3])
    released, _, _ = play(arrivals)
    assert (len(released), absences(released)) == (50, {})


@pytest.mark.parametrize("odd", [{"sample_rate": 20_000.0}, {"time": Fraction("1800000000.00005")}])
def test_samples_are_paired_only_if_taken_at_the_same_instants(odd):
    arrivals = steady([1], [0], kind="samples", **odd) + steady([0, 2, 3], [0], kind="samples")
    assert absences(play(arrivals, "samples")[0]) == {0: {"site1": site_state.WRONG_RATE}}


def test_two_masts_with_one_name_are_both_left_out():
    released, _, _ = play(steady([0, 1, 2]) + steady([0], delay=0.03, session=9))
    assert all(absent["site0"] == site_state.TWO_SENDERS for _, _, absent in released)
    assert len(released) == 50


def test_an_unknown_site_is_named():
    released, log, _ = play([(0, site_message(9))])
    assert not released
    assert "'site9', which is not in the scenario" in log


def test_recordings_are_waited_for_and_end_the_run():
    arrivals = [a for site in range(4) for a in steady([site], delay=4 * site, live=False)]
    endings = [(18, site_message(site, 49, kind="end", sequence=50)) for site in range(4)]
    released, _, centre = play(arrivals + endings)
    assert (len(released), absences(released), centre.ended) == (50, {}, True)


@pytest.mark.parametrize("seed", range(5))
def test_any_jumble_of_sound_messages_is_paired_rightly_or_not_at_all(seed):
    rng = np.random.default_rng(seed)
    oddities = [{"duration": 0.05}, {"live": False}, {"kind": "end"}, {"session": 1}]
    oddities += [{"frequency": 1e9}, {"channels": 3}, {"sequence": 2**63}, {"time": Fraction(0)}]
    arrivals = []
    for now, site in ((n / 10, site) for n in range(150) for site in range(4)):
        odd = oddities[rng.integers(len(oddities))] if rng.random() < 0.1 else {}
        jump = int(rng.integers(-500, 500)) if rng.random() < 0.05 else 0
        arrivals.append((now + rng.random() / 5, site_message(site, round(10 * now) + jump, **odd)))
    calm = [(20 + now, m) for now, m in steady(range(4), range(200, 300), delay=-20)]
    released, _, _ = play(arrivals + calm, until=31)
    assert [(n, absent) for _, n, absent in released[-40:]] == [(n, {}) for n in range(260, 300)]


def test_a_flood_from_one_site_is_held_within_the_bound(monkeypatch):
    monkeypatch.setattr(pairing, "MAX_BUFFERED_BYTES_PER_SITE", 25_000)
    flood = [(0.001, message) for _, message in steady([0], range(1000))]
    released, _, _ = play(flood)
    assert len(released) == 1000
    assert sum(now > 0.001 for now, _, _ in released) <= 10
