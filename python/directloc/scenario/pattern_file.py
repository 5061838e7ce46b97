"""Reading a table of measured element patterns."""

import math
from os import PathLike

import numpy as np

from ..model.errors import DirectlocError, warn
from ..model.frequencies import format_hertz
from ..model.pattern import Pattern
from ..model.scenario import SPEED_OF_LIGHT
from ..model.steering import unit_vectors
from ..text.tables import Table, element_indices, read_table

_WIDEST_STEP = 60.0
"""Degrees. A wider gap between two azimuths counts as not measured."""
_FREQUENCY_TOLERANCE = 0.05
"""A pattern that was measured further than this fraction from the frequency gives a warning."""


def load_pattern(
    path: str | PathLike[str],
    elements: np.ndarray,
    wavelength: float | None,
    speed: float = SPEED_OF_LIGHT,
) -> Pattern:
    """Reads each element's response by direction, geometric phase included, as on a turntable.

    `elements` is (channels, 3) in the site's frame. A `frequency` column overrides `wavelength`.
    """
    table = read_table(path, "azimuth")
    rows, wavelength = _rows_at_wavelength(table, wavelength, speed)
    directions, responses = _responses_by_direction(table, rows, len(elements))
    _warn_of_other_conventions(table.path, directions, responses, elements, wavelength)
    # The geometric phase varies too fast to interpolate, and is known, so it is divided out.
    return _resample(
        table.path, directions, responses / _ideal_responses(directions, elements, wavelength)
    )


def _ideal_responses(directions: np.ndarray, elements: np.ndarray, wavelength: float) -> np.ndarray:
    right, ahead, up = unit_vectors(directions).T
    return np.exp(2j * np.pi / wavelength * np.column_stack([ahead, -right, up]) @ elements.T)


def _rows_at_wavelength(
    table: Table, wavelength: float | None, speed: float
) -> tuple[np.ndarray, float]:
    """The rows measured at the frequency nearest to the wanted one, and their wavelength."""
    frequencies = table.numbers("frequency") if "frequency" in table else None
    if wavelength is None and (frequencies is None or np.ptp(frequencies)):
        raise DirectlocError(
            f"{table.path}: the pattern's frequency is not known; give the scenario a frequency"
        )
    if frequencies is None:
        assert wavelength is not None
        return np.arange(len(table.lines)), wavelength
    wanted = speed / wavelength if wavelength else frequencies[0]
    row = int(np.argmin(abs(frequencies - wanted)))
    nearest = frequencies[row]
    mismatch = f"measured at {format_hertz(nearest)} but used at {format_hertz(wanted)}"
    if not wanted / 2 < nearest < wanted * 2:
        raise table.error(row, f"{mismatch}; check the unit in the title, as in frequency_mhz")
    if abs(nearest / wanted - 1) > _FREQUENCY_TOLERANCE:
        warn(f"{table.path} was {mismatch}; measure it at this frequency")
    return np.flatnonzero(frequencies == nearest), speed / nearest


def _responses_by_direction(
    table: Table, rows: np.ndarray, channels: int
) -> tuple[np.ndarray, np.ndarray]:
    """The sorted (directions, 2) azimuths and elevations, and (directions, channels) responses."""
    azimuths = table.numbers("azimuth")
    elevations = table.numbers("elevation") if "elevation" in table else np.zeros_like(azimuths)
    for row in np.flatnonzero((abs(elevations) > 90.001) | (abs(azimuths) > 720)):
        raise table.error(
            row, "impossible direction; azimuth runs from 0 to 360 and elevation from -90 to 90"
        )
    elements = element_indices(table.element_numbers()[rows], channels, table.path)
    values = table.responses()
    rows_of: dict[tuple[float, float], dict[int, int]] = {}
    for row, element in zip(rows, elements, strict=True):
        first = rows_of.setdefault((azimuths[row], elevations[row]), {}).setdefault(element, row)
        if values[first] != values[row]:
            raise table.error(
                row, f"line {table.lines[first]} has this direction and element too; remove one"
            )
    wrapped = {}
    for (azimuth, elevation), found in rows_of.items():
        if len(found) < channels:
            raise table.error(
                min(found.values()),
                f"azimuth {azimuth:g} has {len(found)} of the {channels} elements; add the rest",
            )
        # A full turn ends where it began, so 0 and 360 may both be there.
        wrapped[round(azimuth, 4) % 360, elevation] = [found[index] for index in range(channels)]
    directions = sorted(wrapped)
    responses = values[np.array([wrapped[direction] for direction in directions])]
    if len({azimuth for azimuth, _ in directions}) < 3 or not responses.any():
        raise DirectlocError(f"{table.path} needs a response at three azimuths or more; add rows")
    return np.array(directions), responses / abs(responses).max()


def _warn_of_other_conventions(
    path: str,
    directions: np.ndarray,
    responses: np.ndarray,
    elements: np.ndarray,
    wavelength: float,
) -> None:
    """Warns if the phases fit the array far better under another sign or angle convention."""

    def misfit(ideal: np.ndarray) -> float:
        """The fraction of the phasors' power that is left after the best rank-one fit."""
        phases = np.exp(1j * np.angle(responses / ideal))
        return 1 - np.linalg.norm(phases, 2) ** 2 / phases.size

    ideal = _ideal_responses(directions, elements, wavelength)
    mirrored = _ideal_responses(directions * [-1, 1], elements, wavelength)
    others = {
        "its azimuths ran anticlockwise or its elements in reverse order": misfit(mirrored),
        "its phases had the opposite sign": misfit(ideal.conj()),
        "it lacked the phase that each element's place gives": misfit(np.ones_like(ideal)),
    }
    likely = [cause for cause, other in others.items() if other + 0.02 < misfit(ideal) / 2]
    if likely:
        warn(
            f"{path} fits the site's array badly, and looks as if {', or as if '.join(likely)}; "
            "mend the table, or bearings will be wrong"
        )


def _resample(path: str, directions: np.ndarray, factors: np.ndarray) -> Pattern:
    """Interpolates the factors onto an even grid of azimuth and elevation, with an RMS of 1."""
    from scipy.interpolate import CubicSpline

    azimuths = np.unique(directions[:, 0])
    gaps = np.diff(azimuths, append=azimuths[0] + 360)
    if gaps.max() > _WIDEST_STEP:
        start = azimuths[gaps.argmax()]
        warn(
            f"{path} has nothing from azimuth {start:g} to {(start + gaps.max()) % 360:g}, so the "
            "pattern is a guess there; measure it, or keep the search out of it"
        )
    grid = np.arange(0, 360, 0.5)
    elevations = np.unique(directions[:, 1])
    cuts = [directions[:, 1] == elevation for elevation in elevations]
    for elevation, cut in zip(elevations, cuts, strict=True):
        if cut.sum() < 3 and abs(elevation) < 89.999:
            raise DirectlocError(
                f"{path} has fewer than three azimuths at elevation {elevation:g}; "
                "give a whole turn at each elevation"
            )
    table = np.array([_resample_azimuths(directions[cut, 0], factors[cut], grid) for cut in cuts])
    for row in range(1, len(table)):
        table[row] *= np.exp(-1j * _phase_between(table[row - 1], table[row]))[:, None]
    low, high = float(elevations[0]), float(elevations[-1])
    if high > low:
        even = np.linspace(low, high, math.ceil(high - low) + 1)
        table = CubicSpline(elevations, table)(even)
    table *= np.exp(-1j * np.angle(table.sum())) / np.sqrt(np.mean(abs(table) ** 2))
    return Pattern(np.ascontiguousarray(table), (low, high))


def _phase_between(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.angle(np.sum(first.conj() * second, axis=-1))


def _resample_azimuths(azimuths: np.ndarray, factors: np.ndarray, grid: np.ndarray) -> np.ndarray:
    """Interpolates one elevation's (azimuths, channels) factors onto `grid`, periodically."""
    from scipy.interpolate import CubicSpline

    azimuths, factors = np.append(azimuths, azimuths[0] + 360), np.vstack([factors, factors[0]])
    # The phase common to all elements is arbitrary in each direction (the transmitter drifts, or
    # one element is the reference). Choose it to vary least, and to be continuous at 360 degrees.
    common = np.append(0, np.cumsum(_phase_between(factors[:-1], factors[1:])))
    common -= np.angle(np.exp(1j * common[-1])) * (azimuths - azimuths[0]) / 360
    factors = factors * np.exp(-1j * common)[:, None]
    factors[-1] = factors[0]
    grid = (grid - azimuths[0]) % 360 + azimuths[0]
    # A spline would swing wildly across a gap, so gaps get a straight line.
    in_gap = (np.diff(azimuths) > _WIDEST_STEP)[np.searchsorted(azimuths, grid, "right") - 1]
    straight = np.column_stack([np.interp(grid, azimuths, column) for column in factors.T])
    curved = CubicSpline(azimuths, factors, bc_type="periodic")(grid)
    return np.where(in_gap[:, None], straight, curved)
