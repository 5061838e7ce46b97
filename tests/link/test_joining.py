import numpy as np
import pytest
from gnuradio.directloc.link.joining import WindowJoiner
from gnuradio.directloc.link.pairing import PairedWindow
from gnuradio.directloc.transport.notices import Notices
from radio_messages import site_message


def paired(window, sites=(0, 1)):
    messages = [site_message(site, window, values=np.eye(5) * window) for site in sites]
    absent = {f"site{site}": "away" for site in (0, 1) if site not in sites}
    return PairedWindow({message.site: message for message in messages}, absent)


def test_windows_are_averaged_on_a_common_grid():
    joiner = WindowJoiner(0.4, Notices(pytest.fail))
    arriving = [paired(2), paired(3), paired(4), paired(5, [0]), paired(6), paired(8, [1])]
    joined = [each for window in arriving for each in joiner.add(window)] + joiner.flush()
    assert [
        {name: (m.snapshots, m.values[0, 0]) for name, m in window.messages.items()}
        for window in joined
    ] == [
        {"site0": (2000, 2.5), "site1": (2000, 2.5)},
        {"site0": (3000, 5), "site1": (2000, 5)},
        {"site1": (1000, 8)},
    ]
    assert [window.absent for window in joined] == [{}, {}, {"site0": "away"}]


def test_a_window_that_the_sites_cannot_make_is_named():
    said = []
    assert len(WindowJoiner(0.05, Notices(said.append)).add(paired(0))) == 1
    assert "do not add up to 0.05 s, so 0.1 s is used" in said[0]
