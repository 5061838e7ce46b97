"""The centre of `fuse` and `live`: from the sites' windows to the outputs, until Ctrl-C."""

import threading
from collections.abc import Callable
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any, Protocol

import click
import pmt
from gnuradio import gr

from ...blocks.fix_callback import FixCallback
from ...blocks.shared.calibration_message import calibrations_to_pmt
from ...model.errors import DirectlocError
from ...model.fix import Fix
from ...model.scenario import Scenario
from ...model.surface import Spectrum
from ..calibration_watch import CalibrationWatch
from ..destinations import OutputChoice, Outputs
from ..paused_readers import repeat_blocked_write
from ..running import until_signal
from ..stopping import POLL_SECONDS
from .status import terminal_status


class LocalRadios(Protocol):
    """Radios that feed the centre from this same process."""

    def running(self, outputs: Outputs) -> AbstractContextManager[None]: ...

    def poll(self) -> None: ...

    def finish(self) -> None:
        """Stops them, which must come before the centre stops."""


class FusionCentre:
    """Runs a Site Receiver and a Locator, and writes their fixes to the command's outputs.

    The caller connects the two blocks in `top`, and then calls `run`. If the scenario has a file,
    `path`, its calibration is read again when it changes.
    """

    def __init__(self, path: Path | None, scenario: Scenario, receiver: Any, locator: Any) -> None:
        self.top = gr.top_block()
        self._scenario, self._receiver, self._locator = scenario, receiver, locator
        port = pmt.intern("calibration")
        self._calibration_watch = path and CalibrationWatch(
            path,
            scenario,
            lambda changed: locator.to_basic_block()._post(port, calibrations_to_pmt(changed)),
        )

    def run(
        self,
        choice: OutputChoice,
        greeting: str,
        has_memory: bool,
        radios: LocalRadios | None = None,
    ) -> None:
        """Runs until Ctrl-C or a request to terminate, or until the sites' recordings end.

        `greeting` is printed once the outputs are open. `has_memory` says that the locator combines
        past windows, so the web page gets a button that makes it forget them.
        """
        writer = _FixWriter()
        fixes = FixCallback(lambda fix: writer.write(fix, fixes.surface))
        self.top.msg_connect(self._locator, "fixes", fixes, "fixes")
        # A band scan gives hundreds of fixes a second. They go straight to the writer, since PMT
        # messages would be too slow.
        self._locator.scan_outlet = writer
        if choice.plot or choice.web:
            self.top.msg_connect(self._locator, "surface", fixes, "surface")
        if choice.plot:
            # Imported now, so that saving the map after Ctrl-C does not wait for matplotlib.
            from ...views import pictures  # noqa: F401

        status = terminal_status(choice.output, choice.format)
        with until_signal() as runner:
            with choice.open(self._scenario, status=status) as out:
                writer.outputs = out
                click.echo(greeting, err=True)
                if out.situation:
                    out.situation.left_out = self._receiver.left_out
                    out.situation.refusal = self._receiver.recent_refusal
                if out.page and (has_memory or radios or self._scenario.moves):
                    out.page.actions.forget = self._locator.forget

                def poll(poll_radios: Callable[[], object] = lambda: None) -> Exception | None:
                    if self._calibration_watch:
                        self._calibration_watch.poll()
                    poll_radios()
                    return writer.fault

                if radios:
                    with radios.running(out):
                        runner.run(self.top, lambda: poll(radios.poll), radios.finish)
                else:
                    runner.run(self.top, poll)
                writer.finish()
            click.echo(self._summary(writer.count), err=True)

    def _summary(self, fixes: int) -> str:
        counts = self._receiver.counts()
        return (
            f"{fixes} fixes, {counts['skipped'] + self._locator.skipped()} windows skipped; "
            f"{counts['received']} messages, {counts['lost']} lost, {counts['garbled']} garbled, "
            f"{counts['refused']} refused"
        )


class _FixWriter:
    """Passes fixes and spectra to `outputs`, on the thread of the block that delivers them.

    An error in writing a fix is kept in `fault`, and `finish` raises it on the main thread.
    """

    def __init__(self) -> None:
        self.outputs: Outputs | None = None
        self.fault: Exception | None = None
        self.count = 0
        self._lock = threading.Lock()
        self._writing_thread: int | None = None

    def write(self, fix: Fix, surface: Any) -> None:
        with self._lock:
            self._writing_thread = threading.get_ident()
            try:
                if self.outputs and not self.fault:
                    self.outputs.write(fix, surface)
                    self.count += 1
            except (DirectlocError, OSError) as fault:
                self.fault = fault
            finally:
                self._writing_thread = None

    def spectrum(self, spectrum: Spectrum) -> None:
        with self._lock:
            if self.outputs:
                self.outputs.spectrum(spectrum)

    def finish(self) -> None:
        """Waits for a write that is under way, and lets no other begin."""
        while not self._lock.acquire(timeout=POLL_SECONDS):
            # The write may be blocked on a pipe that nobody reads. After Ctrl-C such a pipe is
            # replaced by /dev/null, so a repeated write goes through.
            if thread := self._writing_thread:
                repeat_blocked_write(thread)
        self.outputs = None
        self._lock.release()
        if self.fault:
            raise self.fault
