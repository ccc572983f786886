"""Interrupting code that is still running when its time is up."""

import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

POLL_SECONDS = 0.2
UNWIND_SECONDS = 10  # that interrupted code gets to end what it has started


class OutOfTime(BaseException):
    """Not an ``Exception``, which the interrupted code might catch and go on."""


@contextmanager
def interrupting(
    deadline: float,
    overdue: Callable[[], bool] = lambda: True,
    stuck: Callable[[], object] = lambda: None,
) -> Iterator[None]:
    """Raise `OutOfTime` in the block once it is ``overdue()`` past a monotonic ``deadline``.

    Python can do so only in the main thread, by a signal, and not within compiled code. If that
    keeps the signal waiting, another thread calls ``stuck()``.
    """
    main = threading.main_thread()
    if not hasattr(signal, "SIGURG") or threading.current_thread() is not main:
        yield
        return
    ended, heard = threading.Event(), threading.Event()

    def is_due() -> bool:
        return time.monotonic() >= deadline and overdue()

    def interrupt(*_: object) -> None:
        heard.set()
        if not ended.is_set() and is_due():
            raise OutOfTime

    def watch() -> None:
        while not ended.wait(POLL_SECONDS):
            if is_due():
                heard.clear()
                # Hardly anything else uses this signal, and one that comes late is ignored.
                signal.pthread_kill(main.ident or 0, signal.SIGURG)
                if not ended.wait(UNWIND_SECONDS) and not heard.is_set():
                    stuck()

    before = signal.signal(signal.SIGURG, interrupt)
    watcher = threading.Thread(target=watch, daemon=True)
    try:
        watcher.start()
        yield
    finally:
        ended.set()
        signal.signal(signal.SIGURG, before or signal.SIG_DFL)
