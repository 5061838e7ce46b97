"""Running the command line in this process."""

import contextlib
import io
import json
import warnings
from pathlib import Path
from typing import NamedTuple
from unittest import mock

from gnuradio.directloc.cli.main import main

SCENES = Path(__file__).parents[2] / "docs" / "scenes"


class Ran(NamedTuple):
    status: int
    out: str
    err: str


def directloc(*arguments):
    out, err = io.StringIO(), io.StringIO()
    with (
        mock.patch("sys.argv", ["directloc", *map(str, arguments)]),
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(err),
        warnings.catch_warnings(),
    ):
        try:
            main()
        except SystemExit as end:
            return Ran(end.code, out.getvalue(), err.getvalue())


def refusal(*arguments):
    """The one line with which the command refuses."""
    ran = directloc(*arguments)
    assert (ran.status, ran.err.count("\n")) == (2, 1), ran
    return ran.err


def located(*arguments):
    ran = directloc("locate", *arguments, "--format", "jsonl")
    assert ran.status == 0, ran.err
    return [json.loads(line) for line in ran.out.splitlines()], ran.err
