"""The message on `calibration` ports: {version, sites: [{name, frequency, gains}]}."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pmt

from ...model.calibration import SiteCalibration
from ...model.errors import DirectlocError

MESSAGE_VERSION = 1


def calibrations_to_pmt(calibrations: Mapping[str, SiteCalibration]) -> Any:
    sites = [
        {
            "name": name,
            "frequency": float(calibration.frequency) if calibration.frequency else None,
            "gains": np.asarray(calibration.gains, np.complex128),
        }
        for name, calibration in calibrations.items()
    ]
    return pmt.to_pmt({"version": MESSAGE_VERSION, "sites": sites})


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
    return SiteCalibration(gains, float(frequency) if frequency else None)
