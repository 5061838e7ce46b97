"""What the page's set-up form asks, and the scenario file that the answers make."""

from __future__ import annotations

import json
import math
import re
from dataclasses import dataclass
from typing import NamedTuple

from ...model.errors import DirectlocError
from ...model.frequencies import format_hertz
from ...model.radio import GpsdAddress, KrakenAddress
from ...model.scenario import SPEED_OF_LIGHT
from ...model.site import ring
from ...text.quantities import DEGREES, METRES, parse_number, quoted
from .settings import has_no_unit

ANTENNAS = 5
_ADDRESS = re.compile(
    r"(?:https?://)?(?:\[([0-9a-f:.]+)\]|([\w.-]+))(?::(\d{1,5}))?/?", re.A | re.I
)
# Metres. A number with no unit is taken for centimetres, unless that gives less than this.
_SMALLEST_RADIUS, _LARGEST_RADIUS = 0.02, 10.0
# In wavelengths. Neighbours half a wavelength apart make two directions look alike.
_LARGEST_RING = 0.25 / math.sin(math.pi / ANTENNAS)
# In wavelengths. A smaller ring's bearings are several times worse than they need be.
_SMALL_RING = 0.1


def parse_address(text: str, what: str) -> tuple[str, int | None]:
    """The host, and the port if one is given. `what` is the device, for the error."""
    found = _ADDRESS.fullmatch(text.strip())
    if not found or not 0 < int(found[3] or 1) < 2**16:
        raise DirectlocError(
            f"{quoted(text)} is not an address of {what}; give its name or its IP address"
        )
    return found[1] or found[2], int(found[3]) if found[3] else None


def parse_radius(text: str) -> float:
    metres = parse_number(text, METRES)
    if has_no_unit(text) and metres / 100 >= _SMALLEST_RADIUS:
        metres /= 100
    if not _SMALLEST_RADIUS <= metres <= _LARGEST_RADIUS:
        raise DirectlocError(f"a ring has no radius of {metres:g} m; write it as in 25 cm")
    return metres


def parse_heading(text: str) -> float | None:
    return parse_number(text, DEGREES) % 360 if text.strip() else None


def ring_warning(radius: float, frequency: float) -> str:
    """Why the ring does not suit the frequency, or nothing if it does."""
    wavelength, tuned = SPEED_OF_LIGHT / frequency, format_hertz(frequency)
    largest = f"{math.floor(1000 * _LARGEST_RING * wavelength) / 10:g} cm"
    if radius > _LARGEST_RING * wavelength:
        return (
            f"This ring is too large for {tuned}, so a bearing may jump to a false direction. "
            f"Make its radius {largest} or less."
        )
    if radius < _SMALL_RING * wavelength:
        return (
            f"This ring is small for {tuned}, so bearings will be rough. Up to {largest} is safe."
        )
    return ""


class Correction(NamedTuple):
    """How a ring really is, where that differs from the drawing."""

    antennas: tuple[int, ...] = tuple(range(ANTENNAS))
    """The antenna that each channel is connected to."""
    turn: float = 0.0
    """Degrees from the front to antenna 0."""


@dataclass(frozen=True, kw_only=True)
class Answers:
    """One Kraken with its ring. Values are in Hz, metres and degrees."""

    kraken: KrakenAddress
    sample_rate: float | None
    frequency: float
    bandwidth: float | None
    radius: float
    moves: bool
    gpsd: GpsdAddress | None = None
    heading: float | None = None
    """From north to the front of a ring that stands still, if that is known."""
    correction: Correction | None = None

    def scenario_text(self) -> str:
        kraken, (antennas, turn) = self.kraken, self.correction or Correction()
        if not self.moves and self.heading is None:
            # Its bearings count from antenna 0. Any other heading would claim to know north.
            turn = 0.0
        lines = [
            "# A gr-directloc scenario, from the set-up page of `directloc live --web`.",
            "version: 1",
            f"frequency: {format_hertz(self.frequency)}",
            self.bandwidth and f"bandwidth: {format_hertz(self.bandwidth)}",
            self.sample_rate and f"sample_rate: {format_hertz(self.sample_rate)}",
            "sites:",
            f"  - name: {'car' if self.moves else 'ring'}",
            f"    kraken: {{{_host_and_port(kraken)}, protocol: {kraken.protocol}}}",
            self.gpsd and f"    gpsd: {{{_host_and_port(self.gpsd)}}}",
            self.moves and not self.gpsd and "    moves: true    # with the GPS of a phone",
            f"    heading: {((self.heading or 0) + turn) % 360:g}    # of antenna 0, in "
            f"degrees clockwise from {'the front' if self.heading is None else 'true north'}",
            f"    array: {self._array_text(antennas)}",
        ]
        return "".join(f"{line}\n" for line in lines if line)

    def _array_text(self, antennas: tuple[int, ...]) -> str:
        if antennas == tuple(range(ANTENNAS)):
            return f"{{type: uca, elements: {ANTENNAS}, radius: {100 * self.radius:g} cm}}"
        positions = ring(ANTENNAS, self.radius)[list(antennas), :2].round(4) + 0.0
        return f"{{type: custom, positions: {positions.tolist()}}}    # a ring, as it is wired"


def _host_and_port(address: KrakenAddress | GpsdAddress) -> str:
    return f"host: {json.dumps(address.host)}, port: {address.port}"
