"""Compiling kernels once, and sharing their runs out among threads.

Kernels release the GIL and take a range of runs.
"""

import sys
from collections import deque
from collections.abc import Callable
from typing import Any

import numba
import torch
from numba.core import event
from numba.core.registry import cpu_target

from torch_eral.kernels.cpu.threads import crowded, run_together

NANOSECONDS_PER_THREAD = 250_000  # less work than this does not pay for waking a thread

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
    if threads == 1 or crowded():
        compiled(0, runs, *args)
        return
    # A thread starts on the same runs each time, which are in its cache. Then it takes pieces
    # from the far end of the others' shares, in case one started late or shares its core.
    pieces = min(runs, int(shares), 8 * threads) // threads * threads
    queues: list[deque[tuple[int, int]]] = [deque() for _ in range(threads)]
    for i in range(pieces):
        queues[i * threads // pieces].append((runs * i // pieces, runs * (i + 1) // pieces))

    def work(own: int) -> None:
        for turn in range(threads if own < threads else 0):
            queue = queues[(own + turn) % threads]
            while True:
                try:
                    first, last = queue.pop() if turn else queue.popleft()
                except IndexError:
                    break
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
