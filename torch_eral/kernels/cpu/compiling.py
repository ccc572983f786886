"""The decorators that make numba functions. Kernels release the GIL and take a range of runs."""

from collections.abc import Callable
from contextlib import nullcontext
from contextvars import ContextVar
from typing import Any

import numba

from torch_eral.kernels.cpu import background
from torch_eral.kernels.cpu.cache import KernelCache
from torch_eral.kernels.cpu.collector import collector_paused
from torch_eral.kernels.cpu.internals import intercept

_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}

# Set by a caller that would rather have `PendingError` than wait for a kernel.
impatient = ContextVar("impatient", default=False)


class PendingError(Exception):
    """Another process is compiling the kernel."""


class CompileError(RuntimeError):
    """numba could not compile or load a kernel."""


def kernel(function: Callable[..., None]) -> Callable[..., None]:
    """Compile on first use, cached beside the source or else in the user's cache folder."""
    compiled: Any = numba.njit(function, nogil=True, **_OPTIONS)
    cache, load_or_compile = KernelCache(function), compiled.compile

    def compile_for(signature: Any) -> Any:
        job = (function.__module__, function.__name__, signature)
        try:
            missing = not cache.holds(signature)
            if missing and impatient.get() and cache.writable and background.submit(job):
                raise PendingError
            with background.waiting() if missing else nullcontext(), collector_paused():
                background.wait_for(job, lambda: cache.holds(signature))
                return load_or_compile(signature)
        except (PendingError, Warning):  # the user may have turned our warnings into errors
            raise
        except Exception as error:
            raise CompileError(f"{function.__name__}: {type(error).__name__}: {error}") from error

    intercept(compiled, cache, compile_for)
    return compiled  # type: ignore[no-any-return]


def routine(function: Callable[..., Any]) -> Callable[..., Any]:
    """A function that only kernels call."""
    compiled: Callable[..., Any] = numba.njit(function, no_cpython_wrapper=True, **_OPTIONS)
    return compiled
