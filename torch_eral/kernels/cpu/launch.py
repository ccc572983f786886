"""Sharing a kernel's runs out among threads."""

from collections import deque
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numba
import torch

from torch_eral.evaluation.cores import allowed_cores
from torch_eral.kernels.cpu.threads import crowded, run_together

NANOSECONDS_PER_THREAD = 250_000  # less work than this does not pay for waking a thread

Call = Callable[..., None]


def bind(compiled: Call, runs: int, nanoseconds: float, *args: Any) -> Call:
    """`launch` for later, when more arguments may follow. Small work skips the sharing out."""
    if runs == 1 or runs * nanoseconds < 2 * NANOSECONDS_PER_THREAD:
        return partial(compiled, 0, runs, *args)
    return partial(launch, compiled, runs, nanoseconds, *args)


def prepare(call: Call, *args: Any) -> None:
    """Have a bound call's kernel compiled, by running it on no runs."""
    assert isinstance(call, partial)
    if call.func is launch:
        call.args[0](0, 0, *call.args[3:], *args)
    else:
        call.func(0, 0, *call.args[2:], *args)


def launch(compiled: Callable[..., None], runs: int, nanoseconds: float, *args: Any) -> None:
    """Call ``compiled(first, last, *args)`` over all runs, given a rough cost of one."""
    shares = runs * nanoseconds / NANOSECONDS_PER_THREAD
    threads = 1 if shares < 2 else min(runs, int(shares), _most_threads())
    if threads == 1 or crowded():
        compiled(0, runs, *args)
        return
    compiled(0, 0, *args)  # no runs, so that it is this thread that compiles, if any must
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
    return min(torch.get_num_threads(), int(numba.config.NUMBA_NUM_THREADS), _cores())


_cores = cache(allowed_cores)
