"""Prints the folder for Python packages under a prefix: one that Python searches, if any is."""

import site
import sys
from pathlib import Path

prefix = Path(sys.argv[1])
versioned = "lib/python{}.{}".format(*sys.version_info)
choices = ["lib/python3/dist-packages", f"{versioned}/site-packages", f"{versioned}/dist-packages"]
searched = {Path(folder) for folder in (*site.getsitepackages(), site.getusersitepackages())}
print(next((choice for choice in choices if prefix / choice in searched), choices[1]))
