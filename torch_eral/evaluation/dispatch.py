"""Where designs are evaluated: in this process, in workers of our own, or on an executor.

Each way gives ``(row, outcome)`` as the evaluations finish. Once ``halted()`` it starts no more,
and closing the iterator abandons those that run.
"""

import os
import queue
import threading
import warnings
import weakref
from collections import deque
from collections.abc import Callable, Generator, Mapping
from concurrent.futures import BrokenExecutor, Executor, Future, ThreadPoolExecutor, wait
from contextlib import suppress
from functools import partial
from typing import Any

from torch_eral.arguments import brief, listed
from torch_eral.evaluation import remote
from torch_eral.evaluation.outcome import Outcome, Task, failure
from torch_eral.evaluation.parcel import Parcel, pack
from torch_eral.evaluation.worker import EXIT_SECONDS, POLL_SECONDS, Worker

Jobs = Mapping[int, Any]  # each row's argument
Outcomes = Generator[tuple[int, Outcome], None, None]
THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS")


def in_this_process(task: Task, jobs: Jobs, halted: Callable[[], bool]) -> Outcomes:
    for row, argument in jobs.items():
        if not halted():
            yield row, task(argument)


class Pool:
    """Workers of our own. They stay from one batch to the next, until `close`."""

    def __init__(self, size: int, limit_threads: bool) -> None:
        self._limited = THREAD_LIMITS if limit_threads and size > 1 else ()
        self._workers = [Worker() for _ in range(size)]
        weakref.finalize(self, _close_all, self._workers, os.getpid())

    def run(
        self, task: Task, jobs: Jobs, halted: Callable[[], bool], timeout: float | None
    ) -> Outcomes:
        parcel, environment, cancel = pack(task), self._environment(), threading.Event()
        waiting, idle = deque(jobs.items()), self._workers[::-1]
        running: dict[Future[Any], tuple[int, Worker]] = {}
        finished: queue.SimpleQueue[Future[Any]] = queue.SimpleQueue()
        threads = ThreadPoolExecutor(len(idle))
        try:
            while True:
                while waiting and idle and not halted():
                    (row, argument), worker = waiting.popleft(), idle.pop()
                    future = threads.submit(
                        worker.evaluate, parcel, argument, timeout, environment, cancel.is_set
                    )
                    running[future] = row, worker
                    future.add_done_callback(finished.put)
                if not running:
                    return
                future = _next(finished)
                row, worker = running.pop(future)
                idle.append(worker)
                yield row, _opened(future.result())
        except BaseException:
            cancel.set()
            threads.shutdown()
            self.close()
            raise
        finally:
            threads.shutdown()

    def close(self) -> None:
        _close_all(self._workers, os.getpid())

    def _environment(self) -> dict[str, str]:
        """The workers share the cores out, unless the user has."""
        share = str(max(1, (os.cpu_count() or 1) // len(self._workers)))
        return dict.fromkeys(self._limited, share) | os.environ


def _close_all(workers: list[Worker], owner: int) -> None:
    if os.getpid() == owner:  # not in a fork of it
        for worker in workers:
            worker.dismiss()
        for worker in workers:
            worker.close()


def read_executor(executor: Any) -> Executor:
    if hasattr(executor, "get_executor"):  # a Dask client, which would merge equal calls
        executor = executor.get_executor(pure=False)
    if isinstance(executor, type) or not callable(getattr(executor, "submit", None)):
        raise TypeError(
            "executor must be a concurrent.futures.Executor or a Dask client, such as "
            f"ThreadPoolExecutor(8), not {brief(executor)}"
        )
    checked: Executor = executor
    return checked


def on_executor(
    task: Task,
    jobs: Jobs,
    halted: Callable[[], bool],
    timeout: float | None,
    *,
    executor: Executor,
    isolated: bool,
) -> Outcomes:
    """``isolated``: each evaluation gets a process of ours, as an executor's cannot be ended."""
    call = _Call(task, timeout, isolated)
    finished: queue.SimpleQueue[Future[Any]] = queue.SimpleQueue()
    running: dict[Future[Any], int] = {}
    suspects: list[int] = []
    alone, trouble = len(jobs) == 1, None

    def submit(row: int) -> None:
        future = executor.submit(partial(_evaluate, call, jobs[row]))
        running[future] = row
        future.add_done_callback(finished.put)

    try:
        for row in jobs:
            submit(row)
        while running:
            if (future := _next(finished)) not in running:  # we have cancelled it
                continue
            row = running.pop(future)
            try:
                outcome = _opened(future.result())
            except Exception as error:
                if type(error).__name__ != "KilledWorker":
                    trouble = trouble or error
                elif alone:
                    lost = RuntimeError("every Dask worker that ran this design died")
                    yield row, failure("crash", lost, 0.0)
                else:  # Dask blames all the tasks of a dead worker, so each is tried by itself
                    suspects.append(row)
            else:
                yield row, outcome
            if halted() or trouble:
                for waiting in [future for future in running if future.cancel()]:
                    del running[waiting]
            elif suspects and not running:
                alone = True
                submit(suspects.pop())
    finally:
        call.cancel.set()
        unstoppable = [future for future in running if not future.cancel()]
        if isolated:
            wait(unstoppable, EXIT_SECONDS)
    if isinstance(trouble, BrokenExecutor):
        raise RuntimeError(
            f"the executor is broken ({trouble}). If fn can crash its process, use workers=, or "
            "give a timeout, with which each evaluation has a process of its own"
        ) from trouble
    if trouble is not None:
        raise trouble


class _Call:
    """What an executor runs. It is packed only if the executor pickles it: threads need not."""

    def __init__(self, task: Task | Parcel, timeout: float | None, isolated: bool) -> None:
        self.task, self.timeout, self.isolated = task, timeout, isolated
        self.cancel, self._packing = threading.Event(), threading.Lock()
        self._parcel = task if isinstance(task, Parcel) else None

    def parcel(self) -> Parcel:
        with self._packing:
            if self._parcel is None:
                assert isinstance(self.task, Task)
                self._parcel = pack(self.task)
            return self._parcel

    def __reduce__(self) -> tuple[Any, ...]:
        return _Call, (self.parcel(), self.timeout, self.isolated)


def _evaluate(call: _Call, argument: Any) -> remote.Reply | Outcome:
    if call.isolated:
        worker = Worker()
        try:
            parcel, cancelled = call.parcel(), call.cancel.is_set
            return worker.evaluate(parcel, argument, call.timeout, os.environ, cancelled)
        finally:
            worker.close()
    if isinstance(call.task, Task):
        return call.task(argument)
    return remote.answer(call.task, argument)


def _next(finished: queue.SimpleQueue[Future[Any]]) -> Future[Any]:
    """Wait in short spells. With some libraries loaded, Ctrl-C does not end an endless wait."""
    while True:
        with suppress(queue.Empty):
            return finished.get(timeout=POLL_SECONDS)


def _opened(reply: remote.Reply | Outcome) -> Outcome:
    if isinstance(reply, Outcome):
        return reply
    if reply.unseen:
        warnings.warn(f"a worker cannot see {listed(reply.unseen)}", RuntimeWarning, stacklevel=2)
    return reply.opened()
