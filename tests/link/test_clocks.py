"""The pairing under random clocks, delays and restarts, and slow links, on a simulated clock."""

from collections import Counter
from dataclasses import dataclass, replace
from fractions import Fraction
from math import ceil

import numpy as np
import pytest
from gnuradio.directloc.link import site_state
from gnuradio.directloc.link.backlog import BacklogMonitor
from gnuradio.directloc.link.pairing import Pairing
from gnuradio.directloc.transport.notices import Notices
from radio_messages import site_message
from scenes import reference_scene, ring_sites

WAIT, WINDOW, FRAME = 2.0, 0.25, 0.437
EPOCH, HOUR, YEAR = 1_800_000_000, 3600, 365 * 86400
USUAL = site_message(duration=WINDOW)


@dataclass
class Fix:
    now: float
    time: float
    """The window's end on the sites' clock, in seconds after EPOCH."""
    used: set
    absent: dict


def sends(site, start, stop, error=0.0, delay=lambda _: 0.0, session=1, first_sequence=0):
    """(arrival, message)s of a site that runs from `start` to `stop` with a clock `error` ahead.

    It sends as each frame of its radio ends. `error` and `delay` may depend on the time.
    """
    arrivals, arrived, former = [], 0.0, None
    for frame in range(1, int((stop - start) / FRAME) + 1):
        now = start + frame * FRAME
        clock = now + (error(now) if callable(error) else error)
        windows = range(ceil((clock - FRAME) / WINDOW), ceil(clock / WINDOW))
        if former and abs(windows.start - former.stop) <= 1:
            windows = range(former.stop, max(windows.stop, former.stop))
        former = windows
        for end in windows:
            arrived = max(arrived, now + delay(now))
            fields = {"site": f"site{site}", "time": EPOCH + Fraction(end - 1, 4)}
            sequence = first_sequence + len(arrivals)
            arrivals.append((arrived, replace(USUAL, **fields, session=session, sequence=sequence)))
    return arrivals


def fuse(sites, arrivals, centre_error=None):
    """The fixes, all that was said, and when the centre would have hung up."""
    said, fixes, hang_ups, now = [], [], [], 0.0
    notices = Notices(said.append)
    own_clock = None if centre_error is None else lambda: EPOCH + now + centre_error
    scenario = reference_scene(ring_sites([(100 * n, n * n, 0) for n in range(sites)]))
    pairing = Pairing(scenario, "covariance", WAIT, notices, own_clock)
    watch = BacklogMonitor(WAIT, notices)
    ticks = np.arange(0, max(at for at, _ in arrivals) + 2 * WAIT, 0.2)
    for now, message in sorted([*arrivals, *((at, None) for at in ticks)], key=lambda a: a[0]):
        if message:
            pairing.add(message, now)
        while window := pairing.next_window(now):
            (time,) = {float(each.time - EPOCH) + WINDOW for each in window.messages.values()}
            used = {int(name[4:]) for name in window.messages}
            absent = {int(name[4:]): why for name, why in window.absent.items()}
            fixes.append(Fix(now, time, used, absent))
        if watch.must_disconnect(pairing.backlog, now):
            hang_ups.append(now)
    return fixes, "\n".join(said), hang_ups


def times(start, stop):
    return [n * WINDOW for n in range(ceil(start / WINDOW), ceil(stop / WINDOW))]


def wrong_clocks(rng, count, right):
    """Errors of every size. Those near each other are fewer than the `right` sites."""
    while True:
        sizes = [-HOUR * rng.uniform(1, 30), -YEAR * rng.uniform(1, 56), HOUR * rng.uniform(1, 9)]
        sizes += [WAIT * rng.uniform(0.7, 1.4), -WAIT * rng.uniform(0.7, 1.4), rng.uniform(-9, 9)]
        errors = rng.choice([*sizes, *(WAIT * rng.uniform(0.8, 1.3, 2))], count)
        # A site within the wait of the right ones would join them, and others could join it.
        near = [abs(errors - error) < 1.5 * WAIT for error in errors]
        if max(map(sum, near)) < right:
            return errors


@pytest.mark.parametrize("seed", range(24))
def test_the_largest_group_leads_whatever_the_other_clocks_say(seed):
    rng = np.random.default_rng(seed)
    count, right = [(3, 2), (4, 2), (4, 3), (5, 2), (5, 3), (7, 3)][seed % 6]
    order = rng.permutation(count)
    agreeing, arrivals = set(order[:right]), []
    shared_error = rng.choice([0, 0, -20 * YEAR])

    def link():
        usual = rng.uniform(0, 0.3)
        return lambda _: usual + rng.uniform(0, 0.3)

    for site in agreeing:
        arrivals += sends(site, 5 + rng.uniform(0, 0.5), 21, shared_error, link())
    errors = shared_error + wrong_clocks(rng, count - right, right)
    for site, error in zip(order[right:], errors, strict=True):
        start, restart = rng.choice([0, 4.5, 5, 9]), rng.uniform(11, 25)
        arrivals += sends(site, start, restart, error, link())
        arrivals += sends(site, restart + 1, 21, error - rng.uniform(0, 0.2), link(), session=2)
    centre_error = rng.choice([None, 0, errors[0]])
    fixes, _, hang_ups = fuse(count, arrivals, centre_error)

    # A site that ran alone with a clock just ahead has spent the next windows' numbers.
    alone = any(fix.now < 6.5 for fix in fixes)
    expected = times(6 + 2 * WAIT * alone, 20)
    led = [fix for fix in fixes if 7 < fix.now < 21]
    assert all(fix.used >= agreeing for fix in led if fix.time - shared_error >= expected[0])
    assert [t for fix in fixes if (t := fix.time - shared_error) in expected and fix.now > 6] == (
        expected
    )
    assert all(0 <= fix.now - (fix.time - shared_error) < WAIT + 1.5 for fix in led[8:])
    far = {site for site, e in zip(order[right:], errors, strict=True) if abs(e - shared_error) > 4}
    assert not any(fix.used & far for fix in led)
    assert not hang_ups


@pytest.mark.parametrize("seed", range(6))
def test_a_leading_site_restarts_without_blame_on_its_radio_or_a_change_of_lead(seed):
    rng = np.random.default_rng(seed)
    stop = rng.uniform(4, 8)
    start = stop + rng.choice([0.3, 1.0, 3.0, 8.0])
    arrivals = sends(0, 0, stop) + sends(0, start, 20, session=2) + sends(1, 0.2, 20)
    arrivals += sends(2, 0, 20, -HOUR) + sends(3, 0, 20, rng.choice([HOUR, -YEAR]))
    fixes, log, _ = fuse(4, arrivals)
    assert [fix.time for fix in fixes if 1 in fix.used][4:68] == times(1.25, 17.25)
    assert all(1 in fix.used for fix in fixes[4:68])
    reasons = Counter(fix.absent.get(0) for fix in fixes[:68])
    assert set(reasons) - {site_state.SILENT} == {None, site_state.RESTARTED}
    assert all(0 in fix.used for fix in fixes if start + 0.5 < fix.time < 19)
    assert "radio" not in log


def test_a_site_that_joins_late_is_not_blamed_on_its_radio():
    fixes, log, _ = fuse(3, sends(0, 0, 9) + sends(1, 0, 9) + sends(2, 4, 9))
    reasons = {fix.absent.get(2) for fix in fixes if fix.time < 8}
    assert reasons == {site_state.NEVER_HEARD, site_state.NOT_YET, None}
    assert "radio" not in log


@pytest.mark.parametrize("error", [-YEAR, -HOUR, -5, 5, HOUR])
def test_sites_whose_clocks_are_set_one_by_one_are_followed(error):
    def set_at(moment):
        return lambda now: error * (now < moment)

    fixes, log, _ = fuse(3, [a for n in range(3) for a in sends(n, 0, 26, set_at(6 + 6 * n))])
    assert {frozenset(fix.used) for fix in fixes if 8.5 < fix.now < 12} == {frozenset({1, 2})}
    assert [fix.time for fix in fixes if fix.used >= {0, 1} and fix.now > 12.5][-52:-4] == times(
        fixes[-1].time - 12.75, fixes[-1].time - 0.75
    )
    assert all(fix.used == {0, 1, 2} for fix in fixes if fix.now > 19)
    assert "radio" not in log


@pytest.mark.parametrize("error", [-HOUR, 2.5 * WAIT, HOUR])
def test_between_equal_groups_the_centres_own_clock_decides(error):
    wrong = sends(0, 0, 12, error) + sends(1, 0, 12, error)
    fixes, _, _ = fuse(4, wrong + sends(2, 4, 12) + sends(3, 4, 12), centre_error=0.1)
    assert {frozenset(fix.used) for fix in fixes if fix.now > 5} == {frozenset({2, 3})}


def test_a_clock_that_is_slowly_set_right_comes_back():
    slewed = sends(2, 0, 100, lambda now: max(5 - now / 12, 0))
    fixes, _, _ = fuse(3, sends(0, 0, 100) + sends(1, 0, 100) + slewed)
    assert all(fix.used >= {0, 1} for fix in fixes)
    assert {2 in fix.used for fix in fixes if fix.now > 92} == {True}
    assert {fix.absent.get(2) for fix in fixes[:40]} == {site_state.AHEAD}


@pytest.mark.parametrize("seed", range(3))
def test_when_every_link_is_too_slow_no_fix_is_old_and_the_centre_says_so(seed):
    growths = np.random.default_rng(seed).uniform(0.3, 1.0) * np.array([1, 1.1, 1.2])
    arrivals = [a for n in range(3) for a in sends(n, 0, 40, delay=growths[n].__mul__)]
    fixes, log, hang_ups = fuse(3, arrivals)
    ages = [fix.now - fix.time for fix in fixes]
    assert WAIT + 2 < max(ages) < 2 * WAIT + 4
    young = times(0, 4 / growths[0])
    assert [fix.time for fix in fixes][: len(young)] == young
    assert "the links are too slow" in log and "clock" not in log
    first_too_old = 5 / growths[1] + 5
    assert first_too_old < hang_ups[0] < first_too_old + 5


def test_one_slow_link_does_not_hold_the_others_back_and_is_named():
    slow = sends(2, 0, 15, delay=lambda now: now)
    fixes, log, hang_ups = fuse(3, sends(0, 0, 30) + sends(1, 0, 30) + slow)
    assert max(fix.now - fix.time for fix in fixes) < WAIT + 1
    assert {fix.absent[2] for fix in fixes if fix.time > 8} == {site_state.SLOW_LINK}
    assert "links are too slow" not in log and not hang_ups


def test_of_two_sites_the_slower_is_waited_for_since_a_fix_needs_both():
    fixes, log, _ = fuse(2, sends(0, 0, 20) + sends(1, 0, 20, delay=lambda now: min(now / 3, 3.5)))
    assert all(fix.used == {0, 1} for fix in fixes)
    assert "links are too slow" in log


def test_a_stall_of_every_link_costs_only_the_oldest_windows():
    def stall(now):
        return max(15 - now, 0) * (now > 5)

    fixes, _, hang_ups = fuse(3, [a for n in range(3) for a in sends(n, 0, 20, delay=stall)])
    assert [fix.time for fix in fixes if 10.5 <= fix.time < 19] == times(10.5, 19)
    assert not [fix for fix in fixes if 5.5 < fix.time < 9.5]
    assert all(fix.used == {0, 1, 2} for fix in fixes) and not hang_ups


def test_windows_from_a_connection_that_was_given_up_are_not_taken_for_a_step():
    arrivals = [a for n in range(2) for a in sends(n, 0, 15)]
    overtaken = [(at + 4 * (4 < at < 7), message) for at, message in arrivals]
    fixes, log, _ = fuse(2, overtaken)
    assert [fix.time for fix in fixes] == sorted({fix.time for fix in fixes})
    assert "clock" not in log
