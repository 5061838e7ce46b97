"""Fixes as flat records: CSV rows and GeoJSON features."""

import csv
import io
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from ..model.errors import DirectlocError
from ..model.fix import Fix, Source
from ..model.geodesy import Origin
from ..model.times import format_utc, is_calendar_time

CSV_COLUMNS = (
    *("version", "window", "time", "utc", "status", "source", "id"),
    *("east", "north", "up", "lat", "lon", "alt", "azimuth", "elevation", "snr_db"),
    *("semi_major", "semi_minor", "orientation", "azimuth_error", "elevation_error"),
    *("velocity_east", "velocity_north", "velocity_up"),
    *("snapshots", "method", "sync", "sites_used", "sites_left_out", "warnings"),
)
SCAN_COLUMNS = (*CSV_COLUMNS, "signal", "frequency", "bandwidth")
NEEDS_LAT_AND_LON = (
    "needs latitude and longitude; give the sites as {lat, lon} or add an origin to the scenario, "
    "and search for positions rather than directions"
)
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "'")


def flat_records(fix: Fix) -> list[dict[str, Any]]:
    """A record for each source, or one record if there is none. Unset fields are left out."""
    shared = {
        "version": fix.version,
        "window": fix.window,
        "time": fix.time,
        "utc": format_utc(fix.time) if fix.time and is_calendar_time(fix.time) else None,
        "status": fix.status,
        "snapshots": fix.snapshots,
        "method": fix.method,
        "sync": fix.sync,
        "sites_used": " | ".join(site.name for site in fix.sites if site.used),
        "sites_left_out": " | ".join(f"{s.name}: {s.reason}" for s in fix.sites if not s.used),
        "warnings": " | ".join(fix.warnings),
        "signal": fix.signal,
        "frequency": fix.frequency,
        "bandwidth": fix.bandwidth,
    }
    sources = [_source_fields(number, source) for number, source in enumerate(fix.sources)]
    records = [shared | source for source in sources] or [shared]
    return [
        {
            name: _python_scalar(record[name])
            for name in SCAN_COLUMNS
            if record.get(name) is not None
        }
        for record in records
    ]


def _python_scalar(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else value


def _source_fields(number: int, source: Source) -> dict[str, Any]:
    fields = {"source": number, **vars(source), **(vars(source.ellipse) if source.ellipse else {})}
    if source.position is not None:
        for prefix, vector in (("", source.position), ("velocity_", source.velocity)):
            if vector is not None:
                names = (prefix + axis for axis in ("east", "north", "up"))
                fields |= dict(zip(names, vector, strict=True))
    return fields


def csv_header(columns: tuple[str, ...] = CSV_COLUMNS) -> str:
    return _csv_line(columns)


def csv_rows(fix: Fix, columns: tuple[str, ...] = CSV_COLUMNS) -> str:
    if fix.frequency and "frequency" not in columns:
        signal = f"signal {fix.signal} at {fix.frequency:.0f} Hz, {fix.bandwidth or 0:.0f} Hz wide"
        fix = replace(fix, warnings=[signal, *fix.warnings])
    rows = ([record.get(name, "") for name in columns] for record in flat_records(fix))
    return "".join(_csv_line(map(_escape_formula, row)) for row in rows)


def _escape_formula(cell: Any) -> Any:
    """Prefixes an apostrophe to text that a spreadsheet would otherwise run as a formula."""
    if not isinstance(cell, str):
        return cell
    # Some spreadsheets split lines at semicolons or tabs, so a cell may also begin after those.
    cell = cell.replace("\t", " ").replace("\r", " ").replace("\n", " ")
    return ";".join(
        f"'{part}" if part.lstrip(' "').startswith(_FORMULA_STARTS) else part
        for part in cell.split(";")
    )


def _csv_line(cells: Iterable[Any]) -> str:
    line = io.StringIO()
    csv.writer(line, lineterminator="\n").writerow(cells)
    return line.getvalue()


def geojson_features(fix: Fix) -> list[dict[str, Any]]:
    """A point and an ellipse for each source."""
    features = []
    for source, record in zip(fix.sources, flat_records(fix), strict=False):
        if source.lat is None or source.lon is None:
            raise DirectlocError(f"GeoJSON {NEEDS_LAT_AND_LON}")
        # GDAL's OGR takes a property named id for the feature's id, which must be unique.
        properties = {"track" if name == "id" else name: item for name, item in record.items()}
        shapes = {"fix": {"type": "Point", "coordinates": [source.lon, source.lat]}}
        if source.ellipse:
            ring = offsets_to_lon_lat(source.lat, source.lon, source.ellipse.outline())
            shapes["ellipse"] = {"type": "Polygon", "coordinates": [ring]}
        features += [
            {"type": "Feature", "geometry": shape, "properties": {"kind": kind, **properties}}
            for kind, shape in shapes.items()
        ]
    return features


def offsets_to_lon_lat(lat: float, lon: float, offsets: np.ndarray) -> list[list[float]]:
    """[lon, lat] of each of `offsets` (n, 2), which are metres east and north of (lat, lon)."""
    centre = Origin(lat, lon)
    lats, lons, _ = np.transpose([centre.to_geodetic([*offset, 0]) for offset in offsets])
    # Unwrap the longitudes, so that a ring across the 180th meridian stays in one piece.
    lons = lon + (lons - lon + 180) % 360 - 180
    return np.column_stack([lons, lats]).round(9).tolist()
