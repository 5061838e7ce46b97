"""Fixes into a log file, or onto standard output."""

from os import PathLike
from threading import Lock
from typing import Any

from ..outputs.fix_log import FixLog
from .shared.message_block import MessageBlock
from .shared.messages import fix_from_pmt


class fix_sink(MessageBlock):
    """Writes each message on `fixes` to a log.

    An empty `path` is standard output, and an empty `format` goes by the file's name.

    `if_exists` is "refuse", "append" or "overwrite". A file is overwritten only when the first fix
    comes. A flowgraph that is stopped and started again always adds to its own log.
    """

    def __init__(
        self, path: str | PathLike[str] = "", format: str = "", if_exists: str = "refuse"
    ) -> None:
        super().__init__("fix_sink")
        self._path = path
        self._fixes = FixLog(path, format, if_exists)
        self._is_open = True
        self._lock = Lock()
        self.listen("fixes", self._write)

    def stop(self) -> bool:
        with self._lock:
            if self._is_open:
                self._is_open = False
                try:
                    self._fixes.close()
                except (OSError, ValueError) as fault:
                    self.log.warn(f"cannot finish the log: {fault}")
        return True

    def _write(self, message: Any) -> None:
        with self._lock:
            if not self._is_open:
                if_exists = "overwrite" if self._fixes.awaits_overwriting else "append"
                self._fixes = FixLog(self._path, self._fixes.format, if_exists)
                self._is_open = True
            self._fixes.write(fix_from_pmt(message))
