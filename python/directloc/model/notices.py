"""Telling the user of something while the work goes on."""

import warnings

from .errors import DirectlocWarning


def warn(message: str) -> None:
    warnings.warn(message, DirectlocWarning, stacklevel=2)
