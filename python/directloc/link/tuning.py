"""Which of one window's messages can be used together."""

from __future__ import annotations

import math
from collections.abc import Callable

from .site_message import SiteMessage

_SAME_FREQUENCY = 1e-6

Agreement = Callable[[SiteMessage, SiteMessage], bool]


def majority(messages: list[SiteMessage], agree: Agreement) -> list[SiteMessage]:
    """The largest group that agrees; in a tie, that of the earliest in the list."""
    leaders = [message for message in messages if message.frequency] or messages
    groups = ([other for other in messages if agree(one, other)] for one in leaders)
    return max(groups, key=len, default=[])


def same_frequency(one: SiteMessage, other: SiteMessage) -> bool:
    close = math.isclose(one.frequency, other.frequency, rel_tol=_SAME_FREQUENCY)
    return close or not other.frequency


def same_instants(one: SiteMessage, other: SiteMessage) -> bool:
    return (one.sample_rate, one.snapshots) == (other.sample_rate, other.snapshots) and abs(
        one.time - other.time
    ) * one.sample_rate < 0.01


def describe_tuning(message: SiteMessage) -> str:
    return f"{message.frequency / 1e6:.6f} MHz at {message.sample_rate:.10g} S/s"
