"""Reading a scenario file."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from os import PathLike
from pathlib import Path

from ..model.calibration import SiteCalibration
from ..model.errors import DirectlocError, warn
from ..model.frequencies import is_too_low
from ..model.names import as_spelt_in
from ..model.radio import KrakenAddress
from ..model.scenario import SPEED_OF_LIGHT
from ..model.scenario import Scenario as ScenarioValue
from ..model.site import Site, Survey
from ..text.yaml_tree import Node, read_yaml
from .calibration_file import load_calibration
from .frame import Frame, frame_of
from .keys import SCENARIO, SCENARIO_VERSION, VERSION
from .moving_sites import following_search, named_file, set_moving
from .pattern_file import load_pattern
from .plausibility import warn_of_likely_mistakes
from .search_entries import search_of
from .simulation_entries import simulation_of
from .site_entries import complete_sites
from .value_kinds import Entries


class Scenario(ScenarioValue):
    """The sites, the frequency and the search, as a scenario file gives them."""

    @staticmethod
    def load(path: str | PathLike[str]) -> "Scenario":
        """Read a scenario file. Raises DirectlocError, naming the line, if it has a mistake."""
        return load_scenario(path)


def load_scenario(
    path: str | PathLike[str],
    surveys: Mapping[int, Survey] | None = None,
    *,
    calibrated: bool = True,
) -> Scenario:
    """Reads a scenario file. Raises DirectlocError, naming the line, at the first mistake.

    `surveys` holds the recordings' metadata, keyed by each array's first channel, and fills in what
    the sites leave out. If `calibrated` is false, calibration files are not read, and neither they
    nor the route files need exist yet.
    """
    root = read_yaml(path)
    _check_version(root)
    top = SCENARIO.read(root, "the scenario")
    _check_frequency(top)
    site_entries = complete_sites(top, surveys or {}, calibrated)
    search_entries = top.get("search", Entries(root))
    frame = frame_of(top.get("origin"), site_entries, search_entries)
    calibrations_in = cache(load_calibration)
    sites = tuple(
        _site(site, top, frame, _calibration(site, top, calibrations_in) if calibrated else None)
        for site in site_entries
    )
    sites = tuple(set_moving(*pair, frame) for pair in zip(sites, site_entries, strict=True))
    geodetic = any(isinstance(site["position"], Mapping) for site in site_entries)
    search = following_search(search_entries, sites) or search_of(
        search_entries, sites, frame.origin, geodetic
    )
    scenario = Scenario(
        sites,
        search,
        origin=frame.origin,
        simulation=simulation_of(top, frame, search, len(sites)),
        **top.pick("frequency", "speed", "sync", "sample_rate", "bandwidth"),
    )
    warn_of_likely_mistakes(top, site_entries, scenario)
    return scenario


def _check_version(root: Node) -> None:
    """Refuses a newer file. It runs first, or that file's new keys would be called misspelt."""
    for key, value in root.pairs or []:
        if (key.text or "").lower() == "version" and not value.is_null:
            version = VERSION.read(value, "version")
            if version > SCENARIO_VERSION:
                raise key.error(
                    f"the scenario has version {version}, but this gr-directloc reads up to "
                    f"{SCENARIO_VERSION}; install a newer one"
                )


def _check_frequency(top: Entries) -> None:
    if "frequency" in top and is_too_low(top["frequency"], top.get("speed", SPEED_OF_LIGHT)):
        raise top.error(
            "frequency",
            f"a frequency of {top['frequency']:g} Hz is too low for radio; "
            "add its unit, as in 433.92 MHz, or for sound give speed: 343",
        )


@contextmanager
def _at_line_of(entries: Entries, key: str) -> Iterator[None]:
    """Adds the file and line of `key` to any DirectlocError raised inside."""
    try:
        yield
    except DirectlocError as error:
        raise entries.error(key, str(error)) from error


def _site(site: Entries, top: Entries, frame: Frame, calibration: SiteCalibration | None) -> Site:
    pattern = kraken = None
    if "pattern" in site:
        speed = top.get("speed", SPEED_OF_LIGHT)
        wavelength = speed / top["frequency"] if "frequency" in top else None
        with _at_line_of(site, "pattern"):
            pattern = load_pattern(named_file(site, "pattern"), site["array"], wavelength, speed)
    if "kraken" in site:
        with _at_line_of(site, "kraken"):
            kraken = KrakenAddress(**site["kraken"])
    return Site(
        site["name"],
        frame.place(site),
        site["heading"],
        site["array"],
        pattern=pattern,
        calibration=calibration,
        kraken=kraken,
        level_axes=frame.level_axes(site),
        earth_radius=frame.earth_radius,
        **site.pick("position_error", "heading_error", "clock_error"),
    )


def _calibration(
    site: Entries, top: Entries, calibrations_in: Callable[[Path], dict[str, SiteCalibration]]
) -> SiteCalibration | None:
    """The site's calibration, from its own calibration file or else from the scenario's."""
    owner = site if "calibration" in site else top
    if "calibration" not in owner:
        return None
    path, name = named_file(owner, "calibration"), site["name"]
    with _at_line_of(owner, "calibration"):
        calibrations = calibrations_in(path)
    name = as_spelt_in(calibrations, name)
    if name not in calibrations:
        problem = f"{path} has no site {name}, only {', '.join(calibrations)}; calibrate it"
        if owner is site:
            raise site.error("calibration", problem)
        warn(top.key_nodes["calibration"].with_location(problem))
        return None
    if len(calibrations[name].gains) != len(site["array"]):
        raise owner.error(
            "calibration",
            f"{path} has {len(calibrations[name].gains)} channels for site {name}, "
            f"which has {len(site['array'])}; calibrate it again",
        )
    calibration = calibrations[name].for_heading(site["heading"])
    if calibration.heading != calibrations[name].heading:
        problem = (
            f"the heading of site {name} has changed since {path} measured it as "
            f"{calibrations[name].heading:.1f}, so the scenario's is used; calibrate it again"
        )
        warn(owner.key_nodes["calibration"].with_location(problem))
    return calibration
