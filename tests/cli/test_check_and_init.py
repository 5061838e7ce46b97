import json
import re
from pathlib import Path

import pytest
from commands import directloc, refusal
from gnuradio.directloc import Scenario
from gnuradio.directloc.cli.commands import locate
from gnuradio.directloc.cli.main import directloc as group
from recorded import heard, write_scenario, write_sites

MANUAL = Path(__file__).parents[2] / "docs/commands.md"


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_starter_checks_clean_and_its_simulation_is_located():
    assert directloc("init").status == 0
    checked = directloc("check", "scenario.yaml")
    assert checked.status == 0 and "warning" not in checked.err
    assert "site mast: channels 5 to 8" in checked.out
    assert Path("scenario-sites.png").read_bytes().startswith(b"\x89PNG")
    assert directloc("simulate", "scenario.yaml", "run").status == 0
    fix = directloc("locate", "scenario.yaml", "run", "--format", "jsonl").out.splitlines()[0]
    assert json.loads(fix)["sources"][0]["position"] == pytest.approx([113, -71, 0], abs=10)


def test_the_starters_commented_settings_work():
    starter = directloc("init", "-").out
    keys = "sample_rate|bandwidth|origin|position_error|heading_error|kraken"
    Path("s.yaml").write_text(re.sub(rf"# ({keys}):", r"\1:", starter))
    scenario = Scenario.load("s.yaml")
    assert (scenario.bandwidth, scenario.origin.alt, scenario.sites[0].heading_error) == (
        25e3,
        520,
        1,
    )


def test_init_overwrites_only_when_asked():
    Path("scenario.yaml").write_text("mine")
    assert "--overwrite" in refusal("init") and Path("scenario.yaml").read_text() == "mine"
    assert directloc("init", "--overwrite").status == 0
    assert Scenario.load("scenario.yaml").channels == 13


@pytest.mark.parametrize(
    ("frequency", "extra", "warning"),
    [
        # The elements are 0.311 m apart: half a wavelength at 482 MHz.
        ("480 MHz", "", None),
        ("500 MHz", "", "site roof has a spacing of 0.311 m, or 0.52 wavelengths"),
        ("433 MHz", "bandwidth: 25 kHz\nsample_rate: 2.4 MHz", None),
        ("433 MHz", "bandwidth: 200 kHz", "200 kHz is too wide .* --bands"),
        ("433 MHz", "sample_rate: 2.4 MHz", "fills 2.4 MHz is too wide"),
        ("433 MHz", "bandwidth: 2 MHz\nsync: none", None),
        ("400 Hz", "bandwidth: 300\nsync: none\nspeed: 343", "too wide for the 0.44 m across"),
    ],
)
def test_check_warns_of_aliasing_and_of_wide_signals(tmp_path, frequency, extra, warning):
    ran = directloc(
        "check", write_scenario(tmp_path, extra, f"frequency: {frequency}"), "--no-plot"
    )
    assert ran.status == 0
    assert re.search(warning, ran.err) if warning else ran.err == ""


@pytest.mark.parametrize(
    ("array", "heading", "azimuth", "advice"),
    [
        ("ula, spacing: 0.3", 0, [0, 360], "azimuth: [-90, 90]"),
        ("ula, spacing: 0.3", 200, [90, 270], "azimuth: [110, 290]"),
        ("ula, spacing: 0.3", 200, [110, 290], None),
        ("ula, spacing: 0.3", 0, [100, 200], None),
        ("uca, radius: 0.2", 0, [0, 360], None),
    ],
)
def test_check_warns_of_a_line_searched_on_both_sides(array, heading, azimuth, advice):
    Path("s.yaml").write_text(
        f"frequency: 433 MHz\nsearch: {{azimuth: {azimuth}}}\n"
        f"sites: [{{heading: {heading}, array: {{elements: 4, type: {array}}}}}]"
    )
    warned = directloc("check", "s.yaml", "--no-plot").err
    assert advice in warned if advice else warned == ""


def test_check_refuses_what_locate_would(tmp_path):
    path = write_scenario(tmp_path)
    sites = write_sites(tmp_path, heard(100))
    assert "100 samples in common" in directloc("check", path, *sites, "--no-plot").out
    assert "have 8 channels (4 + 4), but the scenario has 12" in refusal("check", path, *sites[:2])
    assert "the scenario file comes first" in refusal("check", *sites)
    path.write_text(path.read_text().replace("step: 25", "step: 1 mm"))
    assert "step" in refusal("check", path)


def test_the_manual_has_every_command_and_every_option_of_locate():
    manual = MANUAL.read_text()
    for name in group.list_commands(None):
        assert f"`{name}" in manual
    for option in locate.command.params[2:]:
        assert f"`{option.opts[0]}" in manual


def test_a_misspelt_command_gets_the_likely_one():
    assert "did you mean 'locate'?" in refusal("locat")
