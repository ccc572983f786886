"""What runs inside a worker process. Requests and replies are pickles on its standard streams."""

import atexit
import ctypes
import os
import pickle
import signal
import sys
import threading
import time
from contextlib import suppress
from functools import partial
from typing import IO, Any

from torch_eral.arguments import optional_module
from torch_eral.evaluation import remote
from torch_eral.evaluation.pickling import PickledTask
from torch_eral.evaluation.processes import GRACE_SECONDS, end_descendants, is_alive

READY = b"torch_eral worker ready\n"  # what comes before it was printed while Python started
PR_SET_CHILD_SUBREAPER = 36
END_SIGNAL = getattr(signal, "SIGBREAK", signal.SIGTERM)

_to_caller: IO[bytes] | None = None


class _AskedToEnd(BaseException):
    """Unwinds the function, so that its ``finally`` and ``with`` blocks run."""


def add_to_failure(text: str) -> None:
    """Add to the message that this evaluation will get if it times out or its worker crashes."""
    if _to_caller is not None:
        _tell_caller("note", text)


def serve(caller: int, output: int = 2) -> None:
    """Answer the process ``caller``. What the function prints goes to the descriptor ``output``."""
    requests = _take_over_streams(output)
    if sys.platform == "linux":  # a process that detaches itself stays our descendant
        ctypes.CDLL(None).prctl(PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)
    atexit.register(end_descendants, os.getpid())
    signal.signal(END_SIGNAL, _unwind)
    if sys.platform != "win32":
        signal.signal(signal.SIGCONT, lambda *_: None)  # only a handled signal interrupts a wait
        os.register_at_fork(after_in_child=lambda: signal.signal(END_SIGNAL, signal.SIG_DFL))
    watched = optional_module("psutil", "workers").Process(caller)
    threading.Thread(target=_end_with, args=(watched,), daemon=True).start()
    with suppress(EOFError, BrokenPipeError, _AskedToEnd):
        while (request := pickle.load(requests)) is not None:
            kind, content = request
            if kind == "load":
                task = content
                reply: object = _loading_fault(task)
            else:
                reply = remote.answer(task, content, partial(_tell_caller, "log"))
            sys.stdout.flush()
            _tell_caller("reply", reply)
            _reap_orphans()
    signal.signal(END_SIGNAL, signal.SIG_IGN)  # exit handlers run to their end


def _take_over_streams(output: int) -> IO[bytes]:
    """Keep standard input and output for talking to the caller, and give the requests."""
    global _to_caller
    sys.stdout.flush()
    requests, _to_caller = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(output, 1)
    if output != 2:
        os.close(output)
    _to_caller.write(READY)
    _to_caller.flush()
    return requests


def _tell_caller(label: str, content: object) -> None:
    assert _to_caller is not None
    _to_caller.write(pickle.dumps((label, content)))  # in one piece, as any thread may log
    _to_caller.flush()


def _unwind(*_: object) -> None:
    raise _AskedToEnd


def _loading_fault(task: PickledTask) -> str | None:
    try:
        remote.load(task)
    except RuntimeError as error:
        return str(error)
    return None


def _reap_orphans() -> None:
    if sys.platform == "linux":
        with suppress(ChildProcessError):
            while os.waitpid(-1, os.WNOHANG)[0]:
                pass


def _end_with(caller: Any) -> None:
    """A caller that is killed cannot end its workers."""
    while is_alive(caller):
        time.sleep(0.2)
    end_descendants(os.getpid())
    if sys.platform != "win32":
        os.kill(os.getpid(), END_SIGNAL)
        time.sleep(GRACE_SECONDS)
        os.killpg(0, signal.SIGKILL)
    os._exit(1)
