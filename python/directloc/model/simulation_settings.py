"""The scenario's `simulation` section: transmitters and impairments. Each field is a key."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property

from .errors import DirectlocError

MAX_TRANSMITTERS = 64
MAX_ECHOES = 256
WAVEFORMS = ("noise", "carrier", "voice", "burst", "chirp")
MAX_LEVEL_DB = 150.0
"""Beyond this, products of samples leave the range of single precision."""


@dataclass(frozen=True, kw_only=True)
class Transmitter:
    """One simulated transmitter, or an echo of an earlier one."""

    position: tuple[float, ...] | None = None
    """East, north and up, in metres. A far transmitter has `azimuth` and `elevation` instead."""
    azimuth: float | None = None
    elevation: float = 0.0
    snr_db: float | tuple[float, ...] = 10.0
    """Signal over noise power in the samples of one element: one figure, or one for each site."""
    echo_of: int | None = None
    """The number, from 0, of an earlier transmitter whose signal this one carries."""
    correlation: float = 1.0
    """The correlation of an echo with its original, from 0 to 1. At 1 they are coherent."""
    waveform: str | None = None
    """One of WAVEFORMS. With this or any key below, `snr_db` is within its own bandwidth."""
    frequency: float | None = None
    bandwidth: float | None = None
    start: float | None = None
    duration: float | None = None
    period: float | None = None
    """The transmitter is on for `duration` seconds from `start`, and again after each `period`."""
    sweep: float | None = None
    """The seconds in which a chirp crosses its bandwidth."""

    def __post_init__(self) -> None:
        if (self.position is None) == (self.azimuth is None):
            raise DirectlocError("a transmitter needs either a position or an azimuth")
        if self.position is not None and len(self.position) != 3:
            raise DirectlocError("a transmitter's position is three numbers: east, north and up")
        if not all(map(math.isfinite, self.point)):
            raise DirectlocError(f"a transmitter is at {list(self.point)}; give finite numbers")
        _check_range("elevation", self.elevation, -90, 90)
        _check_range("correlation", self.correlation, 0, 1)
        for level in self.snr_db if isinstance(self.snr_db, Sequence) else [self.snr_db]:
            _check_range("snr_db", level, -MAX_LEVEL_DB, MAX_LEVEL_DB)
        self._check_waveform()

    def _check_waveform(self) -> None:
        if self.waveform not in (None, *WAVEFORMS):
            raise DirectlocError(f"waveform is {self.waveform!r}; use {', '.join(WAVEFORMS)}")
        if self.has_waveform and not self.has_own_signal:
            raise DirectlocError("an echo carries its original's waveform; give it none of its own")
        if self.sweep and self.waveform != "chirp":
            raise DirectlocError("only a chirp has a sweep; add `waveform: chirp`")
        if self.period and not (self.duration or self.waveform == "burst"):
            raise DirectlocError("a period needs a duration; say how long the transmitter is on")
        if self.period and (self.duration or 0) > self.period:
            raise DirectlocError("the duration is longer than the period; shorten it")

    @property
    def has_waveform(self) -> bool:
        """False if it sends continuous noise at the scenario's frequency and bandwidth."""
        timing = self.start, self.duration, self.period
        return bool(self.waveform or self.frequency or self.bandwidth or any(timing))

    @property
    def point(self) -> tuple[float, ...]:
        """The position, or else azimuth and elevation."""
        if self.position is not None:
            return tuple(self.position)
        return (self.azimuth or 0.0, self.elevation)

    @property
    def has_own_signal(self) -> bool:
        """False only for a fully coherent echo."""
        return self.echo_of is None or self.correlation < 1

    def at(self, point: Sequence[float]) -> Transmitter:
        """The same transmitter at a position (three numbers) or in a direction (two)."""
        if len(point) == 2:
            return replace(self, position=None, azimuth=float(point[0]), elevation=float(point[1]))
        return replace(self, position=tuple(map(float, point)), azimuth=None, elevation=0.0)


@dataclass(frozen=True, kw_only=True)
class Wall:
    """A flat, vertical reflector that is taller than any path."""

    start: tuple[float, float]
    end: tuple[float, float]
    """East and north, in metres."""
    reflection_loss_db: float = 6.0
    through_loss_db: float = 20.0

    def __post_init__(self) -> None:
        if not 0 < math.dist(self.start, self.end) < math.inf:
            raise DirectlocError("a wall has no length; give two different places for its ends")
        for key in ("reflection_loss_db", "through_loss_db"):
            _check_range(key, getattr(self, key), 0, MAX_LEVEL_DB)


@dataclass(frozen=True, kw_only=True)
class Environment:
    """Array errors and multipath that the simulator adds, and that the estimator is not told of."""

    channel_gain_error_db: float = 0.0
    """One sigma, for each channel."""
    channel_phase_error: float = 0.0
    """Degrees, one sigma, for each channel."""
    coupling: float = 0.0
    """The share of an element's voltage that appears in its nearest neighbour."""
    echo_db: tuple[float, ...] = ()
    """The total mean power of diffuse echoes over the direct path's: one figure, or a range."""
    echoes: int = 8
    """The number of echoes between each transmitter and each site, if `echo_db` is given."""
    blocked_share: float = 0.0
    """The probability that the direct path from a transmitter to a site is blocked."""
    blocked_loss_db: float = 20.0
    # The rest have no key, so only a preset sets them.
    has_dipoles: bool = False
    """Whether the elements couple as half-wave dipoles do, and not at a random phase."""
    scattering_radius: float = 0.0
    """The median metres to the walls that scatter around a transmitter or a car; 0 for none."""
    scattering_db: float = 0.0
    """The total power of the scattered waves."""
    shadowing_db: float = 0.0
    """One sigma of the level that a path's scattered waves and echoes share."""
    direct_db: float = 0.0
    """The unblocked direct wave over the level to which the SNR and all other levels refer."""
    sight_range: float = math.inf
    """The metres at which a clear path is 1 / e as likely as it is close by."""

    def __post_init__(self) -> None:
        _check_range("channel_gain_error_db", self.channel_gain_error_db, 0, 20)
        _check_range("channel_phase_error", self.channel_phase_error, 0, 360)
        _check_range("coupling", self.coupling, 0, 1)
        _check_levels("echo_db", self.echo_db, 40)
        _check_range("echoes", self.echoes, 0, MAX_ECHOES)
        _check_range("blocked_share", self.blocked_share, 0, 1)
        _check_range("blocked_loss_db", self.blocked_loss_db, 0, MAX_LEVEL_DB)

    def blocked_share_at(self, metres: float) -> float:
        """A path is clear with the probability (1 - blocked_share) exp(-(metres / range)^2)."""
        out_of_sight = -math.expm1(-((metres / self.sight_range) ** 2))
        return self.blocked_share + (1 - self.blocked_share) * out_of_sight


@dataclass(frozen=True, kw_only=True)
class Simulation:
    """The settings of a simulation.

    Sample rate and signal bandwidth are the scenario's own keys. Phases are always random.
    """

    transmitters: tuple[Transmitter, ...] = ()
    gain_spread_db: float = 0.0
    """Width of the range from which each site's gain is drawn. It scales signal and noise alike."""
    noise_spread_db: float = 0.0
    """Width of the range from which each channel's noise power is drawn: 2 is 1 dB either way."""
    snr_range_db: tuple[float, ...] = ()
    """If given, each transmitter's SNR at each site is drawn from it, in place of `snr_db`."""
    environment: str = "clean"
    """One of ENVIRONMENTS. The next seven fields, where not None, override its values."""
    channel_gain_error_db: float | None = None
    channel_phase_error: float | None = None
    coupling: float | None = None
    echo_db: tuple[float, ...] | None = None
    echoes: int | None = None
    blocked_share: float | None = None
    blocked_loss_db: float | None = None
    echo_delay: float = 0.0
    """Seconds. Each diffuse echo lags the direct wave by up to this, if there is a sample rate."""
    change_every: float = 0.0
    """Seconds after which echoes and blocking are drawn again. At 0, only movement changes them."""
    change_every_samples: int = 0
    """The same, in samples."""
    walls: tuple[Wall, ...] = ()
    site_errors: bool = True
    """Whether to draw the position, heading and clock errors that the sites declare."""
    common_clock: bool = True
    """If false, the sites sample so far apart in time that their signals do not correlate."""
    clock_offsets: tuple[float, ...] = ()
    """Seconds by which signals appear late, one for each site."""
    frequency_offsets: tuple[float, ...] = ()
    """Hz by which signals appear higher, one for each site."""
    oversampling: float = 1.0
    """Samples for each independent snapshot: the receivers pass 1 / this of the sampled band."""

    def __post_init__(self) -> None:
        for key in ("gain_spread_db", "noise_spread_db"):
            _check_range(key, getattr(self, key), 0, MAX_LEVEL_DB)
        _check_levels("snr_range_db", self.snr_range_db, MAX_LEVEL_DB)
        if self.environment not in ENVIRONMENTS:
            raise DirectlocError(
                f"environment is {self.environment!r}; use one of {', '.join(ENVIRONMENTS)}"
            )
        if not self.errors.echo_db and self.echoes:
            raise DirectlocError("the echoes have no level; give echo_db, or an environment")
        _check_range("echo_delay", self.echo_delay, 0, 1e3)
        _check_range("change_every", self.change_every, 0, 1e9)
        _check_range("change_every_samples", self.change_every_samples, 0, 1e15)
        if self.change_every and self.change_every_samples:
            raise DirectlocError("change_every and change_every_samples say the same; give one")
        _check_range("oversampling", self.oversampling, 1, 1000)
        _check_range("the number of transmitters", len(self.transmitters), 0, MAX_TRANSMITTERS)
        for number, transmitter in enumerate(self.transmitters):
            if transmitter.echo_of is not None and not 0 <= transmitter.echo_of < number:
                raise DirectlocError(
                    f"transmitter {number} has echo_of: {transmitter.echo_of}; "
                    "name an earlier transmitter, counting from 0"
                )

    @cached_property
    def errors(self) -> Environment:
        """The named environment, with the values that override it."""
        own = {field.name: getattr(self, field.name, None) for field in fields(Environment)}
        given = {key: value for key, value in own.items() if value is not None}
        return replace(ENVIRONMENTS[self.environment], **given)

    @property
    def is_clean(self) -> bool:
        """Whether noise and the errors that the sites declare are the only ones."""
        errors = self.errors
        array_errors = errors.channel_gain_error_db or errors.channel_phase_error or errors.coupling
        path_errors = (errors.echo_db and errors.echoes) or errors.blocked_share or self.walls
        return not (array_errors or path_errors)

    def check_sites(self, sites: int) -> None:
        """Refuse a list that should have one figure for each site and has not."""
        lists = [(key, getattr(self, key)) for key in ("clock_offsets", "frequency_offsets")]
        lists += [("snr_db", t.snr_db) for t in self.transmitters if isinstance(t.snr_db, Sequence)]
        for key, values in lists:
            if len(values) != sites and (values or key == "snr_db"):
                raise DirectlocError(
                    f"{key} has {len(values)} figures for {sites} sites; give one for each site"
                )
            if not all(map(math.isfinite, values)):
                raise DirectlocError(f"{key} is {list(values)}; give finite numbers")


def _check_range(key: str, value: float, low: float, high: float) -> None:
    if not low <= value <= high:
        raise DirectlocError(f"{key} is {value:g}; give a figure from {low:g} to {high:g}")


def _check_levels(key: str, levels: Sequence[float], highest: float) -> None:
    if len(levels) > 2:
        raise DirectlocError(f"{key} has {len(levels)} figures; give one, or the ends of a range")
    for level in levels:
        _check_range(key, level, -MAX_LEVEL_DB, highest)


# docs/simulation.md sets the presets beside the measured and ray-traced figures that they follow.
_OUTDOORS = Environment(
    channel_gain_error_db=0.5,
    channel_phase_error=5.0,
    coupling=0.4,
    has_dipoles=True,
    scattering_db=-6.0,
    scattering_radius=55.0,
)
ENVIRONMENTS = {
    "clean": Environment(),
    "open": replace(_OUTDOORS, echo_db=(-20.0,), scattering_db=-20.0),
    "rural": replace(_OUTDOORS, echo_db=(-10.0,)),
    "suburb": replace(_OUTDOORS, echo_db=(-3.0,)),
    "mixed": replace(_OUTDOORS, echo_db=(-25.0, 0.0), blocked_share=0.15),
    "city": replace(
        _OUTDOORS,
        echo_db=(-40.0, -15.0),
        scattering_db=0.0,
        shadowing_db=10.0,
        direct_db=25.0,
        blocked_share=0.55,
        sight_range=550.0,
        blocked_loss_db=60.0,
    ),
}
