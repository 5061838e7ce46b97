"""The sources of the street map's tiles: an MBTiles file, or a tile server that the user names."""

from __future__ import annotations

import html
import re
import sqlite3
import threading
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from ...model.errors import DirectlocError

_MAGIC = {b"\x89PNG": "image/png", b"\xff\xd8\xff": "image/jpeg", b"RIFF": "image/webp"}
_MAX_ZOOM = 30
# A file is taken to hold no pictures if none of its first tiles, so many, is one.
_SAMPLES = 20
# SQLite's message about a damaged file may quote its bytes, which need not be UTF-8.
_DAMAGE = (sqlite3.Error, UnicodeDecodeError, MemoryError)
_HOST = re.compile(r"(\{s\}\.)?([\w.-]+|\[[0-9a-fA-F:]+\])(:\d{1,5})?", re.ASCII)


@dataclass(frozen=True)
class TileServer:
    """A tile server, from which the browser fetches tiles directly and keeps them in its cache."""

    url: str
    credit: str
    credit_link: str | None = None

    @property
    def origin(self) -> str:
        parts = urlsplit(self.url)
        return f"{parts.scheme}://{parts.netloc.replace('{s}', '*')}"

    def for_page(self) -> dict[str, Any]:
        return {"url": self.url, "credit": self.credit, "link": self.credit_link, "zooms": [0, 19]}


OPENSTREETMAP = TileServer(
    "https://tile.openstreetmap.org/{z}/{x}/{y}.png",
    "© OpenStreetMap contributors",
    "https://www.openstreetmap.org/copyright",
)


class TileFile:
    """A raster MBTiles file, opened read-only. It is safe to use from several threads."""

    def __init__(self, path: Path, credit: str = "") -> None:
        if not path.is_file():
            raise DirectlocError(
                f"there is no tile file {path}; give an .mbtiles file, osm, or an address with "
                "{z}, {x} and {y}"
            )
        self._lock = threading.Lock()
        try:
            uri = f"{path.resolve().as_uri()}?mode=ro"
            self._database = sqlite3.connect(uri, uri=True, check_same_thread=False)
            self._database.text_factory = lambda text: text.decode(errors="replace")
            # A damaged row may have any level, or one that is no number.
            self._zooms = [
                self._first(
                    f"SELECT {end}(zoom_level) FROM tiles WHERE zoom_level BETWEEN 0 AND ? "
                    "AND typeof(zoom_level) = 'integer'",
                    _MAX_ZOOM,
                )
                for end in ("min", "max")
            ]
            samples = self._database.execute("SELECT tile_data FROM tiles LIMIT ?", [_SAMPLES])
            has_pictures = any(_media_type(data) for (data,) in samples)
            samples.close()
            stated = self._first("SELECT value FROM metadata WHERE name = 'attribution'")
        except _DAMAGE as error:
            cause = str(error) if isinstance(error, sqlite3.Error) else "it is damaged"
            raise DirectlocError(
                f"cannot read {path} as MBTiles ({cause!r:.80}); export the map again as raster "
                "MBTiles"
            ) from None
        if not all(isinstance(zoom, int) and 0 <= zoom <= _MAX_ZOOM for zoom in self._zooms):
            raise DirectlocError(f"{path} holds no tiles; export the map again")
        if not has_pictures:
            raise DirectlocError(
                f"{path} holds vector tiles, or others that are no pictures; export the map as "
                "raster MBTiles, in PNG or JPEG"
            )
        self.credit = credit or html.unescape(re.sub(r"<[^>]*>", "", str(stated or "")))

    def for_page(self) -> dict[str, Any]:
        return {"url": "tiles/{z}/{x}/{y}", "credit": self.credit, "zooms": self._zooms}

    def tile(self, zoom: int, x: int, y: int) -> tuple[bytes, str] | None:
        """The image and its media type, or None. `y` counts from the north, as on a web map."""
        if not (0 <= zoom <= _MAX_ZOOM and 0 <= x < 2**zoom and 0 <= y < 2**zoom):
            return None
        condition = "zoom_level = ? AND tile_column = ? AND tile_row = ?"
        try:
            data = self._first(
                f"SELECT tile_data FROM tiles WHERE {condition}", zoom, x, 2**zoom - 1 - y
            )
        except _DAMAGE:
            return None
        return (data, kind) if (kind := _media_type(data)) else None

    def _first(self, query: str, *values: int) -> Any:
        with self._lock:
            row = self._database.execute(query, values).fetchone()
        return row[0] if row else None


Tiles = TileServer | TileFile


def _media_type(data: Any) -> str | None:
    if not isinstance(data, bytes):
        return None
    return next((kind for magic, kind in _MAGIC.items() if data.startswith(magic)), None)


def tiles_from(choice: str | None, credit: str | None = None) -> Tiles | None:
    """`choice` is a file's name, "osm", or an address such as https://HOST/{z}/{x}/{y}.png."""
    if not choice:
        return None
    if choice.lower() in ("osm", "openstreetmap"):
        return OPENSTREETMAP
    if "://" not in choice:
        return TileFile(Path(choice).expanduser(), credit or "")
    scheme, _, rest = choice.partition("://")
    host = rest.partition("/")[0]
    fields = set(re.findall(r"\{([^}]*)\}", choice.replace("{-y}", "{y}"))) - {"s", "r"}
    if scheme not in ("http", "https") or not _HOST.fullmatch(host) or fields != {"z", "x", "y"}:
        raise DirectlocError(
            f"{choice!r} is not a tile address; write it as https://HOST/{{z}}/{{x}}/{{y}}.png"
        )
    if host.endswith("tile.openstreetmap.org"):
        return OPENSTREETMAP
    return TileServer(choice, credit or f"Tiles from {host.removeprefix('{s}.')}")


def streets_for_page(tiles: Tiles | None) -> dict[str, Any]:
    """The web page's tile settings. With no tiles chosen, it offers OpenStreetMap, switched off."""
    return (tiles or OPENSTREETMAP).for_page() | {"on": tiles is not None}
