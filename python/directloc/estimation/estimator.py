"""The estimator as scripts use it: a covariance in, a fix out."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..model.calibration import SiteCalibration
from ..model.errors import DirectlocError
from ..model.fix import Fix
from ..model.scenario import Scenario
from ..model.surface import Surface
from ..windows.window import Window, as_bands
from .grid import RecentGrids
from .localizer import Localizer
from .methods import Settings

_EACH_SITE = "a number for each site"


class Estimator:
    """Locates the sources in one window's covariance after another.

    method: "ml", "rml", "subspace", "music", "mvdr", "music-like" or "mvdr-like".
    sources: how many to report, or "auto" to count them in each window.
    coherent: the sources carry one signal, as a transmitter and its reflections do.
    sync: "time", "none" or "auto", in place of the scenario's.
    loading: for MVDR, the share of the mean power that is added to the diagonal.
    memory: the seconds of the past on which each fix rests, or "all". By default one window, or
        all if a site moves.
    threads: the most that a large scan may use; 0 is one for each core.

    Raises DirectlocError for a combination that cannot work. Use one estimator from one thread.
    """

    def __init__(
        self,
        scenario: Scenario,
        method: str = "ml",
        sources: int | str = 1,
        coherent: bool = False,
        *,
        sync: str | None = None,
        loading: float = 0.0,
        memory: float | str | None = None,
        threads: int = 0,
    ) -> None:
        if not isinstance(scenario, Scenario):
            raise DirectlocError("an Estimator needs a Scenario; read one with Scenario.load(path)")
        settings = Settings.of(scenario, method, sources, coherent, sync, loading, memory)
        self._localizer = Localizer(scenario, settings, RecentGrids(threads))

    def locate(
        self,
        covariance: ArrayLike,
        snapshots: int,
        *,
        frequency: float | None = None,
        sample_rate: float | None = None,
        oversampling: float = 1.0,
        time: float | None = None,
        window: int = 0,
        absent: Mapping[str, str] | None = None,
        site_delays: Sequence[float] | None = None,
        frequency_offsets: Sequence[float] | None = None,
        site_snapshots: Sequence[float] | None = None,
        poses: Mapping[str, Any] | None = None,
    ) -> Fix:
        """The fix for one window. Faulty samples give a status or an unused site, not an error.

        covariance: [i, j] is the mean of x_i conj(x_j); or one such for each sub-band.
        snapshots: the samples in the window, of which one in `oversampling` is independent.
        frequency, sample_rate: Hz, in place of the scenario's.
        time, window: copied to the fix. With no time, a window lasts as its samples do, or 1 s.
        absent: the reason, by name, for each site that sent nothing.
        site_delays, frequency_offsets: the seconds and Hz that were taken out at each site.
        site_snapshots: each site's independent ones, if they differ. `snapshots` is the fewest.
        poses: by name, ([east, north, up], heading) of each site that moves, in place of its route.
        """
        localizer = self._localizer
        given = Window(
            as_bands(covariance, localizer.scenario.channels),
            _converted("snapshots", snapshots, float),
            oversampling=_converted("oversampling", oversampling, float),
            frequency=_optional("frequency", frequency, float),
            sample_rate=_optional("sample_rate", sample_rate, float),
            time=_optional("time", time, float),
            number=_converted("window", window, int),
            absent=_optional("absent", absent, _reasons) or {},
            site_delays=_optional("site_delays", site_delays, _numbers),
            frequency_offsets=_optional("frequency_offsets", frequency_offsets, _numbers),
            site_snapshots=_optional("site_snapshots", site_snapshots, _array),
            poses=_optional("poses", poses, _by_name) or {},
        )
        return localizer.locate(given)

    def forget(self) -> None:
        """Clear the memory of the signal. What the sites have learnt of their arrays stays."""
        self._localizer.forget()

    def surface(self) -> Surface | None:
        """The cost surface of the last window, or None if that had no sources."""
        return self._localizer.surface()

    def set_calibration(self, site: str, calibration: SiteCalibration) -> None:
        """Use this calibration for the named site from now on, and forget what it heard before."""
        self._localizer.set_calibration(site, calibration)


def _converted(name: str, value: Any, convert: Callable[[Any], Any]) -> Any:
    try:
        return convert(value)
    except (TypeError, ValueError, OverflowError, AttributeError):
        kinds = {float: "a number", int: "a whole number", _numbers: _EACH_SITE, _array: _EACH_SITE}
        kind = kinds.get(convert, "a dictionary by the sites' names")
        raise DirectlocError(f"{name} is {value!r:.80}; give {kind}") from None


def _optional(name: str, value: Any, convert: Callable[[Any], Any]) -> Any:
    return None if value is None else _converted(name, value, convert)


def _numbers(values: Any) -> list[float]:
    return [float(each) for each in values]


def _array(values: Any) -> np.ndarray:
    return np.array(_numbers(values))


def _by_name(entries: Any) -> dict[str, Any]:
    return dict(entries.items()) if entries else {}


def _reasons(absent: Any) -> dict[str, str]:
    return {name: str(reason or "it sent nothing") for name, reason in _by_name(absent).items()}
