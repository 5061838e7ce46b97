"""The real gpsd on loopback, which gpsfake feeds with sentences written here."""

import os
import signal
import socket
import subprocess
from contextlib import contextmanager, suppress
from functools import reduce
from operator import xor

_reservations = []


def free_port():
    """A port on loopback for a server that a test starts later, which no other test can be given.

    It stays bound here, but not listening. So the system hands it to nobody else, and a server
    that sets SO_REUSEADDR, as servers do, can still listen on it.
    """
    reservation = socket.socket()
    reservation.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    reservation.bind(("127.0.0.1", 0))
    _reservations.append(reservation)
    return reservation.getsockname()[1]


@contextmanager
def driving_north(folder, port):
    """From 48 N, 11 E, by 11 m in each fix."""
    lines = []
    for second in range(3000):
        clock, lat = f"12{second // 60:02}{second % 60:02}.00", f"{4800 + 0.006 * second:.4f}"
        for body in (
            f"GPGGA,{clock},{lat},N,01100.0000,E,1,08,0.9,500.0,M,47.0,M,,",
            f"GPRMC,{clock},A,{lat},N,01100.0000,E,21.6,0.0,020526,,,A",
        ):
            lines.append(f"${body}*{reduce(xor, body.encode()):02X}\r\n")
    (folder / "north.nmea").write_text("".join(lines))
    line = ["gpsfake", "-q", "-1", "-t", "-c", "0.05", "-P", str(port), folder / "north.nmea"]
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    fake = subprocess.Popen(line, start_new_session=True, **quiet)
    try:
        yield
    finally:
        with suppress(ProcessLookupError):
            os.killpg(fake.pid, signal.SIGKILL)
        fake.wait()
