"""Saves a figure atomically, so that a failure leaves any earlier picture intact."""

import io
import warnings
from os import PathLike
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from ..model.errors import DirectlocError
from ..model.whole_files import write_whole


def save_figure(figure: Figure, path: str | PathLike[str], **style: Any) -> None:
    kind = Path(path).suffix[1:].lower()
    if kind not in figure.canvas.get_supported_filetypes():
        raise DirectlocError(f"cannot draw into {path}; end its name with .png, .svg or .pdf")
    drawn = io.BytesIO()
    with warnings.catch_warnings():
        # A character that the font lacks is drawn as a box, so the warning adds nothing.
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        figure.savefig(drawn, format=kind, **style)
    write_whole(path, drawn.getvalue())
