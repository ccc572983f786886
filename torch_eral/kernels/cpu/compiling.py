"""The decorators that make numba functions. Kernels release the GIL and take a range of runs."""

from collections.abc import Callable
from typing import Any

import numba
from numba.core.registry import cpu_target

from torch_eral.kernels.cpu.cache import KernelCache
from torch_eral.kernels.cpu.collector import collector_paused

_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: Callable[..., None]) -> Callable[..., None]:
    """Compile on first use, cached beside the source or else in the user's cache folder."""
    compiled: Callable[..., None] = numba.njit(function, nogil=True, **_OPTIONS)
    compiled._cache = KernelCache(function)  # type: ignore[attr-defined]  # noqa: SLF001
    compiled.compile = collector_paused()(compiled.compile)  # type: ignore[attr-defined]
    return compiled


def routine(function: Callable[..., Any]) -> Callable[..., Any]:
    """A function that only kernels call."""
    compiled: Callable[..., Any] = numba.njit(function, no_cpython_wrapper=True, **_OPTIONS)
    return compiled


# numba's slow first set-up, done on import because `choice` pauses garbage collection for that.
cpu_target.target_context.refresh()
