"""Writes a moving site's GPS fixes to a CSV file beside its recording."""

from collections import deque
from pathlib import Path

from ..text.gps_logs.table import ROUTE_VERSION

_HEADER = "version,time,lat,lon,alt,heading\n"
_MAX_PENDING_ROWS = 4096


def route_path(meta: Path) -> Path:
    return meta.with_name(meta.name.rsplit(".sigmf-", 1)[0] + ".route.csv")


class RouteLog:
    """A CSV file of GPS fixes. It buffers them until `save`, which another thread may call.

    The first save replaces the file, and later ones append to it.
    """

    def __init__(self, path: Path) -> None:
        self.path, self.fixes = path, 0
        self._pending: deque[str] = deque(maxlen=_MAX_PENDING_ROWS)
        self._has_header = False

    def add(self, time: float, position: list[float] | None, heading: float | None) -> None:
        """`position` is [lat, lon, alt], or None for a lost fix."""
        position_cells = "{:.8f},{:.8f},{:.2f}".format(*position) if position else ",,"
        heading_cell = "" if heading is None else f"{heading:.2f}"
        self._pending.append(f"{ROUTE_VERSION},{time:.3f},{position_cells},{heading_cell}\n")
        self.fixes += bool(position)

    def save(self) -> None:
        if self._has_header and not self._pending:
            return
        rows = [self._pending.popleft() for _ in range(len(self._pending))]
        with self.path.open("a" if self._has_header else "w", encoding="utf-8") as file:
            file.write(("" if self._has_header else _HEADER) + "".join(rows))
        self._has_header = True
