"""The build, installed to a prefix and used far from the checkout; then broken, for the doctor."""

import json
import os
import re
import shutil
import subprocess
import sys
import venv
from pathlib import Path

import numpy as np
import pytest
from calibration_scenes import BEACON, SCENARIO, all_rings, heard
from gnuradio import directloc

ROOT = Path(__file__).parents[2]
BUILD = Path(directloc.__file__).parents[3]

pytestmark = pytest.mark.skipif(
    not (BUILD / "cmake_install.cmake").exists(), reason="directloc is not imported from a build"
)


class Prefix:
    def __init__(self, path):
        self.path = path

    @property
    def package(self):
        return next(self.path.glob("lib/python3*/*-packages/gnuradio/directloc"))

    def run(self, *command, **variables):
        """With a new user's environment."""
        inherited = ("LANG", "LD_LIBRARY_PATH", "MPLCONFIGDIR", "HOME")
        environment = {name: os.environ[name] for name in inherited if name in os.environ}
        folders = [Path(shutil.which("gnuradio-config-info")).parent, "/usr/bin", "/bin"]
        environment |= {"PATH": ":".join(map(str, folders)), **variables}
        return subprocess.run(
            list(map(str, command)), cwd=self.path, env=environment, capture_output=True, text=True
        )

    def directloc(self, *arguments, python=(), **variables):
        return self.run(*python, self.path / "bin/directloc", *arguments, **variables)

    def problems(self, **how):
        ran = self.directloc("doctor", **how)
        assert (ran.returncode, ran.stderr) == (1, "")
        return dict(re.findall(r"^PROBLEM (.*?): (.*)", ran.stdout, re.MULTILINE))


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    prefix = Prefix(tmp_path_factory.mktemp("a prefix"))
    # Naming the one component spares the install_manifest.txt of a real install.
    what = ("--install", BUILD, "--component", "Unspecified")
    ran = prefix.run(shutil.which("cmake"), *what, "--prefix", prefix.path)
    assert ran.returncode == 0, ran.stderr
    prefix.said = ran.stdout
    return prefix


@pytest.fixture
def copy(installed, tmp_path):
    return Prefix(shutil.copytree(installed.path, tmp_path / "moved", symlinks=True))


def test_everything_is_installed(installed):
    for source, pattern, destination in (
        ("grc", "*.yml", "share/gnuradio/grc/blocks"),
        ("examples", "**/*.grc", "share/gnuradio/examples/directloc"),
        ("examples", "**/*.yaml", "share/gnuradio/examples/directloc"),
        ("docs", "*.schema.json", "share/doc/gr-directloc/docs"),
        ("systemd", "*.service", "lib/systemd/system"),
        ("systemd", "*.conf", "lib/sysusers.d"),
        ("include", "**/*.h", "include"),
    ):
        files = [path.relative_to(ROOT / source) for path in (ROOT / source).glob(pattern)]
        assert files
        assert not [file for file in files if not (installed.path / destination / file).is_file()]
    page = {path.name for path in (ROOT / "python/directloc/views/web/page").iterdir()}
    assert {path.name for path in (installed.package / "views/web/page").iterdir()} == page
    extension = next(installed.package.glob("directloc_python.*"))
    assert str(BUILD) not in installed.run("ldd", extension).stdout


def test_demo_and_locate_run_with_no_settings(installed):
    demo = installed.directloc("demo")
    assert demo.returncode == 0, demo.stderr
    assert list(installed.path.glob("*.png"))
    (installed.path / "sites.yaml").write_text(SCENARIO)
    np.save(installed.path / "x.npy", heard(np.random.default_rng(0), all_rings(BEACON)))
    fix = json.loads(
        installed.directloc("locate", "sites.yaml", "x.npy", "--format", "jsonl").stdout
    )
    assert fix["sources"][0]["position"] == pytest.approx(BEACON, abs=1)


def test_the_line_that_the_install_prints_mends_all_paths(installed):
    if "another copy" in installed.said:
        pytest.skip("another directloc is installed on this machine, which no line can mend")
    assert "PROBLEM Module path" in installed.said
    assert "PROBLEM Block path" in installed.said
    (line,) = re.findall("export .*", installed.said)
    example = min((installed.path / "share/gnuradio/examples/directloc").glob("*single*.grc"))
    ran = installed.run("sh", "-c", f'{line}; directloc doctor && grcc -o . "$0"', example)
    assert ran.returncode == 0, ran.stdout + ran.stderr
    assert "directloc." in next(installed.path.glob("*.py")).read_text()


def test_a_venv_as_pip_leaves_it_has_no_problem(copy):
    venv.create(copy.path, system_site_packages=True, symlinks=True)
    ran = copy.directloc("doctor", python=[copy.path / "bin/python"])
    if "another copy" in ran.stdout:
        pytest.skip("another directloc is installed on this machine")
    assert ran.returncode == 0 and "PROBLEM" not in ran.stdout, ran.stdout
    assert "grc' shows Companion" in ran.stdout and "export " in ran.stdout


def test_the_doctor_names_a_python_that_has_gnuradio(installed, tmp_path):
    venv.create(tmp_path)
    bare = [tmp_path / "bin/python"]
    problem = installed.problems(python=bare)["Python"]
    assert re.search(
        r"cannot import gnuradio .* but \S+/python3 can.*system-site-packages", problem
    )
    assert "'directloc doctor'" in installed.directloc("demo", python=bare).stderr


def test_the_doctor_names_both_sides_of_a_pybind11_mismatch(copy):
    # Another release of pybind11 looks for its classes under another name, as this now does.
    extension = next(copy.package.glob("directloc_python.*"))
    extension.write_bytes(re.sub(rb"(?<=__pybind11_internals_v)\d", b"0", extension.read_bytes()))
    problem = copy.problems()["Extension"]
    assert re.search(r"another pybind11 or compiler \(v0.+\) than GNU Radio \(v[1-9]", problem)


def test_the_doctor_names_a_lost_library_and_a_second_copy(copy, installed):
    for library in list(copy.path.rglob("libgnuradio-directloc*")):
        library.unlink()
    problems = copy.problems(PYTHONPATH=str(installed.package.parents[1]))
    assert "its library is missing" in problems["Extension"]
    assert "imports another copy" in problems["Module path"]


def test_the_doctor_names_an_extension_for_another_python(copy):
    extension = next(copy.package.glob("directloc_python.*"))
    extension.rename(str(extension).replace(sys.implementation.cache_tag, "cpython-39"))
    assert "is for another Python" in copy.problems()["Extension"]
