"""Which device and dtype a search uses."""

from typing import Any

import torch
from torch import Tensor

DTYPES = {"float32": torch.float32, "float64": torch.float64}


def read_device(device: Any, home: Tensor | None) -> torch.device:
    if device is None:
        if home is not None:
            return home.device
        return torch.device("cuda" if torch.cuda.is_available() else "cpu")
    try:
        chosen = torch.device(device)
    except (RuntimeError, TypeError) as error:
        raise ValueError(
            f"device={device!r} is no device: use 'cpu', 'cuda' or 'cuda:1'"
        ) from error
    if chosen.type not in ("cpu", "cuda"):
        raise ValueError(f"device={device!r} is not supported: use 'cpu' or 'cuda'")
    if chosen.type == "cuda" and not torch.cuda.is_available():
        raise ValueError(
            f"device={device!r}, but torch {torch.__version__} finds no CUDA device here: "
            "use device='cpu', or install a CUDA build of torch on a machine with a GPU"
        )
    if chosen.type == "cuda" and chosen.index and chosen.index >= torch.cuda.device_count():
        raise ValueError(
            f"device={device!r}, but there are {torch.cuda.device_count()} CUDA devices: "
            "use a lower index"
        )
    return chosen


def read_dtype(dtype: Any, home: Tensor | None) -> torch.dtype:
    if dtype is None:
        floating = home is not None and home.is_floating_point()
        found = home.dtype if home is not None and floating else torch.get_default_dtype()
        return torch.promote_types(found, torch.float32)  # half precision cannot hold a search
    chosen = DTYPES.get(dtype) if isinstance(dtype, str) else dtype
    if not isinstance(chosen, torch.dtype) or chosen not in DTYPES.values():
        raise ValueError(f"dtype must be torch.float32 or torch.float64, not {dtype!r}")
    return chosen


def dtype_name(dtype: torch.dtype) -> str:
    return str(dtype).removeprefix("torch.")
