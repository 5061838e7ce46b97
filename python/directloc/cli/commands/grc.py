"""`directloc grc`: GNU Radio Companion, wherever this module is installed."""

import os
import shutil
import sys

import click

from ...model.errors import DirectlocError


@click.command("grc", context_settings={"ignore_unknown_options": True})
@click.argument("arguments", metavar="[FILE]...", nargs=-1, type=click.UNPROCESSED)
def command(arguments: tuple[str, ...]) -> None:
    """Open GNU Radio Companion with the directloc blocks in it."""
    from ..diagnosis import PACKAGES, blocks_folder

    companion = shutil.which("gnuradio-companion")
    if companion is None:
        raise DirectlocError("gnuradio-companion is not on PATH; install GNU Radio 3.10")
    for variable, folder in (("PYTHONPATH", PACKAGES), ("GRC_BLOCKS_PATH", blocks_folder())):
        present = os.environ.get(variable, "").split(os.pathsep)
        # A system folder on PYTHONPATH would come before a venv's packages.
        if folder and (variable != "PYTHONPATH" or str(folder) not in sys.path):
            os.environ[variable] = os.pathsep.join(filter(None, [str(folder), *present]))
    os.execv(sys.executable, [sys.executable, companion, *arguments])
