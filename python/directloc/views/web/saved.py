"""Saves the web map as one HTML page, with its scripts, its fixes and any local tiles inside."""

from __future__ import annotations

import base64
import json
import math
import re
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

from ...model.whole_files import write_whole
from ..situation import Situation
from .files import page_files
from .state import PageState
from .tiles import TileFile, Tiles, streets_for_page

_MAX_TILES_PER_ZOOM, _MAX_TILE_BYTES = 150, 8_000_000
_MERCATOR_LIMIT = 85.05


def page_saver(path: Path, situation: Situation, tiles: Tiles | None) -> Callable[[], None]:
    """A function that saves the page. A missing Leaflet raises now, before the work is done."""
    return partial(_save, path, situation, tiles, page_files())


def _save(path: Path, situation: Situation, tiles: Tiles | None, files: dict[str, str]) -> None:
    situation.end()
    snapshot = situation.snapshot()
    if snapshot.newest is None:
        return
    state = PageState(situation.scenario).of(snapshot, [*snapshot.signals] or [None])
    state["streets"] = streets_for_page(tiles)
    if isinstance(tiles, TileFile):
        sites = [site["at"] for site in state["details"][0]["sites"] if site["at"]]
        routes = [point for route in state["routes"] for point in route]
        _embed_tiles(state["streets"], tiles, [*state["scene"]["area"], *sites, *routes])
    # Escape every "<", so that no site's name can close the script element that holds the data.
    data = json.dumps(state).replace("<", "\\u003c")

    def inline(tag: re.Match[str]) -> str:
        if not (name := tag["script"] or tag["style"]):
            return f'<script id="saved" type="application/json">{data}</script>'
        text = re.sub(r"(?m)^//# sourceMappingURL.*", "", files[name])
        return f"<script>{text}</script>" if tag["script"] else f"<style>{text}</style>"

    tags = (
        r'<script src="(?P<script>[^"]+)"></script>'
        r'|<link rel="stylesheet" href="(?P<style>[^"]+)">|<!-- saved -->'
    )
    write_whole(path, re.sub(tags, inline, files["index.html"]).encode())


def _embed_tiles(streets: dict[str, Any], tiles: TileFile, points: list[list[float]]) -> None:
    """Embeds the tiles that cover `points` ([lat, lon]), in as many whole zoom levels as fit."""
    (lowest, deepest), size = streets["zooms"], 0
    enclosed: dict[str, str] = {}
    for zoom in range(lowest, deepest + 1):
        level = {}
        for x, y in _tiles_over(points, zoom):
            if tile := tiles.tile(zoom, x, y):
                size += len(tile[0])
                level[f"{zoom}/{x}/{y}"] = (
                    f"data:{tile[1]};base64,{base64.b64encode(tile[0]).decode()}"
                )
        if size > _MAX_TILE_BYTES:
            break
        if level:
            enclosed |= level
            streets["zooms"] = [lowest, zoom]
    streets["enclosed"] = enclosed


def _tiles_over(points: list[list[float]], zoom: int) -> Iterator[tuple[int, int]]:
    """The (x, y) of the tiles over `points`, with a margin of one, or none if they are too many."""
    count = 2**zoom
    lats = [math.radians(min(max(lat, -_MERCATOR_LIMIT), _MERCATOR_LIMIT)) for lat, _ in points]
    xs = [math.floor((lon / 360 + 0.5) * count) for _, lon in points]
    ys = [math.floor((1 - math.asinh(math.tan(lat)) / math.pi) / 2 * count) for lat in lats]
    columns, rows = (range(min(each, default=0) - 1, max(each, default=0) + 2) for each in (xs, ys))
    if len(columns) * len(rows) <= _MAX_TILES_PER_ZOOM:
        yield from ((x % count, y) for x in columns for y in rows)
