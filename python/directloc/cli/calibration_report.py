"""What `directloc calibrate` prints."""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..calibration.gains import GainResult
from ..calibration.results import CalibrationResult, SiteResult
from ..model.calibration import SiteCalibration, normalised_gains
from ..model.fix import CONFIDENT_SQUARED_RADIUS

REPORT_VERSION = 1
_LEAST_LAG_SECONDS = 0.05
"""A smaller offset of the route's clock would be printed as 0.0 s."""


def report(outcomes: Sequence[GainResult], report_format: str) -> str:
    """The report of --splitter and --transmitter, as a table or as JSON lines."""
    records = [_gain_record(outcome) for outcome in outcomes]
    if report_format == "jsonl":
        return "\n".join(map(json.dumps, records))
    return "\n".join(line for record in records for line in _gain_result_lines(record))


def _gain_record(outcome: GainResult) -> dict[str, Any]:
    record: dict[str, Any] = {
        "version": REPORT_VERSION,
        "site": outcome.name,
        "calibrated": outcome.calibration is not None,
        "reason": outcome.refusal,
        "snr_db": outcome.snr_db,
        "phase_error": outcome.phase_error,
    }
    if calibration := outcome.calibration:
        record |= _gains_record(calibration.gains)
    if mounting := outcome.mounting:
        record["wiring"] = mounting.wiring
        record["heading_error"] = mounting.heading_error
        record["heading_margin"] = mounting.margin
    record["warnings"] = outcome.notes
    return {key: value for key, value in record.items() if value is not None}


def _gain_result_lines(record: dict[str, Any]) -> list[str]:
    if not record["calibrated"]:
        return [f"{record['site']}: not calibrated: {record['reason']}"]
    lines = [
        f"{record['site']}: SNR {record['snr_db']:.1f} dB, "
        f"noise leaves {record['phase_error']:.2f} degrees of phase",
        *_gain_lines(record),
    ]
    if "wiring" in record:
        lines.append(
            f"  wiring {record['wiring']}; heading error {record['heading_error']:+.1f} "
            f"+- {record['heading_margin']:.1f} degrees"
        )
    return lines + [f"  warning: {note}" for note in record["warnings"]]


def _gains_record(gains: np.ndarray) -> dict[str, list[float]]:
    levels, phases = 20 * np.log10(abs(gains)), np.angle(gains, deg=True)
    return {"gain_db": levels.tolist(), "phase_deg": phases.tolist()}


def _gain_lines(record: dict[str, Any]) -> list[str]:
    return [
        "  element  " + "".join(f"{element:8}" for element in range(len(record["gain_db"]))),
        "  gain_db  " + "".join(f"{round(level, 2) + 0.0:8.2f}" for level in record["gain_db"]),
        "  phase_deg" + "".join(f"{round(phase, 1) + 0.0:8.1f}" for phase in record["phase_deg"]),
    ]


def report_result(result: CalibrationResult, report_format: str) -> str:
    """The report of --route and --self, as a table or as JSON lines."""
    records = [_result_record(site, result) for site in result.sites]
    if report_format == "jsonl":
        return "\n".join(map(json.dumps, records))
    lines = [line for record in records for line in _result_lines(record)]
    return "\n".join([*lines, *_summary_lines(result)])


def _result_record(site: SiteResult, result: CalibrationResult) -> dict[str, Any]:
    record: dict[str, Any] = {
        "version": REPORT_VERSION,
        "site": site.name,
        "calibrated": site.calibration is not None,
        "reason": site.refusal,
        "places": site.places,
    }
    if site.misfits:
        before, after = 10 * np.log10(np.maximum(site.misfits, 1e-12))
        record |= {"misfit_before_db": before, "misfit_after_db": after}
    if site.calibration:
        record |= _array_record(site.calibration)
    if site.calibration and site.heading_offset is not None:
        sigmas = np.sqrt(CONFIDENT_SQUARED_RADIUS[1])
        record["heading"], record["heading_error"] = site.calibration.heading, site.heading_offset
        record["heading_margin"] = sigmas * (site.calibration.heading_error or 0.0)
    if site.calibration:
        before, after = result.errors
        record |= {"error_before": before, "error_after": after, "error_unit": result.unit}
    record |= {"route_lag": result.lag, "warnings": site.notes}
    return {key: value for key, value in record.items() if value is not None}


def _array_record(calibration: SiteCalibration) -> dict[str, Any]:
    """The total gains, relative to channel 0, and the strongest coupling.

    With the coupling matrix C, channel i has the total gain g_i C_ii, and takes |C_ij / C_ii| of
    channel j's signal.
    """
    coupling = calibration.coupling
    coupling = np.eye(len(calibration.gains)) if coupling is None else coupling
    gains = normalised_gains(calibration.gains * coupling.diagonal())
    crosstalk = abs(coupling / coupling.diagonal()[:, None] - np.eye(len(gains)))
    return _gains_record(gains) | {"coupling": float(crosstalk.max())}


def _result_lines(record: dict[str, Any]) -> list[str]:
    if "reason" in record:
        return [f"{record['site']}: not calibrated: {record['reason']}"]
    title = f"{record['site']}: {record['places']} places"
    if not record["calibrated"]:
        return [f"{title}, misfit {record['misfit_before_db']:.1f} dB; left as it is"]
    heading = "these places cannot tell the heading"
    if "heading" in record:
        heading = (
            f"heading {record['heading']:.1f} +- {record['heading_margin']:.1f} degrees "
            f"({record['heading_error']:+.1f} from the scenario's)"
        )
    return [
        f"{title}, misfit {record['misfit_before_db']:.1f} dB before and "
        f"{record['misfit_after_db']:.1f} dB after",
        *_gain_lines(record),
        f"  coupling up to {record['coupling']:.2f}; {heading}",
        *(f"  warning: {note}" for note in record["warnings"]),
    ]


def _summary_lines(result: CalibrationResult) -> list[str]:
    """Says how the error falls at places left out of the fit, and any offset of the route clock."""
    before, after = (f"{float(f'{error:.3g}'):g} {result.unit}" for error in result.errors)
    error = "median error" if result.against_route else "estimated median error"
    changed, lines = [site for site in result.sites if site.calibration], []
    if changed:
        heading_is_unknown = not result.against_route and any(
            site.heading_offset is None for site in changed
        )
        lines.append(
            f"At places left out of the fit, the {error} falls from {before} to {after}"
            + (", not counting any error of the headings." if heading_is_unknown else ".")
        )
    elif not all(site.refusal for site in result.sites):
        lines.append("At places left out of the fit, no calibration clearly lowers the error.")
    if result.lag is not None and abs(result.lag) >= _LEAST_LAG_SECONDS:
        ahead = "ahead of" if result.lag > 0 else "behind"
        lines.append(f"The route's clock is {abs(result.lag):.1f} s {ahead} the recordings'.")
    return lines
