"""Where a command's fixes go: through the tracker to a log, to TAK, and onto maps."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import click

from ..model.errors import DirectlocError, warn
from .stopping import stop

if TYPE_CHECKING:
    from ..blocks.shared.page import Page
    from ..model.fix import Fix
    from ..model.scenario import Scenario
    from ..model.surface import Spectrum, Surface
    from ..views.situation import Situation
    from ..views.web.tiles import Tiles
    from .realtime.status import TerminalStatus

_PICTURE_SUFFIXES = (".png", ".svg", ".pdf", ".jpg", ".jpeg")
_MAX_KEPT_FIXES = 1000
"""The most fixes of a run that are kept in memory. More would only crowd a map."""


def check_picture_path(path: Path, *more_suffixes: str) -> None:
    """Refuses a picture that could not be saved, before the work rather than after it."""
    if path.suffix.lower() not in (*_PICTURE_SUFFIXES, *more_suffixes):
        *most, last = (".png", ".svg", ".pdf", *more_suffixes)
        raise DirectlocError(
            f"cannot draw into {path}; end its name with {', '.join(most)} or {last}"
        )
    if not path.parent.is_dir():
        raise DirectlocError(f"cannot write {path}, since its folder does not exist; make it first")
    if not os.access(path if path.exists() else path.parent, os.W_OK):
        raise DirectlocError(f"cannot write {path}: Permission denied; name another file")


def _refuse_to_overwrite_input(log: Path) -> None:
    """Refuses a log file that is named like an input.

    In `-o *.wav`, where the log's name was forgotten, -o takes the first recording.
    """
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
    """The values of the options in `options.output_options`, such as --output and --plot."""

    format: str | None = None
    output: Path | None = None
    append: bool = False
    overwrite: bool = False
    cot: str | None = None
    track: bool = False
    plot: Path | None = None
    web: str | None = None
    https: bool = False
    tiles: str | None = None
    tile_credit: str | None = None

    @property
    def is_for_people(self) -> bool:
        """Whether fixes are shown as a table, and not in a format for programs."""
        return self.format == "table" or not (self.format or self.output)

    @contextmanager
    def open(
        self,
        scenario: Scenario,
        interval: float = 1.0,
        status: TerminalStatus | None = None,
        logs: bool = True,
        replays: bool = False,
    ) -> Iterator[Outputs]:
        """Opens the outputs. However the `with` block ends, the log is closed and the map saved.

        Ctrl-C only sets a flag meanwhile, so a long loop must call `stop.check()`, as
        `Outputs.write` does. If the block ends by itself, the web page stays up until Ctrl-C.

        interval: the seconds from one window to the next, for tracking fixes that have no time.
        status: the lines to keep at the foot of the terminal.
        logs: False writes no fixes to standard output or to a file.
        replays: the fixes are from recordings, so the web page is a player.
        """
        if self.append and self.overwrite:
            raise DirectlocError("--append and --overwrite contradict each other; give one")
        if self.output and not self.append:
            _refuse_to_overwrite_input(self.output)
        if self.https and not self.web:
            raise DirectlocError("--https is for the map in a browser; give --web too")
        outputs, tiles = Outputs(), self._chosen_tiles()
        if self.web or status or self._saves_page:
            from ..views.replay import Replay
            from ..views.situation import Situation

            is_player = replays and self.web
            outputs.situation = Replay(scenario, interval) if is_player else Situation(scenario)
            outputs.spectrum_writers.append(outputs.situation.add_spectrum)
        with stop.deferred(self.output, self.plot), ExitStack() as serving:
            if self.web and outputs.situation:
                from ..blocks.shared.page import Page

                outputs.page = serving.enter_context(
                    closing(Page(outputs.situation, self.web, tiles, self.https))
                )
                outputs.writers.append(outputs.page.keep)
            with ExitStack() as stack:
                if self.track:
                    from ..tracking.kalman import Tracker

                    outputs.track = Tracker(interval=interval).update
                if self.plot:
                    stack.enter_context(_saving_on_exit(self._map_saver(outputs, scenario, tiles)))
                omits_log = not logs or bool(status and status.replaces_table)
                self._open_logs(outputs, scenario, stack, omits_log)
                if outputs.page:
                    click.echo(outputs.page.announcement("the map"), err=True)
                if status and (situation := outputs.situation):
                    from ..views.status_lines import status_lines

                    stack.enter_context(status.showing(lambda: status_lines(situation)))
                yield outputs
            if outputs.page and outputs.situation:
                _serve_until_a_signal(outputs.situation)

    @property
    def _saves_page(self) -> bool:
        return self.plot is not None and self.plot.suffix.lower() in (".html", ".htm")

    def _chosen_tiles(self) -> Tiles | None:
        if self.tile_credit and not self.tiles:
            raise DirectlocError("--tile-credit is the credit of --tiles; give that too")
        if not self.tiles:
            return None
        if not (self.web or self._saves_page):
            raise DirectlocError("--tiles is for a map in a browser; give --web or --plot map.html")
        from ..views.web.tiles import tiles_from

        return tiles_from(self.tiles, self.tile_credit)

    def _map_saver(
        self, outputs: Outputs, scenario: Scenario, tiles: Tiles | None
    ) -> Callable[[], None]:
        """The function that saves the map of --plot, in the format that its name asks for."""
        from ..outputs.fix_log import require_lat_and_lon

        path, situation = self.plot, outputs.situation
        assert path
        check_picture_path(path, ".htm" if path.suffix.lower() == ".htm" else ".html", ".kml")
        if self._saves_page and situation:
            from ..views.web.saved import page_saver

            return page_saver(path, situation, tiles)
        if path.suffix.lower() == ".kml":
            require_lat_and_lon(scenario, "KML")
        picture = outputs.picture = _SavedMap()
        return lambda: picture.save(path, scenario)

    def _open_logs(
        self, outputs: Outputs, scenario: Scenario, stack: ExitStack, omits_log: bool
    ) -> None:
        from ..outputs.cot import CotSender
        from ..outputs.fix_log import FixLog, require_lat_and_lon

        if self.cot:
            require_lat_and_lon(scenario, "--cot")
            outputs.writers.append(stack.enter_context(closing(CotSender(self.cot))).write)
        if omits_log:
            return
        # The log is opened last, so that a mistake in another option leaves no empty file behind.
        if_exists = "append" if self.append else "overwrite" if self.overwrite else "refuse"
        log = FixLog(self.output, self.format, if_exists, scenario)
        outputs.writers.append(stack.enter_context(log).write)
        if outputs.page and self.output and self.output.expanduser().is_file():
            outputs.page.offer_log(self.output.expanduser(), self.format)


@contextmanager
def _saving_on_exit(save: Callable[[], None]) -> Iterator[None]:
    try:
        yield
    except BaseException:
        # If a full disk ended the run, the map fails too. That must not hide the first error.
        try:
            save()
        except DirectlocError as error:
            warn(str(error))
        raise
    save()


def _serve_until_a_signal(situation: Situation) -> None:
    if not stop.requested:
        stop.is_normal_end = True
        situation.end()
        click.echo("the run has ended, and the map stays until Ctrl-C", err=True)
        stop.wait()


class Outputs:
    """The open outputs of a command. `write` hands a fix to each of them."""

    def __init__(self) -> None:
        self.track: Callable[[Fix], Fix] = lambda fix: fix
        self.writers: list[Callable[[Fix], None]] = []
        self.spectrum_writers: list[Callable[[Spectrum], None]] = []
        self.picture: _SavedMap | None = None
        self.situation: Situation | None = None
        """The latest state of the signals and sites, for the web page and the terminal's status."""
        self.page: Page | None = None
        self.sample = ThinnedFixes()

    def write(self, fix: Fix, surface: Callable[[], Surface | None] | None = None) -> None:
        """`surface` gives the fix's cost surface, and is called only if there is a map to draw."""
        self.sample.add(fix)
        fix = self.track(fix)
        for write in self.writers:
            write(fix)
        for view in (self.picture, self.situation):
            if view:
                view.add(fix, surface)
        stop.check()

    def conclude(self, overall: Fix, surface: Surface | None) -> None:
        """Has the maps show `overall`, the fix from all the windows together."""
        for view in (self.picture, self.situation):
            if view:
                view.conclude(overall, surface, f"all {self.sample.count} windows")

    def spectrum(self, spectrum: Spectrum) -> None:
        """Shows a spectrum. A scan gives one for each window, before that window's fixes."""
        for write in self.spectrum_writers:
            write(spectrum)


class ThinnedFixes:
    """Every nth fix, where n doubles as needed, so that a run of any length fits in memory."""

    def __init__(self) -> None:
        self.fixes: list[Fix] = []
        self.count = 0
        self._stride = 1

    def add(self, fix: Fix) -> None:
        if self.count % self._stride == 0:
            self.fixes.append(fix)
        self.count += 1
        if len(self.fixes) >= _MAX_KEPT_FIXES:
            self.fixes, self._stride = self.fixes[::2], self._stride * 2


class _SavedMap:
    """Collects what --plot draws at the end: the trail of fixes, and the last one's surface."""

    def __init__(self) -> None:
        from ..views.sources import NewestOfSignals

        self.truth: list[list[float]] | None = None
        self._located, self._signals = ThinnedFixes(), NewestOfSignals()
        self._last: Fix | None = None
        self._surface: Surface | None = None
        self._title: str | None = None

    def add(self, fix: Fix, surface: Callable[[], Surface | None] | None) -> None:
        # A window without sources does not replace the last one that had some.
        if self._last and self._last.sources and not fix.sources:
            return
        self._last, self._surface = fix, surface() if surface and fix.signal is None else None
        self._signals.add(fix)
        if fix.sources:
            self._located.add(fix)

    def conclude(self, overall: Fix, surface: Surface | None, title: str) -> None:
        self._last, self._surface, self._title = overall, surface, title

    def save(self, path: Path, scenario: Scenario) -> None:
        if not self._last:
            return
        fixes = [*(fix for fix in self._located.fixes if fix is not self._last), self._last]
        fixes = self._signals.after(fixes)
        if path.suffix.lower() == ".kml":
            from ..model.whole_files import write_whole
            from ..outputs.documents import document
            from ..outputs.kml import site_placemarks

            write_whole(
                path, "".join(document("kml", fixes, site_placemarks(scenario, fixes))).encode()
            )
        else:
            from ..views.pictures import save_map

            save_map(path, scenario, fixes, self._surface, self.truth, self._title)
