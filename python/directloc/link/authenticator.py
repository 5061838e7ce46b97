"""Authenticates the sites that connect to the centre, and says why one was refused."""

from __future__ import annotations

import math
import time
from collections.abc import Sequence

import zmq
from zmq.utils import z85
from zmq.utils.monitor import recv_monitor_message

from ..model.names import as_spelt_in
from ..transport.connection import POLL_SECONDS
from ..transport.notices import REPEAT_SECONDS, Notices
from ..transport.worker import Worker
from .key_files import Keys, admitted_sites, centre_secret

REREAD_SECONDS = 1.0
"""How often the folder of keys is read again, so that a new or revoked key takes effect."""
_ZAP_ENDPOINT = "inproc://zeromq.zap.01"
"""The endpoint at which ZeroMQ asks whether to admit a key (ZAP, its RFC 27)."""
_FAILURE_EVENTS = zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL


class Authenticator:
    """Answers ZeroMQ's authentication requests from the folder of keys, which it keeps rereading.

    Without `keys` it admits every site that has no key either. It has a thread of its own, since
    the centre's thread may be blocked on the flowgraph.
    """

    def __init__(self, keys: Keys | None, sites: Sequence[str], notices: Notices) -> None:
        self._folder, self._sites, self._notices = keys or "", sites, notices
        self._secret = centre_secret(keys) if keys else None
        self._admitted: dict[str, str] = {}
        self._ever_known: dict[str, str] = {}
        self._read_at = self._explained_at = -math.inf
        self._unexplained_at = math.inf
        self._refusal = ""
        self._worker = Worker()
        if keys:
            self._read_keys()

    @property
    def requires_keys(self) -> bool:
        return self._secret is not None

    def recent_refusal(self) -> str:
        """Why a connection was last refused, or "" if none was lately.

        A refused site retries every second, so the text stays for as long as the fault does.
        """
        return self._refusal if time.monotonic() - self._explained_at < REPEAT_SECONDS else ""

    def attach(self, listener: zmq.Socket) -> None:
        """Call this before `listener` is bound. The sockets made here close with its context."""
        self._requests = listener.context.socket(zmq.REP)
        self._requests.linger = 0
        self._events = listener.get_monitor_socket(_FAILURE_EVENTS)
        if self._secret:
            self._requests.bind(_ZAP_ENDPOINT)
            listener.curve_server, listener.curve_secretkey = True, self._secret.encode()
            listener.zap_domain = b"directloc"

    def start(self) -> None:
        self._worker.start(self._run)

    def stop(self) -> None:
        self._worker.stop()

    def site_of(self, frame: zmq.Frame) -> str | None:
        """The name of the site that sent `frame`, or None if the sender's key is not admitted now.

        `_answer_zap_request` makes each connection's public key the User-Id of its frames.
        """
        try:
            return self._admitted.get(str(frame.get("User-Id")))  # type: ignore[arg-type]
        except zmq.ZMQError:
            return None

    def _run(self) -> None:
        poller = zmq.Poller()
        poller.register(self._requests, zmq.POLLIN)
        poller.register(self._events, zmq.POLLIN)
        while not self._worker.stopping.is_set():
            ready = dict(poller.poll(round(1000 * POLL_SECONDS)))
            if self.requires_keys and time.monotonic() - self._read_at > REREAD_SECONDS:
                self._read_keys()
            if self._requests in ready:
                self._answer_zap_request(self._requests.recv_multipart())
            if self._events in ready:
                event = recv_monitor_message(self._events)
                self._note_failure(event["event"], event["value"])
            self._report_unexplained_failure()

    def _read_keys(self) -> None:
        found = admitted_sites(self._folder, lambda text: self._notices.fault(text, "file", text))
        known = {key: as_spelt_in(self._sites, site) for key, site in found.items()}
        self._ever_known |= known
        self._admitted = {key: site for key, site in known.items() if site in self._sites}
        self._read_at = time.monotonic()
        for site in self._sites:
            if site in self._admitted.values():
                self._notices.recovery(("key", site), f"site {site} has a key now")
            else:
                warning = f"site {site} is shut out: {self._folder} has no .public file for it"
                self._notices.fault(("key", site), "none", warning)

    def _answer_zap_request(self, request: list[bytes]) -> None:
        version, number, _domain, address, _identity, _mechanism, public = request
        key = z85.encode(public)
        admitted = key.decode() in self._admitted
        self._requests.send_multipart(
            [version, number, b"200" if admitted else b"400", b"", key, b""]
        )
        if admitted:
            return
        site, source = self._ever_known.get(key.decode()), address.decode()
        if site is None:
            keyless = [each for each in self._sites if each not in self._admitted.values()]
            whose = f" (is it {' or '.join(keyless)}?)" if keyless else ""
            cause = f"a site at {source}{whose}: its key is revoked, or unknown in {self._folder}"
        elif site in self._sites:
            cause = f"site {site} at {source}: its key is revoked"
        else:
            cause = f"site {site} at {source}: it has a key, but is not in the scenario"
        self._report_refusal(("refused", site), f"refused {cause}; see 'directloc keys --help'")

    def _note_failure(self, event: int, detail: int) -> None:
        if event == zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL:
            self._unexplained_at = min(self._unexplained_at, time.monotonic())
        elif detail == zmq.PROTOCOL_ERROR_ZMTP_MECHANISM_MISMATCH:
            self._report_refusal(
                "mechanism",
                "refused a site that has no key; give it --keys, as this centre has"
                if self.requires_keys
                else "refused a site that has a key, since this centre has none; give it --keys",
            )
        elif detail == zmq.PROTOCOL_ERROR_ZMTP_CRYPTOGRAPHIC:
            self._report_refusal(
                "other centre",
                "refused a site whose key was made for another centre; "
                f"give it its .secret file from {self._folder}",
            )

    def _report_refusal(self, topic: object, text: str) -> None:
        self._refusal, self._explained_at = text, time.monotonic()
        self._notices.say(topic, text)

    def _report_unexplained_failure(self) -> None:
        """Warns of a handshake that failed over REREAD_SECONDS ago, with no cause given by ZeroMQ.

        A sender with no key may disconnect before the centre sees the mismatch. A directloc site
        then reconnects, and that attempt is refused with a cause. So there is no warning if a
        refusal was reported after the failure, or up to REPEAT_SECONDS before it.
        """
        if time.monotonic() - self._unexplained_at > REREAD_SECONDS:
            if self.requires_keys and self._unexplained_at - self._explained_at > REPEAT_SECONDS:
                self._notices.say(
                    "unexplained", "a caller left without showing a key; a site needs --keys"
                )
            self._unexplained_at = math.inf
