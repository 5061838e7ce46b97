"""Gives the covariance of a site that does not scan to the signal that is alone in its channel."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from .detections import Detection
from .matching import Transmission

NOT_SCANNING = "it does not scan, and its channel does not hold this signal alone"


def credit_channels(channels: Mapping[str, Detection], found: Sequence[Transmission]) -> None:
    """Adds each site's channel to the `unscanned` of its one signal.

    `found` must be all that was heard in the window, wanted or not, since all of it is in the
    channel's covariance.
    """
    for site, channel in channels.items():
        within = [
            each
            for each in found
            if abs(each.frequency - channel.frequency) < (each.bandwidth + channel.bandwidth) / 2
            and each.start < channel.stop
            and each.stop > channel.start
        ]
        # A burst that was held over keeps the window that holds more of it.
        if len(within) != 1 or (site in within[0].unscanned and within[0].is_held_over):
            continue
        (only,) = within
        # A signal that only grazes the channel leaves it to noise, or to one that no scan heard.
        if abs(only.frequency - channel.frequency) < max(only.bandwidth, channel.bandwidth) / 2:
            only.unscanned[site] = channel
