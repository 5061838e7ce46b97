"""The `simulation` section of a scenario file: its keys, and reading them."""

from collections.abc import Mapping

from ..model.errors import DirectlocError
from ..model.scenario import MAX_CHANNELS
from ..model.search import Search
from ..model.simulation_settings import Simulation, Transmitter
from ..text.quantities import DECIBELS, DEGREES, HERTZ, SECONDS
from .frame import Frame
from .place_keys import ANGLE, ELEVATION, POSITION
from .value_kinds import Either, Entries, Flag, ListOf, Number, Section

_LEVEL = Number(DECIBELS)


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
    }
)

SIMULATION = Section(
    {
        "transmitters": (
            ListOf(TRANSMITTER, "one '- ' entry for each", 0, 256),
            "what to simulate",
        ),
        "gain_spread_db": (_LEVEL, "width of the range of site gains"),
        "noise_spread_db": (_LEVEL, "width of the range of channel noise powers"),
        "channel_gain_error_db": (_LEVEL, "one sigma, for each channel"),
        "channel_phase_error": (Number(DEGREES), "degrees, one sigma, for each channel"),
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
        # With no height of its own, a transmitter lies where it will be looked for.
        up = 0.0 if search.finds_direction else search.centre[2]
        position = frame.place(entries, up).tolist()
        if isinstance(entries["position"], Mapping) and "alt" not in entries["position"]:
            position[2] = up
        entries["position"] = position
    try:
        return Transmitter(**_with_tuples(entries))
    except DirectlocError as error:
        raise entries.error("position", str(error)) from error


def _with_tuples(entries: Entries) -> dict:
    return {key: tuple(item) if isinstance(item, list) else item for key, item in entries.items()}
