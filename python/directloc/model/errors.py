"""The exception and the warning for faults in the user's input."""

import warnings


class DirectlocError(ValueError):
    """A mistake that the user can mend. The message is one line, with the cause and the remedy."""


class DirectlocWarning(UserWarning):
    """The work goes on, but the user should know of this."""


def warn(message: str) -> None:
    warnings.warn(message, DirectlocWarning, stacklevel=2)
