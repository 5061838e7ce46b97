"""Explaining a broken installation.

This file uses only the standard library and can be run by its path, so it works when nothing else
does. Each import is tried in a process of its own, since a mismatched library can crash.
"""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
from collections.abc import Iterator
from importlib.machinery import EXTENSION_SUFFIXES
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

PACKAGE = Path(__file__).absolute().parents[1]
PACKAGES = PACKAGE.parents[1]

_SAMPLE_BLOCK_FILE = "directloc_channel_selector.block.yml"
_LEAFLET = "/usr/share/javascript/leaflet"
# Each module that we import, and its Debian package less the prefix python3-.
_DEBIAN_NAMES = {
    "aiohttp": "aiohttp",
    "click": "click",
    "cryptography": "cryptography",
    "matplotlib": "matplotlib",
    "pynmea2": "nmea2",
    "PyQt5": "pyqt5",
    "pyqtgraph": "pyqtgraph",
    "scipy": "scipy",
    "threadpoolctl": "threadpoolctl",
    "tqdm": "tqdm",
    "yaml": "yaml",
    "zmq": "zmq",
}
# The probes are scripts for `_probe`, which returns what they assign to `answer`.
_GNURADIO_PROBE = """from gnuradio import gr
paths = [gr.prefs().get_string("grc", f"{key}_blocks_path", "") for key in ("local", "global")]
answer = {"version": gr.version(), "folder": gr.__path__[0], "blocks": ":".join(paths)}"""
_MODULE_PROBE = "from gnuradio import directloc; answer = directloc.__path__[0]"
_EXTENSION_PROBE = f"""import gnuradio
gnuradio.__path__ = [{str(PACKAGE.parent)!r}, *gnuradio.__path__]
from gnuradio.directloc import directloc_python"""
# In a venv, this advice replaces a problem of the same topic. {} is the path of `directloc`.
_VENV_ADVICE = {
    "Companion's module path": "'{} grc' starts Companion with the venv's Python",
    "Block path": "'{} grc' shows Companion the venv's blocks",
    "Command": "it is {}, or plain directloc once the venv is activated",
}
_GTK_PROBE = "import gi; gi.require_version('Gtk', '3.0')"


class Finding(NamedTuple):
    """One line of the report."""

    topic: str
    text: str
    problem: bool = False
    paths: tuple[tuple[str, Path], ...] = ()
    """The remedy: each environment variable, with the folder to put first in it."""


class _ProbeResult(NamedTuple):
    """What a probe script assigned to `answer`, and its error text, which is empty on success."""

    answer: Any
    error: str


def blocks_folder() -> Path | None:
    """Where the block descriptions were installed, or lie in a checkout."""
    checkout = Path(__file__).resolve().parents[3] / "grc"
    folders = [checkout, *(prefix / "share/gnuradio/grc/blocks" for prefix in PACKAGES.parents)]
    return next((folder for folder in folders if (folder / _SAMPLE_BLOCK_FILE).is_file()), None)


def main() -> int:
    findings = []
    for finding in map(_allowing_for_venv, _findings()):
        print(f"{'PROBLEM' if finding.problem else 'ok':8}{finding.topic}: {finding.text}")
        findings.append(finding)
    if paths := dict(path for finding in findings for path in finding.paths):
        settings = (
            f"{name}={shlex.quote(str(path))}${{{name}:+:${name}}}" for name, path in paths.items()
        )
        advice = "Run this line, and add it to ~/.profile to keep it"
        if not any(finding.problem and finding.paths for finding in findings):
            advice = "To use the module from outside this venv too, add this line to ~/.profile"
        print(f"\n{advice}:\n\n    export", *settings)
    return int(any(finding.problem for finding in findings))


def _allowing_for_venv(finding: Finding) -> Finding:
    """Turns a problem with a search path into advice in a venv, where `directloc` works anyway."""
    prefix = Path(sys.prefix).resolve()
    is_in_venv = sys.prefix != sys.base_prefix and prefix in PACKAGE.resolve().parents
    if not (is_in_venv and finding.paths and finding.topic in _VENV_ADVICE):
        return finding
    command = shlex.quote(str(Path(sys.prefix, "bin", "directloc")))
    return finding._replace(text=_VENV_ADVICE[finding.topic].format(command), problem=False)


def _findings() -> Iterator[Finding]:
    gnuradio = _probe(sys.executable, _GNURADIO_PROBE)
    if gnuradio.error:
        yield Finding("Python", _why_no_gnuradio(gnuradio.error), True)
        return
    text = f"{sys.executable} imports GNU Radio {gnuradio.answer['version']}"
    first = shutil.which("python3")
    if first and first != sys.executable and _probe(first, _GNURADIO_PROBE).error:
        text += f"; run your scripts with it, since python3 is {first}, which does not"
    yield Finding("Python", text)
    yield _extension(Path(gnuradio.answer["folder"]))
    missing = [f"python3-{name}" for module, name in _DEBIAN_NAMES.items() if not find_spec(module)]
    if not any(Path(os.environ.get("DIRECTLOC_LEAFLET") or _LEAFLET).glob("leaflet*.js")):
        missing.append("libjs-leaflet")
    if missing:
        yield Finding("Packages", f"some are missing; apt install {' '.join(missing)}", True)
    else:
        yield Finding("Packages", "all are there")
    yield _module_path("Module path", sys.executable)
    yield from _companion()
    yield _block_path(gnuradio.answer["blocks"])
    command = Path(sys.argv[0]).absolute()
    if command.name == "directloc" and not shutil.which("directloc"):
        yield Finding(
            "Command", f"{command.parent} is not on PATH", True, (("PATH", command.parent),)
        )


def _probe(python: str, code: str) -> _ProbeResult:
    """Runs the code in a new process of that Python. `error` is empty if it succeeds."""
    script = f"answer = None\n{code}\nimport json; print(); print(json.dumps(answer))"
    try:
        ran = subprocess.run(
            [python, "-c", script],
            capture_output=True,
            text=True,
            errors="replace",
            cwd="/",
            timeout=120,
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        return _ProbeResult(None, str(error))
    if ran.returncode == 0:
        return _ProbeResult(json.loads(ran.stdout.splitlines()[-1]), "")
    return _ProbeResult(None, ran.stderr.strip() or f"it crashes, with status {ran.returncode}")


def _last_line(error: str) -> str:
    return error.splitlines()[-1]


def _why_no_gnuradio(error: str) -> str:
    cause = f"{sys.executable} cannot import gnuradio ({_last_line(error)})"
    if re.search("numpy|_ARRAY_API", error, re.IGNORECASE) and (numpy := find_spec("numpy")):
        return (
            f"{cause}. It needs the NumPy that it was built with, not {numpy.origin}; "
            f"run {sys.executable} -m pip uninstall numpy"
        )
    candidates = dict.fromkeys(f"{folder}/python3" for folder in ("/usr/bin", *os.get_exec_path()))
    for python in candidates:
        if Path(python).exists() and not _probe(python, _GNURADIO_PROBE).error:
            return (
                f"{cause}, but {python} can. Use that one, or a venv made by "
                f"'{python} -m venv --system-site-packages FOLDER', and install there"
            )
    return f"{cause}, and no other python3 can; apt install gnuradio"


def _extension(gnuradio_folder: Path) -> Finding:
    """Whether our compiled part loads, and if not, why."""
    error = _probe(sys.executable, _EXTENSION_PROBE).error
    if not error:
        return Finding("Extension", "it loads")
    built = sorted(PACKAGE.glob("directloc_python.*"))
    again = "delete the build folder, then build and install again"
    if not built:
        text = f"{PACKAGE} has no compiled part; {again}"
    elif not any(
        file.name.removeprefix("directloc_python") in EXTENSION_SUFFIXES for file in built
    ):
        text = f"{built[0].name} is for another Python than {sys.executable}; {again}"
    elif "unknown base type" in error:
        ours, theirs = _pybind11_abi(PACKAGE), _pybind11_abi(gnuradio_folder)
        text = (
            f"it was built with another pybind11 or compiler ({ours}) than GNU Radio ({theirs}). "
            f"Use the distribution's pybind11-dev and g++, not pip's or conda's: {again}"
        )
    elif re.search(r"libgnuradio-directloc\S*: cannot open", error):
        text = f"its library is missing ({_last_line(error)}); install again"
    else:
        text = f"it does not load ({_last_line(error)}), as after an upgrade of GNU Radio; {again}"
    return Finding("Extension", text, True)


def _pybind11_abi(folder: Path) -> str:
    """The pybind11 ABI tag of the folder's extensions. Only those with equal tags share classes."""
    content = b"".join(file.read_bytes() for file in folder.glob("*_python.*so"))
    names = sorted(set(re.findall(rb"__pybind11_internals_(\w+?)__", content)))
    return b", ".join(names).decode() or "unknown"


def _module_path(topic: str, python: str) -> Finding:
    """Whether that Python imports this copy of the package."""
    found = _probe(python, _MODULE_PROBE).answer
    if found and Path(found).samefile(PACKAGE):
        return Finding(topic, f"{python} imports {PACKAGE}")
    remedy = (("PYTHONPATH", PACKAGES),)
    if not found:
        return Finding(topic, f"{python} does not look in {PACKAGES}", True, remedy)
    # GNU Radio's own folder is searched before all of PYTHONPATH.
    beside_gnuradio = (Path(found).parent / "gr").is_dir()
    text = f"{python} imports another copy, {found}, in place of {PACKAGE}; uninstall one of them"
    return Finding(topic, text, True, () if beside_gnuradio else remedy)


def _companion() -> Iterator[Finding]:
    companion = shutil.which("gnuradio-companion")
    if companion is None:
        yield Finding("Companion", "gnuradio-companion is not on PATH; apt install gnuradio", True)
        return
    with Path(companion).open("rb") as script:
        words = os.fsdecode(script.readline(500)).removeprefix("#!").split()
    python = next((word for word in words if "python" in word), sys.executable)
    if _probe(python, _GTK_PROBE).error:
        yield Finding("Companion", "it cannot start without GTK; apt install gir1.2-gtk-3.0", True)
    if python != sys.executable:
        yield _module_path("Companion's module path", python)


def _block_path(configured: str) -> Finding:
    """Whether Companion finds our blocks. `configured` is the path in GNU Radio's settings."""
    ours = blocks_folder()
    if ours is None:
        return Finding("Block path", "the block descriptions are missing; install again", True)
    listed = f"{os.environ.get('GRC_BLOCKS_PATH', '')}:{configured}".split(":")
    searched = [Path(os.path.expandvars(folder)).expanduser() for folder in listed if folder]
    with_blocks = {
        folder.resolve() for folder in searched if (folder / _SAMPLE_BLOCK_FILE).is_file()
    }
    if ours.resolve() not in with_blocks:
        text = f"Companion does not look in {ours}, unless you start it with 'directloc grc'"
        return Finding("Block path", text, True, (("GRC_BLOCKS_PATH", ours),))
    if others := with_blocks - {ours.resolve()}:
        text = f"Companion also finds another copy of the blocks, in {min(others)}; uninstall one"
        return Finding("Block path", text, True)
    return Finding("Block path", f"Companion looks in {ours}")


if __name__ == "__main__":
    sys.exit(main())
