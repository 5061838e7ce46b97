"""The systemd units are checked and read, and never started."""

import configparser
import re
import shlex
import shutil
import subprocess
from importlib import import_module
from pathlib import Path

import pytest

UNITS = Path(__file__).parents[2] / "systemd"
SCENARIO, KEYS = "/etc/directloc/sites.yaml", Path("/etc/directloc/keys")


def command_line(unit, **settings):
    """As systemd.service(5) expands it: ${NAME} is one word, and $NAME is split at spaces."""
    file = configparser.ConfigParser(interpolation=None)
    file.read_string((UNITS / unit).read_text().replace("%i", "north-roof"))
    defaults = dict(pair.split("=", 1) for pair in shlex.split(file["Service"]["Environment"]))
    words = []
    for word in shlex.split(file["Service"]["ExecStart"]):
        value = (defaults | settings)[word.strip("${}")] if word.startswith("$") else word
        words += shlex.split(value) if re.fullmatch(r"\$\w+", word) else [value]
    return words


@pytest.mark.parametrize(
    ("unit", "settings", "expected"),
    [
        ("directloc-site@.service", {}, {"name": "north-roof", "keys": KEYS}),
        ("directloc-site@.service", {"NAME": "old mill"}, {"name": "old mill"}),
        ("directloc-fuse.service", {"OPTIONS": "--wait 3"}, {"wait": 3, "keys": KEYS}),
        ("directloc-fuse.service", {"KEYS": ""}, {"keys": None}),
        ("directloc-live.service", {"OPTIONS": "--gain 30"}, {"gain": 30}),
    ],
)
def test_the_command_takes_the_units_line(unit, settings, expected, tmp_path):
    program, name, scenario, *options = command_line(unit, **settings)
    assert (program, scenario) == ("directloc", SCENARIO)
    (tmp_path / "sites.yaml").touch()
    command = import_module(f"gnuradio.directloc.cli.commands.{name}").command
    parsed = command.make_context(name, [str(tmp_path / "sites.yaml"), *options]).params
    assert {key: parsed[key] for key in expected} == expected


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="systemd is not installed")
def test_systemd_finds_no_fault(tmp_path):
    # It insists that the program is installed, so another stands in for it.
    for unit in UNITS.glob("*.service"):
        text = unit.read_text().replace("ExecStart=directloc ", "ExecStart=true ")
        (tmp_path / unit.name).write_text(text)
    units = list(tmp_path.iterdir())
    ran = subprocess.run(
        ["systemd-analyze", "verify", *units], capture_output=True, text=True, timeout=60
    )
    assert (len(units), ran.returncode) == (3, 0), ran.stderr
    assert "directloc" not in ran.stdout + ran.stderr
