"""Noticing that numba compiles, which it does only for kernels that are not in its cache."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from numba.core import event


class _Listener(event.Listener):  # type: ignore[misc]
    def __init__(self, report: Callable[[bool], None]) -> None:
        self._report, self._depth = report, 0  # a kernel compiles those that it calls

    def on_start(self, _: object) -> None:
        self._depth += 1
        if self._depth == 1:
            self._report(True)

    def on_end(self, _: object) -> None:
        self._depth -= 1
        if self._depth == 0:
            self._report(False)


@contextmanager
def reporting_compiles(report: Callable[[bool], None]) -> Iterator[None]:
    """Call ``report`` with True when a compile begins, and with False when it ends."""
    with event.install_listener("numba:compile", _Listener(report)):
        yield
