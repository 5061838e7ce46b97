"""Lays out a flowgraph: the sites' samples at the left, then the locator, and then the map."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...blocks.shared.playing import NOMINAL_RATE
from ...chain.choices import Tuning
from ...model.errors import DirectlocError, warn
from ...model.scenario import Scenario
from ...simulation.channel_model import sample_rate_of
from ...simulation.placement import random_points
from ...simulation.transmitters import simulation_of, with_points
from ..krakens import dc_clearance
from .grc_file import PORT_PITCH, GrcFile, identifier

# Positions and sizes on Companion's canvas, in pixels.
_TOP_Y, _LOCATOR_X, _SINKS_X = 160, 952, 1376
_CONTROLS_PER_ROW, _CONTROL_SIZE = 3, (144, 136)
# Rows in the running flowgraph's Qt grid. All rows are equally high, so the map spans many.
_MAP_ROWS, _SPECTRUM_ROWS = 20, 8
_MAX_SIMULATION_RATE = 400e3
"""The most samples a second to simulate, over all channels. A small computer manages it easily."""
_DRIVE_SPEEDUP, _DRIVE_WINDOW_SECONDS = 4, 0.5
"""A simulated drive plays _DRIVE_SPEEDUP times faster than real time."""
# A KrakenSDR's tuning range, and the gain at which its slider starts.
_KRAKEN_RANGE_MHZ, _KRAKEN_GAIN_DB = (24, 1766), 30


@dataclass
class FrontEnd:
    """The blocks that give the sites' samples, and what the locator must know of them."""

    blocks: list[tuple[str, range]]
    """Each block, with the channels that it gives."""
    sample_rate: float | None
    note: str
    """The text of the note on the canvas, which tells the user what to try."""
    settings: dict[str, Any] = field(default_factory=dict)
    """The locator's parameters that suit this front end, unless the user chose others."""
    has_truth: bool = False
    """Whether the first block has a `truth` port, which gives the map the true positions."""


class FlowgraphBuilder:
    """Builds the .grc file of a flowgraph that locates with one scenario.

    Call one of the `from_` methods to add the front end, and pass the result to `finish`.
    """

    def __init__(self, scenario: Scenario, scenario_file: str, name: str) -> None:
        self._scenario = scenario
        self._file = GrcFile(identifier(name, "flowgraph"), title=name.replace('"', "'"))
        self._file.add("variable", "scenario", (200, 8), value=repr(scenario_file))
        self._control_count = 0
        self._middle_y = _TOP_Y + PORT_PITCH * scenario.channels // 2
        self._bottom_y = _TOP_Y + PORT_PITCH * (max(scenario.channels, 5) + 1)

    def from_recordings(self, files: Sequence[str], tuning: Tuning) -> FrontEnd:
        given = {key: value for key, value in vars(tuning).items() if value and key != "is_scan"}
        player = self._file.add(
            "directloc_recording_source",
            "recordings",
            (240, _TOP_Y),
            scenario="scenario",
            recordings=repr("; ".join(files)),
            speed=self._add_slider("speed", "Speed", 1, (0.1, 10), 0.1, at=(8, _TOP_Y)),
            repeat=True,
            **given,
        )
        centre, rate = self._scenario.frequency, self._scenario.sample_rate
        self._add_spectrum(player, (576, 8), f"{centre:.10g}", f"{rate or NOMINAL_RATE:.10g}")
        note = "The recordings play over and over. A speed of 1 is real time."
        return FrontEnd([(player, range(self._scenario.channels))], rate, note)

    def from_krakens(self, tuning: Tuning, gain: float | None) -> FrontEnd:
        """`tuning` must have been completed by `krakens.radio_tuning`."""
        if not tuning.frequency:
            raise DirectlocError("the scenario has no frequency; add one, or give --frequency")
        file, rate = self._file, tuning.sample_rate
        blocks: list[tuple[str, range]] = []
        assert rate
        wanted = round(tuning.frequency / 1e6, 6)
        limits = min(wanted, _KRAKEN_RANGE_MHZ[0]), max(wanted, _KRAKEN_RANGE_MHZ[1])
        self._add_slider(
            "megahertz", "Frequency (MHz)", wanted, limits, 0.0125, (8, _TOP_Y), "counter"
        )
        gains: dict[str, str] = {"gain_mode": "automatic"}
        if gain is None or gain >= 0:
            start = _KRAKEN_GAIN_DB if gain is None else gain
            control = self._add_slider("gain", "Gain (dB)", start, (0, 50), 1, (8, _TOP_Y + 152))
            gains = {"gain_mode": "manual", "gain": control}
        file.add("variable", "samp_rate", (200, 80), value=f"{rate:.10g}")
        file.add("variable", "frequency", (392, 8), value="megahertz * 1e6")
        file.add("variable", "aside", (392, 80), value=round(dc_clearance(tuning)))
        y = _TOP_Y
        for site, own in zip(self._scenario.sites, self._scenario.site_slices, strict=True):
            assert site.kraken
            name = identifier(site.name, "site")
            last = file.add(
                "directloc_kraken_source",
                f"{name}_kraken",
                (200, y),
                **vars(site.kraken) | {"host": repr(site.kraken.host)},
                channels=site.channels,
                frequency="frequency - aside",
                sample_rate="samp_rate",
                **gains,
            )
            if not blocks:
                self._add_spectrum(last, (576, 8), "frequency - aside", "samp_rate")
            if tuning.bandwidth:
                selector = file.add(
                    "directloc_channel_selector",
                    f"{name}_channel",
                    (504, y),
                    channels=site.channels,
                    sample_rate="samp_rate",
                    decimation=tuning.decimation(rate),
                    frequency="frequency",
                    bandwidth=f"{tuning.bandwidth:.10g}",
                )
                file.wire_channels(last, selector, range(site.channels))
                last = selector
            blocks.append((last, range(own.start, own.stop)))
            y += PORT_PITCH * max(site.channels, 5) + 16
        note = (
            "Each change of frequency or gain costs the Krakens\na few seconds of calibration. "
            "The spectrum is the first antenna's."
        )
        settings = {"live": True, "sync": "none", "remove_mean": not tuning.bandwidth}
        return FrontEnd(blocks, rate / tuning.decimation(rate), note, settings)

    def from_simulator(self) -> FrontEnd:
        scenario, file = self._scenario, self._file
        if not scenario.frequency:
            raise DirectlocError("the scenario has no frequency to simulate; add one")
        if without_route := [site.name for site in scenario.sites if site.moves and not site.route]:
            raise DirectlocError(
                f"site {without_route[0]} can be simulated only on a route; give it one"
            )
        if not simulation_of(scenario).transmitters:
            points = random_points(scenario.search, 1, None, np.random.default_rng(0))
            scenario = with_points(scenario, (points + scenario.search.centre) / 2)
        if any(each.has_waveform for each in simulation_of(scenario).transmitters):
            warn(
                "a flowgraph simulates no waveforms, so only the first transmitter is kept, and "
                "sends noise; for the whole band, give --scan and what 'directloc simulate' writes"
            )
            scenario = with_points(scenario, [simulation_of(scenario).transmitters[0].point])
        simulation, rate = simulation_of(scenario), sample_rate_of(scenario)
        transmitters = simulation.transmitters
        signals = sum(transmitter.has_own_signal for transmitter in transmitters)
        positions = [
            self._position_controls(number, len(transmitters), each.point)
            for number, each in enumerate(transmitters, start=1)
        ]
        # One slider shifts all SNRs alike, so that their differences stay the scenario's.
        levels = [each.snr_db for each in transmitters]
        snr = "[]"
        if not simulation.snr_range_db:
            first = float(np.max(levels[0]))
            limits = min(first, 0) - 30, max(first, 0) + 30
            self._add_slider("snr_db", "SNR (dB)", first, limits, 1, self._next_canvas_position())
            snr = _list_code([_snr_code(level, first) for level in levels])
        channel = file.add(
            "directloc_array_channel",
            "channel",
            (472, _TOP_Y),
            scenario="scenario",
            positions=_list_code(positions),
            snr_db=snr,
        )
        speed = _DRIVE_SPEEDUP if scenario.moves else 1
        throttle_rate = min(
            speed * (rate or NOMINAL_RATE), _MAX_SIMULATION_RATE / scenario.channels
        )
        below_controls = _TOP_Y + _CONTROL_SIZE[1] * math.ceil(
            self._control_count / _CONTROLS_PER_ROW
        )
        for index in range(signals):
            y = max(below_controls, self._middle_y - 48 * signals) + 96 * index
            last = file.add("analog_noise_source_x", f"signal_{index}", (8, y), seed=index + 1)
            if not index:
                throttle = {"samples_per_second": round(throttle_rate), "maxoutbuf": 1024}
                file.add("blocks_throttle", "throttle", (224, y + 16), **throttle)
                file.wire(last, 0, "throttle", 0)
                last = "throttle"
            file.wire(last, 0, channel, index)
        settings = {"live": True, "snapshots": 8192, "sources": len(transmitters)}
        if signals == 1 < len(transmitters):
            settings["coherent"] = True
        note = "The sites are simulated. Move a transmitter with its\nsliders, and the fix follows."
        if scenario.moves and rate:
            settings["snapshots"] = round(_DRIVE_WINDOW_SECONDS * rate)
            note = "The drive plays once, faster than life.\nPress Forget after a change."
        return FrontEnd([(channel, range(scenario.channels))], rate, note, settings, True)

    def finish(
        self, front_end: FrontEnd, kind: str, settings: dict[str, Any], web: str | None
    ) -> str:
        """Adds the locator and the maps, and returns the text of the .grc file.

        `kind` is the locating block, "direct_locator" or "scanner", and `settings` are its
        parameters.
        """
        file, blocks, x = self._file, front_end.blocks, _LOCATOR_X
        is_scan = kind == "scanner"
        if is_scan and len(blocks) > 1:
            blocks, x = [(self._add_align(blocks), range(self._scenario.channels))], x + 320
        codes = {key: repr(value) for key, value in settings.items()}
        locator = file.add(
            f"directloc_{kind}", "locator", (x, _TOP_Y), scenario="scenario", **codes
        )
        for block, channels in blocks:
            file.wire_channels(block, locator, channels)
        x, y = max(_SINKS_X, x + 336), max(self._middle_y - 16, _TOP_Y + 24)
        hint = f"0,0,{_MAP_ROWS},{_CONTROLS_PER_ROW}"
        view = file.add(
            "directloc_map_sink", "live_map", (x, y), scenario="scenario", gui_hint=hint
        )
        sinks = [view]
        if web:
            page = {"scenario": "scenario", "address": repr(web)}
            sinks.append(file.add("directloc_web_sink", "page", (x, y - 112), **page))
        for sink in sinks:
            for port in ("fixes",) if is_scan else ("fixes", "surface"):
                file.wire(locator, port, sink, port)
        if web and is_scan:
            file.wire(locator, "spectrum", sinks[-1], "spectrum")
        if settings.get("memory"):
            self._add_forget_button(locator)
        if front_end.has_truth:
            # A virtual sink and source, since a plain wire would cross the locator on the canvas.
            sink = file.add(
                "virtual_sink", "truth_out", (600, self._bottom_y + 16), stream_id="truth"
            )
            source = file.add("virtual_source", "truth_in", (x, y + 128), stream_id="truth")
            file.rotate(sink, source)
            file.wire(front_end.blocks[0][0], "truth", sink, 0)
            file.wire(source, 0, view, "truth")
        file.add(
            "note", "what_to_try", (_LOCATOR_X + 48, 8), note="F6 runs it", comment=front_end.note
        )
        return file.text()

    def _add_forget_button(self, locator: str) -> None:
        button = self._file.add(
            "variable_qtgui_msg_push_button",
            "forget",
            (344, self._bottom_y + 40),
            label="Forget",
            gui_hint=self._next_gui_hint(),
        )
        self._file.wire(button, "pressed", locator, "forget")

    def _add_align(self, blocks: list[tuple[str, range]]) -> str:
        sites = self._scenario.sites
        sizes, names = [site.channels for site in sites], [site.name for site in sites]
        at = _LOCATOR_X, _TOP_Y
        align = self._file.add("directloc_align", "align", at, channels=sizes, names=names)
        for block, channels in blocks:
            self._file.wire_channels(block, align, channels)
        return align

    def _position_controls(self, number: int, count: int, point: Sequence[float]) -> str:
        """Adds a slider for each searched axis of a transmitter. Returns code for its position."""
        search = self._scenario.search
        codes = [f"{round(value, 2) + 0.0:.10g}" for value in point]
        if len(point) != len(search.axes):
            raise DirectlocError(
                f"transmitter {number} does not fit the search; give it {', '.join(search.axes)}"
            )
        for axis in search.free:
            name, unit = search.axes[axis], "°" if search.finds_direction else "m"
            value = round(point[axis], 2)
            low = math.floor(min(search.low[axis], value))
            high = math.ceil(max(search.high[axis], value))
            suffix = f" {number}" if count > 1 else ""
            codes[axis] = self._add_slider(
                f"{name}{suffix}".replace(" ", "_"),
                f"{name.capitalize()}{suffix} ({unit})",
                value,
                (low, high),
                10.0 ** math.floor(math.log10((high - low) / 500)),
                self._next_canvas_position(),
            )
        return f"({', '.join(codes)})"

    def _next_gui_hint(self) -> str:
        """Claims the next free "row,column" for a control in the running flowgraph's window."""
        row, column = divmod(self._control_count, _CONTROLS_PER_ROW)
        self._control_count += 1
        return f"{_MAP_ROWS + _SPECTRUM_ROWS + row},{column}"

    def _next_canvas_position(self) -> tuple[int, int]:
        row, column = divmod(self._control_count, _CONTROLS_PER_ROW)
        return 8 + _CONTROL_SIZE[0] * column, _TOP_Y + _CONTROL_SIZE[1] * row

    def _add_slider(
        self,
        name: str,
        label: str,
        value: float,
        limits: tuple[float, float],
        step: float,
        at: tuple[int, int],
        widget: str = "counter_slider",
    ) -> str:
        return self._file.add(
            "variable_qtgui_range",
            name,
            at,
            label=label,
            value=f"{value:.10g}",
            start=limits[0],
            stop=limits[1],
            step=f"{step:g}",
            widget=widget,
            min_len=100,
            gui_hint=self._next_gui_hint(),
        )

    def _add_spectrum(self, source: str, at: tuple[int, int], centre: str, width: str) -> None:
        view = self._file.add(
            "qtgui_freq_sink_x",
            "spectrum",
            at,
            fc=centre,
            bw=width,
            average=0.2,
            autoscale=True,
            legend=False,
            gui_hint=f"{_MAP_ROWS},0,{_SPECTRUM_ROWS},{_CONTROLS_PER_ROW}",
        )
        self._file.wire(source, 0, view, 0)


def _list_code(codes: Sequence[str]) -> str:
    return f"[{', '.join(codes)}]"


def _snr_code(level: float | Sequence[float], first: float) -> str:
    """Code for an SNR in terms of the slider `snr_db`, which starts at `first`."""
    if isinstance(level, Sequence):
        return _list_code([_snr_code(each, first) for each in level])
    return "snr_db" if level == first else f"snr_db {'+-'[level < first]} {abs(level - first):g}"
