"""The user's choice of signal and window length. Every command reads the same options for them."""

from dataclasses import dataclass, replace

from ..model.errors import DirectlocError, warn
from ..model.frequencies import format_hertz

# A channel filter's passband is this fraction of its output rate.
_PASSBAND_FRACTION = 0.8
# A signal this many times narrower than the band loses 6 dB or more of SNR to the extra noise.
_NARROWBAND_RATIO = 4


@dataclass(frozen=True, kw_only=True)
class Tuning:
    """Which signal to locate. Values are in Hz, and None defers to the recording or scenario."""

    frequency: float | None = None
    bandwidth: float | None = None
    """The width of the channel to keep around `frequency`. None keeps the whole band."""
    center_frequency: float | None = None
    """The centre frequency of recordings that do not state theirs."""
    sample_rate: float | None = None
    ignore_times: bool = False
    is_scan: bool = False
    """Whether to locate every signal in the band, or in the selected channel."""

    def for_scan(self) -> "Tuning":
        if self.center_frequency and not self.bandwidth:
            return replace(
                self, is_scan=True, frequency=self.center_frequency, center_frequency=None
            )
        return replace(self, is_scan=True)

    def decimation(self, rate: float) -> int:
        return max(int(_PASSBAND_FRACTION * rate / self.bandwidth), 1) if self.bandwidth else 1

    def suggest_bandwidth(self, signal_width: float | None, band: float | None) -> None:
        """Warns if the signal is much narrower than `band`, the Hz that the samples span."""
        if self.bandwidth or self.is_scan:
            return
        if signal_width and band and band > _NARROWBAND_RATIO * signal_width:
            width = format_hertz(signal_width)
            warn(
                f"the scenario's signal is {width} wide, but all {format_hertz(round(band))} of "
                f"the band is used; give --bandwidth {width.replace(' ', '')} to keep only its "
                "channel"
            )


AS_RECORDED = Tuning()


@dataclass(frozen=True)
class WindowLength:
    """A window's length, either in samples of the selected channel or in seconds."""

    snapshots: int | None = None
    seconds: float | None = None

    def at(self, sample_rate: float | None) -> int | None:
        """The length in samples, or None if neither was given."""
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
