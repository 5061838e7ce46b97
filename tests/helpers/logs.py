"""Writing logs, reading them back, and a disk that fills."""

import csv
import json
import resource
from contextlib import contextmanager

from fixes import fix_of
from gnuradio.directloc.model.fix import Ellipse, SiteReport
from gnuradio.directloc.outputs.fix_log import FixLog

NOON = 1_767_268_800.0
AWKWARD = '=HYPERLINK("x");@a,<b>&]]>\u00fc\x01'


def located(window=0, lon=11.5):
    fix = fix_of([(-113.0, 71.0, 0.0)], window=window, time=NOON + window)
    source = fix.sources[0]
    source.lat, source.lon, source.alt = 48.1, lon, 520.0
    source.ellipse = Ellipse(120.0, 40.0, 35.0)
    fix.sites = [SiteReport(name=AWKWARD), SiteReport(name="van", used=False, reason="zeros")]
    return fix


def write(path, *fixes, **options):
    with FixLog(path, **options) as log:
        for fix in fixes:
            log.write(fix)
    return path


def windows_in(path):
    text = path.read_text(encoding="utf-8")
    if path.suffix == ".geojson":
        return [feature["properties"]["window"] for feature in json.loads(text)["features"][::2]]
    if path.suffix == ".csv":
        return [int(row["window"]) for row in csv.DictReader(text.splitlines())]
    return [json.loads(line)["window"] for line in text.splitlines()]


@contextmanager
def disk_full_at(size):
    """The kernel then cuts a write short at this size of file, and refuses the next."""
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
