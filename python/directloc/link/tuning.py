"""Finds the messages of one window that agree in tuning, and so can be combined."""

from __future__ import annotations

import math
from collections.abc import Callable

from .site_message import SiteMessage

_FREQUENCY_TOLERANCE = 1e-6

Agreement = Callable[[SiteMessage, SiteMessage], bool]


def majority(messages: list[SiteMessage], agree: Agreement) -> list[SiteMessage]:
    """The largest group that agrees with one message. A tie goes to the earliest message."""
    references = [message for message in messages if message.frequency] or messages
    groups = ([other for other in messages if agree(one, other)] for one in references)
    return max(groups, key=len, default=[])


def same_frequency(one: SiteMessage, other: SiteMessage) -> bool:
    """Whether both are tuned alike. It is also true if the frequency of `other` is unknown (0)."""
    close = math.isclose(one.frequency, other.frequency, rel_tol=_FREQUENCY_TOLERANCE)
    return close or not other.frequency


def same_instants(one: SiteMessage, other: SiteMessage) -> bool:
    """Whether both have the same sample times, to within 0.01 of a sample."""
    return (one.sample_rate, one.snapshots) == (other.sample_rate, other.snapshots) and abs(
        one.time - other.time
    ) * one.sample_rate < 0.01


def describe_tuning(message: SiteMessage) -> str:
    return f"{message.frequency / 1e6:.6f} MHz at {message.sample_rate:.10g} S/s"
