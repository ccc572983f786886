"""Every use of numba's private parts.

A new numba may move or change any of them. Importing or compiling then fails, and
``backend="auto"`` warns and takes the torch backend: see `kernels.choice` and `kernels.cpu.guard`.
"""

import pickle
from collections.abc import Callable
from pathlib import Path
from typing import Any

from numba.core import cgutils, serialize
from numba.core.caching import CompileResultCacheImpl, NullCache
from numba.core.imputils import impl_ret_borrowed
from numba.core.registry import cpu_target

__all__ = ["CompiledFormat", "NullCache", "borrowed", "cgutils", "intercept"]


class CompiledFormat:
    """How numba turns one compiled function into bytes, and where it would keep them."""

    def __init__(self, function: Callable[..., None]) -> None:
        self._numbas = CompileResultCacheImpl(function)

    def folder(self) -> Path:
        return Path(self._numbas.locator.get_cache_path())

    def processor(self) -> Any:
        """What the machine code is made for."""
        return cpu_target.target_context.codegen().magic_tuple()

    def dumps(self, compiled: Any) -> bytes:
        return bytes(serialize.dumps(self._numbas.reduce(compiled)))

    def loads(self, data: bytes, context: Any) -> Any:
        context.refresh()
        return self._numbas.rebuild(context, pickle.loads(data))


def intercept(dispatcher: Any, cache: Any, compile_for: Callable[[Any], Any]) -> None:
    """Make a numba function use that cache, and call ``compile_for`` on new argument types."""
    dispatcher._cache, dispatcher.compile = cache, compile_for  # noqa: SLF001


def borrowed(context: Any, builder: Any, kind: Any, array: Any) -> Any:
    """An intrinsic's result: an array that shares the memory of one of its arguments."""
    return impl_ret_borrowed(context, builder, kind, array._getvalue())  # noqa: SLF001


# numba's slow first set-up, done on import because `choice` pauses garbage collection for that.
cpu_target.target_context.refresh()
