"""What is believed of a site's errors before a window is heard. docs/estimator.md has the model.

A level is the power of all that spoils a site's direct wave (multipath, and the array's own errors)
over that of the wave. The sites share an environment, about which their levels scatter.
"""

import numpy as np

from ..directloc_python import kernels

_LEVELS_DB = np.arange(-60.0, 4.0, 3.0)
# Their odds. Levels below -25 dB need a calibrated array in the open.
_ENVIRONMENTS_DB = {-55: 1, -49: 1, -43: 1, -37: 1, -31: 2, -25: 6, -19: 12, -13: 20, -7: 20, -2: 8}
_SCATTER_DB = 3.5
# The chance that a site's level has nothing to do with its environment.
_EXCEPTION = 0.1

# Noise and the declared errors are all; the same but for a faulty site or a turn; the field.
_CLEAN, _NEARLY_CLEAN, _FIELD = 0.47, 0.02, 0.47
# The chance that no site hears a direct wave, as with channels that were never calibrated.
_NO_SOURCE = 0.04

# Undeclared errors of pointing leave no residual. Only disagreement between sites shows them.
_TURNS = np.radians([0, 0.1, 0.3, 1, 2.5, 6])
_TURN_CHANCES_NEARLY_CLEAN = [0.6, 0.08, 0.08, 0.1, 0.1, 0.04]
_TURN_CHANCES_FIELD = [0.62, 0.1, 0.1, 0.1, 0.06, 0.02]

# A site hears no direct wave; a site is turned or wired wrongly, so that its bearing says nothing.
_BLOCKED, _MISALIGNED = 0.06, 0.003

# Coupling between a small array's elements leaves a residual, but hardly turns the bearing.
_COUPLINGS, _COUPLING_CHANCES = [0, 0.004, 0.03], [0.4, 0.3, 0.3]

# Multipath comes from a few directions, so a large array does not average it away.
ERROR_DIMENSIONS = 5

# Multipath is made of plane waves, which look more like a turn than white errors do. Strong ones
# also carry the bearing onto the flanks of the beam.
_DEFLECTION_BY_POWERS_OF_LEVEL = [0.1, 0.4, 2.0]

# A source may lie outside the search, most likely within a quarter of its size.
_OUTSIDE, _OUTSIDE_REACH = 0.02, 0.25


def _normalised(chances: np.ndarray) -> np.ndarray:
    return chances / chances.sum(axis=-1, keepdims=True)


def _deflections(levels: np.ndarray) -> np.ndarray:
    return np.polyval(_DEFLECTION_BY_POWERS_OF_LEVEL[::-1], np.minimum(levels, 1))


def _field() -> tuple[np.ndarray, np.ndarray]:
    """The chance of each environment, and in each that of each level."""
    centres = np.array(list(_ENVIRONMENTS_DB))
    environments = _normalised(np.array(list(_ENVIRONMENTS_DB.values()), float))
    usual = _normalised(np.exp(-0.5 * ((_LEVELS_DB - centres[:, None]) / _SCATTER_DB) ** 2))
    return environments, usual


def error_model() -> kernels.ErrorModel:
    environments, usual = _field()
    exceptional = np.append(0, environments @ usual)
    no_error = np.eye(len(exceptional))[0]
    expected = np.vstack([no_error, np.pad(usual, ((0, 0), (1, 0)))])
    in_field = np.ones(len(environments))
    levels = np.append(0, 10 ** (_LEVELS_DB / 10))
    return kernels.ErrorModel(
        levels=levels,
        deflections=_deflections(levels),
        level_chances=np.vstack(
            [no_error, (1 - _EXCEPTION) * expected + _EXCEPTION * exceptional, no_error]
        ),
        turns=_TURNS,
        chances=np.vstack(
            [
                _CLEAN * np.eye(len(_TURNS))[0],
                _NEARLY_CLEAN * np.array(_TURN_CHANCES_NEARLY_CLEAN),
                _FIELD * np.outer(environments, _TURN_CHANCES_FIELD),
                _NO_SOURCE * np.eye(len(_TURNS))[0],
            ]
        ),
        blocked=np.array([0, _BLOCKED, *(_BLOCKED * in_field), 1]),
        # A site that is turned shows most plainly where all else is clean.
        misaligned=np.array([0, 0.1, *(_MISALIGNED * in_field), 0]),
        couplings=np.array(_COUPLINGS),
        coupling_chances=np.array(_COUPLING_CHANCES),
        dimensions=ERROR_DIMENSIONS,
        outside=_OUTSIDE,
        margin=_OUTSIDE_REACH,
    )


ERROR_MODEL = error_model()
