"""The user's choice of which signals in a band to locate."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from ..model.errors import DirectlocError
from ..model.frequencies import format_hertz

DEFAULT_MAX_SIGNALS, MAX_SIGNALS = 64, 1000
TUNING_ERROR = 2000.0
"""The Hz by which two radios, or a radio and a list of channels, may disagree."""

# A frequency this many times below the band is taken to have been typed without its unit.
_MISSING_UNIT_RATIO = 500

Span = tuple[float, float]


@dataclass(frozen=True)
class ScanChoice:
    """Filters signals by frequency. Each span is (low, high) in Hz, and may be one frequency."""

    keep: tuple[Span, ...] = ()
    """If this is not empty, only signals in one of its spans are located."""
    skip: tuple[Span, ...] = ()
    max_signals: int = DEFAULT_MAX_SIGNALS

    @staticmethod
    def of(keep: Any, skip: Any, max_signals: int) -> ScanChoice:
        """`keep` and `skip` are lists of frequencies in Hz, and of (from, to) pairs."""
        if not 1 <= max_signals <= MAX_SIGNALS:
            raise DirectlocError(f"max_signals is {max_signals}; give from 1 to {MAX_SIGNALS}")
        return ScanChoice(_spans("keep", keep), _spans("skip", skip), int(max_signals))

    def as_arguments(self) -> dict[str, Any]:
        """The keyword arguments that make a site's sender scan with this choice."""
        return {"scan": True, **vars(self)}

    def check_units(self, centre: float) -> None:
        """Refuses a frequency so far below the band that it must have lost its unit."""
        for _, high in (*self.keep, *self.skip):
            if high < centre / _MISSING_UNIT_RATIO:
                raise DirectlocError(
                    f"{high:g} Hz, which is to be kept or skipped, is far below the band at "
                    f"{format_hertz(centre)}; give its unit, as in 433.92MHz"
                )

    def wants(self, frequency: float, bandwidth: float) -> bool:
        is_kept = not self.keep or _is_listed(self.keep, frequency, bandwidth)
        return is_kept and not _is_listed(self.skip, frequency, bandwidth)


def _is_listed(spans: tuple[Span, ...], frequency: float, bandwidth: float) -> bool:
    """Whether a range holds the signal's centre, or a single frequency is in its middle half."""
    tolerance = bandwidth / 4 + TUNING_ERROR
    return any(
        abs(frequency - low) <= tolerance if low == high else low <= frequency <= high
        for low, high in spans
    )


def _spans(name: str, entries: Any) -> tuple[Span, ...]:
    if entries is None:
        return ()
    spans = []
    for entry in entries if _is_list(entries) else [entries]:
        try:
            low, high = sorted(map(float, entry if _is_list(entry) else (entry, entry)))
        except (TypeError, ValueError):
            low = high = math.nan
        if not 0 < low <= high < math.inf:
            raise DirectlocError(
                f"{name} has {entry!r}; give frequencies in Hz and (from, to) pairs, "
                "as in [433.92e6, (434.0e6, 434.1e6)]"
            )
        spans.append((low, high))
    return tuple(spans)


def _is_list(value: Any) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str)
