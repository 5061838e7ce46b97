"""Converts the sites' messages for one window into the input of a band scan's locator."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from ..scanning.band_window import BandWindow
from ..scanning.detections import Detection
from .scan_payload import unpacked_scan
from .site_message import SCAN, SiteMessage


def band_window(messages: Sequence[SiteMessage], absent: dict[str, str], number: int) -> BandWindow:
    """Collects the sites' scans of window `number`, with times counted from the earliest start.

    A site that sent a covariance in place of a scan counts as one detection of its channel.

    `absent` gives, by site name, the reason why a site sent nothing.
    """
    start = min(message.time for message in messages)
    scans, channels, seconds = {}, {}, 0.0
    for message in messages:
        delay, length = float(message.time - start), message.snapshots / message.sample_rate
        seconds = max(seconds, delay + length)
        if message.kind == SCAN:
            scan = unpacked_scan(message.values, message.channels)
            scans[message.site] = replace(
                scan, detections=[each.later_by(delay) for each in scan.detections]
            )
        else:
            channels[message.site] = Detection(
                message.frequency,
                message.sample_rate / message.oversampling,
                delay,
                delay + length,
                max(message.snapshots / message.oversampling, 1.0),
                message.values,
            )
    return BandWindow(
        number=number,
        start=float(start),
        seconds=seconds,
        scans=scans,
        channels=channels,
        absent=absent,
        clipped=frozenset(message.site for message in messages if message.clips),
        poses={message.site: message.pose for message in messages if message.pose},
    )
