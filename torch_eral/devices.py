"""Which device and dtype a search uses."""

import re
from typing import Any

import torch
from torch import Tensor

from torch_eral.arguments import OptionError, brief

DTYPES = {"float32": torch.float32, "float64": torch.float64}
DEVICE_TYPES = ("cpu", "cuda")
# How torch refuses tensors on two devices, and NumPy a tensor on a GPU.
_MISPLACED = re.compile(
    r"same device|different devices|expected device|device type tensor|and weight type"
    r"|is on (cpu|cuda)|not on the expected",
    re.IGNORECASE,
)


def is_about_devices(error: BaseException) -> bool:
    """Whether the error says that tensors were not where they had to be."""
    return _MISPLACED.search(str(error)) is not None


def read_device(device: Any, home: Tensor | None) -> torch.device:
    """The one asked for; else that of ``home``, a tensor of the model or of the bounds."""
    if home is not None and home.is_meta:
        raise ValueError(
            "the model is on the 'meta' device, where it has no weights: load them onto 'cpu' "
            "or 'cuda'"
        )
    if device is None:
        if home is not None and home.device.type not in DEVICE_TYPES:
            raise OptionError(
                f"the model or its bounds are on {str(home.device)!r}, where no search can run: "
                "move them with .to('cpu') or .to('cuda'), or give `device`='cpu'"
            )
        if home is not None:
            return home.device
        return torch.device("cuda" if torch.cuda.is_available() else "cpu")
    try:
        chosen = torch.device(device)
    except (RuntimeError, TypeError) as error:
        raise OptionError(
            f"`device`={brief(device)} is no device: use 'cpu', 'cuda' or 'cuda:1'"
        ) from error
    if chosen.type not in DEVICE_TYPES:
        raise OptionError(f"`device`={brief(device)} is not supported: use 'cpu' or 'cuda'")
    if chosen.type == "cuda" and not torch.cuda.is_available():
        raise OptionError(
            f"`device`={device!r}, but torch {torch.__version__} finds no CUDA device here: "
            "use `device`='cpu', or install a CUDA build of torch on a machine with a GPU"
        )
    if chosen.type == "cuda" and chosen.index and chosen.index >= torch.cuda.device_count():
        raise OptionError(
            f"`device`={device!r}, but there are {torch.cuda.device_count()} CUDA devices: "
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
        raise ValueError(f"dtype must be torch.float32 or torch.float64, not {brief(dtype)}")
    return chosen


def dtype_name(dtype: torch.dtype) -> str:
    return str(dtype).removeprefix("torch.")
