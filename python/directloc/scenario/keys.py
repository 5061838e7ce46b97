"""Every key of the scenario file. The loader and the JSON Schema both come from this."""

from ..model.radio import KRAKEN_PROTOCOLS
from ..model.scenario import MAX_CHANNELS
from ..text.quantities import DEGREES, HERTZ, METRES, SECONDS, SPEED
from .place_keys import (
    ALTITUDE,
    ANGLE,
    DISTANCE,
    ELEVATION,
    HEADING,
    LATITUDE,
    LONGITUDE,
    ORIGIN,
    POSITION,
)
from .simulation_entries import SIMULATION
from .value_kinds import Choice, Either, Flag, ListOf, Number, Schema, Section, Text

SCENARIO_VERSION = 1
SYNC_MODES = ("auto", "time", "none")

_LENGTH = Number(METRES, high=1e6, positive=True)
_RATE = Number(HERTZ, 1e-3, 1e15, positive=True)
_PORT = Number(low=1, high=65535, whole=True)


def _range_of(number: Number) -> Either:
    return Either("a value or [from, to]", number, ListOf(number, "[from, to]", 1, 2))


ARRAY = Section(
    {
        "type": (
            Choice(("uca", "ula", "custom", "single")),
            "uca (a ring), ula (a line), custom, or single (one antenna)",
        ),
        "elements": (Number(low=1, high=MAX_CHANNELS, whole=True), "the number of antennas"),
        "radius": (_LENGTH, "of a ring, in metres"),
        "spacing": (_LENGTH, "between neighbours of a line, in metres"),
        "positions": (
            ListOf(ListOf(DISTANCE, "[x, y, z]", 2, 3), "[[x, y, z], ...]", 1, MAX_CHANNELS),
            "of each custom element, in metres: +x boresight, +y left, +z up",
        ),
    },
    required=("type",),
)

KRAKEN = Section(
    {
        "host": (Text(), "the name or IP address of the Heimdall server"),
        "port": (_PORT, "its data port, if not the usual one"),
        "control_port": (_PORT, "its control port, if not the one above the data port"),
        "protocol": (Choice(KRAKEN_PROTOCOLS), "v1 for heimdall_daq_fw, v2 for krakensdr_suite"),
    }
)

GPSD = Section(
    {
        "host": (Text(), "the name or IP address of gpsd; this computer by default"),
        "port": (_PORT, "its port, if not 2947"),
    }
)

SITE = Section(
    {
        "name": (Text(), "shown in fixes and on maps"),
        "position": (POSITION, "[east, north, up] in metres, or lat, lon and alt"),
        "route": (Text(), "in place of position, for a site that moves: GPX, NMEA or a table"),
        "gpsd": (GPSD, "in place of position, for a site that moves: where its gpsd is"),
        "moves": (
            Flag(),
            "in place of position, for a site that moves with a phone's GPS or pose messages",
        ),
        "route_lag": (
            Number(SECONDS, -1e10, 1e10),
            "seconds by which the route's clock is ahead of the recordings'",
        ),
        "heading": (
            HEADING,
            "of the site's +x, in degrees clockwise from true north, or from a vehicle's front",
        ),
        "array": (ARRAY, "where the antennas are"),
        "position_error": (Number(METRES, 0, 1e6), "metres, one sigma"),
        "heading_error": (Number(DEGREES, 0, 180), "degrees, one sigma"),
        "clock_error": (Number(SECONDS, 0, 1e3), "seconds, one sigma"),
        "calibration": (Text(), "a calibration file, in place of the scenario's"),
        "pattern": (Text(), "a file of the elements' measured responses"),
        "kraken": (KRAKEN, "where the site's KrakenSDR is on the network"),
    }
)

SEARCH = Section(
    {
        "east": (_range_of(DISTANCE), "metres: a range to search, or a fixed value"),
        "north": (_range_of(DISTANCE), "metres: a range to search, or a fixed value"),
        "up": (_range_of(DISTANCE), "metres: a range to search, or a fixed value"),
        "lat": (_range_of(LATITUDE), "degrees north, in place of north"),
        "lon": (_range_of(LONGITUDE), "degrees east, in place of east"),
        "alt": (_range_of(ALTITUDE), "metres above the ellipsoid, in place of up"),
        "azimuth": (_range_of(ANGLE), "degrees clockwise from north, for direction finding"),
        "elevation": (_range_of(ELEVATION), "degrees up from the horizon, for direction finding"),
        "step": (Text(), "of the grid, in metres or degrees; by default it suits the beams"),
    }
)

VERSION = Number(low=1, whole=True)

SCENARIO = Section(
    {
        "version": (VERSION, "of this format"),
        "frequency": (_RATE, "Hz; may be left to the recording or the rx_freq tag"),
        "speed": (Number(SPEED, 1, 3.1e8), "of the waves, in m/s; that of light by default"),
        "sync": (Choice(SYNC_MODES), "time: the sites share a clock; none: they do not"),
        "sample_rate": (_RATE, "samples a second, for streams and recordings that do not say"),
        "bandwidth": (_RATE, "of the signals, in Hz"),
        "origin": (ORIGIN, "where east, north and up are zero"),
        "calibration": (Text(), "a file of each channel's gain and phase"),
        "sites": (
            ListOf(SITE, "one '- ' entry for each site", 1, MAX_CHANNELS),
            "in channel order",
        ),
        "search": (SEARCH, "where to look; by default, around the sites"),
        "simulation": (SIMULATION, "transmitters and impairments for the simulator"),
    }
)


def scenario_schema() -> Schema:
    return {
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": f"gr-directloc scenario, version {SCENARIO_VERSION}",
        "description": "Keys and choices in their usual spelling. Numbers may carry units.",
        **SCENARIO.schema(),
    }
