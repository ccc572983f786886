"""Where designs are evaluated: in this process, in workers of our own, or on an executor."""

import math
import os
import queue
import threading
import time
import warnings
import weakref
from collections import deque
from concurrent.futures import BrokenExecutor, Future, ThreadPoolExecutor, wait
from dataclasses import dataclass
from functools import partial
from typing import Any

from torch_eral.evaluation import logs, remote
from torch_eral.evaluation.cores import allowed_cores
from torch_eral.evaluation.pickling import PickledTask, pickle_task
from torch_eral.evaluation.processes import GRACE_SECONDS
from torch_eral.evaluation.task import Evaluation, Task, failure
from torch_eral.evaluation.worker import POLL_SECONDS, Worker

THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS")
UNKNOWN_CAPACITY = 32  # of an executor that does not tell its size
PATIENCE_SECONDS = 30  # with a cluster that has no workers, before a warning


class Call:
    """A task with its timeout. It is pickled only if it leaves this process: threads need not."""

    def __init__(self, task: Task | PickledTask, timeout: float | None) -> None:
        self.task, self.timeout = task, timeout
        self.cancel, self._pickling = threading.Event(), threading.Lock()
        self._pickled: PickledTask | None = None

    def pickled(self) -> PickledTask:
        if isinstance(self.task, PickledTask):
            return self.task
        with self._pickling:
            self._pickled = self._pickled or pickle_task(self.task)
            return self._pickled

    def __reduce__(self) -> tuple[Any, ...]:
        return Call, (self.pickled(), self.timeout)


class Place:
    """This process, which evaluates one design whenever it is asked for a result."""

    in_background = False
    backlog = 1  # how many designs it is handed for each that it can run

    def capacity(self) -> int:
        """How many designs it runs at a time."""
        return 1

    def start(self, call: Call, argument: Any) -> Future[remote.Reply]:
        future: Future[remote.Reply] = Future()
        future.set_result(_evaluate(call, argument, isolated=False))
        return future

    def withdraw(self, future: Future[remote.Reply]) -> bool:
        """Take a design back, if it is sure not to have started."""
        return future.cancel()

    def abandon(self, futures: list[Future[remote.Reply]]) -> None:
        """End evaluations whose calls are cancelled, as far as that can be done."""

    def close(self) -> None:
        """End the processes that it has started. It can be used again."""


class WorkerPool(Place):
    """Workers of our own. They stay from one batch to the next, until `close`."""

    in_background = True

    def __init__(self, size: int, limit_threads: bool) -> None:
        # The workers share the cores out, unless the user has.
        share = str(max(1, allowed_cores() // size))
        self._limits = dict.fromkeys(THREAD_LIMITS if limit_threads and size > 1 else (), share)
        self._cancel = threading.Event()
        self._workers = [Worker(logs.deliver, self._cancel.is_set) for _ in range(size)]
        self._idle = self._workers[::-1]
        self._threads = ThreadPoolExecutor(size)
        weakref.finalize(self, _close_all, self._workers, os.getpid())

    def capacity(self) -> int:
        return len(self._workers)

    def start(self, call: Call, argument: Any) -> Future[remote.Reply]:
        request = call.pickled(), argument, call.timeout, self._limits | os.environ
        return self._threads.submit(self._evaluate, *request)

    def abandon(self, futures: list[Future[remote.Reply]]) -> None:
        self.close()

    def close(self) -> None:
        self._cancel.set()
        self._threads.shutdown(cancel_futures=True)
        _close_all(self._workers, os.getpid())
        self._threads = ThreadPoolExecutor(len(self._workers))
        self._cancel.clear()

    def _evaluate(self, *request: Any) -> remote.Reply:
        worker = self._idle.pop()
        try:
            return worker.evaluate(*request)
        finally:
            self._idle.append(worker)


def _close_all(workers: list[Worker], owner: int) -> None:
    if os.getpid() == owner:  # not in a fork of it
        for worker in workers:
            worker.dismiss()
        for worker in workers:
            worker.close()


class OnExecutor(Place):
    """The user's executor or Dask client.

    ``isolated``: each evaluation gets a process of ours, as an executor's cannot be ended.
    """

    in_background = True
    backlog = 2  # so that no worker waits for us, and a cluster that adapts sees a need to grow

    def __init__(self, executor: Any, isolated: bool) -> None:
        self._client: Any = executor if hasattr(executor, "get_executor") else None
        # Unless it is told otherwise, Dask merges equal calls.
        self._executor = executor if self._client is None else executor.get_executor(pure=False)
        self._isolated = isolated
        self._warn_at = time.monotonic() + PATIENCE_SECONDS

    def capacity(self) -> int:
        if self._client is not None:
            return self._dask_threads() or 1
        # The standard executors have no public name for their size.
        return int(getattr(self._executor, "_max_workers", None) or UNKNOWN_CAPACITY)

    def start(self, call: Call, argument: Any) -> Future[remote.Reply]:
        job = partial(_evaluate, call, argument, self._isolated)
        future: Future[remote.Reply] = self._executor.submit(job)
        return future

    def withdraw(self, future: Future[remote.Reply]) -> bool:
        # Dask also cancels a task that is running, and then drops its result.
        return not type(self._executor).__module__.startswith("distributed") and future.cancel()

    def abandon(self, futures: list[Future[remote.Reply]]) -> None:
        unstoppable = [future for future in futures if not future.cancel()]
        if self._isolated:
            wait(unstoppable, 3 * GRACE_SECONDS)

    def _dask_threads(self) -> int:
        if threads := int(sum(self._client.nthreads().values())):
            self._warn_at = time.monotonic() + PATIENCE_SECONDS
        elif time.monotonic() > self._warn_at:
            self._warn_at = math.inf
            text = "the Dask cluster has no workers: the search waits until one joins"
            warnings.warn(text, RuntimeWarning, stacklevel=2)
        return threads


def _evaluate(call: Call, argument: Any, isolated: bool) -> remote.Reply:
    logged: list[logs.LogEntry] = []
    if isolated:
        worker = Worker(logged.append, call.cancel.is_set)
        try:
            reply = worker.evaluate(call.pickled(), argument, call.timeout, os.environ)
        finally:
            worker.close()
    elif isinstance(call.task, Task):
        reply = remote.Reply(call.task(argument))
    else:
        reply = remote.answer(call.task, argument, logged.append)
    return reply._replace(logged=tuple(logged))


@dataclass(eq=False)
class Job:
    """One design to evaluate. ``alone``: nothing else may run beside it."""

    call: Call
    argument: Any
    retries: int
    alone: bool = False


class Dispatcher:
    """Hands jobs to a place as it has room, and gives their evaluations as they finish.

    With ``limited``, the place gets only as many jobs as it has room for. Otherwise its workers
    get all at once, so that they go on while nobody calls `take`.
    """

    def __init__(self, place: Place, limited: bool) -> None:
        self._place, self._limited = place, limited or not place.in_background
        self._room = 0.0
        self._waiting: deque[Job] = deque()
        self._running: dict[Future[remote.Reply], Job] = {}
        self._finished: queue.SimpleQueue[Future[remote.Reply]] = queue.SimpleQueue()
        self._halted = False
        self.fault: BaseException | None = None  # of the place, and not of any design

    def __len__(self) -> int:
        return len(self._waiting) + len(self._running)

    def add(self, jobs: list[Job]) -> None:
        if jobs and not self._halted:
            self._waiting += jobs
            self._measure_room()
            if self._place.in_background:
                self._start_more()

    def halt(self) -> None:
        """Start nothing more. What is running goes on."""
        self._halted = True
        self._waiting.clear()
        for future in list(filter(self._place.withdraw, self._running)):
            del self._running[future]

    def take(self, block: bool) -> tuple[Job, Evaluation] | None:
        """The next to finish; None if none is left, or without ``block`` if none has finished."""
        polls = 0
        while self:
            if block:
                self._start_more()
            try:
                # In short spells: with some libraries loaded, Ctrl-C does not end an endless wait.
                future = self._finished.get(block, POLL_SECONDS)
            except queue.Empty:
                if not block:
                    break
                if (polls := polls + 1) % 20 == 0:  # a cluster may grow or shrink
                    self._measure_room()
                continue
            job = self._running.pop(future, None)
            if job is not None and (evaluation := self._settle(job, future)) is not None:
                return job, evaluation
        return None

    def close(self) -> None:
        """Abandon what is still running."""
        if self._running:
            for job in self._running.values():
                job.call.cancel.set()
            self._place.abandon(list(self._running))

    def _measure_room(self) -> None:
        room = self._place.capacity() * self._place.backlog
        self._room = room if self._limited else math.inf

    def _start_more(self) -> None:
        while self._waiting and len(self._running) < self._room:
            if self._running and any(j.alone for j in (self._waiting[0], *self._running.values())):
                return
            job = self._waiting.popleft()
            try:
                future = self._place.start(job.call, job.argument)
            except BrokenExecutor as error:
                self._give_up(error)
                return
            self._running[future] = job
            future.add_done_callback(self._finished.put)

    def _settle(self, job: Job, future: Future[remote.Reply]) -> Evaluation | None:
        """The job's evaluation, or None if it has none yet."""
        try:
            reply = future.result()
        except Exception as error:
            if type(error).__name__ != "KilledWorker":
                self._give_up(error)
                return None
            if not job.alone:  # Dask blames all the tasks of a dead worker
                job.alone = True
                self._waiting.extendleft([] if self._halted else [job])
                return None
            lost = RuntimeError("every Dask worker that ran this design died")
            reply = remote.Reply(failure("crash", lost, 0.0))
        evaluation = reply.received()
        if evaluation.worth_retrying and job.retries:
            job.retries -= 1
            self._waiting.extendleft([] if self._halted else [job])
            return None
        return evaluation

    def _give_up(self, error: BaseException) -> None:
        if isinstance(error, BrokenExecutor):
            cause = error
            error = RuntimeError(
                f"the executor is broken ({cause}). If fn can crash its process, use workers=, "
                "or give a timeout, with which each evaluation has a process of its own"
            )
            error.__cause__ = cause
        self.fault = self.fault or error
        self.halt()
