"""Each sample's value is the moment at which it was taken, so misalignment shows."""

from fractions import Fraction

import numpy as np
import pytest
from gnuradio.directloc import DirectlocError
from gnuradio.directloc.model.errors import DirectlocWarning
from gnuradio.directloc.recordings.opening import open_recordings
from gnuradio.directloc.recordings.timeline import Timeline
from gnuradio.directloc.text.datetimes import parse_datetime
from recorded import write_sigmf

pytestmark = pytest.mark.filterwarnings("error::gnuradio.directloc.model.errors.DirectlocWarning")

NOON = 1_767_268_800
RATE = 25_000_000


def stamp(moment, rate=RATE, digits=12):
    seconds, rest = divmod(Fraction(moment) / rate, 1)
    return f"2026-01-01T12:00:{seconds:02d}.{int(rest * 10**digits):0{digits}d}Z"


def timed(moment):
    return {"datetime": stamp(moment)}


def write(base, spans, describe=timed, rate=RATE):
    """`spans` are (first moment, end) with, optionally, more fields for the capture."""
    captures, start = [], 0
    for first, end, *more in spans:
        captures.append({"sample_start": start} | describe(first) | dict(*more))
        start += end - first
    moments = np.concatenate([np.arange(first, end) for first, end, *_ in spans])
    return write_sigmf(base, moments, captures, **({"sample_rate": rate} if rate else {}))


def timeline_of(*paths, **options):
    return Timeline(open_recordings(paths), **options)


def spans_of(timeline):
    """The moments of each run, which all recordings must agree on."""
    spans = []
    for run in timeline.runs:
        moments = np.hstack(list(timeline.blocks(run))).real
        assert (moments == moments[0, 0] + np.arange(run.length)).all()
        spans.append((int(moments[0, 0]), int(moments[0, 0]) + run.length))
    return spans


@pytest.mark.parametrize(
    "text",
    ["2026-01-01T12:00:00.25Z", "2026-01-01 13:30:00,250+01:30", "2026-01-01t12:00:00.250000"],
)
def test_times_as_they_are_written(text):
    assert parse_datetime(text).seconds == NOON + Fraction(1, 4)


@pytest.mark.parametrize(
    "describe",
    [
        timed,
        lambda moment: timed(moment) | {"global_index": moment + 5},
        lambda moment: timed(moment) if moment == 1000 else {"global_index": moment - 1000},
    ],
    ids=["datetime", "both", "global_index"],
)
def test_late_starts_and_lost_samples(tmp_path, describe):
    """A sample is 40 ns here, which a double cannot resolve in Unix time."""
    timeline = timeline_of(
        write(tmp_path / "a", [(3, 9000)]),
        write(tmp_path / "b", [(1000, 4000), (4777, 9100)], describe),
    )
    assert spans_of(timeline) == [(1000, 4000), (4777, 9000)]
    assert timeline.runs[1].time == NOON + Fraction(4777, RATE)
    lost, dropped = timeline.losses()
    assert lost.endswith(f"777 in 1 gap(s) of {tmp_path}/b.sigmf-meta")
    assert f"1774 of {tmp_path}/a.sigmf-meta, 100 of {tmp_path}/b" in dropped


def test_random_gaps_leave_exactly_what_all_have(tmp_path):
    rng = np.random.default_rng(4)
    for _ in range(20):
        edges = [np.sort(rng.choice(300, 8, replace=False)).tolist() for _ in range(3)]
        spans = [[*zip(e[::2], e[1::2], strict=True), (400, 410)] for e in edges]
        paths = [write(tmp_path / str(number), own) for number, own in enumerate(spans)]
        common = set.intersection(*({m for span in own for m in range(*span)} for own in spans))
        used = [moment for span in spans_of(timeline_of(*paths)) for moment in range(*span)]
        assert used == sorted(common)


def test_long_gaps_cost_the_other_recordings_nothing(tmp_path):
    rng, rate = np.random.default_rng(6), 1000

    def describe(moment):
        return {"global_index": moment, **({"datetime": stamp(0, rate)} if not moment else {})}

    for _ in range(10):
        edges = [(5000 * np.sort(rng.choice(11, 3, replace=False) + 1)).tolist() for _ in range(3)]
        spans = [[(0, first), (second, third)] for first, second, third in edges]
        paths = [write(tmp_path / str(at), own, describe, rate) for at, own in enumerate(spans)]
        timeline = timeline_of(*paths, can_spare=lambda absent: True)
        rows = np.hstack([block for run in timeline.runs for block in timeline.blocks(run)]).real
        moments = np.hstack(
            [int((r.time - NOON) * rate) + np.arange(r.length) for r in timeline.runs]
        )
        for row, own in zip(rows, spans, strict=True):
            held = np.hstack([np.arange(*span) for span in own])
            assert np.isin(held, moments).all()
            np.testing.assert_array_equal(row, moments * np.isin(moments, held))


def test_a_retune_ends_a_run_and_the_time_between_retunes_is_dropped(tmp_path):
    low, high = {"frequency": 433.92e6}, {"frequency": 433.945e6}
    timeline = timeline_of(
        write(tmp_path / "a", [(0, 50, low), (50, 100, low), (100, 300, high)]),
        write(tmp_path / "b", [(0, 120, low), (120, 300, high)]),
    )
    assert spans_of(timeline) == [(0, 100), (120, 300)]
    assert [run.frequency for run in timeline.runs] == [433.92e6, 433.945e6]


def test_calibration_captures_are_left_out(tmp_path):
    noise_source = {"spatial:calibration": {"caltype": "other"}}
    path = write(tmp_path / "a", [(0, 50), (50, 80, noise_source), (80, 100)])
    assert spans_of(timeline_of(path)) == [(0, 50), (80, 100)]
    assert len(timeline_of(path, keep_calibration=True).runs) == 3


def test_a_jittery_host_clock_does_not_break_counted_samples(tmp_path):
    rng = np.random.default_rng(5)

    def describe(moment):
        late = int(rng.integers(0, 12_000)) if moment else 0
        return {"datetime": stamp(moment + late, 2_400_000, digits=3), "global_index": moment}

    frames = [(start, start + 20_000) for start in (0, 20_000, 60_000, 80_000)]
    timeline = timeline_of(write(tmp_path / "a", frames, describe, 2_400_000))
    assert spans_of(timeline) == [(0, 40_000), (60_000, 100_000)]


def test_rounded_stamps_yield_to_a_shared_counter(tmp_path):
    def describe(moment):
        return {"datetime": stamp(moment, digits=6), "global_index": moment}

    paths = [write(tmp_path / str(start), [(start, 2000)], describe) for start in (24, 1001)]
    assert spans_of(timeline_of(*paths)) == [(1001, 2000)]


def test_a_timed_start_wins_over_unrelated_counters(tmp_path):
    starts = [{"datetime": "2026-01-01T12:00:00Z", "global_index": count} for count in (7, 900)]
    paths = [write(tmp_path / str(at), [(0, 2000, start)]) for at, start in enumerate(starts)]
    assert spans_of(timeline_of(*paths)) == [(0, 2000)]


def test_a_clock_that_steps_back_uses_no_sample_twice(tmp_path):
    stepped = write(tmp_path / "a", [(0, 100), (90, 200)])
    assert spans_of(timeline_of(stepped, write(tmp_path / "b", [(0, 200)]))) == [
        (0, 100),
        (100, 200),
    ]
    assert spans_of(timeline_of(stepped)) == [(0, 100), (90, 200)]


def test_what_is_left_of_a_sample_is_kept_as_a_lag(tmp_path):
    late = write(tmp_path / "b", [(10, 99)], lambda moment: timed(moment + Fraction(1, 4)))
    timeline = timeline_of(write(tmp_path / "a", [(0, 99)]), late)
    assert spans_of(timeline) == [(10, 99)]
    assert timeline.runs[0].lags == (0, 1e-8)


def test_untimed_recordings_get_one_notice(tmp_path):
    paths = [write(tmp_path / name, [(0, 100)], lambda _: {}) for name in "abc"]
    with pytest.warns(DirectlocWarning, match="taken to be aligned") as notices:
        timeline = timeline_of(*paths)
    assert (len(notices), spans_of(timeline), timeline.runs[0].time) == (1, [(0, 100)], None)
    assert timeline_of(paths[0]).losses() == []


def test_untimed_recordings_follow_their_counters(tmp_path):
    def describe(moment):
        return {"global_index": 10**18 + moment}

    paths = [write(tmp_path / str(at), [(at, 100)], describe, rate=None) for at in (0, 31)]
    with pytest.warns(DirectlocWarning, match="aligned by core:global_index"):
        assert spans_of(timeline_of(*paths)) == [(31, 100)]


def test_what_cannot_be_lined_up_is_refused_by_name(tmp_path):
    early = write(tmp_path / "early", [(0, 100, {"frequency": 1e8})])
    with pytest.raises(DirectlocError, match=r"early\S+ has 25000000 and \S+slow\S+ has 2400000"):
        timeline_of(early, write(tmp_path / "slow", [(0, 100)], rate=2.4e6))
    with pytest.raises(DirectlocError, match=r"early\S+ at 100 MHz, \S+high\S+ at 200 MHz"):
        timeline_of(early, write(tmp_path / "high", [(0, 100, {"frequency": 2e8})]))
    late = write(tmp_path / "late", [(RATE, RATE + 80)])
    with pytest.raises(
        DirectlocError, match=r"late\S+ starts at 2026-01-01T12:00:01.*ignore-times"
    ):
        timeline_of(early, late)
    assert [run.length for run in timeline_of(early, late, ignore_times=True).runs] == [80]
    rateless = [write(tmp_path / str(at), [(at, 100)], rate=None) for at in (0, 7)]
    with pytest.raises(DirectlocError, match="--sample-rate"):
        timeline_of(*rateless)
    assert spans_of(timeline_of(*rateless, sample_rate=RATE)) == [(7, 100)]
