"""What the block descriptions in grc/ call, so that their ports follow the scenario file.

Companion evaluates them in whatever directory it was started from, and grcc may write its output
anywhere. A relative path is therefore looked for beside the .grc file first.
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

_PLAYED = (
    "recordings",
    "frequency",
    "bandwidth",
    "center_frequency",
    "sample_rate",
    "ignore_times",
)


def find(path: str, beside: str) -> str:
    """The file at `path` from the directory `beside`, or else `path` as it is."""
    candidate = Path(beside, path)
    return str(candidate) if path and _exists(candidate) else path


def find_all(paths: str, beside: str) -> list[str]:
    """Paths or patterns, parted by semicolons."""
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
    folder = canvas.folder_of(block.parent_flowgraph)
    code = str(parameter)
    if folder and path and not Path(path).is_absolute():
        code = f"companion.find({parameter}, beside={folder!r})"
    player = parameter._param.key == "scenario" and _player_of(block, path)
    if player and player is not block:
        try:
            _alone(find(path, folder))
        except DirectlocError:
            recordings, *tuning = (player.params[key].get_evaluated() for key in _PLAYED)
            return f"companion.completed({code}, {find_all(recordings, folder)}, *{tuning})"
    return code


def files_code(parameter: Any) -> str:
    folder = canvas.folder_of(parameter._param.parent_flowgraph)
    return f"companion.find_all({parameter}, beside={folder!r})"


def channels(path: str, site: str = "") -> int:
    """While the scenario cannot be read the number stays: a block that loses ports loses wires."""
    try:
        scenario = _read(path)
        sites = [site_named(scenario, site)] if site else scenario.sites
    except Exception:  # a half-typed parameter of any block may cause it; the asserts tell
        return sum(count for _, count in canvas.remembered()) or canvas.ports_to_keep()
    canvas.remember([(each.name, each.channels) for each in sites])
    return sum(each.channels for each in sites)


def name_ports(side: str, layout: canvas.Layout | None = None) -> bool:
    """Labels the "sinks" or "sources" by site and element, by default as `channels` found them.

    It stands among the `asserts`, which alone are evaluated after the ports are made.
    """
    ports = getattr(canvas.calling_block(), side)
    canvas.label_ports(ports, canvas.remembered() if layout is None else layout)
    return True


def is_scenario(path: str) -> bool:
    return _accepts(lambda: _read(path))


def _accepts(check: Callable[[], object]) -> bool:
    """For `asserts`. Companion would show only that one failed, so this adds the reason."""
    try:
        check()
    except DirectlocError as error:
        return _refuse(error)
    return True


def transmitter_inputs(path: str, positions: Any) -> int:
    """A fault shows through the block's asserts, and it must keep its ports meanwhile."""
    if positions is not None:
        with suppress(Exception):
            return array_channel.input_count(_read(path), positions)
    return canvas.ports_to_keep()


def can_play(path: str, recordings: str, site: str, speed: float, *tuning: Any) -> bool:
    def check() -> None:
        _read(path)
        check_speed(speed)
        _played(path, recordings, site, tuning)

    return _accepts(check)


def can_simulate(path: str, positions: Any, snr_db: Any) -> bool:
    return _accepts(lambda: array_channel.check_settings(_read(path), positions, snr_db))


def can_simulate_field(path: str, sample_rate: float, **settings: Any) -> bool:
    return _accepts(lambda: array_channel.check_field(_read(path), sample_rate, **settings))


def can_calibrate(path: str, transmitter: str, sites: str) -> bool:
    return _accepts(lambda: (place_of(transmitter, _read(path)), sites_of(sites, _read(path))))


def is_memory(memory: Any) -> bool:
    return _accepts(lambda: memory_seconds(memory))


def is_scan_choice(keep: Any, skip: Any, max_signals: int) -> bool:
    return _accepts(lambda: ScanChoice.of(keep, skip, max_signals))


def names_a_format(path: str) -> bool:
    return _accepts(lambda: format_of(Path(path)))


def require(condition: bool, remedy: str) -> bool:
    """For `asserts` whose expression would not tell a user what to do."""
    return bool(condition) or _refuse(DirectlocError(remedy))


def can_locate(
    path: str, method: str, sources: int | str, coherent: bool, sync: str, bands: int | str
) -> bool:
    def check() -> None:
        scenario = _read(path)
        settings = Settings.parse(method, sources, coherent, sync or scenario.sync, loading=0.0)
        if not isinstance(bands, str):
            settings.check_bands(bands, scenario.has_arrays)
        settings.check_sites(scenario)

    return _accepts(check)


def _refuse(error: DirectlocError) -> bool:
    if block := canvas.calling_block():
        block.add_error_message(str(error))
    return False


def _folder() -> str:
    block = canvas.calling_block()
    return canvas.folder_of(block and block.parent_flowgraph)


def _read(path: str) -> Scenario:
    if not path:
        raise DirectlocError("choose a scenario file; 'directloc init' writes one to start from")
    try:
        return _alone(find(path, _folder()))
    except DirectlocError:
        if not (player := _player_of(canvas.calling_block(), path)):
            raise
    recordings, *tuning = (player.params[key].evaluate() for key in _PLAYED)
    return _played(path, recordings, "", tuning)[0]


def _player_of(block: Any, path: str) -> Any:
    """The Recording Source that plays all of this scenario, and may fill in what it leaves out."""
    for other in [block, *block.parent_flowgraph.blocks] if block else ():
        if other.key == "directloc_recording_source" and other.enabled:
            own = {key: other.params[key].evaluate() for key in ("scenario", "site", "recordings")}
            if own["scenario"] == path and own["recordings"] and not own["site"]:
                return other
    return None


def _alone(path: str) -> Scenario:
    return _load_version(path, _version(path))


def _played(
    path: str, recordings: str, site: str, tuning: Sequence[Any]
) -> tuple[Scenario, Samples]:
    path, paths = find(path, _folder()), tuple(find_all(recordings, _folder()))
    versions = _version(path), *(_version(each) for each in paths if _exists(each))
    return _play_version(path, paths, site, tuning_of(*tuning), versions)


def _exists(path: str | Path) -> bool:
    """What is typed may be too long for a path, or lie in a closed folder."""
    with suppress(OSError):
        return Path(path).exists()
    return False


def _version(path: str) -> tuple[int, int]:
    try:
        status = Path(path).stat()
    except OSError as error:
        raise DirectlocError(f"{path}: {error.strerror}") from None
    return status.st_mtime_ns, status.st_size


@contextmanager
def _quietly() -> Iterator[None]:
    """Companion evaluates every block after each edit. The flowgraph will warn when it runs."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            yield
        except OSError as error:
            raise DirectlocError(f"{error.filename}: {error.strerror}") from None


@lru_cache(maxsize=16)
def _load_version(path: str, _version: object) -> Scenario:
    with _quietly():
        return load_scenario(path)


@lru_cache(maxsize=4)
def _play_version(
    path: str, paths: tuple[str, ...], site: str, tuning: Tuning, _version: object
) -> tuple[Scenario, Samples]:
    with _quietly():
        return load_samples(path, paths, site, tuning)
