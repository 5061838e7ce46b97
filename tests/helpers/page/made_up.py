"""A town with tiles and a band full of signals, for tests of the page."""

import http.server
import io
import math
import sqlite3
import threading
from contextlib import closing, contextmanager
from dataclasses import replace

import numpy as np
from fixes import fix_of
from gnuradio.directloc.model.geodesy import Origin
from gnuradio.directloc.model.scenario import Scenario
from gnuradio.directloc.model.search import POSITION_AXES, Search
from gnuradio.directloc.model.site import Site, ring
from gnuradio.directloc.model.surface import Spectrum
from matplotlib.image import imsave

LAT, LON = 52.2, 0.12
MARKUP = "</script><img src=x onerror=alert(1)><b>&amp;"


def town(names=("school", "tower", "barn"), origin=(LAT, LON)):
    places = [(-500, -500, 0), (500, -450, 0), (0, 500, 0)]
    pairs = zip(names, places, strict=True)
    sites = tuple(Site(name, np.array(at, float), 0.0, ring(5, 0.27)) for name, at in pairs)
    search = Search(POSITION_AXES, (-400, -400, 0), (400, 400, 0))
    return Scenario(sites, search, 433.92e6, origin=origin and Origin(*origin))


def placed(scenario, point, **fields):
    """A fix with latitude and longitude, and each site's bearing."""
    fix = fix_of([(*point, 0)], scenario, sigma=10, **fields)
    (source,) = fix.sources
    if scenario.origin:
        source.lat, source.lon, source.alt = scenario.origin.to_geodetic(source.position)
    for report, site in zip(fix.sites, scenario.sites, strict=True):
        east, north, _ = source.position - site.position
        report.bearing, report.bearing_error = math.degrees(math.atan2(east, north)) % 360, 1.5
    return fix


def car_in_town():
    car = Site("car", np.zeros(3), 0.0, ring(5, 0.27), moves=True)
    return replace(town(), sites=(car,))


def driven(scenario, point=None, **report):
    """A car's fix, which has a source if `point` is given."""
    fix = placed(scenario, point or (0, 0))
    vars(fix.sites[0]).update(bearing=None, bearing_error=None, snr_db=16.0, trust=None)
    vars(fix.sites[0]).update(report)
    if not point:
        fix.sources, fix.status = [], "no-range"
    return fix


def scan(scenario, window, signals=50):
    """One window's spectrum and fixes. Signal n is at 433 MHz + n * 25 kHz, and at east 10 n."""
    rng, time = np.random.default_rng(window), 1_800_000_000 + window / 10
    levels = rng.normal(0, 1, 1024)
    levels[100 : 100 + 16 * signals : 16] += 20
    fixes = [
        placed(scenario, (10 * n, rng.normal(n * 37 % 600 - 300, 3)), window=window, time=time)
        for n in range(signals)
    ]
    for n, fix in enumerate(fixes):
        fix.signal, fix.frequency, fix.bandwidth = n, 433e6 + n * 25e3, 12.5e3
    return Spectrum(433e6 - 100 * 25e3 / 16, 25e3 / 16, levels, time), fixes


def png(shade=0.9):
    picture = io.BytesIO()
    imsave(picture, np.full((256, 256, 3), shade), format="png")
    return picture.getvalue()


def tile_at(zoom, lat=LAT, lon=LON):
    """Column and row from the north, by the slippy map's own formula."""
    north = math.log(math.tan(math.radians(lat)) + 1 / math.cos(math.radians(lat)))
    return int((lon + 180) / 360 * 2**zoom), int((1 - north / math.pi) / 2 * 2**zoom)


def write_mbtiles(path, data=None, zooms=(13, 14)):
    """Nine tiles a zoom, round the town. MBTiles counts rows from the south."""
    data = png() if data is None else data
    with closing(sqlite3.connect(path)) as file, file:
        file.execute("CREATE TABLE metadata (name, value)")
        file.execute("CREATE TABLE tiles (zoom_level, tile_column, tile_row, tile_data)")
        file.execute("INSERT INTO metadata VALUES ('attribution', '<i>&copy; The Survey</i>')")
        for zoom in zooms:
            x, y = tile_at(zoom)
            for east, south in np.ndindex(3, 3):
                row = (zoom, x + east - 1, 2**zoom - y - south, data)
                file.execute("INSERT INTO tiles VALUES (?, ?, ?, ?)", row)
    return path


@contextmanager
def tile_server():
    """Gives its address, and the path and Referer of each request."""
    asked, tile = [], png()

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append((self.path, self.headers["Referer"]))
            self.send_response(200)
            self.end_headers()
            self.wfile.write(tile)

        def log_message(self, *_):
            pass

    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}/{{z}}/{{x}}/{{y}}.png", asked
        server.shutdown()
