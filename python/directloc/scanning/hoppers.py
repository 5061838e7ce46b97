"""Recognises a frequency hopper from its channels, and its collisions with other signals."""

from __future__ import annotations

import math
from collections.abc import Iterable
from itertools import combinations

import numpy as np

from .detections import Detection
from .known_signals import HANDOVER_SECONDS, KnownSignal
from .matching import Transmission, have_same_place

# Seconds: a hopper's longest dwell, and the most by which its dwells differ.
_LONGEST_DWELL, _DWELL_TOLERANCE = 0.5, 0.006
# Each earlier channel is one piece of evidence for a hopper, or _HANDOVER pieces if another began
# just as it ended. A bearing from one site says less than a place, and needs more.
_HANDOVER = 3
_EVIDENCE_WITH_PLACE, _EVIDENCE_WITH_BEARING = 3, 6
# A transmission is a mixture of two senders if their responses hold this share of it at each site.
_MIXTURE_FIT = 0.95


def earlier_hops(
    signals: Iterable[KnownSignal], heard: Transmission, now: float
) -> list[KnownSignal]:
    """The signals that `heard` shows to be channels of one hopper, or none.

    The first of them is made into that hopper.
    """
    earlier = [known for known in signals if known.is_earlier_hop(heard, now)]
    for known in earlier:
        known.hands_over |= now + heard.onset - known.last_seen < HANDOVER_SECONDS
    latest = max(earlier, key=lambda known: known.last_seen, default=None)
    if not latest:
        return []
    dwell = min(latest.last_seen - latest.on_since, _LONGEST_DWELL)
    hops = [
        known
        for known in earlier
        if known.hands_over or abs(known.last_seen - known.on_since - dwell) < _DWELL_TOLERANCE
    ]
    has_place = len(latest.detections.keys() & heard.detections.keys()) > 1
    evidence = sum(_HANDOVER if known.hands_over else 1 for known in hops)
    if evidence < (_EVIDENCE_WITH_PLACE if has_place else _EVIDENCE_WITH_BEARING):
        return []
    hops.sort(key=lambda known: known.number or math.inf)
    hops[0].channels = max(len(hops) + 1, 3)
    return hops


def is_collision(heard: Transmission, present: set[KnownSignal]) -> bool:
    """Whether it is a mixture of a hopper and another signal that both use its frequency."""
    there = [k for k in present if abs(k.middle - heard.frequency) < (k.span + heard.bandwidth) / 2]
    return any(
        max(one.channels, other.channels) > 2
        and not any(have_same_place(each.detections, heard.detections) for each in (one, other))
        and all(
            _share_within(own, [each.detections.get(site) for each in (one, other)]) > _MIXTURE_FIT
            for site, own in heard.detections.items()
        )
        for one, other in combinations(there, 2)
    )


def _share_within(detection: Detection, others: list[Detection | None]) -> float:
    """The share of its response that lies in the span of the others'."""
    if not (vectors := [each.principal_vector for each in others if each]):
        return 0.0
    basis, _ = np.linalg.qr(np.column_stack(vectors))
    return float(np.linalg.norm(basis.conj().T @ detection.principal_vector) ** 2)
