"""Running one job on several threads: torch's own OpenMP team where it can be had.

Torch's idle threads spin between its operations, so threads of any other pool would find the
cores taken. numba's threading layers also abort after a fork, or when two threads launch at once.
"""

import ctypes
import multiprocessing
import os
import sys
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import TypeVar

import torch

# A team waits for its last member, which on a busy machine may have no core. After such a wait
# the work stays on one thread for this many times as long, up to a second.
BACK_OFF = 32
_SOFT_PAUSE = 1

Work = Callable[[int], None]
Value = TypeVar("Value")

_crowded_until = 0.0


def crowded() -> bool:
    return time.perf_counter() < _crowded_until


def run_together(work: Work, threads: int) -> None:
    """Call ``work(0)`` here and ``work(i)`` in other threads, and wait for those that began."""
    if _OPENMP is not None and os.getpid() == _OWNER:
        _in_team(_OPENMP, work)
        return
    helpers = [_pool(os.getpid()).submit(work, i) for i in range(1, threads)]
    work(0)
    for helper in helpers:
        if not helper.cancel():
            helper.result()


def run_alone(job: Callable[[], Value]) -> Value:
    """Call ``job`` with its torch operations on this thread only. No other thread is affected."""
    threads = torch.get_num_threads()
    if threads == 1 or _OPENMP is None:
        return job()
    limit_mkl = getattr(_OPENMP, "MKL_Set_Num_Threads_Local", int)
    mkl_threads = limit_mkl(1)
    try:
        _OPENMP.omp_set_num_threads(1)
        return job()
    finally:
        _OPENMP.omp_set_num_threads(threads)
        limit_mkl(mkl_threads)


def _in_team(openmp: ctypes.CDLL, work: Work) -> None:
    """The whole team joins, since the runtime would end the threads that a smaller one left out."""
    global _crowded_until
    errors: list[BaseException] = []
    job, size = ctypes.py_object((work, errors, openmp)), torch.get_num_threads()
    start, end = openmp.GOMP_parallel_start, openmp.GOMP_parallel_end
    begun, computed = time.perf_counter(), time.thread_time()
    try:  # this thread stays outside the callback, which would swallow Ctrl-C
        start(_ENTRY, job, size)
        work(0)
        computed = time.thread_time() - computed
    finally:
        end()
    if errors:
        raise errors[0]
    now = time.perf_counter()
    waited = now - begun - computed
    if waited > (size - 1) * computed:  # one thread would have been quicker
        _crowded_until = now + min(1.0, BACK_OFF * waited)


def _join(job: tuple[Work, list[BaseException], ctypes.CDLL]) -> None:
    work, errors, openmp = job
    try:
        work(openmp.omp_get_thread_num())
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
    try:
        library = ctypes.CDLL(torch._C.__file__)  # noqa: SLF001
    except (AttributeError, OSError):  # a private part of torch, which may move
        return None
    if not hasattr(library, "GOMP_parallel_start"):
        return None
    if hasattr(library, "omp_pause_resource_all"):
        # Ends the team, or a child's first large torch operation would wait for it for ever.
        os.register_at_fork(before=lambda: library.omp_pause_resource_all(_SOFT_PAUSE))
    return library


_ENTRY = ctypes.CFUNCTYPE(None, ctypes.py_object)(_join)
_OPENMP, _OWNER = _find_openmp(), os.getpid()
