"""Compiled kernels on disk.

numba's own cache looks only at a kernel's file, so it misses a change to a constant or a routine
from another, and it trusts whatever it reads. Here a file carries a stamp of all the source that
went into the kernel, and a checksum. No fault of the cache ends a search.
"""

import hashlib
import os
import sys
import uuid
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from numbers import Number
from pathlib import Path
from types import ModuleType
from typing import Any

import numba
import numpy as np

from torch_eral.kernels.cpu.internals import CompiledFormat, NullCache

_DIGEST_BYTES = hashlib.sha256().digest_size


class KernelCache(NullCache):  # type: ignore[misc]
    """A file for each signature of one kernel: a checksum, the stamp, then numba's own data."""

    def __init__(self, function: Callable[..., None]) -> None:
        self._name = f"{function.__module__.rpartition('.')[2]}.{function.__name__}"
        self._folder: Path | None = None
        with suppress(RuntimeError, OSError):  # no folder to write to, or no source to read
            self._stamp = source_stamp(sys.modules[function.__module__])
            self._format = CompiledFormat(function)
            self._folder = self._format.folder()

    @property
    def writable(self) -> bool:
        return self._folder is not None

    def holds(self, signature: Any) -> bool:
        return self.writable and self._read(self._file(signature)) is not None

    def load_overload(self, signature: Any, context: Any) -> Any:
        data = self._read(self._file(signature)) if self.writable else None
        return None if data is None else self._format.loads(data, context)

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if not self.writable:
            _warn_unsaved("no folder for them can be written to")
            return
        content = self._stamp + self._format.dumps(compiled)
        try:
            _replace(self._file(signature), _digest(content) + content)
        except OSError as error:
            _warn_unsaved(f"{self._folder}: {error.strerror}")

    def _file(self, signature: Any) -> Path:
        assert self._folder is not None
        target = (signature, self._format.processor(), sys.implementation.cache_tag)
        return self._folder / f"{self._name}.{_digest(repr(target).encode()).hex()[:16]}.nbc"

    def _read(self, file: Path) -> bytes | None:
        """numba's data, if the file is whole and was compiled from the present source."""
        try:
            stored = file.read_bytes()
        except OSError:
            return None
        checksum, content = stored[:_DIGEST_BYTES], stored[_DIGEST_BYTES:]
        if checksum != _digest(content):
            _warn_once(f"cached CPU kernels in {self._folder} were damaged, and are compiled again")
            return None
        return content[_DIGEST_BYTES:] if content.startswith(self._stamp) else None


def source_stamp(module: ModuleType) -> bytes:
    """A digest of what can go into a module's kernels.

    That is its source and the values of its constants, wherever they were defined, and the same
    for each module of this package from which it has a function or a class.
    """
    parts, modules = [numba.__version__.encode()], [module]
    for current in modules:  # the list grows as imports are found
        parts.append(_source_digest(current))
        for name, value in vars(current).items():
            if name.startswith("__"):
                continue
            if isinstance(value, Number | str | tuple | np.generic | np.ndarray):
                constant = (value.dtype, value.tolist()) if isinstance(value, np.ndarray) else value
                parts.append(f"{name}={constant!r}".encode())
            elif (home := _home(value)) is not None and home not in modules:
                modules.append(home)
    return _digest(b"\n".join(parts))


def _home(value: object) -> ModuleType | None:
    """The module of this package that ``value`` is, or was defined in."""
    name = value.__name__ if isinstance(value, ModuleType) else getattr(value, "__module__", "")
    return sys.modules[name] if str(name).startswith("torch_eral.") else None


@cache
def _source_digest(module: Any) -> bytes:
    """Read once, on import, since the file may be edited while this process runs."""
    return _digest(module.__spec__.loader.get_data(module.__file__))


def _digest(content: bytes) -> bytes:
    return hashlib.sha256(content).digest()


def _replace(file: Path, content: bytes) -> None:
    """Write in one step, since other processes may be reading."""
    file.parent.mkdir(parents=True, exist_ok=True)
    draft = file.with_suffix(f".{uuid.uuid4().hex[:16]}.tmp")
    try:
        draft.write_bytes(content)
        os.replace(draft, file)
    finally:
        draft.unlink(missing_ok=True)


def _warn_unsaved(cause: str) -> None:
    _warn_once(
        f"the compiled CPU kernels cannot be kept ({cause}), so each process compiles them again: "
        "set NUMBA_CACHE_DIR to a writable folder"
    )


@cache
def _warn_once(message: str) -> None:
    warnings.warn(message, RuntimeWarning, stacklevel=2)
