"""The hardware examples are compiled, and never started."""

import pytest
from flowgraphs import EXAMPLES, compile_grc

# What each must do once compiled, which a misspelt parameter would silently lose.
CALLS = {
    "centre": ["sync='time'", "'127.0.0.1:5570'", "live=True"],
    "krakens": ["'tower.invalid', 0, 'v1', 5", "gain=gain", "live=True"],
    "site_usrp": ['get_mboard_sensor("gps_time")', "site_sender('roof', 4", "sync='time'"],
    "soapy_bearing": ["set_frequency(1, (frequency - aside))", "'azimuth=0'"],
    "usrp_gps": ['get_mboard_sensor("gps_time")', "set_lo_source('companion'", "live=True"],
}


@pytest.mark.parametrize(
    "path", sorted(EXAMPLES.glob("hardware/*.grc")), ids=lambda path: path.stem
)
def test_it_compiles(path, tmp_path):
    code = compile_grc(path, tmp_path).read_text()
    assert [call for call in CALLS[path.stem] if call not in code] == []
