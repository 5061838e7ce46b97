"""The names of the log formats, kept apart from their writers so that `--help` loads no writer."""

from pathlib import Path

from ..model.errors import DirectlocError

FORMATS = ("table", "jsonl", "csv", "geojson", "kml")
IF_EXISTS = ("refuse", "append", "overwrite")
_FORMAT_OF_SUFFIX = {
    ".txt": "table",
    ".jsonl": "jsonl",
    ".ndjson": "jsonl",
    ".csv": "csv",
    ".geojson": "geojson",
    ".kml": "kml",
}


def format_of(path: Path | None) -> str:
    if path is None:
        return "table"
    if path.suffix.lower() not in _FORMAT_OF_SUFFIX:
        raise DirectlocError(
            f"the name {path} does not tell the format; choose one, "
            f"or end the name with one of {', '.join(_FORMAT_OF_SUFFIX)}"
        )
    return _FORMAT_OF_SUFFIX[path.suffix.lower()]
