"""Running one job on several threads: torch's own OpenMP team where it can be had.

Torch's idle threads spin between its operations, so threads of any other pool would find the
cores taken. numba's threading layers also abort after a fork, or when two threads launch at once.
"""

import ctypes
import multiprocessing
import os
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import torch

_SOFT_PAUSE = 1


def run_together(work: Callable[[], None], threads: int) -> None:
    """Call ``work`` in this thread and in up to ``threads - 1`` others, and wait for them."""
    if _OPENMP is not None and os.getpid() == _OWNER:
        _in_team(_OPENMP, work)
        return
    helpers = [_pool(os.getpid()).submit(work) for _ in range(threads - 1)]
    work()
    for helper in helpers:
        if not helper.cancel():
            helper.result()


def _in_team(openmp: ctypes.CDLL, work: Callable[[], None]) -> None:
    """The whole team joins, since the runtime would end the threads that a smaller one left out."""
    errors: list[BaseException] = []
    job, size = ctypes.py_object((work, errors)), torch.get_num_threads()
    start, end = openmp.GOMP_parallel_start, openmp.GOMP_parallel_end
    try:  # this thread stays outside the callback, which would swallow Ctrl-C
        start(_ENTRY, job, size)
        work()
    finally:
        end()
    if errors:
        raise errors[0]


def _join(job: tuple[Callable[[], None], list[BaseException]]) -> None:
    work, errors = job
    try:
        work()
    except BaseException as error:
        errors.append(error)


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One pool per process, since a forked child inherits none of the threads."""
    return ThreadPoolExecutor(os.cpu_count(), thread_name_prefix="torch_eral")


def _find_openmp() -> ctypes.CDLL | None:
    """The runtime that torch is linked to; not in a worker, whose team may have died in a fork."""
    if sys.platform != "linux" or multiprocessing.parent_process() is not None:
        return None
    library = ctypes.CDLL(torch._C.__file__)
    if not hasattr(library, "GOMP_parallel_start"):
        return None
    if hasattr(library, "omp_pause_resource_all"):
        # Ends the team, or a child's first large torch operation would wait for it for ever.
        os.register_at_fork(before=lambda: library.omp_pause_resource_all(_SOFT_PAUSE))
    return library


_ENTRY = ctypes.CFUNCTYPE(None, ctypes.py_object)(_join)
_OPENMP, _OWNER = _find_openmp(), os.getpid()
