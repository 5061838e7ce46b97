"""The route that is recorded beside a site's samples."""

from collections import deque
from pathlib import Path

from ..text.route_table import ROUTE_VERSION

_HEADER = "version,time,lat,lon,alt,heading\n"
_MOST_WAITING = 4096


def route_path(meta: Path) -> Path:
    return meta.with_name(meta.name.rsplit(".sigmf-", 1)[0] + ".route.csv")


class RouteLog:
    """One thread may add while another saves. An old file stays until the first save."""

    def __init__(self, path: Path) -> None:
        self.path, self.fixes = path, 0
        self._waiting: deque[str] = deque(maxlen=_MOST_WAITING)
        self._is_begun = False

    def add(self, time: float, place: list[float] | None, heading: float | None) -> None:
        """No place stands for a lost fix."""
        where = "{:.8f},{:.8f},{:.2f}".format(*place) if place else ",,"
        turned = "" if heading is None else f"{heading:.2f}"
        self._waiting.append(f"{ROUTE_VERSION},{time:.3f},{where},{turned}\n")
        self.fixes += bool(place)

    def save(self) -> None:
        if self._is_begun and not self._waiting:
            return
        rows = [self._waiting.popleft() for _ in range(len(self._waiting))]
        with self.path.open("a" if self._is_begun else "w", encoding="utf-8") as file:
            file.write(("" if self._is_begun else _HEADER) + "".join(rows))
        self._is_begun = True
