"""Saves a figure without risk to the picture that it replaces."""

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
        # A letter that the font lacks shows as a box, which says as much.
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        figure.savefig(drawn, format=kind, **style)
    write_whole(path, drawn.getvalue())
