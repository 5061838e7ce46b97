"""The message on `calibration` ports: {version, sites: [{name, frequency, gains}]}.

In version 2 a site may also have `coupling` (row after row), `heading` and `heading_error`.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pmt

from ...model.calibration import SiteCalibration
from ...model.errors import DirectlocError

MESSAGE_VERSION = 2


def calibrations_to_pmt(calibrations: Mapping[str, SiteCalibration]) -> Any:
    sites = [_site_record(name, calibration) for name, calibration in calibrations.items()]
    version = 1 if all(each.is_only_gains for each in calibrations.values()) else 2
    return pmt.to_pmt({"version": version, "sites": sites})


def _site_record(name: str, calibration: SiteCalibration) -> dict[str, Any]:
    record: dict[str, Any] = {
        "name": name,
        "frequency": float(calibration.frequency) if calibration.frequency else None,
        "gains": np.asarray(calibration.gains, np.complex128),
    }
    if calibration.coupling is not None:
        record["coupling"] = np.asarray(calibration.coupling, np.complex128).ravel()
    for key in ("heading", "heading_error"):
        if (value := getattr(calibration, key)) is not None:
            record[key] = float(value)
    return record


def calibrations_from_pmt(message: Any) -> dict[str, SiteCalibration]:
    """Each site's calibration, by name. Raises DirectlocError for any other message."""
    try:
        record = pmt.to_python(message)
        version = int(record["version"])
        sites = record["sites"] if version <= MESSAGE_VERSION else []
        calibrations = {str(site["name"]): _site_calibration(site) for site in sites}
    except (TypeError, ValueError, LookupError, RuntimeError):
        raise DirectlocError(
            "this message is not a calibration; connect the port to a calibrator block"
        ) from None
    if version > MESSAGE_VERSION:
        raise DirectlocError(
            f"the calibration message is of version {version}, and this directloc reads "
            f"version {MESSAGE_VERSION}; upgrade directloc"
        )
    return calibrations


def _site_calibration(site: dict[str, Any]) -> SiteCalibration:
    gains = np.array(site["gains"], np.complex128)
    if gains.ndim != 1 or not np.all(np.isfinite(gains) & (gains != 0)):
        raise ValueError("gains must be finite and not zero")
    frequency = site.get("frequency")
    coupling, heading, error = (site.get(key) for key in ("coupling", "heading", "heading_error"))
    if not all(np.isfinite(part).all() for part in (coupling, heading, error) if part is not None):
        raise ValueError("coupling and heading must be finite")
    return SiteCalibration(
        gains,
        float(frequency) if frequency else None,
        coupling=None if coupling is None else np.reshape(coupling, (len(gains),) * 2) + 0j,
        heading=None if heading is None else float(heading),
        heading_error=None if error is None else abs(float(error)),
    )
