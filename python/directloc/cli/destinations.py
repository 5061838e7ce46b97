"""Where a command's fixes go: through the tracker to a log, to TAK and onto a saved map."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from ..model.errors import DirectlocError, warn

if TYPE_CHECKING:
    from ..model.fix import Fix
    from ..model.scenario import Scenario
    from ..model.surface import Spectrum, Surface

_PICTURE_SUFFIXES = (".png", ".svg", ".pdf", ".jpg", ".jpeg")
_MOST_KEPT_FIXES = 1000


def check_picture_path(path: Path) -> None:
    """Refuses now what would fail only when all the work is done."""
    if path.suffix.lower() not in _PICTURE_SUFFIXES:
        raise DirectlocError(f"cannot draw into {path}; end its name with .png, .svg or .pdf")
    if not path.parent.is_dir():
        raise DirectlocError(f"cannot write {path}, since its folder does not exist; make it first")
    if not os.access(path if path.exists() else path.parent, os.W_OK):
        raise DirectlocError(f"cannot write {path}: Permission denied; name another file")


def _refuse_an_input(log: Path) -> None:
    """With its name left out, `--output` takes the first file of a pattern that follows it."""
    from ..recordings.opening import RECORDING_SUFFIXES
    from ..recordings.other_formats.raw_and_npy import RAW_SUFFIXES

    suffixes = (*RECORDING_SUFFIXES, *RAW_SUFFIXES, ".yaml", ".yml")
    if log.is_file() and log.name.lower().endswith(suffixes):
        raise DirectlocError(
            f"{log} is named as a recording or a scenario, so it is not replaced by fixes; "
            "give --output another name, such as fixes.csv"
        )


@dataclass(frozen=True)
class OutputChoice:
    """The options of `output_options`."""

    format: str | None = None
    output: Path | None = None
    append: bool = False
    overwrite: bool = False
    cot: str | None = None
    track: bool = False
    plot: Path | None = None

    @property
    def is_for_people(self) -> bool:
        return self.format == "table" or not (self.format or self.output)

    @contextmanager
    def open(self, scenario: Scenario, interval: float = 1.0) -> Iterator[Outputs]:
        """However the block ends, Ctrl-C included, the log is whole and the map is saved.

        `interval` is the seconds from one window to the next, for tracking fixes with no time.
        """
        from ..outputs.cot import CotSender
        from ..outputs.fix_log import FixLog, require_lat_and_lon

        if self.append and self.overwrite:
            raise DirectlocError("--append and --overwrite contradict each other; give one")
        if self.output and not self.append:
            _refuse_an_input(self.output)
        outputs = Outputs()
        with ExitStack() as stack:
            if self.track:
                from ..tracking.kalman import Tracker

                outputs.track = Tracker(interval=interval).update
            if self.plot:
                check_picture_path(self.plot)
                outputs.picture = _Picture()
                stack.enter_context(_saved_at_the_end(outputs.picture, self.plot, scenario))
            if self.cot:
                require_lat_and_lon(scenario, "--cot")
                outputs.writers.append(stack.enter_context(closing(CotSender(self.cot))).write)
            # The log comes last, so that no other mistake leaves an empty one behind.
            if_exists = "append" if self.append else "overwrite" if self.overwrite else "refuse"
            log = FixLog(self.output, self.format, if_exists, scenario)
            outputs.writers.append(stack.enter_context(log).write)
            yield outputs


@contextmanager
def _saved_at_the_end(picture: _Picture, path: Path, scenario: Scenario) -> Iterator[None]:
    try:
        yield
    except BaseException:
        # A full disk fails the map too, which must not hide what ended the run.
        try:
            picture.save(path, scenario)
        except DirectlocError as error:
            warn(str(error))
        raise
    picture.save(path, scenario)


class Outputs:
    def __init__(self) -> None:
        self.track: Callable[[Fix], Fix] = lambda fix: fix
        self.writers: list[Callable[[Fix], None]] = []
        self.spectrum_writers: list[Callable[[Spectrum], None]] = []
        self.picture: _Picture | None = None
        self.sample = FixSample()

    def write(self, fix: Fix, surface: Callable[[], Surface | None] | None = None) -> None:
        """`surface` is the estimator's method, which is called only if there is a map to draw."""
        self.sample.add(fix)
        fix = self.track(fix)
        for write in self.writers:
            write(fix)
        if self.picture:
            self.picture.add(fix, surface)

    def spectrum(self, spectrum: Spectrum) -> None:
        """A scan gives one for each window, before that window's fixes."""
        for write in self.spectrum_writers:
            write(spectrum)


class FixSample:
    """Evenly thinned fixes, so that a run of any length fits in memory."""

    def __init__(self) -> None:
        self.fixes: list[Fix] = []
        self.count = 0
        self._stride = 1

    def add(self, fix: Fix) -> None:
        if self.count % self._stride == 0:
            self.fixes.append(fix)
        self.count += 1
        if len(self.fixes) >= _MOST_KEPT_FIXES:
            self.fixes, self._stride = self.fixes[::2], self._stride * 2


class _Picture:
    def __init__(self) -> None:
        self.truth: list[list[float]] | None = None
        self._placed = FixSample()
        self._last: Fix | None = None
        self._surface: Surface | None = None
        self._title: str | None = None

    def add(self, fix: Fix, surface: Callable[[], Surface | None] | None) -> None:
        if self._last and self._last.sources and not fix.sources:
            return
        self._last, self._surface = fix, surface() if surface else None
        if fix.sources:
            self._placed.add(fix)

    def conclude(self, overall: Fix, surface: Surface | None, windows: int) -> None:
        self._last, self._surface, self._title = overall, surface, f"all {windows} windows"

    def save(self, path: Path, scenario: Scenario) -> None:
        if self._last:
            from ..views.pictures import save_map

            earlier = [fix for fix in self._placed.fixes if fix is not self._last]
            save_map(path, scenario, [*earlier, self._last], self._surface, self.truth, self._title)
