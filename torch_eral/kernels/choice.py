"""The choice between backends."""

import torch

from torch_eral.arguments import unknown_name
from torch_eral.kernels.backend import Backend

BACKENDS = ("auto", "torch", "numba", "triton")


def choose_backend(name: str, device: torch.device) -> Backend:
    if name not in BACKENDS:
        raise unknown_name("backend", name, BACKENDS)
    if name == "numba" and device.type != "cpu":
        raise ValueError(f"backend='numba' runs on the CPU, not on {device}: use backend='auto'")
    if name == "numba" or (name == "auto" and device.type == "cpu"):
        try:
            from torch_eral.kernels.cpu.backend import NumbaBackend
        except ImportError as error:
            if name == "numba":
                raise ValueError(
                    f"backend='numba' needs numba ({error}): install it, or use backend='torch'"
                ) from error
        else:
            return NumbaBackend()
    return Backend()
