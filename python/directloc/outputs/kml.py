"""Fixes as KML 2.2, for Google Earth: a placemark on a line of its own for each source."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from html import escape
from typing import TYPE_CHECKING, Any

from ..model.errors import DirectlocError
from ..model.fix import FIX_VERSION, Fix
from .fix_records import NEEDS_LAT_AND_LON, flat_records, offsets_to_lon_lat

if TYPE_CHECKING:
    from ..model.scenario import Scenario

KML_START = (
    '<?xml version="1.0" encoding="UTF-8"?>\n'
    '<kml xmlns="http://www.opengis.net/kml/2.2"><Document><name>directloc</name>'
    '<Style id="fix"><IconStyle><color>ff5d00d1</color><scale>0.6</scale></IconStyle>'
    "<LabelStyle><scale>0</scale></LabelStyle>"
    "<LineStyle><color>ff5d00d1</color><width>2</width></LineStyle>"
    "<PolyStyle><color>205d00d1</color></PolyStyle></Style>"
    f'<ExtendedData><Data name="version"><value>{FIX_VERSION}</value></Data></ExtendedData>'
)
KML_END = "\n</Document></kml>\n"
_NOT_ON_A_LINE_OF_XML = re.compile("[\0-\x1f\ud800-\udfff\ufffe\uffff]")


def fix_placemarks(fix: Fix) -> Iterator[str]:
    for source, record in zip(fix.sources, flat_records(fix), strict=False):
        if source.lat is None or source.lon is None:
            raise DirectlocError(f"KML {NEEDS_LAT_AND_LON}")
        shapes = _point(source.lat, source.lon)
        if source.ellipse:
            ring = offsets_to_lon_lat(source.lat, source.lon, source.ellipse.outline(36))
            corners = " ".join(_coordinates(lat, lon) for lon, lat in ring)
            shapes += (
                "<Polygon><outerBoundaryIs><LinearRing>"
                f"<coordinates>{corners}</coordinates></LinearRing></outerBoundaryIs></Polygon>"
            )
        name = f"window {fix.window}" if source.id is None else f"track {source.id}"
        name += f", {fix.frequency / 1e6:.4f} MHz" if fix.frequency else ""
        when = f"<TimeStamp><when>{record['utc']}</when></TimeStamp>" if "utc" in record else ""
        yield (
            f"<Placemark><name>{name}</name>{when}<styleUrl>#fix</styleUrl>"
            f"<ExtendedData>{''.join(map(_data_element, record.items()))}</ExtendedData>"
            f"<MultiGeometry>{shapes}</MultiGeometry></Placemark>"
        )


def site_placemarks(scenario: Scenario, fixes: Sequence[Fix]) -> Iterator[str]:
    """A point for each fixed site, and the path of each moving site."""
    for site in scenario.sites:
        reports = (report for fix in fixes for report in fix.sites if report.name == site.name)
        path = [
            _coordinates(r.lat, r.lon) for r in reports if r.lat is not None and r.lon is not None
        ]
        if len(path) > 1:
            corners = f"<coordinates>{' '.join(path)}</coordinates>"
            shape = f"<LineString><tessellate>1</tessellate>{corners}</LineString>"
        elif scenario.origin and not site.moves:
            shape = _point(*scenario.origin.to_geodetic(site.position)[:2])
        else:
            continue
        yield f"<Placemark><name>{_text(site.name)}</name>{shape}</Placemark>"


def is_placemark(line: str) -> bool:
    return line.startswith("<Placemark>") and line.endswith("</Placemark>")


def _data_element(field: tuple[str, Any]) -> str:
    return f'<Data name="{field[0]}"><value>{_text(str(field[1]))}</value></Data>'


def _text(text: str) -> str:
    # Google Earth renders a balloon's text as HTML after unescaping the XML, so replace "<" with
    # its full-width form.
    return escape(_NOT_ON_A_LINE_OF_XML.sub(" ", text).replace("<", "\uff1c"), quote=False)


def _point(lat: float, lon: float) -> str:
    return f"<Point><coordinates>{_coordinates(lat, lon)}</coordinates></Point>"


def _coordinates(lat: float, lon: float) -> str:
    return f"{(lon + 180) % 360 - 180:.8f},{lat:.8f}"
