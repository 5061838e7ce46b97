"""The real gpsd on loopback, which gpsfake feeds with sentences written here."""

import os
import signal
import socket
import subprocess
from contextlib import contextmanager, suppress
from functools import reduce
from operator import xor

import numpy as np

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


def sentences(bodies):
    return "".join(f"${body}*{reduce(xor, body.encode()):02X}\r\n" for body in bodies)


def winding_drive(rng, seconds, speed):
    """The place and the unwrapped heading at each second, through bends, corners and stops."""
    fine = np.arange(0, seconds, 0.05)
    speeds = speed * np.clip(2.2 + 2.5 * np.cos(fine / 15), 0, 1)
    metres = np.cumsum(speeds) * 0.05
    turns = rng.choice([-90, -20, 0, 20, 90], 200)
    # Each bend takes about 30 m on foot, and 70 m at a car's speed.
    bend = 25 + 4 * speed
    starts = np.cumsum(rng.uniform(1.5, 4, 200)) * bend
    headings = np.clip((metres[:, None] - starts) / bend, 0, 1) @ turns
    angles = np.radians(headings)
    steps = 0.05 * speeds[:, None] * np.column_stack([np.sin(angles), np.cos(angles), 0 * angles])
    return np.cumsum(steps, axis=0)[::20], headings[::20]


@contextmanager
def driving_north(folder, port):
    """From 48 N, 11 E, by 11 m in each fix."""
    lines = []
    for second in range(3000):
        clock, lat = f"12{second // 60:02}{second % 60:02}.00", f"{4800 + 0.006 * second:.4f}"
        lines += [
            f"GPGGA,{clock},{lat},N,01100.0000,E,1,08,0.9,500.0,M,47.0,M,,",
            f"GPRMC,{clock},A,{lat},N,01100.0000,E,21.6,0.0,020526,,,A",
        ]
    (folder / "north.nmea").write_text(sentences(lines))
    line = ["gpsfake", "-q", "-1", "-t", "-c", "0.05", "-P", str(port), folder / "north.nmea"]
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    fake = subprocess.Popen(line, start_new_session=True, **quiet)
    try:
        yield
    finally:
        with suppress(ProcessLookupError):
            os.killpg(fake.pid, signal.SIGKILL)
        fake.wait()
