"""The estimator's methods and settings, and checks for combinations that cannot work."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import TYPE_CHECKING

from ..model.errors import DirectlocError, DirectlocWarning

if TYPE_CHECKING:
    from ..model.scenario import Scenario

METHODS = ("ml", "rml", "subspace", "music", "mvdr", "music-like", "mvdr-like")
SPECTRA = ("music", "mvdr", "music-like", "mvdr-like")
SYNC_CHOICES = ("auto", "time", "none")
MOST_SOURCES = 16
MOST_COUNTED = 8
"""The most sources that are looked for when `sources` is "auto", or that memory keeps apart."""
MOST_IN_TURN = 5
"""The same for a site that moves, which can find more that take turns than it can hear at once."""


@dataclass(frozen=True, eq=False)
class Settings:
    """What the user asks of the estimator."""

    method: str
    sources: int | None
    """The number of sources, or None to count them in each window."""
    coherent: bool
    sync: str
    loading: float
    memory: float
    """The seconds of past windows that a fix uses: 0 for none, and infinity for all."""

    @staticmethod
    def of(
        scenario: "Scenario",
        method: str = "ml",
        sources: int | str = 1,
        coherent: bool = False,
        sync: str | None = None,
        loading: float = 0.0,
        memory: float | str | None = None,
    ) -> "Settings":
        """Checks the arguments of `Estimator`, and makes the settings from them."""
        method = _choice("method", method, METHODS)
        count = _source_count(sources)
        if not 0 <= loading < math.inf:
            raise DirectlocError(f"loading is {loading}; give a share of the power, such as 0.01")
        if coherent and count != 1 and method in SPECTRA:
            raise DirectlocError(
                f"{method} is a spectrum, which cannot separate coherent sources; "
                "use method ml, rml or subspace"
            )
        sync = _choice("sync", sync or scenario.sync, SYNC_CHOICES)
        seconds = math.inf if memory is None and scenario.moves else memory_seconds(memory)
        return Settings(method, count, coherent, sync, loading, seconds)

    def most_sources(self, sizes: Sequence[int], axes: int, sync: str) -> int:
        """How many sources sites with these numbers of channels can resolve."""
        if self.coherent:
            # A site of M elements that hears Q paths of one signal gives 2 (M - Q) real equations.
            return max(
                count
                for count in range(max(sizes))
                if count <= 1 or 2 * sum(max(size - count, 0) for size in sizes) >= count * axes
            )
        if sync == "none" or self.method in ("rml", "subspace"):
            return max(sizes) - 1
        return sum(sizes) - len(sizes)

    def check_sites(self, scenario: "Scenario") -> None:
        sizes, axes = scenario.site_sizes, len(scenario.search.free)
        if max(sizes) == 1:
            self._check_single_antennas(len(sizes), axes)
            return
        most = self.most_sources(sizes, axes, self.sync)
        if scenario.moves:
            most = max(max(sizes) - 1, MOST_IN_TURN)
        elif self.memory and not self.coherent:
            most = max(most, MOST_COUNTED)
        if (self.sources or 1) <= most:
            return
        how = "coherent sources" if self.coherent else "sources"
        how += " with sync none" if self.sync == "none" else ""
        remedy = "ask for fewer, or use larger arrays"
        if not (self.coherent or scenario.moves) and (self.sources or 1) <= sum(sizes) - len(sizes):
            remedy = "if the sites share a clock, use method ml with sync time"
        if not (self.coherent or scenario.moves) and (self.sources or 1) <= MOST_COUNTED:
            remedy += "; if the sources take turns, give a memory"
        raise DirectlocError(
            f"{self.method} can resolve at most {most} {how} on these sites (the largest has "
            f"{max(sizes)} elements), not {self.sources}; {remedy}"
        )

    def _check_single_antennas(self, sites: int, axes: int) -> None:
        if self.sync == "none":
            raise DirectlocError(
                "no site has two elements, and single antennas need a common clock; "
                "give sync: time if they have one, or use arrays"
            )
        if sites <= axes:
            raise DirectlocError(
                f"no site has two elements, and it takes {axes + 1} single antennas to search "
                f"{axes} {'axis' if axes == 1 else 'axes'}, not {sites}; add a site, or fix an axis"
            )
        if (self.sources or 1) > 1:
            raise DirectlocError(
                f"single antennas alone locate one source, not {self.sources}; choose one signal "
                "at a time with --frequency and --bandwidth, or add arrays"
            )
        self.check_bands(2, has_arrays=False)

    def check_bands(self, bands: int, has_arrays: bool) -> None:
        if bands == 1 and not has_arrays:
            raise DirectlocError(
                "single antennas locate by their delays, which need sub-bands; "
                "use --bands auto (bands, on a block)"
            )
        # For one source the relaxed likelihood (rml) equals the exact one (ml).
        if bands > 1 and self.method != "ml" and (self.method, self.sources) != ("rml", 1):
            raise DirectlocError(
                f"{self.method} is for narrow signals and cannot use sub-bands; use method ml"
            )

    def check_snapshots(self, snapshots: float, sizes: Sequence[int]) -> None:
        channels = max(sizes) if self.sync == "none" else sum(sizes)
        if self.method.startswith("mvdr") and not self.loading and snapshots < channels:
            raise DirectlocError(
                f"{self.method} must invert the covariance, which is singular with fewer snapshots "
                "than channels; set a loading such as 0.01, use longer windows, or use method ml"
            )

    def warn_if_biased(self) -> None:
        if self.method in ("music-like", "mvdr-like") and self.sources != 1:
            fault = "biased for several sources, often by more than a beam"
        elif self.method == "mvdr-like":
            fault = "noisy for one source, and biased for several"
        else:
            return
        exact = self.method.removesuffix("-like")
        warnings.warn(
            f"{self.method} is {fault}; use ml or {exact}", DirectlocWarning, stacklevel=3
        )


def check_locatable(scenario: "Scenario", sync: str | None = None) -> None:
    """Refuses sites with which no method could place even one source."""
    Settings.of(scenario, sync=sync).check_sites(scenario)


def memory_seconds(memory: float | str | None) -> float:
    """The `memory` setting in seconds: 0 for None, and infinity for "all"."""
    text = str(memory or 0).strip().lower()
    try:
        seconds = math.inf if text == "all" else float(text)
    except ValueError:
        seconds = math.nan
    if not seconds >= 0:
        raise DirectlocError(f"memory is {memory!r}; give seconds, 0 for one window, or 'all'")
    return seconds


def _choice(name: str, value: str, choices: Sequence[str]) -> str:
    choice = str(value).strip().lower().replace("_", "-")
    if choice not in choices:
        raise DirectlocError(f"unknown {name} {value!r}; choose from {', '.join(choices)}")
    return choice


def _source_count(sources: int | str) -> int | None:
    text = str(sources).strip().lower()
    if text == "auto":
        return None
    is_whole = isinstance(sources, Integral | str) and text.isdecimal()
    if not is_whole or not 1 <= int(text) <= MOST_SOURCES:
        raise DirectlocError(
            f"sources is {sources!r}; give a whole number from 1 to {MOST_SOURCES}, or 'auto'"
        )
    return int(text)
