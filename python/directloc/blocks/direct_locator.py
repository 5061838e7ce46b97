"""The one block between radios and display: align, covariance and locator."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from gnuradio import gr

from ..directloc_python import align, band_covariance, covariance
from ..model.errors import DirectlocError
from ..model.suitability import chosen_bands
from .locator import locator
from .shared.lifetime import export_message_ports, handed_out
from .shared.message_block import ScenarioOrPath, as_scenario


class direct_locator(gr.hier_block2):
    """Turns samples into fixes. It has an input for each channel, and the ports of `locator`.

    `snapshots`, `overlap`, `averaging` and `remove_mean` are those of `covariance`, and the rest
    are those of `locator`. A `sample_rate` of 0 takes the rx_rate tag, or else the scenario's.
    `bands` may be "auto", if the sample rate is given here or in the scenario.
    """

    def __init__(
        self,
        scenario: ScenarioOrPath,
        method: str = "ml",
        sources: int | str = 1,
        coherent: bool = False,
        *,
        snapshots: int = 4096,
        bands: int | str = 1,
        frequency: float | None = None,
        live: bool = False,
        sync: str | None = None,
        loading: float = 0.0,
        sample_rate: float = 0.0,
        overlap: int = 0,
        averaging: float = 0.0,
        remove_mean: bool = False,
        memory: float | str | None = None,
    ) -> None:
        scenario = as_scenario(scenario)
        scenario = replace(scenario, sample_rate=sample_rate or scenario.sample_rate)
        as_run = replace(scenario, sync=sync or scenario.sync)
        bands = chosen_bands(bands, as_run, scenario.sample_rate, snapshots)
        channels, sizes = scenario.channels, scenario.site_sizes
        inputs = gr.io_signature(channels, channels, gr.sizeof_gr_complex)
        super().__init__("direct_locator", inputs, gr.io_signature(0, 0, 0))

        self.locator = locator(
            scenario,
            method,
            sources,
            coherent,
            frequency=frequency,
            bands=bands,
            sync=sync,
            loading=loading,
            live=live,
            memory=memory,
        )
        window = {
            "snapshots": snapshots,
            "overlap": overlap,
            "averaging": averaging,
            "remove_mean": remove_mean,
            "sample_rate": sample_rate,
        }
        try:
            self.align = align(sizes, sample_rate, names=[site.name for site in scenario.sites])
            self.align.set_default_sample_rate(scenario.sample_rate or 0.0)
            if bands == 1:
                self.covariance = covariance(channels, **window)
            else:
                delays = list(scenario.site_delays)
                self.covariance = band_covariance(sizes, bands=bands, site_delays=delays, **window)
        except ValueError as refusal:
            raise DirectlocError(str(refusal)) from None

        self.covariance.set_default_sample_rate(scenario.sample_rate or 0.0)
        # A single site needs no alignment, and `align` would add a fifth to the cost of a fix.
        chain = [self, self.align, self.covariance] if len(sizes) > 1 else [self, self.covariance]
        for channel in range(channels):
            self.connect(*((block, channel) for block in chain))
        self.connect(self.covariance, self.locator)
        export_message_ports(
            self, self.locator, ("calibration", "forget", "pose"), ("fixes", "surface")
        )

    def to_basic_block(self) -> Any:
        return handed_out(self, self._impl.to_basic_block())

    def set_method(self, method: str) -> None:
        self.locator.set_method(method)

    def set_sources(self, sources: int | str) -> None:
        self.locator.set_sources(sources)

    def set_coherent(self, coherent: bool) -> None:
        self.locator.set_coherent(coherent)

    def set_frequency(self, frequency: float | None) -> None:
        self.locator.set_frequency(frequency)

    def set_loading(self, loading: float) -> None:
        self.locator.set_loading(loading)

    def set_memory(self, memory: float | str | None) -> None:
        self.locator.set_memory(memory)

    def forget(self) -> None:
        self.locator.forget()

    def set_window(self, snapshots: int, overlap: int = 0) -> None:
        self._change(self.covariance.set_window, snapshots, overlap)

    def set_averaging(self, averaging: float) -> None:
        self._change(self.covariance.set_averaging, averaging)

    def set_remove_mean(self, remove_mean: bool) -> None:
        self.covariance.set_remove_mean(remove_mean)

    def skipped(self) -> int:
        return self.locator.skipped()

    def _change(self, setter: Callable[..., None], *values: Any) -> None:
        try:
            setter(*values)
        except ValueError as refusal:
            self.locator.log.warn(f"keeping the old setting: {refusal}")
