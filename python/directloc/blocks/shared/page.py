"""Serves the web page with the map and its downloads, for the commands and the Web Sink block."""

from __future__ import annotations

import os
from collections import deque
from collections.abc import Iterator
from functools import partial
from itertools import islice
from pathlib import Path

from ...model.errors import DirectlocError
from ...model.fix import Fix
from ...outputs.documents import document
from ...outputs.log_formats import format_of
from ...outputs.log_layouts import LAYOUTS
from ...views.situation import Situation
from ...views.web.actions import Download
from ...views.web.server import PageServer
from ...views.web.tiles import Tiles

KEPT_FIXES = 3000
"""How many of the latest fixes can be downloaded: five minutes of windows of 0.1 s."""
_FIXES_PER_CHUNK, _BYTES_PER_CHUNK = 10, 1 << 16


class Page(PageServer):
    """The page's server, which also offers the latest fixes and the log for download."""

    def __init__(
        self, situation: Situation, address: str, tiles: Tiles | None = None, https: bool = False
    ) -> None:
        self._latest: deque[Fix] = deque(maxlen=KEPT_FIXES)
        super().__init__(situation, address, tiles, https)
        scenario, labels = situation.scenario, {"csv": "CSV", "jsonl": "JSON lines"}
        has_gps = any(site.moves and not site.route for site in scenario.sites)
        if (scenario.origin or has_gps) and not scenario.search.finds_direction:
            labels |= {"kml": "KML", "geojson": "GeoJSON"}
        self.actions.downloads = {
            f"latest-fixes.{format}": Download(label, partial(self._latest_as, format))
            for format, label in labels.items()
        }

    def keep(self, fix: Fix) -> None:
        """Adds a fix to those that can be downloaded."""
        self._latest.append(fix)

    def offer_log(self, path: Path, format: str | None) -> None:
        format = format or format_of(path)
        whole = Download("The whole log", partial(_read_log, path, LAYOUTS[format].end.encode()))
        name = "log.txt" if format == "table" else f"log.{format}"
        self.actions.downloads = {name: whole, **self.actions.downloads}

    def _latest_as(self, format: str) -> Iterator[bytes]:
        texts = document(format, self._latest.copy())
        while batch := list(islice(texts, _FIXES_PER_CHUNK)):
            if text := "".join(batch):
                yield text.encode()


def _read_log(path: Path, end: bytes) -> Iterator[bytes]:
    """The log as it is now, although it may grow while it is being read.

    `end` is the text that closes the format, such as KML's last tags. Each new fix overwrites it in
    the file, so it is added here rather than read.
    """
    try:
        file = path.open("rb")
    except OSError as error:
        raise DirectlocError(f"cannot read the log: {error.strerror}") from None

    def chunks() -> Iterator[bytes]:
        with file:
            left = os.fstat(file.fileno()).st_size - len(end)
            while left > 0 and (chunk := file.read(min(left, _BYTES_PER_CHUNK))):
                left -= len(chunk)
                yield chunk
        yield end

    return chunks()
