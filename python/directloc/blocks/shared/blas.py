"""Keeps BLAS to one thread while a locator runs.

Our matrices are too small to gain from more, and idle BLAS threads spin on cores that GNU Radio's
threads need. The limit holds for the whole process, so the last locator to stop lifts it.
"""

from threading import Lock
from typing import Any

from threadpoolctl import threadpool_limits

_lock = Lock()
_holders: set[int] = set()
_limits: list[Any] = []


def hold_to_one_thread(holder: int) -> None:
    """`holder` identifies the block, which passes the same number to `release`."""
    with _lock:
        if not _limits:
            _limits.append(threadpool_limits(1, user_api="blas"))
        _holders.add(holder)


def release(holder: int) -> None:
    with _lock:
        _holders.discard(holder)
        if _limits and not _holders:
            _limits.pop().restore_original_limits()
