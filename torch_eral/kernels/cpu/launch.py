"""Compiling kernels once, and sharing their runs out among threads.

Kernels release the GIL and take a range of runs. Plain threads are used instead of numba's
threading layers, which abort after a fork or when two threads launch at once.
"""

import os
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any

import numba
import torch
from numba.core import event

NANOSECONDS_PER_THREAD = 400_000  # less work than this does not pay for waking a thread

_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: Callable[..., None]) -> Callable[..., None]:
    """Compile on first use, cached beside the source or else in the user's cache folder."""
    compiled: Callable[..., None]
    try:
        compiled = numba.njit(function, nogil=True, cache=True, **_OPTIONS)
    except RuntimeError:  # nowhere to write: compile in each process
        compiled = numba.njit(function, nogil=True, **_OPTIONS)
    return compiled


def routine(function: Callable[..., Any]) -> Callable[..., Any]:
    """A function that only kernels call."""
    compiled: Callable[..., Any] = numba.njit(function, no_cpython_wrapper=True, **_OPTIONS)
    return compiled


def launch(compiled: Callable[..., None], runs: int, nanoseconds: float, *args: Any) -> None:
    """Call ``compiled(first, last, *args)`` over all runs, given a rough cost of one."""
    threads = min(runs, int(runs * nanoseconds / NANOSECONDS_PER_THREAD))
    if threads > 1:
        threads = min(threads, torch.get_num_threads(), numba.config.NUMBA_NUM_THREADS)
    if threads <= 1:
        compiled(0, runs, *args)
        return
    # More pieces than threads: one that starts late or shares its core just takes fewer.
    pieces = min(runs, 8 * threads)
    queue = iter([(runs * i // pieces, runs * (i + 1) // pieces) for i in range(pieces)])

    def work() -> None:
        for first, last in queue:
            compiled(first, last, *args)

    helpers = [_pool(os.getpid()).submit(work) for _ in range(threads - 1)]
    work()
    for helper in helpers:
        if not helper.cancel():
            helper.result()


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One pool per process, since a forked child inherits none of the threads."""
    return ThreadPoolExecutor(os.cpu_count(), thread_name_prefix="torch_eral")


class _CompileNotice(event.Listener):  # type: ignore[misc]
    said = False

    def on_start(self, started: Any) -> None:
        dispatcher = started.data["dispatcher"]
        if self.said or not dispatcher.py_func.__module__.startswith("torch_eral."):
            return
        self.said = True
        ending = "later runs reuse them"
        if dispatcher.stats.cache_path is None:
            ending = "set NUMBA_CACHE_DIR to a writable folder to keep them"
        print(f"torch_eral: compiling the CPU kernels, a few seconds; {ending}", file=sys.stderr)

    def on_end(self, ended: Any) -> None:
        return


event.register("numba:compile", _CompileNotice())
