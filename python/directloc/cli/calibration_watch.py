"""Following a scenario's calibration files while a command runs."""

from collections.abc import Callable
from pathlib import Path

import click
import numpy as np

from ..model.calibration import SiteCalibration
from ..model.errors import DirectlocError, warn
from ..model.scenario import Scenario
from ..model.site import Site
from ..scenario.loading import load_scenario


class CalibrationWatch:
    """Polls the scenario and its calibration files, and reloads them when one changes.

    `on_change` is given the calibrations that differ from those in use, by site name.
    """

    def __init__(
        self,
        path: Path,
        scenario: Scenario,
        on_change: Callable[[dict[str, SiteCalibration]], object],
    ) -> None:
        self._on_change, self._path = on_change, path
        self._sites = {site.name: site for site in scenario.sites}
        self._in_use = {site.name: site.calibration for site in scenario.sites}
        self._files = {path} | _calibration_files(scenario)
        self._last_stamps = self._loaded_stamps = self._file_stamps()

    def poll(self) -> None:
        """Reloads once two calls in a row find the same change, as a file may be half written."""
        before, self._last_stamps = self._last_stamps, self._file_stamps()
        if self._loaded_stamps != self._last_stamps == before:
            self._loaded_stamps = self._last_stamps
            try:
                self._apply(load_scenario(self._path))
            except DirectlocError as error:
                warn(f"the calibration stays as it was: {error}")

    def _apply(self, scenario: Scenario) -> None:
        self._files |= _calibration_files(scenario)
        changed = {}
        for site in scenario.sites:
            if not _same_geometry(site, self._sites.get(site.name)):
                # Gains are measured for one heading and array, and would mislead with another.
                warn(f"site {site.name} has changed in {self._path}; restart to follow that")
            elif site.calibration and not _are_equal(site.calibration, self._in_use[site.name]):
                changed[site.name] = site.calibration
        if changed:
            self._in_use |= changed
            self._on_change(changed)
            click.echo(f"renewed the calibration of {', '.join(changed)}", err=True)

    def _file_stamps(self) -> dict[Path, object]:
        return {path: _file_stamp(path) for path in self._files}


def _file_stamp(path: Path) -> object:
    """A value that changes when the file is written or replaced."""
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_ino, status.st_mtime_ns, status.st_size


def _calibration_files(scenario: Scenario) -> set[Path]:
    calibrations = (site.calibration for site in scenario.sites)
    return {calibration.file for calibration in calibrations if calibration and calibration.file}


def _same_geometry(one: Site, other: Site | None) -> bool:
    return (
        other is not None
        and np.array_equal(one.position, other.position)
        and np.array_equal(one.offsets, other.offsets)
    )


def _are_equal(one: SiteCalibration, other: SiteCalibration | None) -> bool:
    parts = ("frequency", "gains", "coupling", "heading", "heading_error")
    return other is not None and all(
        np.array_equal(getattr(one, part), getattr(other, part)) for part in parts
    )
