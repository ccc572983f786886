"""Sending a task to another process, with the caller's folder, logging and variables."""

import os
import pickle
import socket
import sys
import threading
import warnings
from contextlib import suppress
from functools import reduce
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

from torch_eral.arguments import listed, optional_module
from torch_eral.evaluation.logs import LoggerSetup, logger_setups, mirror_loggers
from torch_eral.evaluation.reach import Reach, VariablePath
from torch_eral.evaluation.task import Task


class PickledTask(NamedTuple):
    sender: tuple[str, int]
    folder: str
    path: list[str]
    environment: dict[str, str]  # the variables that the caller's program has set
    state: dict[VariablePath, bytes]
    loggers: list[LoggerSetup]
    script: str | None  # the file of the caller's __main__
    task: bytes


def pickle_task(task: Task) -> PickledTask:
    reach = Reach()
    try:
        pickled = reach.pickled((task, _Later(reach.by_value)))
    except Exception as error:
        raise TypeError(
            f"fn cannot be sent to another process ({error}): create what does not pickle "
            "inside fn, or use executor=concurrent.futures.ThreadPoolExecutor(...)"
        ) from error
    state, left_out = reach.state()
    if left_out:
        warnings.warn(
            f"workers cannot see the present value of {listed(left_out)}, which cannot be "
            "pickled: each has the value that importing its module gives",
            RuntimeWarning,
            stacklevel=2,
        )
    at_start = optional_module("psutil", "workers").Process().environ()
    environment = {key: value for key, value in os.environ.items() if at_start.get(key) != value}
    path = [*map(os.path.abspath, sys.path), *reach.roots()]
    script = getattr(sys.modules["__main__"], "__file__", None)
    return PickledTask(
        _this_process(), os.getcwd(), path, environment, state, logger_setups(), script, pickled
    )


_opening = threading.Lock()
_opened: tuple[PickledTask, Task, list[str]] | None = None


def unpickle_task(sent: PickledTask) -> tuple[Task, list[str]]:
    """The task, and what of the caller's this process cannot see. Done once for equal ones."""
    global _opened
    with _opening:
        if _opened is None or _opened[0] != sent:
            elsewhere = sent.sender != _this_process()
            unseen = _adopt(sent) if elsewhere else []
            task, by_value = pickle.loads(sent.task)
            if elsewhere:
                _make_importable(by_value, sent.script)
            _opened = sent, task, unseen
        return _opened[1:]


def _this_process() -> tuple[str, int]:
    return socket.gethostname(), os.getpid()


def _adopt(sent: PickledTask) -> list[str]:
    unseen = []
    try:
        os.chdir(sent.folder)
    except OSError:
        unseen.append(f"the working folder {sent.folder}")
    os.environ.update(sent.environment)
    mirror_loggers(sent.loggers)
    sys.path += [folder for folder in dict.fromkeys(sent.path) if folder not in sys.path]
    modules = {place[0]: import_module(place[0]) for place in sent.state}
    for place, pickled in sent.state.items():
        try:
            owner = reduce(getattr, place[1:-1], modules[place[0]])
            # An equal value stays, since code may know it by identity, as it does a sentinel.
            if not _holds(owner, place[-1], pickled):
                setattr(owner, place[-1], pickle.loads(pickled))
        except Exception:
            unseen.append(f"the present value of {'.'.join(place)}")
    return unseen


def _make_importable(definitions: list[Any], script: str | None) -> None:
    """Give a script's functions and classes their names here, as `multiprocessing` needs."""
    for definition in definitions:
        home = definition.__module__
        if home not in sys.modules and "." not in home and find_spec(home) is None:
            sys.modules[home] = ModuleType(home)
        if home in sys.modules:
            setattr(sys.modules[home], definition.__name__, definition)
    # A process that is spawned and not forked imports the script, which must guard against it.
    with suppress(OSError):
        if script is not None and b"__main__" in Path(script).read_bytes():
            vars(sys.modules["__main__"]).setdefault("__file__", script)


class _Later(NamedTuple):
    """Pickles a list as it stands once the pickler has come this far."""

    entries: list[Any]

    def __reduce__(self) -> tuple[Any, ...]:
        return list, (tuple(self.entries),)


def _holds(owner: object, name: str, pickled: bytes) -> bool:
    with suppress(Exception):
        return Reach().pickled(vars(owner)[name]) == pickled
    return False
