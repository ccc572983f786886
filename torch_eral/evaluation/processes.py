"""Ending processes: first by asking, so that a solver can return its licence, then by force."""

import os
import signal
import time
from contextlib import suppress
from typing import Any

from torch_eral.arguments import optional_module

GRACE_SECONDS = 5  # between asking a process to end and killing it


def describe_exit(status: int) -> str:
    """
    >>> describe_exit(3), describe_exit(-signal.SIGSEGV)
    ('ended with exit status 3', 'was ended by SIGSEGV')
    """
    with suppress(ValueError):
        return f"was ended by {signal.Signals(-status).name}"
    return f"ended with exit status {status}"


def end_descendants(pid: int) -> None:
    """Those that a process starts in order to clean up are not asked to end, but waited for."""
    psutil = optional_module("psutil", "workers")
    if os.name == "posix":  # on Windows this would kill; there the whole group is asked
        for child in _living_descendants(pid):
            with suppress(psutil.Error):
                child.terminate()
    begun = time.monotonic()
    while children := _living_descendants(pid):
        waited = time.monotonic() - begun
        if waited > 2 * GRACE_SECONDS:  # held in the kernel, or not ours to kill
            return
        for child in children if waited > GRACE_SECONDS else ():
            with suppress(psutil.Error):
                child.kill()
        time.sleep(0.02)


def is_alive(process: Any) -> bool:
    """Of a ``psutil.Process``, which is not misled when its number is given to another."""
    psutil = optional_module("psutil", "workers")
    with suppress(psutil.Error):
        return bool(process.is_running() and process.status() != psutil.STATUS_ZOMBIE)
    return False


def _living_descendants(pid: int) -> list[Any]:
    psutil = optional_module("psutil", "workers")
    with suppress(psutil.Error):
        children = filter(is_alive, psutil.Process(pid).children(recursive=True))
        return [child for child in children if not _serves_multiprocessing(child)]
    return []


def _serves_multiprocessing(process: Any) -> bool:
    """Its resource tracker ignores being asked, and ends by itself once its parent has."""
    with suppress(optional_module("psutil", "workers").Error):
        return any("multiprocessing.resource_tracker" in word for word in process.cmdline())
    return False
