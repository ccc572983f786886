"""Checks of what an objective function returns. Nothing is reshaped to fit."""

import numpy as np
import torch
from torch import Tensor


def split_output(output: object, n_obj: int) -> tuple[object, object]:
    """The objectives and constraints (or None) in a function's return value."""
    if not isinstance(output, tuple):
        return output, None
    if len(output) != 2:
        raise ValueError(
            f"fn returned a tuple of {len(output)}: return f or (f, g), "
            f"with the {n_obj} objectives stacked as the columns of f"
        )
    return output[0], output[1]


def checked_values(
    f: object, g: object, rows: int, n_obj: int, n_constraints: int, device: torch.device
) -> tuple[Tensor, Tensor | None]:
    """``f [rows, k]`` and ``g [rows, c]`` (None if c is 0) as float32 or float64 tensors."""
    objectives = _matrix("objectives f", f, [rows, n_obj], "n_obj", device)
    if g is None and n_constraints == 0:
        return objectives, None
    if g is None:
        raise ValueError(
            f"n_constraints is {n_constraints}, but only f came back: "
            f"give (f, g) with g of shape {[rows, n_constraints]}"
        )
    constraints = _matrix("constraints g", g, [rows, n_constraints], "n_constraints", device)
    return objectives, constraints if n_constraints else None


def _matrix(
    what: str, values: object, shape: list[int], argument: str, device: torch.device
) -> Tensor:
    tensor = values if isinstance(values, Tensor) else _from_array(what, values, shape)
    if list(tensor.shape) != shape:
        mend = f"return one row per design and one column each, or correct {argument}={shape[1]}"
        if list(tensor.shape) == shape[::-1]:
            mend = "it looks transposed, so stack the columns along axis 1"
        raise ValueError(f"{what}: expected shape {shape}, got {list(tensor.shape)}; {mend}")
    if tensor.dtype not in (torch.float32, torch.float64):
        if tensor.is_complex():
            raise TypeError(f"{what} are complex: return real numbers")
        tensor = tensor.float() if tensor.is_floating_point() else tensor.double()
    return tensor if tensor.device == device else tensor.to(device)


def _from_array(what: str, values: object, shape: list[int]) -> Tensor:
    mend = f"{what} must be a tensor or array of numbers with shape {shape}"
    try:
        array = np.array(values, order="C")
    except (ValueError, TypeError, RuntimeError) as error:
        raise TypeError(f"{mend}: {error}") from error
    if array.dtype.kind not in "biufc":
        raise TypeError(f"{mend}, not {values!r:.80}; mark a failed evaluation with NaN")
    return torch.from_numpy(array)
