"""A whole flowgraph: a source for the sites at the left, the locator, and the map at the right."""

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
from .sheet import PORT_PITCH, Sheet, identifier

# Places on the canvas, in pixels.
_TOP, _LOCATOR_X, _SINKS_X = 160, 952, 1376
_CONTROLS_A_ROW, _CONTROL_SIZE = 3, (144, 136)
# Rows of the running window. Each stretches alike, so the map spans many.
_MAP_ROWS, _SPECTRUM_ROWS = 20, 8
_FASTEST_SIMULATION = 400e3
"""Samples a second over all channels, which a small computer simulates with room to spare."""
_DRIVE_SPEED, _DRIVE_WINDOW_SECONDS = 4, 0.5
"""A simulated drive plays this many times faster than life."""
_KRAKEN_MEGAHERTZ, _KRAKEN_GAIN = (24, 1766), 30


@dataclass
class Feed:
    """What the locator must know of its source."""

    blocks: list[tuple[str, range]]
    """Each block, with the channels that it gives."""
    sample_rate: float | None
    note: str
    settings: dict[str, Any] = field(default_factory=dict)
    """For the locator, unless the user chose otherwise."""
    has_truth: bool = False


class Wiring:
    """Call one of the `from_` methods, and give its answer to `finish`."""

    def __init__(self, scenario: Scenario, scenario_file: str, name: str) -> None:
        self._scenario = scenario
        self._sheet = Sheet(identifier(name, "flowgraph"), title=name.replace('"', "'"))
        self._sheet.add("variable", "scenario", (200, 8), value=repr(scenario_file))
        self._controls = 0
        self._middle = _TOP + PORT_PITCH * scenario.channels // 2
        self._bottom = _TOP + PORT_PITCH * (max(scenario.channels, 5) + 1)

    def from_recordings(self, files: Sequence[str], tuning: Tuning) -> Feed:
        given = {key: value for key, value in vars(tuning).items() if value and key != "is_scan"}
        player = self._sheet.add(
            "directloc_recording_source",
            "recordings",
            (240, _TOP),
            scenario="scenario",
            recordings=repr("; ".join(files)),
            speed=self._control("speed", "Speed", 1, (0.1, 10), 0.1, at=(8, _TOP)),
            repeat=True,
            **given,
        )
        centre, rate = self._scenario.frequency, self._scenario.sample_rate
        self._spectrum(player, (576, 8), f"{centre:.10g}", f"{rate or NOMINAL_RATE:.10g}")
        note = "The recordings play over and over. A speed of 1 is real time."
        return Feed([(player, range(self._scenario.channels))], rate, note)

    def from_krakens(self, tuning: Tuning, gain: float | None) -> Feed:
        """`tuning` is from `radio_tuning`."""
        if not tuning.frequency:
            raise DirectlocError("the scenario has no frequency; add one, or give --frequency")
        sheet, rate = self._sheet, tuning.sample_rate
        blocks: list[tuple[str, range]] = []
        assert rate
        wanted = round(tuning.frequency / 1e6, 6)
        limits = min(wanted, _KRAKEN_MEGAHERTZ[0]), max(wanted, _KRAKEN_MEGAHERTZ[1])
        self._control("megahertz", "Frequency (MHz)", wanted, limits, 0.0125, (8, _TOP), "counter")
        gains: dict[str, str] = {"gain_mode": "automatic"}
        if gain is None or gain >= 0:
            start = _KRAKEN_GAIN if gain is None else gain
            control = self._control("gain", "Gain (dB)", start, (0, 50), 1, (8, _TOP + 152))
            gains = {"gain_mode": "manual", "gain": control}
        sheet.add("variable", "samp_rate", (200, 80), value=f"{rate:.10g}")
        sheet.add("variable", "frequency", (392, 8), value="megahertz * 1e6")
        sheet.add("variable", "aside", (392, 80), value=round(dc_clearance(tuning)))
        y = _TOP
        for site, own in zip(self._scenario.sites, self._scenario.site_slices, strict=True):
            assert site.kraken
            name = identifier(site.name, "site")
            last = sheet.add(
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
                self._spectrum(last, (576, 8), "frequency - aside", "samp_rate")
            if tuning.bandwidth:
                selector = sheet.add(
                    "directloc_channel_selector",
                    f"{name}_channel",
                    (504, y),
                    channels=site.channels,
                    sample_rate="samp_rate",
                    decimation=tuning.decimation(rate),
                    frequency="frequency",
                    bandwidth=f"{tuning.bandwidth:.10g}",
                )
                sheet.wire_channels(last, selector, range(site.channels))
                last = selector
            blocks.append((last, range(own.start, own.stop)))
            y += PORT_PITCH * max(site.channels, 5) + 16
        note = (
            "Each change of frequency or gain costs the Krakens\na few seconds of calibration. "
            "The spectrum is the first antenna's."
        )
        settings = {"live": True, "sync": "none", "remove_mean": not tuning.bandwidth}
        return Feed(blocks, rate / tuning.decimation(rate), note, settings)

    def from_simulator(self) -> Feed:
        scenario, sheet = self._scenario, self._sheet
        if not scenario.frequency:
            raise DirectlocError("the scenario has no frequency to simulate; add one")
        if lost := [site.name for site in scenario.sites if site.moves and not site.route]:
            raise DirectlocError(f"site {lost[0]} can be simulated only on a route; give it one")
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
            self._place_controls(number, len(transmitters), each.point)
            for number, each in enumerate(transmitters, start=1)
        ]
        # One slider lifts all levels alike, so that their differences stay as they were written.
        levels = [each.snr_db for each in transmitters]
        snr = "[]"
        if not simulation.snr_range_db:
            first = float(np.max(levels[0]))
            limits = min(first, 0) - 30, max(first, 0) + 30
            self._control("snr_db", "SNR (dB)", first, limits, 1, self._grid_place())
            snr = _listed([_relative(level, first) for level in levels])
        channel = sheet.add(
            "directloc_array_channel",
            "channel",
            (472, _TOP),
            scenario="scenario",
            positions=_listed(positions),
            snr_db=snr,
        )
        speed = _DRIVE_SPEED if scenario.moves else 1
        pace = min(speed * (rate or NOMINAL_RATE), _FASTEST_SIMULATION / scenario.channels)
        below_controls = _TOP + _CONTROL_SIZE[1] * math.ceil(self._controls / _CONTROLS_A_ROW)
        for index in range(signals):
            y = max(below_controls, self._middle - 48 * signals) + 96 * index
            last = sheet.add("analog_noise_source_x", f"signal_{index}", (8, y), seed=index + 1)
            if not index:
                throttle = {"samples_per_second": round(pace), "maxoutbuf": 1024}
                sheet.add("blocks_throttle", "throttle", (224, y + 16), **throttle)
                sheet.wire(last, 0, "throttle", 0)
                last = "throttle"
            sheet.wire(last, 0, channel, index)
        settings = {"live": True, "snapshots": 8192, "sources": len(transmitters)}
        if signals == 1 < len(transmitters):
            settings["coherent"] = True
        note = "The sites are simulated. Move a transmitter with its\nsliders, and the fix follows."
        if scenario.moves and rate:
            settings["snapshots"] = round(_DRIVE_WINDOW_SECONDS * rate)
            note = "The drive plays once, faster than life.\nPress Forget after a change."
        return Feed([(channel, range(scenario.channels))], rate, note, settings, True)

    def finish(self, feed: Feed, kind: str, settings: dict[str, Any], web: str | None) -> str:
        """The file's text. `kind` is "direct_locator" or "scanner", and `settings` are its own."""
        sheet, blocks, x = self._sheet, feed.blocks, _LOCATOR_X
        is_scan = kind == "scanner"
        if is_scan and len(blocks) > 1:
            blocks, x = [(self._aligned(blocks), range(self._scenario.channels))], x + 320
        codes = {key: repr(value) for key, value in settings.items()}
        locator = sheet.add(f"directloc_{kind}", "locator", (x, _TOP), scenario="scenario", **codes)
        for block, channels in blocks:
            sheet.wire_channels(block, locator, channels)
        x, y = max(_SINKS_X, x + 336), max(self._middle - 16, _TOP + 24)
        hint = f"0,0,{_MAP_ROWS},{_CONTROLS_A_ROW}"
        view = sheet.add(
            "directloc_map_sink", "live_map", (x, y), scenario="scenario", gui_hint=hint
        )
        sinks = [view]
        if web:
            page = {"scenario": "scenario", "address": repr(web)}
            sinks.append(sheet.add("directloc_web_sink", "page", (x, y - 112), **page))
        for sink in sinks:
            for port in ("fixes",) if is_scan else ("fixes", "surface"):
                sheet.wire(locator, port, sink, port)
        if web and is_scan:
            sheet.wire(locator, "spectrum", sinks[-1], "spectrum")
        if settings.get("memory"):
            self._forget_button(locator)
        if feed.has_truth:
            # A wire of its own would cross the locator.
            sink = sheet.add(
                "virtual_sink", "truth_out", (600, self._bottom + 16), stream_id="truth"
            )
            source = sheet.add("virtual_source", "truth_in", (x, y + 128), stream_id="truth")
            sheet.turn(sink, source)
            sheet.wire(feed.blocks[0][0], "truth", sink, 0)
            sheet.wire(source, 0, view, "truth")
        sheet.add("note", "what_to_try", (_LOCATOR_X + 48, 8), note="F6 runs it", comment=feed.note)
        return sheet.text()

    def _forget_button(self, locator: str) -> None:
        button = self._sheet.add(
            "variable_qtgui_msg_push_button",
            "forget",
            (344, self._bottom + 40),
            label="Forget",
            gui_hint=self._next_hint(),
        )
        self._sheet.wire(button, "pressed", locator, "forget")

    def _aligned(self, blocks: list[tuple[str, range]]) -> str:
        sites = self._scenario.sites
        sizes, names = [site.channels for site in sites], [site.name for site in sites]
        at = _LOCATOR_X, _TOP
        align = self._sheet.add("directloc_align", "align", at, channels=sizes, names=names)
        for block, channels in blocks:
            self._sheet.wire_channels(block, align, channels)
        return align

    def _place_controls(self, number: int, count: int, point: Sequence[float]) -> str:
        """Code for one transmitter's place, with a slider for each axis that is searched."""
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
            codes[axis] = self._control(
                f"{name}{suffix}".replace(" ", "_"),
                f"{name.capitalize()}{suffix} ({unit})",
                value,
                (low, high),
                10.0 ** math.floor(math.log10((high - low) / 500)),
                self._grid_place(),
            )
        return f"({', '.join(codes)})"

    def _next_hint(self) -> str:
        """Takes the next place for a control in the running window."""
        row, column = divmod(self._controls, _CONTROLS_A_ROW)
        self._controls += 1
        return f"{_MAP_ROWS + _SPECTRUM_ROWS + row},{column}"

    def _grid_place(self) -> tuple[int, int]:
        row, column = divmod(self._controls, _CONTROLS_A_ROW)
        return 8 + _CONTROL_SIZE[0] * column, _TOP + _CONTROL_SIZE[1] * row

    def _control(
        self,
        name: str,
        label: str,
        value: float,
        limits: tuple[float, float],
        step: float,
        at: tuple[int, int],
        widget: str = "counter_slider",
    ) -> str:
        return self._sheet.add(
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
            gui_hint=self._next_hint(),
        )

    def _spectrum(self, source: str, at: tuple[int, int], centre: str, width: str) -> None:
        view = self._sheet.add(
            "qtgui_freq_sink_x",
            "spectrum",
            at,
            fc=centre,
            bw=width,
            average=0.2,
            autoscale=True,
            legend=False,
            gui_hint=f"{_MAP_ROWS},0,{_SPECTRUM_ROWS},{_CONTROLS_A_ROW}",
        )
        self._sheet.wire(source, 0, view, 0)


def _listed(codes: Sequence[str]) -> str:
    return f"[{', '.join(codes)}]"


def _relative(level: float | Sequence[float], first: float) -> str:
    if isinstance(level, Sequence):
        return _listed([_relative(each, first) for each in level])
    return "snr_db" if level == first else f"snr_db {'+-'[level < first]} {abs(level - first):g}"
