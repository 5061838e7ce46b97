"""Pins NumPy to the version that GNU Radio uses, or pip would upgrade it for a newer SciPy."""

import subprocess
import sys
from collections.abc import Mapping
from typing import Any

_PROBE = "import gnuradio.gr, numpy; print('.'.join(numpy.__version__.split('.')[:2]))"


def dynamic_metadata(settings: Mapping[str, Any], project: Mapping[str, Any]) -> dict[str, Any]:
    # pip hides the system's packages from a build through PYTHONPATH, which -E ignores.
    for flags in ([], ["-E"]):
        probe = subprocess.run(
            [sys.executable, *flags, "-c", _PROBE], capture_output=True, text=True, check=False
        )
        if probe.returncode == 0:
            return {"dependencies": [f"numpy=={probe.stdout.split()[-1]}.*", *settings["others"]]}
    raise SystemExit(
        f"{sys.executable} cannot import gnuradio; install GNU Radio 3.10, and use the pip of a "
        "venv made by: /usr/bin/python3 -m venv --system-site-packages FOLDER"
    )
