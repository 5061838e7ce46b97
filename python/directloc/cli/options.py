"""Options that several commands share. Each is a decorator."""

import functools
import inspect
import os
import re
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource

from ..chain.choices import Tuning, WindowLength
from ..estimation.methods import METHODS, MOST_SOURCES, SYNC_CHOICES
from ..model.errors import DirectlocError
from ..outputs.log_formats import FORMATS
from ..scanning.choices import DEFAULT_MAX_SIGNALS, MAX_SIGNALS, ScanChoice, Span
from ..text.quantities import HERTZ, SECONDS, Units, parse_number
from .destinations import OutputChoice

Command = Callable[..., Any]
FILE = click.Path(dir_okay=False, path_type=Path)
MAX_BANDS = 4096
_MAX_SPAN_RATIO = 1e4
"""If a range's ends differ by a larger factor, one lacks its unit, as in 434..435MHz."""


class Quantity(click.ParamType):
    """A number that may carry a unit, as in a scenario: Quantity(HERTZ) takes "433.92 MHz"."""

    name = "number"

    def __init__(self, units: Units, positive: bool = True) -> None:
        self._units, self._positive = units, positive

    def convert(
        self, value: Any, param: click.Parameter | None, ctx: click.Context | None
    ) -> float:
        try:
            number = parse_number(str(value), self._units)
        except DirectlocError as error:
            self.fail(f"{error}.", param, ctx)
        if self._positive and number <= 0:
            self.fail(f"{value} is not above 0.", param, ctx)
        return number


class _Count(click.ParamType):
    """A whole number from 1 to `maximum`, such as 4096 or 1e6, or else one of `words`."""

    name = "count"

    def __init__(self, maximum: int, *words: str) -> None:
        self._maximum, self._words = maximum, words

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        text = str(value).strip().lower()
        if text in self._words:
            return text
        with suppress(DirectlocError):
            if (number := parse_number(text)).is_integer() and 1 <= number <= self._maximum:
                return int(number)
        choices = " or ".join([f"a count from 1 to {self._maximum:g}", *self._words])
        raise click.BadParameter(f"{value!r} is not {choices}.", ctx, param)


def stacked(*options: Callable[[Command], Command]) -> Callable[[Command], Command]:
    """One decorator for several, listed in the order that `--help` shows."""
    return lambda command: functools.reduce(lambda f, add: add(f), reversed(options), command)


def bundled(
    name: str, make: Callable[..., Any], *options: Callable[[Command], Command]
) -> Callable[[Command], Command]:
    """Options that reach the command as one argument: what `make` builds of them."""

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def with_bundle(**arguments: Any) -> Any:
            given = inspect.signature(make).parameters.keys() & arguments.keys()
            bundle = make(**{key: arguments.pop(key) for key in given})
            return command(**{name: bundle}, **arguments)

        return stacked(*options)(with_bundle)

    return decorate


def seconds_option(name: str, default: float | None = None) -> Callable[[Command], Command]:
    return click.option(
        "--window",
        name,
        type=Quantity(SECONDS),
        metavar="SECONDS",
        default=default,
        show_default=True,
        help="The length of a window in time; each window gives one fix.",
    )


def refuse_two_lengths() -> None:
    """Raises if --snapshots was given. Call it only if --window was given."""
    source = click.get_current_context().get_parameter_source("snapshots")
    if source is not ParameterSource.DEFAULT:
        raise click.UsageError("--window and --snapshots both set the window; give one.")


def _window_length(snapshots: int | None, seconds: float | None) -> WindowLength:
    if seconds is not None:
        refuse_two_lengths()
    return WindowLength(snapshots, seconds)


def window_options(default: int | None, shown: str | bool = True) -> Callable[[Command], Command]:
    """--window and --snapshots, which the command receives as `window`, a WindowLength."""
    snapshots = click.option(
        "--snapshots",
        type=_Count(10**12),
        metavar="N",
        default=default,
        show_default=shown,
        help="The length of a window in samples.",
    )
    return bundled("window", _window_length, seconds_option("seconds"), snapshots)


def recordings_argument(required: bool = True) -> Callable[[Command], Command]:
    return click.argument(
        "recordings",
        metavar="RECORDING..." if required else "[RECORDING]...",
        nargs=-1,
        required=required,
        type=click.Path(path_type=Path),
    )


scenario_argument = click.argument("scenario_path", metavar="SCENARIO", type=FILE)
method_option = click.option(
    "--method",
    type=click.Choice(METHODS, case_sensitive=False),
    default="ml",
    show_default=True,
    help="How to locate. ml suits every case.",
)
sources_option = click.option(
    "--sources",
    type=_Count(MOST_SOURCES, "auto"),
    metavar="N|auto",
    default="1",
    show_default=True,
    help="How many transmitters to find, or auto to count them.",
)
coherent_option = click.option(
    "--coherent", is_flag=True, help="The sources carry one signal, as echoes do."
)
sync_option = click.option(
    "--sync",
    type=click.Choice(SYNC_CHOICES, case_sensitive=False),
    help="Whether the sites share a clock.  [default: the scenario's]",
)
loading_option = click.option(
    "--loading",
    type=float,
    metavar="SHARE",
    default=0.0,
    help="Steady the MVDR methods by adding this share of the mean power to the diagonal.",
)


def _none_unless_given(ctx: click.Context, param: click.Parameter, value: Any) -> Any:
    return None if ctx.get_parameter_source(str(param.name)) is ParameterSource.DEFAULT else value


bands_option = click.option(
    "--bands",
    type=_Count(MAX_BANDS, "auto"),
    metavar="K|auto",
    default=1,
    callback=_none_unless_given,
    help="Split a wide signal into K sub-bands, and use the delays between sites.  "
    "[default: 1, or auto for single antennas alone]",
)


def _memory(ctx: click.Context, param: click.Parameter, text: str | None) -> float | str | None:
    if text is None or text.lower() == "all":
        return text and "all"
    return Quantity(SECONDS).convert(text, param, ctx)


memory_option = click.option(
    "--memory",
    metavar="SECONDS|all",
    callback=_memory,
    help="Base each fix on the last so many seconds, for a transmitter that stands still.  "
    "[default: one window; all if a site moves]",
)
frequency_option = click.option(
    "--frequency",
    type=Quantity(HERTZ),
    metavar="HZ",
    help="The signal's frequency, in place of what scenario and recording say.",
)
sample_rate_option = click.option(
    "--sample-rate",
    type=Quantity(HERTZ),
    metavar="HZ",
    help="Samples a second, where the radio or recording does not say.  [default: the scenario's]",
)
bandwidth_option = click.option(
    "--bandwidth",
    type=Quantity(HERTZ),
    metavar="HZ",
    help="Keep only a channel this wide, around --frequency.  [default: the whole band]",
)
center_frequency_option = click.option(
    "--center-frequency",
    type=Quantity(HERTZ),
    metavar="HZ",
    help="Where the radio was tuned, if the recording does not say. It is for --bandwidth.",
)
ignore_times_option = click.option(
    "--ignore-times", is_flag=True, help="Take the recordings to start together."
)
remove_mean_option = click.option(
    "--remove-mean", is_flag=True, help="Take each channel's DC out of each window."
)


def tuning_options(*more: Callable[[Command], Command]) -> Callable[[Command], Command]:
    """--frequency and the like, which the command receives as `tuning`, a Tuning."""
    return bundled("tuning", Tuning, frequency_option, bandwidth_option, sample_rate_option, *more)


def _spans(ctx: click.Context, param: click.Parameter, texts: tuple[str, ...]) -> list[Span]:
    """Parses frequencies and ranges, each into its lowest and highest Hz."""
    spans = []
    for text in ",".join(texts).split(",") if texts else []:
        ends = re.split(r"\.\.|:|(?<![eE])-", text.strip())
        if len(ends) > 2 or not all(ends):
            raise click.BadParameter(f"{text!r} is not HZ or FROM..TO, as in 434.0MHz..434.1MHz.")
        hertz = [Quantity(HERTZ).convert(end.strip(), param, ctx) for end in ends]
        if max(hertz) > _MAX_SPAN_RATIO * min(hertz):
            raise click.BadParameter(f"give both ends of {text!r} their unit.")
        spans.append((min(hertz), max(hertz)))
    return spans


def _scan_choice(
    scan: bool, keep: list[Span], skip: list[Span], max_signals: int | None
) -> ScanChoice | None:
    if not scan and (keep or skip or max_signals):
        raise click.UsageError("--keep, --skip and --max-signals shape a scan; give --scan too.")
    return ScanChoice.of(keep, skip, max_signals or DEFAULT_MAX_SIGNALS) if scan else None


_SPAN_SETTINGS: dict[str, Any] = {"metavar": "HZ[..HZ],...", "multiple": True, "callback": _spans}
scan_options = bundled(
    "scan",
    _scan_choice,
    click.option("--scan", is_flag=True, help="Find and locate every signal in the band."),
    click.option("--keep", help="Scan for only these frequencies and ranges.", **_SPAN_SETTINGS),
    click.option(
        "--skip", help="Leave these frequencies and ranges out of the scan.", **_SPAN_SETTINGS
    ),
    click.option(
        "--max-signals",
        type=_Count(MAX_SIGNALS),
        metavar="N",
        help="Keep at most this many signals in a window, the strongest.  "
        f"[default: {DEFAULT_MAX_SIGNALS}]",
    ),
)
"""The command receives these as `scan`, a ScanChoice or None."""

recording_options = tuning_options(center_frequency_option, ignore_times_option)
estimator_options = stacked(
    method_option, sources_option, coherent_option, sync_option, loading_option, memory_option
)
"""The command receives these under the names of `Estimator`'s arguments."""


def _web_address(ctx: click.Context, param: click.Parameter, text: str | None) -> str | None:
    """Refuses a file name as the value of --web, whose value is optional and so may swallow one."""
    if text and not text.isdigit() and os.path.lexists(text):
        raise DirectlocError(f"--web took {text} for its port; put --web after the file names")
    return text


web_options = stacked(
    click.option(
        "--web",
        metavar="[HOST:]PORT",
        is_flag=False,
        flag_value="8080",
        callback=_web_address,
        help="Serve a map for a browser, on port 8080 if none is given. 0.0.0.0:8080 opens it to "
        "the network, with a token.",
    ),
    click.option(
        "--https",
        is_flag=True,
        help="Encrypt the map, with a certificate that is made here. A phone needs this to give "
        "its GPS, and to keep its screen on.",
    ),
    click.option(
        "--tiles",
        metavar="FILE|osm|URL",
        help="The map's streets: an MBTiles file, OpenStreetMap, or https://HOST/{z}/{x}/{y}.png."
        "  [default: a grid]",
    ),
    click.option("--tile-credit", metavar="TEXT", help="Credit the tiles with these words."),
)
output_options = bundled(
    "outputs",
    OutputChoice,
    click.option(
        "--format",
        type=click.Choice(FORMATS, case_sensitive=False),
        help="How to write fixes.  [default: by the name of --output, else table]",
    ),
    click.option("--output", "-o", type=FILE, help="Write fixes here, not to standard output."),
    click.option("--append", is_flag=True, help="Add to --output if it exists."),
    click.option("--overwrite", is_flag=True, help="Replace --output if it exists."),
    click.option("--cot", metavar="HOST:PORT", help="Also send Cursor-on-Target, over UDP."),
    click.option("--track", is_flag=True, help="Smooth the fixes, and give each source an id."),
    click.option(
        "--plot", type=FILE, help="Save a map of the fixes (.png, .svg, .pdf, .html or .kml)."
    ),
    web_options,
)
"""The command receives these as `outputs`, an OutputChoice."""
