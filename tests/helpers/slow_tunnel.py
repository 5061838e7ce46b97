"""A tunnel on loopback that takes all it is given, as ssh does, and passes it on slowly."""

import select
import socket
import threading
import time
from contextlib import AbstractContextManager, suppress

_TICK = 0.01


class SlowTunnel(AbstractContextManager):
    """`rate` is bytes a second towards the centre, and may be changed. One site at a time."""

    def __init__(self, centre, rate):
        self.rate, self.connections = rate, 0
        self._centre = ("127.0.0.1", int(centre.rpartition(":")[2]))
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.address = f"127.0.0.1:{self._listener.getsockname()[1]}"
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    def __exit__(self, *_):
        self._closing.set()
        self._thread.join()
        self._listener.close()

    def _serve(self):
        while not self._closing.is_set():
            if select.select([self._listener], [], [], _TICK)[0]:
                with (
                    suppress(OSError),
                    self._listener.accept()[0] as site,
                    socket.create_connection(self._centre) as centre,
                ):
                    self.connections += 1
                    self._carry(site, centre)

    def _carry(self, site, centre):
        queued, last = bytearray(), time.monotonic()
        while not self._closing.wait(_TICK):
            full = len(queued) > 2**21
            for ready in select.select([centre] if full else [site, centre], [], [], 0)[0]:
                if not (data := ready.recv(2**20)):
                    return
                queued.extend(data) if ready is site else site.sendall(data)
            count, last = round(self.rate * (time.monotonic() - last)), time.monotonic()
            centre.sendall(queued[:count])
            del queued[:count]
