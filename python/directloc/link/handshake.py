"""A site's side of the CURVE handshake: sets its key, and finds out why the centre refuses it."""

from __future__ import annotations

import socket
from fractions import Fraction

import numpy as np
import zmq

from ..model.errors import DirectlocError
from .endpoint import host_and_port
from .key_files import Keys, SiteKey, public_of, site_key
from .site_message import END, SiteMessage, encode_message

FAILURE_EVENTS = (
    zmq.EVENT_HANDSHAKE_FAILED_AUTH
    | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
    | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
)
_TIMEOUT_SECONDS = 0.8
# The greeting of ZMTP 3 (ZeroMQ's RFC 23): a signature, the version, the mechanism and padding.
_GREETING_PREFIX = b"\xff" + bytes(8) + b"\x7f\x03"
_MECHANISM, _GREETING_BYTES = slice(12, 32), 64


def own_key(folder: Keys, site: str, endpoint: str) -> SiteKey:
    """The key of `site`. Raises DirectlocError if the folder holds another site's key instead.

    The wrong key is first used for one empty message, so that the centre reports the mistake too:
    the mast may be unattended.
    """
    key = site_key(folder, site)
    if key.is_for(site):
        return key
    with zmq.Context() as context, context.socket(zmq.PUSH) as sender:
        sender.linger = round(1000 * _TIMEOUT_SECONDS)
        sender.ipv6 = "[" in endpoint
        set_curve_keys(sender, key)
        sender.connect(endpoint)
        sender.send(_empty_message(site))
    raise DirectlocError(
        f"{key.path} is the key of site {key.site}, and cannot speak for {site}; "
        "copy this site's own .secret file from the centre, or correct the site's name"
    )


def set_curve_keys(sender: zmq.Socket, key: SiteKey) -> None:
    sender.curve_serverkey = key.centre.encode()
    sender.curve_publickey = public_of(key.secret).encode()
    sender.curve_secretkey = key.secret.encode()


def refusal(endpoint: str, key: SiteKey | None, failures: list[int]) -> str | None:
    """Why the centre refuses this site, or None if the keys are not shown to be the cause.

    `failures` are the ZeroMQ events of consecutive failed handshakes.
    """
    centre = f"the centre at {endpoint}"
    if key and zmq.EVENT_HANDSHAKE_FAILED_AUTH in failures:
        return (
            f"{centre} refuses the key {key.path}: it is revoked, or the site is not in the "
            "centre's scenario; run 'directloc keys' there"
        )
    # One failure may only mean that the centre was shutting down, so ask only after two.
    theirs = _exchange_greetings(endpoint, b"CURVE" if key else b"NULL") if failures[1:] else None
    if theirs == b"CURVE" and key:
        return f"{centre} is not the one that {key.path} was made for; copy this site's key from it"
    if theirs == b"CURVE":
        return f"{centre} asks for a key, and this site has none; give it --keys"
    if theirs == b"NULL" and key:
        return f"{centre} has no keys, and this site has one; give the centre --keys"
    return None


def _exchange_greetings(endpoint: str, ours: bytes) -> bytes | None:
    """The centre's security mechanism (b"CURVE" or b"NULL"), read over plain TCP, or None.

    ZeroMQ disconnects on a mismatch, often before the other end has seen it, and that looks the
    same as a tunnel with no centre behind it. Here both ends receive the other's whole greeting.
    """
    host, port = host_and_port(endpoint)
    try:
        with socket.create_connection((host.strip("[]"), port), _TIMEOUT_SECONDS) as connection:
            connection.sendall(_GREETING_PREFIX)
            with connection.makefile("rb") as stream:
                theirs = stream.read(_GREETING_BYTES)
            connection.sendall((b"\0" + ours).ljust(_GREETING_BYTES - len(_GREETING_PREFIX), b"\0"))
    except (OSError, UnicodeError):
        return None
    return theirs[_MECHANISM].rstrip(b"\0")


def _empty_message(site: str) -> bytes:
    return encode_message(
        SiteMessage(
            site=site,
            kind=END,
            live=False,
            session=0,
            sequence=0,
            channels=1,
            snapshots=1,
            time=Fraction(0),
            duration=1.0,
            sample_rate=1.0,
            frequency=0.0,
            oversampling=1.0,
            values=np.empty(0),
        )
    )
