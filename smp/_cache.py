"""The one kind of keyed store that the solver uses. Its owner states what each key means."""

from collections.abc import Callable, Hashable
from typing import Any, TypeVar

T = TypeVar("T")

# One question tries at most eleven orders of fit, and the next usually asks for the same ones. Cost only.
CAPACITY = 16


class Cache:
    """The last few things made, by key. A key must hold everything that its thing depends on."""

    def __init__(self, capacity: int = CAPACITY) -> None:
        self._capacity = capacity
        self._items: dict[Hashable, Any] = {}  # from the least recently used to the most

    def get(self, key: Hashable, make: Callable[[], T]) -> T:
        item: T | None = self._items.pop(key, None)
        if item is None:
            item = make()
        self._items[key] = item
        for old in list(self._items)[: -self._capacity]:
            self._items.pop(old, None)
        return item

    def clear(self) -> list[Any]:
        """Empty it, and return what it held."""
        items, self._items = self._items, {}
        return list(items.values())
