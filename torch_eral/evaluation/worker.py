"""A process of our own that evaluates one design at a time, and can be ended with all it began.

It is a fresh interpreter, since a fork would inherit torch's threads and CUDA's state broken.
Requests and replies are pickles on its standard input and output.
"""

import atexit
import ctypes
import json
import math
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Mapping
from concurrent.futures import CancelledError
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

from torch_eral.arguments import optional_module
from torch_eral.evaluation import remote
from torch_eral.evaluation.outcome import Outcome, failure
from torch_eral.evaluation.parcel import Parcel

POLL_SECONDS = 0.05
EXIT_SECONDS = 5  # for a worker's own exit handlers
PR_SET_CHILD_SUBREAPER = 36
START = (
    "import json, sys; sys.path[:] = json.loads(sys.argv[1]); "
    "from torch_eral.evaluation.worker import serve; serve(*map(int, sys.argv[2:]))"
)


class Worker:
    """The caller's end. The process starts on first use, and again after it was lost."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self._environment: dict[str, str] = {}
        self._parcel: Parcel | None = None

    def evaluate(
        self,
        parcel: Parcel,
        argument: Any,
        timeout: float | None,
        environment: Mapping[str, str],
        cancelled: Callable[[], bool],
    ) -> remote.Reply | Outcome:
        try:
            if self._process is not None and (
                self._environment != environment or self._process.poll() is not None
            ):
                self.close()
            if self._process is None:
                self._start(dict(environment))
            # Loaded apart, so that imports do not count against the timeout.
            if self._parcel != parcel and (
                trouble := self._request("load", parcel, None, cancelled)
            ):
                if isinstance(trouble, Outcome):
                    trouble = f"a worker cannot load fn ({trouble.error})"
                raise RuntimeError(trouble)
            self._parcel = parcel
            reply: remote.Reply | Outcome = self._request("call", argument, timeout, cancelled)
        except BaseException:
            self.kill()
            raise
        return reply

    def dismiss(self) -> None:
        """Tell it to exit, without waiting."""
        if self._process is not None:
            self._send(None)

    def close(self) -> None:
        self.dismiss()
        try:
            if self._process is not None:
                with suppress(subprocess.TimeoutExpired):
                    self._process.wait(EXIT_SECONDS)
        finally:
            self.kill()

    def kill(self) -> None:
        if (process := self._process) is None:
            return
        if process.poll() is None:
            psutil = optional_module("psutil", "workers")
            with suppress(psutil.Error):
                psutil.Process(process.pid).suspend()  # or it might start more
            _end_descendants(process.pid)
            process.kill()
        if os.name == "posix":  # what a crashed worker has left
            with suppress(OSError):
                os.killpg(process.pid, signal.SIGKILL)
        process.wait()
        with suppress(OSError):
            assert process.stdin is not None
            process.stdin.close()
        self._process = self._parcel = None

    def _start(self, environment: dict[str, str]) -> None:
        path = json.dumps([*map(os.path.abspath, sys.path), str(Path(__file__).parents[2])])
        shared = []  # our standard output, for what the function prints
        if os.name == "posix":
            with suppress(OSError):
                shared.append(os.dup(1))
        try:
            self._process = subprocess.Popen(
                [sys.executable, "-c", START, path, str(os.getpid()), *map(str, shared)],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env=environment,
                pass_fds=shared,
                start_new_session=True,
            )
        finally:
            for descriptor in shared:
                os.close(descriptor)
        self._environment = environment
        self._replies: queue.SimpleQueue[tuple[str, Any]] = queue.SimpleQueue()
        pipes = self._process.stdout, self._replies
        threading.Thread(target=_forward, args=pipes, daemon=True).start()

    def _send(self, request: object) -> None:
        assert self._process is not None and self._process.stdin is not None
        with suppress(OSError):  # it has died, which the wait for its reply will show
            pickle.dump(request, self._process.stdin)
            self._process.stdin.flush()

    def _request(
        self, kind: str, content: Any, timeout: float | None, cancelled: Callable[[], bool]
    ) -> Any:
        assert self._process is not None
        self._send((kind, content))
        begun, remarks = time.monotonic(), ""
        while not cancelled():
            status = self._process.poll()  # before the wait: its last reply may be on the way
            try:
                label, reply = self._replies.get(timeout=POLL_SECONDS)
            except queue.Empty:
                seconds = time.monotonic() - begun
                if status is not None:
                    self.kill()
                    text = f"the worker process {describe_exit(status)}{remarks}"
                    return failure("crash", RuntimeError(text), seconds)
                if seconds > (timeout or math.inf):
                    self.kill()
                    text = f"no answer within the timeout of {timeout:g} s{remarks}"
                    return failure("timeout", TimeoutError(text), seconds)
            else:
                if label == "reply":
                    return reply
                remarks += f". {reply}"
        raise CancelledError


def describe_exit(status: int) -> str:
    """
    >>> describe_exit(3), describe_exit(-signal.SIGSEGV)
    ('ended with exit status 3', 'was ended by SIGSEGV')
    """
    with suppress(ValueError):
        return f"was ended by {signal.Signals(-status).name}"
    return f"ended with exit status {status}"


def _forward(pipe: IO[bytes], replies: "queue.SimpleQueue[tuple[str, Any]]") -> None:
    with pipe, suppress(EOFError, pickle.UnpicklingError):
        while True:
            replies.put(pickle.load(pipe))


def _end_descendants(pid: int) -> None:
    psutil = optional_module("psutil", "workers")
    give_up = time.monotonic() + EXIT_SECONDS
    while time.monotonic() < give_up:  # again, for any that were started meanwhile
        running = False
        with suppress(psutil.Error):
            for child in psutil.Process(pid).children(recursive=True):
                with suppress(psutil.Error):
                    if child.status() != psutil.STATUS_ZOMBIE:
                        child.kill()
                        running = True
        if not running:
            return
        time.sleep(0.01)


_to_caller: IO[bytes] | None = None  # set in a worker


def remark(text: str) -> None:
    """Add to the message that this evaluation will get if it times out or its worker crashes."""
    if _to_caller is not None:
        _tell_caller("remark", text)


def _tell_caller(label: str, content: object) -> None:
    assert _to_caller is not None
    pickle.dump((label, content), _to_caller)
    _to_caller.flush()


def serve(caller: int, output: int = 2) -> None:
    """The worker's end. What the function prints goes to the descriptor ``output``."""
    global _to_caller
    requests, _to_caller = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(output, 1)
    if output != 2:
        os.close(output)
    if sys.platform == "linux":  # a process that detaches itself stays our descendant
        ctypes.CDLL(None).prctl(PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)
    atexit.register(_end_descendants, os.getpid())
    if os.name == "posix":
        threading.Thread(target=_end_with, args=(caller,), daemon=True).start()
    with suppress(EOFError, BrokenPipeError):
        while (request := pickle.load(requests)) is not None:
            kind, content = request
            if kind == "load":
                parcel = content
                reply: object = _loaded(parcel)
            else:
                reply = remote.answer(parcel, content)
            sys.stdout.flush()
            _tell_caller("reply", reply)
            _reap_orphans()


def _loaded(parcel: Parcel) -> str | None:
    try:
        remote.load(parcel)
    except RuntimeError as error:
        return str(error)
    return None


def _reap_orphans() -> None:
    if sys.platform == "linux":
        with suppress(ChildProcessError):
            while os.waitpid(-1, os.WNOHANG)[0]:
                pass


def _end_with(caller: int) -> None:
    """A caller that is killed cannot end its workers."""
    while os.getppid() == caller:
        time.sleep(4 * POLL_SECONDS)
    _end_descendants(os.getpid())
    os.killpg(0, signal.SIGKILL)
