"""The `simulation` section of a scenario file: its keys, and reading them."""

from collections.abc import Mapping

from ..model.errors import DirectlocError
from ..model.scenario import MAX_CHANNELS
from ..model.search import Search
from ..model.simulation_settings import ENVIRONMENTS, WAVEFORMS, Simulation, Transmitter, Wall
from ..text.quantities import DECIBELS, DEGREES, HERTZ, SECONDS
from .frame import Frame
from .place_keys import ANGLE, ELEVATION, POSITION
from .value_kinds import Choice, Either, Entries, Flag, ListOf, Number, Section

_LEVEL = Number(DECIBELS)
_HERTZ = Number(HERTZ, 1e-3, 1e15, positive=True)
_SECONDS = Number(SECONDS, high=1e9, positive=True)
_LEVELS = Either("a value or [from, to]", _LEVEL, ListOf(_LEVEL, "[from, to]", 1, 2))


def _for_each_site(number: Number) -> ListOf:
    return ListOf(number, "one figure for each site", 0, MAX_CHANNELS)


TRANSMITTER = Section(
    {
        "position": (POSITION, "[east, north, up] in metres, or lat, lon and alt"),
        "azimuth": (ANGLE, "of a far transmitter, in degrees clockwise from north"),
        "elevation": (ELEVATION, "of a far transmitter, in degrees"),
        "snr_db": (
            Either("a figure, or one for each site", _LEVEL, _for_each_site(_LEVEL)),
            "at one element: one figure, or one for each site",
        ),
        "echo_of": (Number(low=0, whole=True), "the earlier transmitter, from 0, that this echoes"),
        "correlation": (Number(low=0, high=1), "of an echo with its original"),
        "waveform": (Choice(WAVEFORMS), "what it sends; its SNR is then within its own bandwidth"),
        "frequency": (_HERTZ, "Hz, of its own signal, within the sampled band"),
        "bandwidth": (_HERTZ, "Hz, of its own signal"),
        "start": (Number(SECONDS, 0, 1e9), "seconds until it first comes on"),
        "duration": (_SECONDS, "seconds for which it stays on"),
        "period": (_SECONDS, "seconds from one start to the next"),
        "sweep": (_SECONDS, "seconds in which a chirp crosses its bandwidth"),
    }
)

WALL = Section(
    {
        "from": (POSITION, "one end: [east, north] in metres, or lat and lon"),
        "to": (POSITION, "the other end"),
        "reflection_loss_db": (_LEVEL, "of a wave that it reflects; 6 by default"),
        "through_loss_db": (_LEVEL, "of a wave that passes through it; 20 by default"),
    },
    required=("from", "to"),
)

SIMULATION = Section(
    {
        "transmitters": (
            ListOf(TRANSMITTER, "one '- ' entry for each", 0, 256),
            "what to simulate",
        ),
        "snr_range_db": (_LEVELS, "from which to draw each transmitter's SNR at each site"),
        "environment": (Choice(tuple(ENVIRONMENTS)), "a preset of array errors and echoes"),
        "gain_spread_db": (_LEVEL, "width of the range of site gains"),
        "noise_spread_db": (_LEVEL, "width of the range of channel noise powers"),
        "channel_gain_error_db": (_LEVEL, "one sigma, for each channel"),
        "channel_phase_error": (Number(DEGREES), "degrees, one sigma, for each channel"),
        "coupling": (Number(low=0, high=1), "between neighbouring elements, as a voltage ratio"),
        "echo_db": (_LEVELS, "all diffuse echoes over the direct wave, as in -10; or a range"),
        "echoes": (Number(low=0, whole=True), "diffuse echoes on each path; 8 by default"),
        "echo_delay": (Number(SECONDS), "seconds by which a diffuse echo may lag the direct wave"),
        "blocked_share": (Number(low=0, high=1), "the chance that a path to a site is blocked"),
        "blocked_loss_db": (_LEVEL, "of a blocked direct wave; 20 by default, 60 in a city"),
        "change_every": (Number(SECONDS), "seconds after which echoes and blocking are new"),
        "change_every_samples": (Number(low=0, whole=True), "the same, in samples"),
        "walls": (ListOf(WALL, "one '- ' entry for each", 0, 256), "that reflect and block"),
        "site_errors": (Flag(), "whether to draw the errors that the sites declare"),
        "common_clock": (Flag(), "whether signals correlate between sites"),
        "clock_offsets": (_for_each_site(Number(SECONDS)), "seconds late, for each site"),
        "frequency_offsets": (_for_each_site(Number(HERTZ)), "Hz higher, for each site"),
        "oversampling": (Number(), "samples for each independent snapshot"),
    }
)


def simulation_of(top: Entries, frame: Frame, search: Search, sites: int) -> Simulation | None:
    if "simulation" not in top:
        return None
    entries = top["simulation"]
    for transmitter in entries.get("transmitters", []):
        if "snr_db" in transmitter and "snr_range_db" in entries:
            raise transmitter.error("snr_db", "snr_range_db would replace this; remove one")
    for key in entries.keys() & {"snr_range_db", "echo_db"}:
        entries[key] = entries[key] if isinstance(entries[key], list) else [entries[key]]
    entries["walls"] = [_wall(wall, frame) for wall in entries.get("walls", [])]
    entries["transmitters"] = [
        _transmitter(transmitter, frame, search) for transmitter in entries.get("transmitters", [])
    ]
    try:
        simulation = Simulation(**_with_tuples(entries))
        simulation.check_sites(sites)
    except DirectlocError as error:
        raise top.error("simulation", str(error)) from error
    return simulation


def _transmitter(entries: Entries, frame: Frame, search: Search) -> Transmitter:
    if "position" in entries:
        # A transmitter with no height is put at the height of the search.
        up = 0.0 if search.finds_direction else search.centre[2]
        position = frame.place(entries, up).tolist()
        if isinstance(entries["position"], Mapping) and "alt" not in entries["position"]:
            position[2] = up
        entries["position"] = position
    try:
        return Transmitter(**_with_tuples(entries))
    except DirectlocError as error:
        raise entries.error("position", str(error)) from error


def _wall(entries: Entries, frame: Frame) -> Wall:
    ends = []
    for key in ("from", "to"):
        end = Entries(entries.node)
        end["position"], end.key_nodes["position"] = entries.pop(key), entries.key_nodes[key]
        ends.append(tuple(frame.place(end)[:2].tolist()))
    try:
        return Wall(start=ends[0], end=ends[1], **entries)
    except DirectlocError as error:
        raise entries.error("from", str(error)) from error


def _with_tuples(entries: Entries) -> dict:
    return {key: tuple(item) if isinstance(item, list) else item for key, item in entries.items()}
