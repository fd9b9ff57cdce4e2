"""A small cache for the costly objects that neighbouring problems share."""

from collections import OrderedDict
from collections.abc import Callable, Hashable
from threading import Lock
from typing import Generic, TypeVar

Item = TypeVar("Item")


class Recent(Generic[Item]):
    """Keeps the items last used. Unlike functools' caches, the key is apart from what builds the item."""

    def __init__(self, capacity: float, size_of: Callable[[Item], float] = lambda item: 1) -> None:
        self._capacity, self._size_of = capacity, size_of
        self._items: OrderedDict[Hashable, Item] = OrderedDict()
        self._size = 0.0
        self._lock = Lock()

    def get(self, key: Hashable, build: Callable[[], Item]) -> Item:
        with self._lock:
            if key in self._items:
                self._items.move_to_end(key)
                return self._items[key]
        item = build()
        with self._lock:
            if key not in self._items:
                self._items[key] = item
                self._size += self._size_of(item)
            while len(self._items) > 1 and self._size > self._capacity:
                self._size -= self._size_of(self._items.popitem(last=False)[1])
        return item

    def clear(self) -> None:
        with self._lock:
            self._items.clear()
            self._size = 0.0
