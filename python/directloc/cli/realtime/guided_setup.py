"""`live --web` with no scenario: the page asks for one, saves it, and offers a test of the ring."""

from __future__ import annotations

import itertools
import os
import threading
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

import click
import numpy as np

from ...calibration.walk_round import PLACES, Verdict, judge
from ...chain.choices import Tuning
from ...model.errors import DirectlocError
from ...model.frequencies import format_hertz
from ...model.radio import GpsdAddress
from ...model.scenario import SPEED_OF_LIGHT
from ...model.whole_files import write_error, write_whole
from ...radios.heimdall import V2_SAMPLE_RATE
from ...radios.kraken_probe import find_kraken
from ...scenario.loading import load_scenario
from ...views.web.guarded_server import GuardedServer
from ..destinations import OutputChoice
from ..krakens import dc_clearance
from ..stopping import POLL_SECONDS, stop
from .fob_receiver import FobReceiver
from .settings import parse_bandwidth, parse_frequency
from .setup_answers import (
    ANTENNAS,
    Answers,
    Correction,
    parse_address,
    parse_heading,
    parse_radius,
    ring_warning,
)

# Heimdall v1 starts at 0 dB, where it hears only strong signals.
_FIRST_GAIN_DB = 30.0
_FILE_STEM, _MOST_OFFERED = "kraken", 5
# The server stays up this long at the end, so that its last answer reaches the page.
_LAST_ANSWER_SECONDS = 0.2


def set_up_on_page(
    outputs: OutputChoice, tuning: Tuning, gain: float | None
) -> tuple[Path, OutputChoice, Tuning, float] | None:
    """The scenario's file, and the run's outputs, tuning and gain, or None after Ctrl-C."""
    if not outputs.web:
        raise click.UsageError("Give a SCENARIO, or --web to make one in a browser.")
    stop.is_normal_end = True
    with (
        closing(GuidedSetup(Path(), tuning)) as setup,
        closing(GuardedServer(outputs.web, outputs.https, "setup.html", {"setup": setup})) as page,
    ):
        click.echo(page.announcement("the set-up page"), err=True)
        if not page.access.token:
            click.echo("for a phone, give --web 0.0.0.0:8080 --https", err=True)
        while not (stop.requested or setup.chosen):
            stop.wait(POLL_SECONDS)
        stop.wait(_LAST_ANSWER_SECONDS)
    if stop.requested or not setup.chosen:
        return None
    gain = _FIRST_GAIN_DB if gain is None else gain
    options = f"--gain {'auto' if gain < 0 else f'{gain:g}'} --web {outputs.web}"
    options += " --https" * outputs.https + " --scan" * tuning.is_scan
    click.echo(f"next time: directloc live {setup.chosen} {options}", err=True)
    return setup.chosen, replace(outputs, web=page.access.address), setup.tuning, gain


class GuidedSetup:
    """The set-up page's control. It writes only new files, in `folder`."""

    def __init__(self, folder: Path, tuning: Tuning) -> None:
        self.chosen: Path | None = None
        """The scenario to run, once the user has chosen to start."""
        self.tuning = tuning
        """The command's options. They fill in the form, and then give way to its answers."""
        self._folder, self._lock = folder, threading.Lock()
        self._answers: Answers | None = None
        self._saved: tuple[Path, str] | None = None
        self._receiver: FobReceiver | None = None
        self._waves: dict[str, np.ndarray] = {}
        self._verdict: Verdict | None = None
        names = [f"{_FILE_STEM}.yaml", f"{_FILE_STEM}-*.yaml"]
        earlier = [path for name in names for path in folder.glob(name) if path.is_file()]
        earlier.sort(key=lambda path: -path.stat().st_mtime)
        self._earlier = [path.name for path in earlier[:_MOST_OFFERED]]

    def close(self) -> None:
        receiver, self._receiver = self._receiver, None
        if receiver:
            receiver.close()

    def state(self) -> dict[str, Any]:
        answers, saved, verdict, tuning = self._answers, self._saved, self._verdict, self.tuning
        return {
            "folder": str(self._folder.absolute()),
            "earlier": self._earlier,
            "frequency": tuning.frequency and format_hertz(tuning.frequency),
            "bandwidth": tuning.bandwidth and format_hertz(tuning.bandwidth),
            "saved": saved and saved[0].name,
            "protocol": answers and answers.kraken.protocol,
            "warning": answers and ring_warning(answers.radius, answers.frequency),
            "measured": list(self._waves),
            "verdict": verdict and vars(verdict),
        }

    def act(self, sent: dict[str, str]) -> dict[str, Any]:
        """Takes the step that `sent` names, and gives the new state."""
        if sent.get("step") == "check":
            radius = parse_radius(sent.get("radius", ""))
            warning = ring_warning(radius, parse_frequency(sent.get("frequency", "")))
            return {"radius": radius, "warning": warning}
        steps = {
            "save": self._save,
            "measure": self._measure,
            "correct": self._correct,
            "start": self._start,
        }
        if not (step := steps.get(sent.get("step", ""))):
            raise DirectlocError("there is no such step")
        if self.chosen or not self._lock.acquire(blocking=False):
            raise DirectlocError("the last step is still under way")
        try:
            step(sent)
        finally:
            self._lock.release()
        return self.state()

    def _save(self, sent: dict[str, str]) -> None:
        frequency = parse_frequency(sent.get("frequency", ""))
        bandwidth = parse_bandwidth(sent.get("bandwidth", ""))
        radius, mount = parse_radius(sent.get("radius", "")), sent.get("mount")
        if mount not in ("phone", "gpsd", "still"):
            raise DirectlocError("say whether the Kraken is on a car or stands still")
        heading = parse_heading(sent.get("heading", "")) if mount == "still" else None
        gpsd = None
        if mount == "gpsd":
            host, port = parse_address(sent.get("gpsd", ""), "gpsd")
            gpsd = GpsdAddress(host, port or GpsdAddress.port)
        address = parse_address(sent.get("kraken", ""), "a Kraken")
        # Heimdall v1 serves one client at a time.
        self.close()
        kraken, rate = find_kraken(*address, ANTENNAS)
        rate = rate or self.tuning.sample_rate or V2_SAMPLE_RATE
        dc_clearance(Tuning(bandwidth=bandwidth, sample_rate=rate))
        answers = Answers(
            kraken=kraken,
            sample_rate=None if rate == V2_SAMPLE_RATE else rate,
            frequency=frequency,
            bandwidth=bandwidth,
            radius=radius,
            moves=mount != "still",
            gpsd=gpsd,
            heading=heading,
        )
        # Other answers do not change how the ring is wired.
        if (old := self._answers) and old.kraken == kraken:
            answers = replace(answers, correction=old.correction)
        self._write(answers)
        self._waves, self._verdict = {}, None

    def _write(self, answers: Answers) -> None:
        """Saves to a new file, or again to the one that it made, unless somebody has changed it."""
        text = answers.scenario_text()
        if self._saved and _holds(*self._saved):
            path = self._saved[0]
            write_whole(path, text.encode())
        else:
            names = (f"{_FILE_STEM}-{n}" if n > 1 else _FILE_STEM for n in itertools.count(1))
            paths = (self._folder / f"{name}.yaml" for name in names)
            path = next(each for each in paths if not os.path.lexists(each))
            try:
                with path.open("x", encoding="utf-8") as file:
                    file.write(text)
            except OSError as error:
                raise write_error(path.absolute(), error) from None
        self._answers, self._saved = answers, (path, text)
        click.echo(f"saved the scenario as {path}", err=True)

    def _measure(self, sent: dict[str, str]) -> None:
        if not (answers := self._answers) or sent.get("place") not in PLACES:
            raise DirectlocError("save the set-up first, and then choose a place")
        frequency = parse_frequency(sent.get("frequency", ""))
        if not self._receiver or self._receiver.frequency != frequency:
            self.close()
            rate, self._waves = answers.sample_rate or V2_SAMPLE_RATE, {}
            self._receiver = FobReceiver(answers.kraken, ANTENNAS, rate, frequency)
        if self._verdict:
            self._waves, self._verdict = {}, None
        self._waves = self._waves | {sent["place"]: self._receiver.measure()}
        if len(self._waves) < len(PLACES):
            return
        waves = [self._waves[place] for place in PLACES]
        verdict = self._verdict = judge(waves, answers.radius, SPEED_OF_LIGHT / frequency)
        # An earlier walk's correction stays, unless this one has found how the ring is now.
        if answers.correction and verdict.is_right:
            self._write(replace(answers, correction=None))
        elif answers.correction and verdict.antennas:
            self._correct(sent)

    def _correct(self, _: dict[str, str]) -> None:
        answers, verdict = self._answers, self._verdict
        if not (answers and verdict and verdict.antennas):
            raise DirectlocError("the test has found nothing that the scenario could allow for")
        self._write(replace(answers, correction=Correction(verdict.antennas, verdict.turn)))
        self._verdict = Verdict(f"{verdict.words} The scenario now allows for that.", is_right=True)

    def _start(self, sent: dict[str, str]) -> None:
        offered = [*self._earlier, *([self._saved[0].name] if self._saved else [])]
        if sent.get("file") not in offered:
            raise DirectlocError("that scenario is not on offer; save the set-up first")
        # A mistake in the file is shown now, while there is a page to show it on.
        load_scenario(path := self._folder / sent["file"])
        if (answers := self._answers) and sent["file"] not in self._earlier:
            bandwidth = self.tuning.bandwidth and answers.bandwidth
            self.tuning = replace(self.tuning, frequency=answers.frequency, bandwidth=bandwidth)
        self.chosen = path


def _holds(path: Path, text: str) -> bool:
    try:
        return not path.is_symlink() and path.read_bytes() == text.encode()
    except OSError:
        return False
