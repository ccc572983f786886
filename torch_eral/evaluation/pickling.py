"""Sending a task to another process, with the caller's folder and state.

Pickle sends a function of a module as its name, so a worker would run it with the variables that
the import gave it. We add the present values of those that the function can reach.
"""

import dis
import io
import os
import pickle
import site
import socket
import sys
import sysconfig
import threading
import warnings
from collections.abc import Iterator
from contextlib import suppress
from functools import cache, reduce
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple

from torch_eral.arguments import listed, optional_module
from torch_eral.evaluation.logs import LoggerSetup, logger_setups, mirror_loggers
from torch_eral.evaluation.task import Task

Place = tuple[str, ...]  # a module's name, and the attributes that lead from it to a variable


class PickledTask(NamedTuple):
    sender: tuple[str, int]
    folder: str
    path: list[str]
    environment: dict[str, str]  # the variables that the caller's program has set
    state: dict[Place, bytes]
    loggers: list[LoggerSetup]
    script: str | None  # the file of the caller's __main__
    task: bytes


def pickle_task(task: Task) -> PickledTask:
    reach = _Reach()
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


def is_users_file(file: str) -> bool:
    """Whether it lies outside Python, the installed packages and this one."""
    path = Path(file).resolve()
    return path.is_file() and not any(map(path.is_relative_to, _libraries()))


@cache
def _libraries() -> list[Path]:
    installed = [sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()]
    return [Path(__file__).resolve().parents[1], *(Path(folder).resolve() for folder in installed)]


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
        return _Reach().pickled(vars(owner)[name]) == pickled
    return False


class _Reach:
    """Pickles values, and notes which of the user's modules and names their code mentions."""

    def __init__(self) -> None:
        self.cloudpickle = optional_module("cloudpickle.cloudpickle", "workers")
        self.owners: dict[Place, Any] = {}  # the modules and classes that a worker will import
        self.names: set[str] = set()
        self.by_value: list[Any] = []  # the functions and classes of a script
        self.seen: dict[int, object] = {}

    def pickled(self, value: object) -> bytes:
        note = self._note

        class Pickler(self.cloudpickle.Pickler):  # type: ignore[name-defined,misc]
            def reducer_override(self, part: object) -> Any:
                note(part)
                return super().reducer_override(part)

        buffer = io.BytesIO()
        Pickler(buffer).dump(value)
        return buffer.getvalue()

    def state(self) -> tuple[dict[Place, bytes], list[str]]:
        """The variables within reach, and the names of those that do not pickle."""
        found: dict[Place, bytes | None] = {}
        while more := {place: v for place, v in self._variables() if place not in found}:
            for place, value in more.items():
                try:
                    found[place] = self.pickled(value)
                except Exception:
                    found[place] = None
        state = {place: found[place] or b"" for place in sorted(found) if found[place]}
        return state, [".".join(place) for place in found if place not in state]

    def roots(self) -> list[str]:
        """Where the modules were imported from: a relative path may lead elsewhere by now."""
        files = {place[0]: Path(sys.modules[place[0]].__file__ or "") for place in self.owners}
        return [
            str(file.resolve().parents[name.count(".") + (file.stem == "__init__")])
            for name, file in files.items()
        ]

    def _variables(self) -> Iterator[tuple[Place, object]]:
        for place, owner in list(self.owners.items()):
            for name, value in list(vars(owner).items()):
                if isinstance(owner, type) and (hasattr(value, "__get__") or type(value) is owner):
                    continue  # a method, or a member of an enumeration
                # Plain settings go along unasked, as code may look them up by a computed name.
                setting = type(value) in (bool, int, float, str) and not name.startswith("_")
                if (name in self.names or setting) and not name.startswith("__"):
                    yield (*place, name), value

    def _note(self, value: Any) -> None:
        if id(value) in self.seen or not (callable(value) or isinstance(value, ModuleType)):
            return
        self.seen[id(value)] = value
        home = getattr(value, "__module__", None)
        if isinstance(value, type | FunctionType) and self._is_script(home):
            named = getattr(sys.modules.get(home or ""), value.__name__, None)
            self.by_value += [value] * (named is value)
        if isinstance(value, ModuleType):
            if self._is_imported(value.__name__):
                self.owners[(value.__name__,)] = value
        elif isinstance(value, type):
            self._note_class(value)
        elif isinstance(value, FunctionType):
            self._note_function(value)
        self._note(getattr(value, "__dict__", {}).get("__wrapped__"))

    def _note_function(self, function: FunctionType) -> None:
        home, package = (function.__globals__.get(key) for key in ("__name__", "__package__"))
        if home != "__main__" and not is_users_file(function.__code__.co_filename):
            return
        if "<" not in function.__qualname__:  # a lambda or a local function travels by value
            self._note(sys.modules.get(home or ""))
        for step in _instructions(function.__code__):
            if isinstance(step.argval, str):
                self.names.add(step.argval)
            if step.opname == "IMPORT_NAME":
                for name in (step.argval, f"{package}.{step.argval}".rstrip(".")):
                    self._note(sys.modules.get(name))
        for cell in function.__closure__ or ():
            with suppress(ValueError):  # an empty cell
                self._note(cell.cell_contents)

    def _note_class(self, kind: type) -> None:
        if self._is_imported(kind.__module__) and "<" not in kind.__qualname__:
            self.owners[(kind.__module__, *kind.__qualname__.split("."))] = kind
            for member in (*kind.__bases__, *vars(kind).values()):
                self._note(getattr(member, "__func__", None) or getattr(member, "fget", member))

    def _is_imported(self, name: str) -> bool:
        """Whether it is a module of the user's whose functions travel by name."""
        file = getattr(sys.modules.get(name), "__file__", None) or ""
        return not self._is_script(name) and file.endswith(".py") and is_users_file(file)

    def _is_script(self, name: str | None) -> bool:
        """Whether its functions travel by value."""
        return name == "__main__" or name in self.cloudpickle.list_registry_pickle_by_value()


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _instructions(constant)
