"""`directloc init`: a scenario to start from."""

import json
from pathlib import Path

import click

from ...model.errors import DirectlocError
from ...model.whole_files import write_whole
from ...outputs.growing_file import Stream
from ..options import FILE
from ..stopping import stop

STARTER = """\
# A gr-directloc scenario: where the antennas are, and where to look for transmitters.
# After each change, `directloc check` says how it reads this file and draws the sites.
version: 1
frequency: 433.92 MHz         # may be left to the recording or the radio
sync: auto                    # time: the sites share a clock. none: they do not. auto: find out
# sample_rate: 2.4 MHz        # for recordings and streams that do not say
# bandwidth: 25 kHz           # of the signal, if known
# calibration: gains.csv      # as `directloc calibrate` writes it

# To get latitude and longitude, either say where [0, 0, 0] is,
# origin: {lat: 48.1372, lon: 11.5756, alt: 520}
# or give every site's position in that form.

# With only one fixed site, search for directions: it cannot find positions.
sites:                        # in the order of their channels
  - name: roof
    position: [-500, -400, 12]    # metres east, north and up
    heading: 0                    # of the array's front, in degrees clockwise from TRUE north
    # A ring has antenna 0 at the front and counts clockwise from above, as a KrakenSDR does.
    array: {type: uca, elements: 5, radius: 28 cm}
    # Say how well you know these, one sigma, and the error ellipses will allow for it.
    # position_error: 3 m
    # heading_error: 1 deg
    # kraken: {host: kraken-roof.local}    # for `directloc record` and `directloc site`

  - name: mast
    position: [500, -400, 20]
    heading: 315
    # A line counts from left to right as you look from behind it towards its front.
    array: {type: ula, elements: 4, spacing: 34 cm}

  - name: van
    position: [0, 550, 2]
    heading: 180
    array:
      type: custom
      positions:                  # metres to the front, to the left and up
        - [0.22, 0, 0]
        - [0, -0.22, 0]
        - [-0.22, 0, 0]
        - [0, 0.22, 0]

# Without this section, the search covers the area around the sites.
search:                       # each axis is a range or a fixed value
  east: [-450, 450]
  north: [-350, 450]
  up: 0
  # For directions, give these in place of the three above:
  # azimuth: [0, 360]
  # elevation: 0

simulation:                   # only for `directloc simulate`, `evaluate` and the simulator block
  transmitters:
    - {position: [113, -71, 0], snr_db: 10}
"""


@click.command("init")
@click.argument("path", metavar="[FILE]", type=FILE, required=False)
@click.option("--overwrite", is_flag=True, help="Replace FILE if it exists.")
@click.option("--schema", is_flag=True, help="Write the scenario's JSON Schema, for editors.")
def command(path: Path | None, overwrite: bool, schema: bool) -> None:
    """Write a commented scenario to start from.

    FILE is scenario.yaml by default, and - is standard output.
    """
    text = STARTER
    if schema:
        from ...scenario.keys import scenario_schema

        text = json.dumps(scenario_schema(), indent=2) + "\n"
    path = path or Path("scenario.schema.json" if schema else "scenario.yaml")
    if str(path) == "-":
        Stream(None).write(text)
        return
    if path.exists() and not overwrite:
        raise DirectlocError(f"{path} exists; name another file, or give --overwrite")
    with stop.deferred(path):
        write_whole(path, text.encode())
    next_step = "" if schema else f"; edit it, then run 'directloc check {path}'"
    click.echo(f"directloc: wrote {path}{next_step}", err=True)
