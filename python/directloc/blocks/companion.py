"""What the block descriptions in grc/ call, so that their ports follow the scenario file.

Companion evaluates them in whatever directory it was started from, and grcc may write its output
anywhere. A relative path is therefore looked for beside the .grc file first.

`block` is Companion's object for the block being evaluated; see `shared.canvas`. The functions
that return a bool are called from a description's `asserts`. When one returns False, it adds the
reason to the error messages of `block`.
"""

import glob
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import lru_cache
from pathlib import Path
from typing import Any

from ..chain.choices import Tuning
from ..chain.choosing import Samples
from ..estimation.methods import Settings, memory_seconds
from ..model.errors import DirectlocError
from ..model.scenario import Scenario, site_named
from ..outputs.log_formats import format_of
from ..recordings.ordering import natural_order
from ..scanning.choices import ScanChoice
from ..scenario.loading import load_scenario
from . import array_channel
from .calibrator import place_of, sites_of
from .recording_source import load_samples, tuning_of
from .shared import canvas
from .shared.playing import check_speed

_SOURCE_PARAMETERS = (
    "recordings",
    "frequency",
    "bandwidth",
    "center_frequency",
    "sample_rate",
    "ignore_times",
)
"""A Recording Source's files, and then its parameters in the order that `tuning_of` takes."""


def find(path: str, beside: str) -> str:
    """The file at `path` from the directory `beside`, or else `path` as it is."""
    candidate = Path(beside, path)
    return str(candidate) if path and _exists(candidate) else path


def find_all(paths: str, beside: str) -> list[str]:
    """As `find`, for paths or glob patterns that are separated by semicolons."""
    if paths and _exists(whole := find(paths, beside)):
        return [whole]
    found = []
    for path in filter(None, map(str.strip, paths.split(";"))):
        matches = [find(path, beside)]
        if not _exists(matches[0]):
            patterns = (str(Path(glob.escape(beside), path)), path)
            # Path.glob takes no absolute pattern.
            matches = next(filter(None, map(glob.glob, patterns)), [str(Path(beside, path))])
        found += sorted(matches, key=natural_order)
    return found


def completed(path: str, recordings: Sequence[str], *tuning: Any) -> Scenario:
    """A scenario whose sites take their place or their array from the recordings."""
    with _quietly():
        return load_samples(path, recordings, "", tuning_of(*tuning))[0]


def file_code(parameter: Any) -> str:
    """Python code for a file parameter, as a `make` template receives it."""
    block, path = parameter._param.parent_block, parameter()
    folder = canvas.flowgraph_folder(block)
    code = str(parameter)
    if folder and path and not Path(path).is_absolute():
        code = f"companion.find({parameter}, beside={folder!r})"
    source = parameter._param.key == "scenario" and _recording_source_of(block, path)
    if source and source is not block:
        try:
            _load_file(find(path, folder))
        except DirectlocError:
            recordings, *tuning = (source.params[key].get_evaluated() for key in _SOURCE_PARAMETERS)
            return f"companion.completed({code}, {find_all(recordings, folder)}, *{tuning})"
    return code


def files_code(parameter: Any) -> str:
    """Python code for a parameter that names several files."""
    folder = canvas.flowgraph_folder(parameter._param.parent_block)
    return f"companion.find_all({parameter}, beside={folder!r})"


def channels(path: str, site: str = "", *, block: Any = None) -> int:
    """The channel count of the scenario or of one site, or the last known count after an error."""
    try:
        scenario = _scenario(path, block)
        sites = [site_named(scenario, site)] if site else scenario.sites
    except Exception:  # A half-typed parameter can cause anything, and the asserts report it.
        return canvas.last_channel_count(block)
    canvas.store_layout(block, [(each.name, each.channels) for each in sites])
    return sum(each.channels for each in sites)


def transmitter_inputs(path: str, positions: Any, *, block: Any = None) -> int:
    """The input count of an Array Channel, or the last known count if its settings are wrong."""
    if positions is not None:
        with suppress(Exception):
            count = array_channel.input_count(_scenario(path, block), positions)
            canvas.store_input_count(block, count)
            return count
    return canvas.last_input_count(block)


def name_ports(side: str, layout: canvas.Layout | None = None, *, block: Any = None) -> bool:
    """Labels the ports of one `side`, "sinks" or "sources", by site and element.

    `layout` defaults to the one that `channels` stored. This is called from the `asserts`, since
    only they are evaluated after the ports are made.
    """
    canvas.label_ports(block, side, canvas.stored_layout(block) if layout is None else layout)
    return True


def is_scenario(path: str, *, block: Any = None) -> bool:
    return _passes(lambda: _scenario(path, block), block)


def can_play(
    path: str, recordings: str, site: str, speed: float, *tuning: Any, block: Any = None
) -> bool:
    def check() -> None:
        _scenario(path, block)
        check_speed(speed)
        _load_with_recordings(path, recordings, site, tuning, block)

    return _passes(check, block)


def can_simulate(path: str, positions: Any, snr_db: Any, *, block: Any = None) -> bool:
    def check() -> None:
        array_channel.check_settings(_scenario(path, block), positions, snr_db)

    return _passes(check, block)


def can_simulate_field(
    path: str, sample_rate: float, *, block: Any = None, **settings: Any
) -> bool:
    def check() -> None:
        array_channel.check_field(_scenario(path, block), sample_rate, **settings)

    return _passes(check, block)


def can_calibrate(path: str, transmitter: str, sites: str, *, block: Any = None) -> bool:
    def check() -> None:
        scenario = _scenario(path, block)
        place_of(transmitter, scenario)
        sites_of(sites, scenario)

    return _passes(check, block)


def can_locate(
    path: str,
    method: str,
    sources: int | str,
    coherent: bool,
    sync: str,
    bands: int | str,
    *,
    has_memory: bool = False,
    block: Any = None,
) -> bool:
    def check() -> None:
        scenario = _scenario(path, block)
        settings = Settings.of(scenario, method, sources, coherent, sync, memory=float(has_memory))
        if not isinstance(bands, str):
            settings.check_bands(bands, scenario.has_arrays)
        settings.check_sites(scenario)

    return _passes(check, block)


def is_memory(memory: Any, *, block: Any = None) -> bool:
    return _passes(lambda: memory_seconds(memory), block)


def is_scan_choice(keep: Any, skip: Any, max_signals: int, *, block: Any = None) -> bool:
    return _passes(lambda: ScanChoice.of(keep, skip, max_signals), block)


def names_a_format(path: str, *, block: Any = None) -> bool:
    return _passes(lambda: format_of(Path(path)), block)


def require(condition: bool, remedy: str, *, block: Any = None) -> bool:
    """For `asserts` whose expression would not tell a user what to do."""
    if block and not condition:
        block.add_error_message(remedy)
    return bool(condition)


def _passes(check: Callable[[], object], block: Any) -> bool:
    """Companion would show only that an assert failed, so this adds the reason."""
    try:
        check()
    except DirectlocError as error:
        return require(False, str(error), block=block)
    return True


def _scenario(path: str, block: Any) -> Scenario:
    """The scenario in the file. A Recording Source's files may supply what it leaves out."""
    if not path:
        raise DirectlocError("choose a scenario file; 'directloc init' writes one to start from")
    try:
        return _load_file(find(path, canvas.flowgraph_folder(block)))
    except DirectlocError:
        if not (source := _recording_source_of(block, path)):
            raise
    recordings, *tuning = (source.params[key].evaluate() for key in _SOURCE_PARAMETERS)
    return _load_with_recordings(path, recordings, "", tuning, block)[0]


def _recording_source_of(block: Any, path: str) -> Any:
    """The Recording Source in the block's flowgraph that plays all sites of this scenario."""
    for other in [block, *block.parent_flowgraph.blocks] if block else ():
        if other.key == "directloc_recording_source" and other.enabled:
            own = {key: other.params[key].evaluate() for key in ("scenario", "site", "recordings")}
            if own["scenario"] == path and own["recordings"] and not own["site"]:
                return other
    return None


def _load_file(path: str) -> Scenario:
    return _cached_scenario(path, _file_stamp(path))


def _load_with_recordings(
    path: str, recordings: str, site: str, tuning: Sequence[Any], block: Any
) -> tuple[Scenario, Samples]:
    folder = canvas.flowgraph_folder(block)
    path, paths = find(path, folder), tuple(find_all(recordings, folder))
    stamps = _file_stamp(path), *(_file_stamp(each) for each in paths if _exists(each))
    return _cached_samples(path, paths, site, tuning_of(*tuning), stamps)


def _exists(path: str | Path) -> bool:
    """Never raises, although what is typed may be too long, or lie in an unreadable folder."""
    with suppress(OSError):
        return Path(path).exists()
    return False


def _file_stamp(path: str) -> tuple[int, int]:
    """Changes when the file does, and so serves as a cache key."""
    try:
        status = Path(path).stat()
    except OSError as error:
        raise DirectlocError(f"{path}: {error.strerror}") from None
    return status.st_mtime_ns, status.st_size


@contextmanager
def _quietly() -> Iterator[None]:
    """Hides warnings, which Companion would repeat after each edit. The run will show them."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            yield
        except OSError as error:
            raise DirectlocError(f"{error.filename}: {error.strerror}") from None


@lru_cache(maxsize=16)
def _cached_scenario(path: str, _stamp: object) -> Scenario:
    with _quietly():
        return load_scenario(path)


@lru_cache(maxsize=4)
def _cached_samples(
    path: str, paths: tuple[str, ...], site: str, tuning: Tuning, _stamps: object
) -> tuple[Scenario, Samples]:
    with _quietly():
        return load_samples(path, paths, site, tuning)
