import ast
import re
import subprocess
import sys
from collections import Counter
from functools import cache
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
SOURCES = ROOT / "python" / "directloc"
MAY_USE = {
    "model": set(),
    "text": {"model"},
    "scenario": {"text", "model"},
    "simulation": {"model"},
    "windows": {"model", "directloc_python"},
    "estimation": {"calibration", "windows", "model", "directloc_python"},
    "calibration": {"windows", "model", "directloc_python"},
    "tracking": {"model"},
    "scanning": {"windows", "estimation", "model", "directloc_python"},
    "study": {"windows", "estimation", "calibration", "simulation", "model", "directloc_python"},
    "recordings": {"text", "model"},
    "chain": {"windows", "scanning", "recordings", "scenario", "model", "directloc_python"},
    "outputs": {"model"},
    "transport": {"model"},
    "radios": {"transport", "model"},
    "link": {"windows", "scanning", "transport", "model"},
    "views": {"model"},
}
MAY_USE["blocks"] = {*MAY_USE, "directloc_python"}
LAYERS = {path.parent.name for path in SOURCES.glob("*/__init__.py")}


@cache
def imports_of(path):
    """Dotted names, wherever in the file they are imported. Ours start with "directloc"."""
    package = ".".join(path.relative_to(SOURCES.parent).parent.parts)
    names = []
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            names += (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            names += (f"{module}.{alias.name}" for alias in node.names)
    return names


@pytest.mark.parametrize("layer", sorted(LAYERS - {"cli"}))
def test_imports_point_one_way(layer):
    allowed = {layer, "__version__", *MAY_USE[layer]}
    wrong = [
        f"{path.name} imports {name}"
        for path in (SOURCES / layer).rglob("*.py")
        for name in imports_of(path)
        if (name.startswith("directloc.") and name.split(".")[1] not in allowed)
        or name.startswith("gnuradio.directloc")
        or (name.startswith(("gnuradio", "pmt")) and layer != "blocks")
    ]
    assert not wrong


def test_no_file_imports_in_a_circle():
    modules = {
        ".".join(path.relative_to(SOURCES.parent).with_suffix("").parts): path
        for path in SOURCES.rglob("*.py")
    }
    uses = {
        module: {each for name in imports_of(path) for each in (name, name.rpartition(".")[0])}
        & modules.keys()
        for module, path in modules.items()
    }
    assert "directloc.scenario.loading" in uses["directloc.cli.commands.fuse"]
    TopologicalSorter(uses).prepare()


def test_no_folder_has_more_than_20_modules():
    files = (p for top in ("python", "lib", "include", "tests") for p in (ROOT / top).rglob("*"))
    modules = {path.with_suffix("") for path in files if path.suffix in (".py", ".cc", ".h")}
    (folder, count), *_ = Counter(module.parent for module in modules).most_common()
    assert count <= 20, folder


def test_help_loads_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "gnuradio.directloc", "--help"]
    ran = subprocess.run(command, capture_output=True, text=True, check=True)
    loaded = {line.rpartition("|")[2].strip().split(".")[0] for line in ran.stderr.splitlines()}
    assert "calibrate" in ran.stdout
    assert "click" in loaded
    assert not loaded & {"PyQt5", "pyqtgraph", "matplotlib", "scipy", "numpy", "pmt"}


@pytest.mark.parametrize(
    "declared_in", ["cmake/debian/depends", "pyproject.toml", "python/directloc/cli/diagnosis.py"]
)
def test_every_imported_package_is_declared(declared_in):
    imported = {name.split(".")[0] for path in SOURCES.rglob("*.py") for name in imports_of(path)}
    outside = imported - sys.stdlib_module_names - {"directloc", "gnuradio", "pmt"}
    words = re.findall(r"\w+", (ROOT / declared_in).read_text().lower())
    assert "scipy" in outside
    spellings = ({name.lower(), f"py{name}", name.removeprefix("py")} for name in outside)
    assert not [names for names in spellings if not names & {*words}]
