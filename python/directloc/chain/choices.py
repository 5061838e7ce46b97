"""What a user chooses of the chain. Every command takes these from the same options."""

from dataclasses import dataclass, replace

from ..model.errors import DirectlocError, warn
from ..model.frequencies import format_hertz

# A channel filter passes this share of its output rate.
_USABLE_SHARE = 0.8
# A signal this many times narrower than the band loses 6 dB or more to the noise beside it.
_MUCH_NARROWER = 4


@dataclass(frozen=True, kw_only=True)
class Tuning:
    """Which signal is wanted. None leaves a value to the recording or the scenario."""

    frequency: float | None = None
    bandwidth: float | None = None
    """Of the channel to keep around `frequency`. None keeps the whole band."""
    center_frequency: float | None = None
    """Of recordings that do not state theirs."""
    sample_rate: float | None = None
    ignore_times: bool = False
    is_scan: bool = False
    """Every signal in the band, or in the channel, is wanted."""

    def for_scan(self) -> "Tuning":
        if self.center_frequency and not self.bandwidth:
            return replace(
                self, is_scan=True, frequency=self.center_frequency, center_frequency=None
            )
        return replace(self, is_scan=True)

    def decimation(self, rate: float) -> int:
        return max(int(_USABLE_SHARE * rate / self.bandwidth), 1) if self.bandwidth else 1

    def suggest_bandwidth(self, signal_width: float | None, band: float | None) -> None:
        """`band` is the Hz that the samples hold."""
        if self.bandwidth or self.is_scan:
            return
        if signal_width and band and band > _MUCH_NARROWER * signal_width:
            width = format_hertz(signal_width)
            warn(
                f"the scenario's signal is {width} wide, but all {format_hertz(round(band))} of "
                f"the band is used; give --bandwidth {width.replace(' ', '')} to keep only its "
                "channel"
            )


AS_RECORDED = Tuning()


@dataclass(frozen=True)
class WindowLength:
    """In samples of the chosen channel, or in seconds."""

    snapshots: int | None = None
    seconds: float | None = None

    def at(self, sample_rate: float | None) -> int | None:
        """In samples, or None if neither was chosen."""
        if self.seconds is None:
            return self.snapshots
        if not sample_rate:
            raise DirectlocError("--window needs the sample rate; give --sample-rate")
        if not 1 <= self.seconds * sample_rate <= 1e12:
            raise DirectlocError(
                f"a window of {self.seconds:g} s holds {self.seconds * sample_rate:.2g} samples; "
                "give --window in seconds, as in 0.1"
            )
        return round(self.seconds * sample_rate)
