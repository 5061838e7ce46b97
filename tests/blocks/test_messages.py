import json

import numpy as np
import pmt
import pytest
from fixes import fix_of
from gnuradio import gr
from gnuradio.directloc import DirectlocError
from gnuradio.directloc.blocks.shared import messages
from gnuradio.directloc.model.surface import Surface
from scenes import reference_scene


def tags(**values):
    return [
        gr.python_to_tag((0, pmt.intern(key), pmt.to_pmt(value), pmt.PMT_F))
        for key, value in values.items()
    ]


@pytest.mark.parametrize("points", [[], [(113.2, -70.8, 0), (1, 2, 3)], [(359.5, 0)]])
@pytest.mark.parametrize("time", [None, 1.7e9 + 0.25])
def test_a_fix_message_has_the_fields_of_the_json_line(points, time):
    fix = fix_of(points, reference_scene(), time=time, warnings=["Zürich is turned"])
    line = json.loads(json.dumps(fix.to_dict()))
    message = pmt.deserialize_str(pmt.serialize_str(messages.fix_to_pmt(fix)))
    assert pmt.to_python(message) == line
    assert messages.fix_from_pmt(message).to_dict() == line


def test_a_surface_keeps_its_axes():
    values = np.arange(6, dtype=np.float32).reshape(2, 3)
    sent = Surface(("east", "north"), (np.array([0.0, 1]), np.array([5.0, 6, 7])), values)
    received = messages.surface_from_pmt(messages.surface_to_pmt(sent))
    assert received.axes == ("east", "north")
    assert received.coordinates[1].tolist() == [5, 6, 7]
    assert received.values.tolist() == [[0, 1, 2], [3, 4, 5]]


@pytest.mark.parametrize("value", [None, "hello", 3, (1, 2), {"version": 1}, np.zeros(3)])
def test_other_messages_are_refused_with_the_port_to_use(value):
    with pytest.raises(DirectlocError, match="'fixes' port"):
        messages.fix_from_pmt(pmt.to_pmt(value))
    with pytest.raises(DirectlocError, match="'surface' port"):
        messages.surface_from_pmt(pmt.to_pmt(value))


def test_a_newer_fix_is_refused():
    with pytest.raises(DirectlocError, match="version 2"):
        messages.fix_from_pmt(messages.fix_to_pmt(fix_of([], version=2)))


def test_vectors_are_column_major():
    assert messages.matrices_of(np.arange(4), 2).tolist() == [[0, 2], [1, 3]]
    assert messages.matrices_of(np.arange(8), 2)[1].tolist() == [[4, 6], [5, 7]]


def test_settings_outlast_their_window_but_times_and_absences_do_not():
    first = messages.WindowTags().updated_by(
        tags(
            snapshots=9000,
            window_length=1000,
            rx_time=(100, 0.25),
            rx_rate=1000.0,
            rx_freq=433e6,
            absent={"roof": "silent"},
            unrelated="x",
        )
    )
    assert (first.middle_time(), first.absent) == (100.75, {"roof": "silent"})
    second = first.updated_by([])
    assert (second.rx_freq, second.snapshots) == (433e6, 9000)
    assert (second.middle_time(), second.absent) == (None, None)


@pytest.mark.parametrize("bad", [{"rx_time": 3.0}, {"rx_freq": "high"}, {"rx_rate": np.nan}])
def test_a_tag_of_the_wrong_kind_is_named(bad):
    with pytest.raises(DirectlocError, match=next(iter(bad))):
        messages.WindowTags().updated_by(tags(**bad))
