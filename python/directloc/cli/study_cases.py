"""Turns the options of `evaluate` into a study's cases and contenders.

A case is one scene to simulate, and a contender is one method with its settings.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..chain.choices import WindowLength
from ..estimation.methods import METHODS, check_locatable
from ..model.errors import DirectlocError
from ..model.frequencies import format_hertz
from ..model.scores import BASELINES, CLEAN_BASELINES, DRIVE_BASELINE, Conditions
from ..model.suitability import chosen_bands
from ..simulation.channel_model import change_period, sample_rate_of, shares_clock, signal_share
from ..simulation.simulator import Simulator
from ..simulation.transmitters import (
    is_coherent,
    simulation_of,
    snr_table,
    with_highest_snr,
    with_simulation,
)
from ..study.trials import Case, Contender
from .scene_options import load_scene

_NARROWBAND_LIMIT = 0.3
"""A signal is narrowband while bandwidth x longest baseline / wave speed is below this."""


def make_case(
    path: Path,
    scene: dict[str, Any],
    min_separation: float | None,
    *,
    sources: int | None,
    snr_db: float | None,
    snapshots: int,
    window: float | None,
    separation: float | None,
    bandwidth: float | None,
    windows: int,
    new_echoes: bool | None,
    memory: float | str | None,
    places: int = 200,
    streets: float | None = None,
    distance: float | None = None,
) -> Case:
    """The case for one combination of the swept options."""
    scenario, at_random = load_scene(path, sources, 1 if separation is None else 2, **scene)
    if separation is not None:
        if scene["transmitters"]:
            raise DirectlocError("--separation draws the places; give it or --transmitter")
        if sources is None and len(simulation_of(scenario).transmitters) == 1:
            scenario, _ = load_scene(path, 2, **scene)
        if len(simulation_of(scenario).transmitters) < 2:
            raise DirectlocError("--separation needs two or more sources; raise --sources")
    scenario = replace(scenario, bandwidth=bandwidth or scenario.bandwidth)
    if snr_db is not None:
        scenario = with_highest_snr(scenario, snr_db)
    if scenario.moves:
        if window or windows > 1 or new_echoes is not None:
            raise DirectlocError(
                "a drive has a window of --snapshots each second, with the echoes of its place; "
                "leave out --window, --windows and --new-echoes"
            )
        if distance and scene["transmitters"]:
            raise DirectlocError("--distance draws the places; give it or --transmitter")
        drive: dict[str, Any] = {"memory": memory, "streets": streets, "distance": distance}
        return Case(scenario, snapshots, at_random, min_separation, separation, **drive)
    if streets or distance:
        raise DirectlocError("--streets and --distance need a site that moves; give one a route")
    # Building a simulator refuses a bad case now, before the earlier cases have been run.
    Simulator(scenario)
    snapshots = WindowLength(snapshots, window).at(sample_rate_of(scenario)) or snapshots
    if new_echoes is not None:
        if scene["change_every"] is not None or scene["change_every_samples"] is not None:
            raise DirectlocError(
                "--new-echoes, --same-echoes and --change-every say when echoes change; give one"
            )
        period = snapshots if new_echoes else 0
        scenario = with_simulation(scenario, change_every=0.0, change_every_samples=period)
    return Case(scenario, snapshots, at_random, min_separation, separation, windows, memory, places)


def make_contenders(
    methods: Sequence[str],
    syncs: Sequence[str],
    bands: int,
    counts: bool,
    field: bool,
    calibrations: Sequence[str] = (),
) -> list[Contender]:
    """Each method with each sync, number of bands and calibration that is to be compared.

    counts: the methods must count the sources themselves.
    field: the scene has echoes or array errors, which changes the default baselines.
    """
    if DRIVE_BASELINE in methods:
        raise DirectlocError(f"{DRIVE_BASELINE} needs a site that moves; give one a route")
    settings: list[tuple[str | None, int]] = [(sync, 1) for sync in syncs] or [(None, 1)]
    if bands > 1:
        settings = [(None, bands), *(settings if syncs else [(None, 1), ("none", 1)])]
    default_methods = (*METHODS, *(BASELINES if field else CLEAN_BASELINES))
    if len(settings) > 1 or calibrations:
        default_methods = ("ml", "robust-crossing" if field else "two-step-weighted")
    contenders = [
        Contender(method, sync, count, counts, calibrate)
        for method in methods or default_methods
        for sync, count in ([(None, 1)] if method in BASELINES else settings)
        for calibrate in (None, *(() if method in BASELINES else calibrations))
    ]
    return list(dict.fromkeys(contenders))


def drive_contenders(methods: Sequence[str], counts: bool, others: bool) -> list[Contender]:
    """The contenders for a moving site. `others` says that an option for fixed sites was given."""
    if others or set(methods) - {"ml", DRIVE_BASELINE}:
        raise DirectlocError(
            f"a drive is scored for ml and {DRIVE_BASELINE}; leave out other methods, --sync, "
            "--bands and --calibrate"
        )
    return [Contender(each, counts=counts) for each in methods or ("ml", DRIVE_BASELINE)]


def is_in_field(case: Case) -> bool:
    """Whether the case has a moving site, echoes or array errors."""
    return case.scenario.moves or not simulation_of(case.scenario).is_clean


def bands_for(cases: Sequence[Case], asked: int | str | None) -> int:
    """The number of sub-bands, which all the cases share. It must fit their shortest window."""
    shortest = min(case.snapshots for case in cases)
    counts = []
    for case in cases:
        scenario, rate = case.scenario, sample_rate_of(case.scenario)
        if not scenario.has_arrays:
            check_locatable(scenario)
            if not rate:
                raise DirectlocError("single antennas locate by delays alone; give --bandwidth")
        independent_snapshots = shortest / simulation_of(scenario).oversampling
        counts.append(chosen_bands(asked, scenario, rate, independent_snapshots))
    for case in cases:
        _check_bands(case, max(counts))
    return max(counts)


def _check_bands(case: Case, bands: int) -> None:
    if bands == 1:
        return
    if not sample_rate_of(case.scenario):
        raise DirectlocError("--bands needs a wide signal; give --bandwidth or --sample-rate")
    if bands % 2 or case.snapshots < 2 * bands:
        raise DirectlocError(
            f"--bands is {bands}; give an even number, at most half of {case.snapshots} snapshots"
        )


def ignores_delays(case: Case, bands: int) -> bool:
    """Whether the Cramer-Rao bound gains much from delays that no contender will use."""
    scenario = case.scenario
    baseline = max(
        math.dist(a.position, b.position) for a in scenario.sites for b in scenario.sites
    )
    time_bandwidth = (conditions_of(case).bandwidth or 0) * baseline / scenario.speed
    return (
        bands == 1
        and not scenario.moves
        and shares_clock(scenario)
        and time_bandwidth > _NARROWBAND_LIMIT
    )


def conditions_of(case: Case) -> Conditions:
    levels, rate = snr_table(case.scenario), sample_rate_of(case.scenario)
    return Conditions(
        sources=levels.shape[1],
        snr_db=float(levels.max()) if levels.size else None,
        snapshots=case.snapshots,
        separation=case.separation,
        bandwidth=rate and rate * signal_share(case.scenario),
        windows=case.windows,
    )


def describe(case: Case, leaving_out: str | None = None) -> str:
    """The case in words. `leaving_out` names the condition that a plot has on its axis."""
    conditions, scenario = conditions_of(case), case.scenario
    simulation, levels = simulation_of(scenario), snr_table(scenario)
    kind = "coherent " * is_coherent(scenario) + (
        "source" if conditions.sources == 1 else "sources"
    )
    unit = "degrees" if scenario.search.finds_direction else "m"
    lowest = "up to " if levels.size and levels.min() < levels.max() else ""
    if len(set(simulation.snr_range_db)) > 1:
        lowest = f"{min(simulation.snr_range_db):g} to "
    period = change_period(scenario)
    changes = "in each window" if period == case.snapshots else f"every {period} samples"
    memory = "of all" if isinstance(case.memory, str) else f"of {case.memory or 0:g} s"
    words = {
        "environment": simulation.environment != "clean" and simulation.environment,
        "sources": f"{conditions.sources} {kind}" if conditions.sources else "noise alone",
        "snr_db": levels.size and f"{lowest}{levels.max():g} dB",
        "snapshots": f"{conditions.snapshots} snapshots",
        "windows": case.windows > 1 and f"{case.windows} windows",
        "streets": case.streets and f"drives of {case.streets:g} s",
        "distance": case.distance and f"{case.distance:g} m off",
        "echoes": period and f"new echoes {changes}",
        "memory": case.memory and f"a memory {memory}",
        "separation": conditions.separation and f"{conditions.separation:g} {unit} apart",
        "bandwidth": conditions.bandwidth and f"{format_hertz(round(conditions.bandwidth))} wide",
        "rate": scenario.sample_rate and f"sampled at {format_hertz(scenario.sample_rate)}",
    }
    leaving_out = "snapshots" if leaving_out == "window" else leaving_out
    return ", ".join(str(text) for key, text in words.items() if text and key != leaving_out)
