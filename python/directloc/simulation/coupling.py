"""The mutual coupling between the elements of a simulated array."""

import numpy as np

from ..model.simulation_settings import Environment
from ..model.site import Site
from ..model.steering import LOADED_RESISTANCE, mutual_impedance

# Ohms either way. Each site's antennas are this far off resonance at most, an SWR of about 2.
_MAX_REACTANCE = 40.0


def coupling_matrix(
    site: Site, environment: Environment, draw: float, wavelength: float
) -> np.ndarray:
    """C in measured = C @ ideal. Its diagonal is 1, and the rest at most `environment.coupling`.

    `draw`, from 0 to 1, sets the reactance of dipoles. Other elements have
    C = coupling * (d0 / d) * exp(2 pi j draw - j k (d - d0)), where d0 is the least spacing d.
    """
    if not environment.coupling and site.calibration and site.calibration.coupling is not None:
        return site.calibration.coupling
    coupling = np.eye(site.channels, dtype=complex)
    kd = 2 * np.pi / wavelength * np.linalg.norm(site.elements[:, None] - site.elements, axis=-1)
    if not (apart := kd > 0).any():
        return coupling
    kd = kd[apart]
    if environment.has_dipoles:
        # The currents in the loads are Z^-1 times the open-circuit voltages.
        impedances = coupling * (LOADED_RESISTANCE + 1j * _MAX_REACTANCE * (2 * draw - 1))
        impedances[apart] = mutual_impedance(kd)
        currents = np.linalg.inv(impedances)
        shares = (currents / np.diag(currents)[:, None])[apart]
    else:
        shares = np.exp(2j * np.pi * draw - 1j * (kd - kd.min())) / kd
    coupling[apart] = environment.coupling * shares / abs(shares).max()
    return coupling
