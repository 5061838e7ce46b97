"""A background thread that can be stopped, and started again."""

import threading
from collections.abc import Callable


class Worker:
    """Runs one function on a daemon thread until `stop` is called."""

    def __init__(self) -> None:
        self.stopping = threading.Event()
        """The thread's function must return soon after this is set."""
        self._thread: threading.Thread | None = None

    def start(self, work: Callable[[], None]) -> None:
        """Does nothing if the thread has been started and not stopped."""
        if self._thread is None:
            self.stopping.clear()
            self._thread = threading.Thread(target=work, daemon=True)
            self._thread.start()

    def stop(self) -> None:
        self.stopping.set()
        if thread := self._thread:
            thread.join()
        self._thread = None
