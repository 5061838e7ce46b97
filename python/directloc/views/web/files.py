"""Loads the web page's HTML, scripts and styles, and the system's copy of Leaflet."""

import os
from pathlib import Path

from ...model.errors import DirectlocError

_PAGE = Path(__file__).parent / "page"
_DEBIANS_LEAFLET = "/usr/share/javascript/leaflet"
MEDIA_TYPES = {".html": "text/html", ".js": "text/javascript", ".css": "text/css"}


def page_files() -> dict[str, str]:
    """Each file's text, by the name under which index.html asks for it."""
    leaflet = Path(os.environ.get("DIRECTLOC_LEAFLET") or _DEBIANS_LEAFLET)
    paths = {path.name: path for path in _PAGE.iterdir() if path.suffix in MEDIA_TYPES}
    for kind in ("js", "css"):
        choices = (leaflet / f"leaflet.min.{kind}", leaflet / f"leaflet.{kind}")
        if not (found := next((path for path in choices if path.is_file()), None)):
            raise DirectlocError(
                f"the map needs Leaflet, which is not in {leaflet}; apt install libjs-leaflet, "
                "or name its folder in DIRECTLOC_LEAFLET"
            )
        paths[f"leaflet.{kind}"] = found
    return {name: path.read_text(encoding="utf-8") for name, path in paths.items()}
