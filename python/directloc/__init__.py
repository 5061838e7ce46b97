"""Direct localization of radio transmitters by partly calibrated antenna arrays.

The names in `__all__` are the public interface. The subpackages are internal.
"""

from importlib import import_module
from typing import Any

__version__ = "1.2.0"

_PYTHON_BLOCKS = (
    "array_channel",
    "calibrator",
    "cot_sink",
    "direct_locator",
    "fix_sink",
    "kraken_source",
    "locator",
    "map_sink",
    "recording_source",
    "scanner",
    "sigmf_sink",
    "site_receiver",
    "site_sender",
    "tracker",
    "web_sink",
)

# Each name loads on first use, so that the command starts without GNU Radio, SciPy or Qt.
_HOME_OF = {
    "DirectlocError": "model.errors",
    "Estimator": "estimation.estimator",
    "Fix": "model.fix",
    "Scenario": "scenario.loading",
    "cramer_rao_bound": "study.bound",
    "align": "directloc_python",
    "band_covariance": "directloc_python",
    "channel_selector": "directloc_python",
    "covariance": "directloc_python",
    **{block: f"blocks.{block}" for block in _PYTHON_BLOCKS},
}

__all__ = sorted(_HOME_OF)


def __getattr__(name: str) -> Any:
    if name not in _HOME_OF:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOME_OF[name]}"), name)


def __dir__() -> list[str]:
    return __all__
