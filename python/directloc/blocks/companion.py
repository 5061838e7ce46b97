"""What the block descriptions in grc/ call, so that their ports follow the scenario file.

Companion evaluates them in whatever directory it was started from, and grcc may write its output
anywhere. A relative path is therefore looked for beside the .grc file first.
"""

import inspect
import warnings
from collections.abc import Callable, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any

from ..estimation.methods import Settings, memory_seconds
from ..model.errors import DirectlocError
from ..model.scenario import Scenario
from ..outputs.log_formats import format_of
from ..scanning.choices import ScanChoice
from ..scenario.loading import load_scenario
from . import array_channel
from .calibrator import place_of, sites_of

_last_good: dict[str, Scenario] = {}


def find(path: str, beside: str) -> str:
    """The file at `path` from the directory `beside`, or else `path` as it is."""
    candidate = Path(beside, path)
    return str(candidate) if path and candidate.exists() else path


def file_code(parameter: Any) -> str:
    """Python code for a file parameter, as a `make` template receives it."""
    flowgraph_file = parameter._param.parent_flowgraph.grc_file_path
    if not flowgraph_file or not parameter() or Path(parameter()).is_absolute():
        return str(parameter)
    return f"companion.find({parameter}, beside={str(Path(flowgraph_file).absolute().parent)!r})"


def load(path: str) -> Scenario:
    """The scenario, or its last readable state: a block that loses ports loses their wires."""
    try:
        return _read(path)
    except DirectlocError:
        if _resolve(path) not in _last_good:
            raise
        return _last_good[_resolve(path)]


def channels(path: str) -> int:
    try:
        return load(path).channels
    except DirectlocError:
        return 1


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
    try:
        return array_channel.input_count(load(path), positions)
    except DirectlocError:
        return max(1, len(positions)) if isinstance(positions, Sequence) else 1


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
    if block := _calling_object("asserts"):
        block.add_error_message(str(error))
    return False


def _resolve(path: str) -> str:
    flowgraph = _calling_object("grc_file_path")
    if flowgraph is None or not flowgraph.grc_file_path:
        return path
    return find(path, beside=str(Path(flowgraph.grc_file_path).absolute().parent))


def _read(path: str) -> Scenario:
    if not path:
        raise DirectlocError("choose a scenario file; 'directloc init' writes one to start from")
    found = _resolve(path)
    try:
        status = Path(found).stat()
        _last_good[found] = _load_version(found, status.st_mtime_ns, status.st_size)
    except OSError as error:
        raise DirectlocError(f"{path}: {error.strerror}") from None
    return _last_good[found]


@lru_cache(maxsize=16)
def _load_version(path: str, *_version: int) -> Scenario:
    # Companion evaluates every block after each edit. The flowgraph will warn when it runs.
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return load_scenario(path)


def _calling_object(attribute: str) -> Any:
    """The nearest caller with this attribute. Companion hands an expression no such context."""
    frame = inspect.currentframe()
    while frame:
        caller = frame.f_locals.get("self")
        if type(caller).__module__.startswith("gnuradio.grc.") and hasattr(caller, attribute):
            return caller
        frame = frame.f_back
    return None
