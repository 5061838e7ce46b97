"""What `simulate`, `evaluate` and `plan` share: options that change a scenario's simulation."""

from __future__ import annotations

import math
import warnings
from dataclasses import fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ..model.errors import DirectlocError, DirectlocWarning
from ..model.simulation_settings import ENVIRONMENTS, MAX_TRANSMITTERS, Simulation
from ..text.quantities import DECIBELS, DEGREES, HERTZ, METRES, PLAIN, SECONDS, Units, parse_number
from .destinations import check_picture_path
from .options import FILE, Quantity, stacked

if TYPE_CHECKING:
    from ..model.scenario import Scenario

_MAX_RANGE_VALUES = 200
_LEVEL, _ANGLE, _TIME = (Quantity(units, positive=False) for units in (DECIBELS, DEGREES, SECONDS))
_SIMULATION_KEYS = {field.name for field in fields(Simulation)}


class Numbers(click.ParamType):
    """A list of numbers, as in "-10,0,10". An entry may be a range FIRST:LAST:STEP, inclusive."""

    name = "list"

    def __init__(self, units: Units = PLAIN, least: float = -math.inf, whole: bool = False) -> None:
        self._units, self._minimum, self._integers_only = units, least, whole

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        try:
            parts = str(value).strip("[]() ").split(",")
            numbers = [number for part in parts for number in self._expand(part)]
        except DirectlocError as error:
            self.fail(f"{error}.", param, ctx)
        for number in numbers:
            if number < self._minimum or (self._integers_only and number % 1):
                kind = "a whole number" if self._integers_only else "a number"
                self.fail(f"{number:g} is not {kind} from {self._minimum:g} up.", param, ctx)
        return tuple(map(int, numbers) if self._integers_only else numbers)

    def _expand(self, part: str) -> list[float]:
        numbers = [parse_number(piece, self._units) for piece in part.split(":")]
        if len(numbers) == 1:
            return numbers
        if len(numbers) == 3 and numbers[2]:
            first, last, step = numbers
            if 0 <= (steps := (last - first) / step + 1e-9) < _MAX_RANGE_VALUES:
                return [round(first + step * index, 9) for index in range(int(steps) + 1)]
        raise DirectlocError(
            f"{part!r} is not a range FIRST:LAST:STEP of at most {_MAX_RANGE_VALUES} values"
        )


simulated_radio_options = stacked(
    click.option(
        "--frequency",
        type=Quantity(HERTZ),
        metavar="HZ",
        help="Use this frequency, not the scenario's.",
    ),
    click.option(
        "--sample-rate",
        type=Quantity(HERTZ),
        metavar="HZ",
        help="Samples a second.  [default: the scenario's, else the bandwidth]",
    ),
    *(
        click.option(
            f"--{kind}-error",
            type=Quantity(units, positive=False),
            metavar=metavar,
            help=f"Declare this {kind}_error, one sigma, for every site.",
        )
        for kind, units, metavar in (
            ("position", METRES, "M"),
            ("heading", DEGREES, "DEG"),
            ("clock", SECONDS, "S"),
        )
    ),
)
"""The command receives these under the names of `load_sites`'s keywords."""
_environment_options = stacked(
    click.option(
        "--environment",
        type=click.Choice(tuple(ENVIRONMENTS), case_sensitive=False),
        help="A preset of channel errors, coupling, echoes and blocking. The options below, and "
        "the scenario's own keys, override it.",
    ),
    *(
        click.option(flag, key, type=kind, metavar=metavar, help=text)
        for flag, key, kind, metavar, text in (
            (
                "--channel-gain-error",
                "channel_gain_error_db",
                _LEVEL,
                "DB",
                "Each channel's error in gain, as one sigma.",
            ),
            (
                "--channel-phase-error",
                "channel_phase_error",
                _ANGLE,
                "DEG",
                "Each channel's error in phase, as one sigma.",
            ),
            (
                "--coupling",
                "coupling",
                click.FloatRange(0, 1),
                "0..1",
                "The share of an antenna's voltage that leaks into its neighbour.",
            ),
            (
                "--echo-level",
                "echo_db",
                Numbers(DECIBELS),
                "DB[,DB]",
                "The power of all echoes against the direct wave, as in -10, or a range of it.",
            ),
            (
                "--echoes",
                "echoes",
                click.IntRange(0),
                "N",
                "The number of echoes on each path.  [default: 8]",
            ),
            ("--echo-delay", "echo_delay", _TIME, "S", "Echoes lag by up to this many seconds."),
            (
                "--blocked-share",
                "blocked_share",
                click.FloatRange(0, 1),
                "0..1",
                "The chance that the path from a transmitter to a site is blocked.",
            ),
            (
                "--blocked-loss",
                "blocked_loss_db",
                _LEVEL,
                "DB",
                "What a blocked path loses.  [default: 20, or 60 in a city]",
            ),
            (
                "--change-every",
                "change_every",
                _TIME,
                "S",
                "Draw new echoes and blocking this often.",
            ),
            (
                "--change-every-samples",
                "change_every_samples",
                click.IntRange(0),
                "N",
                "Draw new echoes and blocking after this many samples.",
            ),
        )
    ),
    click.option(
        "--wall",
        "walls",
        multiple=True,
        type=Numbers(METRES),
        metavar="EAST,NORTH,EAST,NORTH",
        help="Add a wall between two places, which reflects and blocks. Repeat it for more.",
    ),
)
scene_options = stacked(
    click.option(
        "--transmitter",
        "transmitters",
        multiple=True,
        metavar="EAST,NORTH[,UP]",
        help="Put a transmitter here, at lat=..,lon=..[,alt=..] or at AZIMUTH[,ELEVATION]. "
        "Repeat it for more.",
    ),
    click.option(
        "--min-separation",
        type=Quantity(PLAIN, positive=False),
        metavar="M|DEG",
        help="Keep random transmitters this far apart.  [default: a sixth of the search's width]",
    ),
    click.option(
        "--site-snr",
        type=Numbers(DECIBELS),
        metavar="DB,DB,...",
        help="The SNR at each site, for every transmitter.",
    ),
    click.option(
        "--snr-range",
        "snr_range_db",
        type=Numbers(DECIBELS),
        metavar="DB,DB",
        help="Draw each transmitter's SNR at each site from this range.",
    ),
    click.option(
        "--correlation",
        type=click.FloatRange(0, 1),
        metavar="0..1",
        help="Make later transmitters echoes of the first, with this correlation.",
    ),
    click.option("--coherent", is_flag=True, help="The same as --correlation 1."),
    click.option(
        "--gain-spread",
        type=Quantity(DECIBELS, positive=False),
        metavar="DB",
        help="Draw the sites' gains from a range this wide.",
    ),
    click.option(
        "--noise-spread",
        type=Quantity(DECIBELS, positive=False),
        metavar="DB",
        help="Draw the channels' noise powers from a range this wide.",
    ),
    click.option(
        "--frequency-offsets",
        type=Numbers(HERTZ),
        metavar="HZ,HZ,...",
        help="How much higher signals appear at each site.",
    ),
    _environment_options,
    simulated_radio_options,
)
"""The command receives `min_separation`, and the rest as `load_scene`'s keywords."""
seed_option = click.option(
    "--seed",
    type=click.IntRange(0),
    default=0,
    metavar="N",
    help="The same seed gives the same result.",
)
csv_options = stacked(
    click.option("--output", "-o", type=FILE, help="Also write the figures here, as CSV."),
    click.option("--overwrite", is_flag=True, help="Replace --output if it exists."),
)


def load_sites(
    path: Path,
    *,
    frequency: float | None,
    sample_rate: float | None,
    calibrated: bool = False,
    **errors: float | None,
) -> Scenario:
    """The scenario, with the options' frequency, sample rate and site errors in place of its own.

    Its calibration files are read only if `calibrated`, and need not exist even then.
    """
    from ..scenario.loading import load_scenario

    scenario = load_scenario(path, calibrated=False)
    if calibrated:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                scenario = load_scenario(path)
        except DirectlocError as error:
            warnings.warn(f"{error}. Going on without it", DirectlocWarning, stacklevel=2)
    if not (frequency or scenario.frequency):
        raise DirectlocError(f"{path} has no frequency; add one, or give --frequency")
    declared: dict[str, Any] = {key: sigma for key, sigma in errors.items() if sigma is not None}
    for key, sigma in declared.items():
        if sigma < 0:
            raise DirectlocError(f"--{key.replace('_', '-')} is {sigma:g}; give 0 or more")
    return replace(
        scenario,
        sites=tuple(replace(site, **declared) for site in scenario.sites),
        frequency=frequency or scenario.frequency,
        sample_rate=sample_rate or scenario.sample_rate,
    )


def load_scene(
    path: Path,
    sources: int | None,
    default_sources: int = 1,
    *,
    transmitters: tuple[str, ...],
    site_snr: tuple[float, ...] | None,
    correlation: float | None,
    coherent: bool,
    gain_spread: float | None,
    noise_spread: float | None,
    **options: Any,
) -> tuple[Scenario, bool]:
    """The scenario, with the options' transmitters and environment in its simulation.

    Also returns whether the caller must still draw the transmitters' places at random.
    """
    from ..simulation import transmitters as edit

    changes = {key: options.pop(key) for key in _SIMULATION_KEYS & options.keys()}
    scenario = load_sites(path, **options)
    if site_snr and changes["snr_range_db"]:
        raise DirectlocError("--site-snr and --snr-range both set the SNR; give one")
    if transmitters and sources is not None:
        raise DirectlocError("--sources places transmitters at random; give it or --transmitter")
    if sources is None and not transmitters and not edit.simulation_of(scenario).transmitters:
        sources = 2 if coherent or correlation else default_sources
    if sources is not None:
        if sources > MAX_TRANSMITTERS:
            raise DirectlocError(f"--sources is {sources}; give at most {MAX_TRANSMITTERS}")
        scenario = edit.with_points(scenario, [scenario.search.centre] * sources)
    elif transmitters:
        scenario = edit.with_points(scenario, [_point(text, scenario) for text in transmitters])
    for number in edit.outside_search(scenario):
        message = f"transmitter {number} is outside the search, where no fix can find it"
        warnings.warn(message, DirectlocWarning, stacklevel=2)
    if site_snr:
        scenario = edit.with_snr(scenario, [site_snr])
    if coherent or correlation is not None:
        scenario = edit.with_correlation(scenario, 1.0 if correlation is None else correlation)
    changes |= {"gain_spread_db": gain_spread, "noise_spread_db": noise_spread}
    return edit.with_field(scenario, **changes), sources is not None


def _point(text: str, scenario: Scenario) -> list[float]:
    """Parses --transmitter: a position or a direction, whichever the scenario searches for."""
    from ..scenario.known_place import known_place

    point, axes = known_place(text, scenario).tolist(), scenario.search.axes
    if len(point) != len(axes):
        raise DirectlocError(
            f"a transmitter at {text} does not fit this search; give {' and '.join(axes[:-1])}"
        )
    # An azimuth that was given alone stays so, and later takes the search's elevation.
    return point if "," in text or ";" in text else point[:1]


def check_results_paths(output: Path | None, plot: Path | None, overwrite: bool) -> None:
    """Refuses files that could not be written, before the work rather than after it."""
    if plot:
        check_picture_path(plot)
    if output and output.exists() and not overwrite:
        raise DirectlocError(f"{output} exists; choose another name, or give --overwrite")
    if output and not output.parent.is_dir():
        raise DirectlocError(f"cannot write {output}: its folder does not exist; make it first")
