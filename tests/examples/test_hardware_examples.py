"""The hardware examples are compiled, and never started."""

import ast
from functools import cache
from tempfile import TemporaryDirectory
from types import SimpleNamespace
from unittest import mock

import pytest
from flowgraphs import EXAMPLES, compile_grc

# LimeSuite takes the balance's magnitude as the gain of I, so Companion's default of 0 mutes it.
NEUTRAL_BALANCE = ["set_iq_balance(0, 1)", "set_iq_balance(1, 1)"]
KEYS = "keys=companion.find('keys', "
# What each must do once compiled, which a misspelt parameter would silently lose.
CALLS = {
    "car": ["kraken_source('127.0.0.1'", "memory='all'", "web_sink(", "'forget'"],
    "centre": ["sync='time'", "'127.0.0.1:5570'", "live=True", KEYS],
    "centre_krakens": ["sync='none'", "live=True", "map_sink(", KEYS],
    "site_kraken": ["site_sender('roof', 5", "sync='none'", "self.radio.set_gain(self.gain)", KEYS],
    "krakens": ["'tower.invalid', 0, 'v1', 5", "gain=gain", "live=True"],
    "site_usrp": ['get_mboard_sensor("gps_time")', "site_sender('roof', 4", "sync='time'", KEYS],
    "soapy_bearing": ["set_frequency(1, (frequency - aside))", "'azimuth=0'", *NEUTRAL_BALANCE],
    "usrp_gps": ['get_mboard_sensor("gps_time")', "set_lo_source('companion'", "live=True"],
}


@cache
def compiled(name):
    with TemporaryDirectory() as folder:
        return compile_grc(EXAMPLES / f"hardware/{name}.grc", folder).read_text()


@pytest.mark.parametrize(
    "path", sorted(EXAMPLES.glob("hardware/*.grc")), ids=lambda path: path.stem
)
def test_it_compiles(path):
    code = compiled(path.stem)
    assert [call for call in CALLS[path.stem] if call not in code] == []


@pytest.mark.parametrize(
    "name", ["car", "krakens", "site_kraken", "site_usrp", "soapy_bearing", "usrp_gps"]
)
def test_radios_have_a_spectrum_and_controls_that_reach_them(name):
    code = compiled(name)
    setters = {
        node.name: ast.unparse(node)
        for node in ast.walk(ast.parse(code))
        if isinstance(node, ast.FunctionDef)
    }
    assert "qtgui.freq_sink_c(" in code
    assert ".set_gain(" in setters["set_gain"] and ".set_frequency(" in setters["set_megahertz"]
    for control in ("gain", "megahertz"):
        assert f"RangeWidget(self._{control}_range, self.set_{control}," in code


@pytest.mark.parametrize(
    ("name", "radios"), [("site_usrp", ["radio"]), ("usrp_gps", ["roof", "mast", "tower"])]
)
def test_twinrx_channels_take_the_tuning_of_the_one_with_the_oscillator(name, radios):
    """Only the snippet runs, on stand-ins for the radios."""
    uhd = pytest.importorskip("gnuradio.uhd")
    code = compiled(name)
    assert "snippets_main_after_init(tb)\n" in code and "import time\n" in code
    (snippet,) = (n for n in ast.parse(code).body if getattr(n, "name", "").startswith("snipfcn"))
    names = {"uhd": uhd, "time": mock.Mock()}
    exec(ast.unparse(snippet), names)
    usrps = {radio: mock.create_autospec(uhd.usrp_source, instance=True) for radio in radios}
    for usrp in usrps.values():
        usrp.set_center_freq.return_value.actual_dsp_freq = 123.0
        usrp.get_time_now.return_value = uhd.time_spec(5.0)
    names[snippet.name](SimpleNamespace(frequency=4e8, aside=1e5, **usrps))
    for usrp in usrps.values():
        timed, *tunings, cleared = usrp.method_calls[-6:]
        assert (timed[0], cleared[0]) == ("set_command_time", "clear_command_time")
        assert [call.args[1] for call in tunings] == [0, 1, 2, 3]
        for request in (call.args[0] for call in tunings):
            assert (request.rf_freq, request.dsp_freq) == (399.9e6, 123)
            assert request.rf_freq_policy == request.dsp_freq_policy == request.POLICY_MANUAL
        if name == "usrp_gps":
            shared = usrp.method_calls[:8]
            assert sorted((call[0], call.args[2], call.args[0]) for call in shared) == [
                *(("set_lo_export_enabled", channel, channel == 0) for channel in range(4)),
                ("set_lo_source", 0, "internal"),
                ("set_lo_source", 1, "companion"),
                ("set_lo_source", 2, "external"),
                ("set_lo_source", 3, "external"),
            ]
