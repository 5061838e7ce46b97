"""What `directloc calibrate` prints."""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..calibration.gains import Outcome

REPORT_VERSION = 1


def report(outcomes: Sequence[Outcome], report_format: str) -> str:
    records = [_record(outcome) for outcome in outcomes]
    if report_format == "jsonl":
        return "\n".join(map(json.dumps, records))
    return "\n".join(line for record in records for line in _lines(record))


def _record(outcome: Outcome) -> dict[str, Any]:
    record: dict[str, Any] = {
        "version": REPORT_VERSION,
        "site": outcome.name,
        "calibrated": outcome.calibration is not None,
        "reason": outcome.refusal,
        "snr_db": outcome.snr_db,
        "phase_error": outcome.phase_error,
    }
    if calibration := outcome.calibration:
        record["gain_db"] = (20 * np.log10(abs(calibration.gains))).tolist()
        record["phase_deg"] = np.angle(calibration.gains, deg=True).tolist()
    if mounting := outcome.mounting:
        record["wiring"] = mounting.wiring
        record["heading_error"] = mounting.heading_error
        record["heading_margin"] = mounting.margin
    record["warnings"] = outcome.notes
    return {key: value for key, value in record.items() if value is not None}


def _lines(record: dict[str, Any]) -> list[str]:
    if not record["calibrated"]:
        return [f"{record['site']}: not calibrated: {record['reason']}"]
    lines = [
        f"{record['site']}: SNR {record['snr_db']:.1f} dB, "
        f"noise leaves {record['phase_error']:.2f} degrees of phase",
        "  element  " + "".join(f"{element:8}" for element in range(len(record["gain_db"]))),
        "  gain_db  " + "".join(f"{round(level, 2) + 0.0:8.2f}" for level in record["gain_db"]),
        "  phase_deg" + "".join(f"{round(phase, 1) + 0.0:8.1f}" for phase in record["phase_deg"]),
    ]
    if "wiring" in record:
        lines.append(
            f"  wiring {record['wiring']}; heading error {record['heading_error']:+.1f} "
            f"+- {record['heading_margin']:.1f} degrees"
        )
    return lines + [f"  warning: {note}" for note in record["warnings"]]
