"""The choice between backends."""

import warnings
from functools import cache

import torch

from torch_eral.arguments import unknown_name
from torch_eral.kernels.backend import Backend
from torch_eral.kernels.baselines import BaselineKernels
from torch_eral.kernels.cpu.collector import collector_paused

BACKENDS = ("auto", "torch", "numba", "triton")


def choose_backend(name: str, device: torch.device) -> Backend:
    if name not in BACKENDS:
        raise unknown_name("backend", name, BACKENDS)
    if name == "torch":
        return Backend()
    on_cpu = device.type == "cpu"
    kernels = name if name != "auto" else "numba" if on_cpu else "triton"
    try:
        backend = _numba(device) if kernels == "numba" else _triton(device)
    except ImportError as error:
        if name == "auto":  # numba is a required dependency; Triton is absent on many systems
            return _slower(f"numba cannot be imported ({error})") if on_cpu else Backend()
        raise ValueError(
            f"backend={name!r} needs {name} ({error}): install it, or use backend='torch'"
        ) from error
    if name == "auto" and kernels == "triton" and not _triton_works(_indexed(device)):
        return Backend()
    return backend


@cache
def baseline_kernels(backend: str) -> BaselineKernels:
    """Imported late, so that the other algorithms do not pay for them."""
    if backend != "numba":
        return BaselineKernels()
    from torch_eral.kernels.cpu.baselines import NumbaBaselineKernels

    return NumbaBaselineKernels()


def _numba(device: torch.device) -> Backend:
    if device.type != "cpu":
        raise ValueError(f"backend='numba' runs on the CPU, not on {device}: use backend='auto'")
    with collector_paused():
        import numba

        if numba.config.DISABLE_JIT:  # the kernels' vector instructions exist only when compiled
            return _slower("NUMBA_DISABLE_JIT is set")
        from torch_eral.kernels.cpu.backend import NumbaBackend
    return NumbaBackend()


def _triton(device: torch.device) -> Backend:
    from torch_eral.kernels.cuda.launch import INTERPRETED

    if device.type != "cuda" and not INTERPRETED:
        raise ValueError(
            f"backend='triton' runs on CUDA, not on {device}: use device='cuda' or backend='auto' "
            "(to test its kernels on the CPU, start Python with TRITON_INTERPRET=1)"
        )
    from torch_eral.kernels.cuda.backend import TritonBackend

    return TritonBackend()


def _indexed(device: torch.device) -> torch.device:
    """``cuda`` as the device that it means now."""
    return torch.empty(0, device=device).device


@cache
def _triton_works(device: torch.device) -> bool:
    from torch_eral.kernels.cuda.check import first_difference

    try:
        operation = first_difference(device)
    except Exception as error:  # a compiler, a driver or an old card may fail in any way
        fault = f"failed ({type(error).__name__}: {error})"
    else:
        if operation is None:
            return True
        fault = f"differ from the torch backend in {operation}"
    _slower(f"the Triton kernels on {device} {fault}")
    return False


def _slower(cause: str) -> Backend:
    """The torch backend, with a warning that says why."""
    warnings.warn(
        f"{cause}, so the slower torch backend is used: backend='torch' skips this check",
        RuntimeWarning,
        stacklevel=5,
    )
    return Backend()
