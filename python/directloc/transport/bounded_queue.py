"""A queue from a socket's thread to a block, bounded in bytes."""

from __future__ import annotations

import threading
from collections import deque
from typing import Generic, TypeVar

Item = TypeVar("Item")
# Each item is charged this much beyond its size, so that the number of tiny items is bounded too.
ITEM_OVERHEAD_BYTES = 2048


class BoundedQueue(Generic[Item]):
    """A thread-safe queue that holds up to `capacity` bytes, and one item more."""

    def __init__(self, capacity: int) -> None:
        self._capacity = capacity
        self._items: deque[tuple[Item, int]] = deque()
        self._size = self._dropped = 0
        self._changed = threading.Condition()

    def put(self, item: Item, size: int, *, drop_oldest: bool) -> None:
        """Adds an item of `size` bytes. Without `drop_oldest`, call `wait_for_room` first."""
        with self._changed:
            while drop_oldest and self._size >= self._capacity:
                self._size -= self._items.popleft()[1]
                self._dropped += 1
            self._items.append((item, size + ITEM_OVERHEAD_BYTES))
            self._size += size + ITEM_OVERHEAD_BYTES
            self._changed.notify_all()

    def wait_for_room(self, timeout: float) -> bool:
        with self._changed:
            return self._changed.wait_for(lambda: self._size < self._capacity, timeout)

    def get(self, timeout: float) -> tuple[Item | None, int]:
        """The oldest item, or None after `timeout`, and how many were dropped just before it."""
        with self._changed:
            if not self._changed.wait_for(lambda: self._items, timeout):
                return None, 0
            item, size = self._items.popleft()
            self._size -= size
            dropped, self._dropped = self._dropped, 0
            self._changed.notify_all()
            return item, dropped
