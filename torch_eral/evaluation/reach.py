"""Which variables of the user's modules a function can reach.

Pickle sends a function of a module as its name, so a worker would run it with the values that the
import gave those variables, and not with their present ones.
"""

import dis
import io
import site
import sys
import sysconfig
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

from torch_eral.arguments import optional_module

VariablePath = tuple[str, ...]  # a module's name, and the attributes that lead to a variable


def is_users_file(file: str) -> bool:
    """Whether it lies outside Python, the installed packages and this one."""
    path = Path(file).resolve()
    return path.is_file() and not any(map(path.is_relative_to, _libraries()))


@cache
def _libraries() -> list[Path]:
    installed = [sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()]
    return [Path(__file__).resolve().parents[1], *(Path(folder).resolve() for folder in installed)]


class Reach:
    """Pickles values, and notes which of the user's modules and names their code mentions."""

    def __init__(self) -> None:
        self.cloudpickle = optional_module("cloudpickle.cloudpickle", "workers")
        self.owners: dict[VariablePath, Any] = {}  # the modules and classes that a worker imports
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

    def state(self) -> tuple[dict[VariablePath, bytes], list[str]]:
        """The variables within reach, and the names of those that do not pickle."""
        found: dict[VariablePath, bytes | None] = {}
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

    def _variables(self) -> Iterator[tuple[VariablePath, object]]:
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
