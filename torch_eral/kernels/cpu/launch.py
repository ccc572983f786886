"""Compiling kernels once, and sharing their runs out among threads.

Kernels release the GIL and take a range of runs.
"""

import sys
from collections.abc import Callable
from typing import Any

import numba
import torch
from numba.core import event
from numba.core.registry import cpu_target

from torch_eral.kernels.cpu.threads import run_together

NANOSECONDS_PER_THREAD = 100_000  # less work than this does not pay for waking a thread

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
    shares = runs * nanoseconds / NANOSECONDS_PER_THREAD
    threads = 1 if shares < 2 else min(runs, int(shares), _most_threads())
    if threads == 1:
        compiled(0, runs, *args)
        return
    # More pieces than threads: one that starts late or shares its core just takes fewer.
    pieces = min(runs, int(shares), 16 * threads)
    queue = iter([(runs * i // pieces, runs * (i + 1) // pieces) for i in range(pieces)])

    def work() -> None:
        for first, last in queue:
            compiled(first, last, *args)

    run_together(work, threads)


def _most_threads() -> int:
    return min(torch.get_num_threads(), int(numba.config.NUMBA_NUM_THREADS))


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
cpu_target.target_context.refresh()  # the first kernel would; now the collector is paused
