"""Finds out which version of Heimdall a KrakenSDR runs, by asking it for samples."""

from __future__ import annotations

import socket
import threading
from contextlib import suppress
from functools import partial

from ..model.errors import DirectlocError
from ..model.radio import KRAKEN_DATA_PORTS, KrakenAddress
from ..transport.connection import Connection, Stopped
from . import heimdall

_PATIENCE_SECONDS, _FRAME_SECONDS = 10.0, 4.0
# v1 states its sample rate only in a frame of data, and may be calibrating for a few.
_MOST_FRAMES = heimdall.V1_STALE_FRAMES + 3
_REMEDY = (
    "check the address, start Heimdall, and stop the Kraken's own DoA program. "
    "heimdall_daq_fw needs out_data_iface_type = eth in daq_chain_config.ini"
)


def find_kraken(host: str, port: int | None, channels: int) -> tuple[KrakenAddress, float | None]:
    """The Kraken's address with its protocol, and its sample rate if it states one.

    Without `port`, the usual port of each version is tried. No setting of the Kraken is changed.
    """
    KrakenAddress(host, port or 0)
    out_of_time = threading.Event()
    timer = threading.Timer(_PATIENCE_SECONDS, out_of_time.set)
    timer.daemon = True
    timer.start()
    causes = []
    try:
        for tried in [port] if port else KRAKEN_DATA_PORTS.values():
            try:
                with Connection(host, tried, out_of_time) as connection:
                    protocol, rate = _identify(connection, channels)
                return KrakenAddress(host, tried, protocol), rate
            except socket.gaierror:
                raise DirectlocError(f"no computer is named {host}; give its IP address") from None
            except (OSError, Stopped, heimdall.FrameError) as error:
                cause = getattr(error, "strerror", None) or str(error) or "no answer"
                causes.append(f"port {tried}: {cause.lower()}")
    finally:
        timer.cancel()
    raise DirectlocError(f"no Kraken answers at {host} ({'; '.join(causes)}); {_REMEDY}")


def _identify(connection: Connection, channels: int) -> tuple[str, float | None]:
    """Speaks v1, which sends only when it is asked. v2 sends unasked, and ignores the request."""
    read, is_v1 = partial(connection.read, timeout=_FRAME_SECONDS), True
    try:
        for number in range(_MOST_FRAMES):
            connection.send(heimdall.V1_NEXT_REQUEST if number else heimdall.V1_FIRST_REQUEST)
            rate = heimdall.read_v1_frame(read, channels).sample_rate
            if rate and number >= heimdall.V1_STALE_FRAMES:
                return "v1", rate
        return "v1", None
    except heimdall.ProtocolError:
        is_v1 = False
        return "v2", None
    finally:
        # A v1 server crashes if the connection closes while it is sending.
        if is_v1:
            with suppress(Stopped):
                connection.close_gracefully(heimdall.V1_LAST_REQUEST)
