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
    """Gives `renew` the calibrations that have changed, by site name."""

    def __init__(
        self, path: Path, scenario: Scenario, renew: Callable[[dict[str, SiteCalibration]], object]
    ) -> None:
        self._renew, self._path = renew, path
        self._sites = {site.name: site for site in scenario.sites}
        self._in_use = {site.name: site.calibration for site in scenario.sites}
        self._files = {path} | _calibration_files(scenario)
        self._seen = self._loaded = self._marks()

    def poll(self) -> None:
        """A change is taken once it has stood for one call, as a copy may be half written."""
        before, self._seen = self._seen, self._marks()
        if self._loaded != self._seen == before:
            self._loaded = self._seen
            try:
                self._take(load_scenario(self._path))
            except DirectlocError as error:
                warn(f"the calibration stays as it was: {error}")

    def _take(self, scenario: Scenario) -> None:
        self._files |= _calibration_files(scenario)
        renewed = {}
        for site in scenario.sites:
            if not _stand_alike(site, self._sites.get(site.name)):
                # Gains are measured for one heading and array, and would mislead with another.
                warn(f"site {site.name} has changed in {self._path}; restart to follow that")
            elif site.calibration and not _are_equal(site.calibration, self._in_use[site.name]):
                renewed[site.name] = site.calibration
        if renewed:
            self._in_use |= renewed
            self._renew(renewed)
            click.echo(f"renewed the calibration of {', '.join(renewed)}", err=True)

    def _marks(self) -> dict[Path, object]:
        return {path: _mark(path) for path in self._files}


def _mark(path: Path) -> object:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_ino, status.st_mtime_ns, status.st_size


def _calibration_files(scenario: Scenario) -> set[Path]:
    calibrations = (site.calibration for site in scenario.sites)
    return {calibration.file for calibration in calibrations if calibration and calibration.file}


def _stand_alike(one: Site, other: Site | None) -> bool:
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
