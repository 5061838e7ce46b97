"""Running the command line in this process, or in a forked one."""

import atexit
import contextlib
import io
import json
import multiprocessing.forkserver
import os
import subprocess
import sys
import warnings
from functools import cache
from pathlib import Path
from typing import NamedTuple
from unittest import mock

from gnuradio.directloc.cli.main import main

SCENES = Path(__file__).parents[2] / "docs" / "scenes"
_PRELOADED = (
    "gnuradio.blocks",
    "gnuradio.directloc.cli.main",
    "gnuradio.directloc.cli.realtime.fusion_centre",
    "gnuradio.directloc.cli.realtime.radios",
    "gnuradio.directloc.blocks.locator",
    "gnuradio.directloc.blocks.scanner",
    "gnuradio.directloc.blocks.site_receiver",
    "gnuradio.directloc.blocks.site_sender",
    "gnuradio.directloc.blocks.web_sink",
    "gnuradio.directloc.chain.accumulating",
    "gnuradio.directloc.scenario.loading",
)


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


@cache
def _context():
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(list(_PRELOADED))
    # GNU Radio reads this when it is imported, which in a fresh process is after `main` sets it.
    with mock.patch.dict(os.environ, GR_CONF_LOG_LOG_FILE="stderr"):
        multiprocessing.forkserver.ensure_running()
    return context


def _run(arguments, out, err, folder, environment):
    for descriptor, path in ((1, out), (2, err)):
        os.dup2(os.open(path, os.O_WRONLY), descriptor)
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    sys.argv = ["directloc", *arguments]
    try:
        main()
    finally:
        # multiprocessing ends its processes without this.
        atexit._run_exitfuncs()


class Forked:
    """`directloc ARGUMENTS` as a process, which writes to two files and is used as a `Popen` is.

    It is forked from one that has done the imports, which are most of the time that a start takes.
    """

    def __init__(self, arguments, out, err):
        settings = arguments, out, err, Path.cwd(), dict(os.environ)
        self._process = _context().Process(target=_run, args=settings)
        self._process.start()
        self.pid = self._process.pid

    def poll(self):
        return self._process.exitcode

    def wait(self, timeout=None):
        self._process.join(timeout)
        if self.poll() is None:
            raise subprocess.TimeoutExpired("directloc", timeout)
        return self.poll()

    def send_signal(self, number):
        if self.poll() is None:
            os.kill(self.pid, number)

    def kill(self):
        self._process.kill()
