"""What the page is to show, posted by one thread and read by another."""

import threading
from collections.abc import Callable
from typing import Any


class Board:
    """Named parts of JSON data. Each remembers the version of the board at which it was posted.

    >>> board = Board()
    >>> board.post("activity", {"phase": "paused"})
    >>> board.post("journal", {"current": 0})
    >>> board.since(1)
    {'version': 2, 'journal': {'current': 0, 'version': 2}}
    """

    def __init__(self) -> None:
        self.version = 0
        self.on_change: Callable[[], object] = lambda: None
        self._parts: dict[str, dict[str, Any]] = {}
        self._lock = threading.Lock()

    def post(self, name: str, part: dict[str, Any]) -> None:
        with self._lock:
            self.version += 1
            self._parts[name] = part | {"version": self.version}
        self.on_change()

    def since(self, version: int) -> dict[str, Any]:
        with self._lock:
            newer = {name: part for name, part in self._parts.items() if part["version"] > version}
            return {"version": self.version} | newer
