"""Compiling kernels into the cache in another process, so that a first search need not wait.

That process finishes its jobs even if this one has ended, and then ends by itself.
"""

import os
import pickle
import queue
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from importlib import import_module
from typing import Any

IDLE_SECONDS = 3  # without a job, after which the other process ends
POLL_SECONDS = 0.05
_PROGRAM = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"

Job = tuple[str, str, Any]  # a kernel's module, its name and numba's types of its arguments


class _Compiler:
    """The other process."""

    def __init__(self) -> None:
        self._parent = os.getpid()
        self._process = subprocess.Popen(
            [sys.executable, "-c", _PROGRAM] + [str(folder) for folder in sys.path],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            bufsize=0,
        )
        threading.Thread(target=self._reap, daemon=True).start()

    @property
    def running(self) -> bool:
        """False in a forked child, where nothing would notice its end."""
        return os.getpid() == self._parent and self._process.returncode is None

    def send(self, job: Job) -> None:
        assert self._process.stdin is not None
        with suppress(OSError, ValueError):  # it has just ended, as `running` will show
            self._process.stdin.write(pickle.dumps(job))

    def _reap(self) -> None:
        with self._process:  # closes the pipe
            self._process.wait()


_compilers: dict[Job, _Compiler] = {}
_waits: list[None] = []  # an entry for each thread that waits


def submit(job: Job) -> bool:
    """Whether another process is at work on the job. Each job is handed over only once."""
    if job not in _compilers:
        if getattr(sys, "frozen", False) or not sys.executable:  # there is no Python to start
            return False
        try:
            compiler = (
                next((c for c in list(_compilers.values()) if c.running), None) or _Compiler()
            )
        except OSError:
            return False
        _compilers[job] = compiler
        compiler.send(job)
    return _compilers[job].running


def wait_for(job: Job, done: Callable[[], bool]) -> None:
    """Wait while another process has the job."""
    while job in _compilers and _compilers[job].running and not done():
        time.sleep(POLL_SECONDS)


@contextmanager
def waiting() -> Iterator[None]:
    """Marks a wait for a kernel."""
    _announce()
    _waits.append(None)
    try:
        yield
    finally:
        _waits.pop()


def is_waiting() -> bool:
    """Whether some thread of this process waits for a kernel to be compiled."""
    return bool(_waits)


@cache
def _announce() -> None:
    """Explain the wait, once, to a person at a terminal or in a notebook. Logs stay clean."""
    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    if hasattr(shell, "kernel") or getattr(sys.stderr, "isatty", bool)():
        print("torch_eral: compiling the CPU kernels, a few seconds", file=sys.stderr)


def serve() -> None:
    """The other process's program: compile the jobs that come on the standard input."""
    jobs: queue.SimpleQueue[Job | None] = queue.SimpleQueue()

    def read() -> None:
        with suppress(Exception):  # the end of the input, or a job that cannot be read here
            while True:
                jobs.put(pickle.load(sys.stdin.buffer))
        jobs.put(None)

    import_module("torch_eral.kernels.cpu.backend")
    threading.Thread(target=read, daemon=True).start()
    try:
        while job := jobs.get(timeout=IDLE_SECONDS):
            module, name, signature = job
            getattr(import_module(module), name).compile(signature)
    finally:  # also when idle; an ordinary exit would wait for the reader's lock on the input
        os._exit(0)
