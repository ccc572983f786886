"""The choice between backends."""

import torch

from torch_eral.arguments import unknown_name
from torch_eral.kernels.backend import Backend
from torch_eral.kernels.cpu.collector import collector_paused
from torch_eral.kernels.guard import slower

BACKENDS = ("auto", "torch", "numba", "triton")


def choose_backend(name: str, device: torch.device) -> Backend:
    """``auto`` takes the device's kernels under a `Guard`, or else torch with a warning."""
    if name not in BACKENDS:
        raise unknown_name("backend", name, BACKENDS)
    if name == "torch":
        return Backend()
    if name == "numba" and device.type != "cpu":
        raise ValueError(f"backend='numba' runs on the CPU, not on {device}: use backend='auto'")
    auto = name == "auto"
    library = name if not auto else "numba" if device.type == "cpu" else "triton"
    try:
        backend = _numba(auto) if library == "numba" else _triton(auto)
    except Exception as error:  # a version that we do not know may fail in any way
        cause = f"{type(error).__name__}: {error}"
        if auto:
            return slower(f"{library} cannot be imported ({cause})")
        raise ValueError(
            f"backend={name!r} needs {name} ({cause}): install it, or use backend='torch'"
        ) from error
    if library == "triton" and device.type != "cuda":
        _check_interpreted(device)
    return backend


def _numba(guarded: bool) -> Backend:
    with collector_paused():
        import numba

        if numba.config.DISABLE_JIT:  # the kernels' vector instructions exist only when compiled
            return slower("NUMBA_DISABLE_JIT is set")
        from torch_eral.kernels.cpu.backend import NumbaBackend
        from torch_eral.kernels.cpu.guard import NumbaGuard
    return NumbaGuard() if guarded else NumbaBackend()


def _triton(guarded: bool) -> Backend:
    from torch_eral.kernels.cuda.backend import TritonBackend
    from torch_eral.kernels.cuda.guard import TritonGuard

    return TritonGuard() if guarded else TritonBackend()


def _check_interpreted(device: torch.device) -> None:
    from torch_eral.kernels.cuda.launch import INTERPRETED

    if not INTERPRETED:
        raise ValueError(
            f"backend='triton' runs on CUDA, not on {device}: use device='cuda' or backend='auto' "
            "(to test its kernels on the CPU, start Python with TRITON_INTERPRET=1)"
        )
