"""A process of our own that evaluates one design at a time, and can be ended with all it began.

It is a fresh interpreter, since a fork would inherit torch's threads and CUDA's state broken.
"""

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
from torch_eral.evaluation.logs import LogEntry
from torch_eral.evaluation.pickling import PickledTask
from torch_eral.evaluation.processes import GRACE_SECONDS, describe_exit, end_descendants
from torch_eral.evaluation.remote import Reply
from torch_eral.evaluation.serving import READY
from torch_eral.evaluation.task import failure

POLL_SECONDS = 0.05
START = (
    "import json, sys; sys.path[:] = json.loads(sys.argv[1]); "
    "from torch_eral.evaluation.serving import serve; serve(*map(int, sys.argv[2:]))"
)


class Worker:
    """The caller's end. The process starts on first use, and again after it was lost.

    ``log`` gets what the function logs. Once ``cancelled()``, a running evaluation is ended.
    """

    def __init__(self, log: Callable[[LogEntry], object], cancelled: Callable[[], bool]) -> None:
        self._log, self._cancelled = log, cancelled
        self._process: subprocess.Popen[bytes] | None = None
        self._environment: dict[str, str] = {}
        self._task: PickledTask | None = None

    def evaluate(
        self,
        task: PickledTask,
        argument: Any,
        timeout: float | None,
        environment: Mapping[str, str],
    ) -> Reply:
        try:
            if self._process is not None and (
                self._environment != environment or self._process.poll() is not None
            ):
                self.close()
            if self._process is None:
                self._start(dict(environment))
            # Loaded apart, so that imports do not count against the timeout.
            if self._task != task and (fault := self._request("load", task, None)):
                if isinstance(fault, Reply):
                    fault = f"a worker cannot load fn ({fault.evaluation.error})"
                raise RuntimeError(fault)
            self._task = task
            reply: Reply = self._request("call", argument, timeout)
        except BaseException:
            self._end()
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
                    self._process.wait(GRACE_SECONDS)
        finally:
            self._end()

    def _end(self) -> None:
        if (process := self._process) is None:
            return
        try:
            if process.poll() is None:
                _ask_to_end(process)
        finally:
            process.kill()
            if sys.platform != "win32":  # what a crashed worker has left
                with suppress(OSError):
                    os.killpg(process.pid, signal.SIGKILL)
        process.wait()
        with suppress(OSError):
            assert process.stdin is not None
            process.stdin.close()
        self._process = self._task = None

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
                creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
            )
        finally:
            for descriptor in shared:
                os.close(descriptor)
        self._environment = environment
        self._messages: queue.SimpleQueue[tuple[str, Any]] = queue.SimpleQueue()
        pipes = self._process.stdout, self._messages
        threading.Thread(target=_listen, args=pipes, daemon=True).start()

    def _send(self, request: object) -> None:
        assert self._process is not None and self._process.stdin is not None
        with suppress(OSError):  # it has died, which the wait for its reply will show
            pickle.dump(request, self._process.stdin)
            self._process.stdin.flush()

    def _request(self, kind: str, content: Any, timeout: float | None) -> Any:
        assert self._process is not None
        self._send((kind, content))
        begun, notes = time.monotonic(), ""
        while not self._cancelled():
            status = self._process.poll()  # before the wait: its last reply may be on the way
            try:
                label, message = self._messages.get(timeout=POLL_SECONDS)
            except queue.Empty:
                label, message = "silence", None
            seconds = time.monotonic() - begun
            if label == "reply":
                return message
            if label == "note":
                notes += f". {message}"
            elif label == "log":
                self._log(message)
            elif status is not None:
                self._end()
                text = f"the worker process {describe_exit(status)}{notes}"
                return Reply(failure("crash", RuntimeError(text), seconds))
            if seconds > (timeout or math.inf):
                self._end()
                text = f"no answer within the timeout of {timeout:g} s{notes}"
                return Reply(failure("timeout", TimeoutError(text), seconds))
        raise CancelledError


def _ask_to_end(process: "subprocess.Popen[bytes]") -> None:
    """Its descendants go first, since Python kills a child that it was waiting for."""
    psutil = optional_module("psutil", "workers")
    with suppress(psutil.Error, OSError):
        worker = psutil.Process(process.pid)
        worker.suspend()  # or it might start more
        with suppress(OSError):  # Windows has no console to send it through
            process.send_signal(getattr(signal, "CTRL_BREAK_EVENT", signal.SIGTERM))
        end_descendants(process.pid)
        # Any thread may take the signal, but only the main one acts on it, and it may be asleep.
        # Each resumption wakes it.
        deadline = time.monotonic() + GRACE_SECONDS
        while process.poll() is None and time.monotonic() < deadline:
            worker.resume()
            time.sleep(POLL_SECONDS)


def _listen(pipe: IO[bytes], messages: "queue.SimpleQueue[tuple[str, Any]]") -> None:
    with pipe, suppress(EOFError, pickle.UnpicklingError):
        for line in pipe:
            if line.endswith(READY):
                break
        while True:
            messages.put(pickle.load(pipe))
