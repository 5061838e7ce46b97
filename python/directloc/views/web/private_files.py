"""Where the page's secrets are kept between runs, in files that no other user can read."""

import os
from pathlib import Path


def state_folder() -> Path:
    """Raises RuntimeError if the user has no home folder."""
    state = os.environ.get("XDG_STATE_HOME") or Path.home() / ".local" / "state"
    return Path(os.environ.get("STATE_DIRECTORY") or Path(state) / "directloc")


def read_private(path: Path) -> str:
    """The file's text, or none if it is missing, is no text, or is open to other users."""
    try:
        return "" if path.stat().st_mode & 0o77 else path.read_text()
    except (FileNotFoundError, UnicodeError):
        return ""


def write_private(path: Path, text: str) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.unlink(missing_ok=True)
    with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as file:
        file.write(text)
