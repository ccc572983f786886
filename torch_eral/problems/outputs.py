"""Checks of what an objective function returns. Nothing is reshaped to fit."""

import difflib
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from torch_eral.arguments import brief
from torch_eral.evaluation.pymoo import EQUALITY_TOLERANCE
from torch_eral.io.labels import is_missing, labelled, unlabelled


class OutputNames(NamedTuple):
    """What a function's outputs are called. An equality holds within ``tolerance``."""

    objectives: tuple[str, ...]
    inequalities: tuple[str, ...] = ()
    equalities: tuple[str, ...] = ()
    tolerance: float = EQUALITY_TOLERANCE

    @property
    def constraints(self) -> tuple[str, ...]:
        return self.inequalities + self.equalities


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


def in_order(f: object, g: object, names: OutputNames, rows: int) -> tuple[object, object]:
    """Outputs with labels as matrices in the problem's order; others as they are.

    Named constraints may be among ``f``. Outputs that the problem does not name are passed over.
    """
    objectives = _by_label(f, names.objectives)
    if objectives is not None:
        f = _stacked([_column(objectives, name, rows) for name in names.objectives])
    limits = None
    if names.constraints:
        limits = objectives if g is None else _by_label(g, names.constraints)
    if limits is not None:
        below = [_column(limits, name, rows) for name in names.inequalities]
        equal = [_column(limits, name, rows).abs() - names.tolerance for name in names.equalities]
        g = _stacked(below + equal)
    return _by_position(f), _by_position(g)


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


def _by_label(values: object, names: Sequence[str]) -> Mapping[Any, Any] | list[Any] | None:
    """Columns by name, or a dict for each design with None for a failed one."""
    if not isinstance(values, list):
        return labelled(values, names)
    rows = [labelled(row, names) for row in values]
    whole = all((row is None) == (value is None) for row, value in zip(rows, values, strict=True))
    return rows if whole else None


def _by_position(values: object) -> object:
    if isinstance(values, Mapping):
        return _stacked([_vector(label, column) for label, column in values.items()])
    if isinstance(values, list):
        return [unlabelled(row) if isinstance(row, Mapping) else row for row in values]
    return values


def _column(outputs: Mapping[Any, Any] | list[Any], name: str, rows: int) -> Tensor:
    if isinstance(outputs, list):
        column = _vector(name, [None if row is None else _output(row, name) for row in outputs])
    else:
        column = _vector(name, _output(outputs, name))
    if column.shape != (rows,):
        raise ValueError(
            f"output {name!r}: expected shape [{rows}], got {list(column.shape)}; "
            "return one value for each design"
        )
    return column


def _output(outputs: Mapping[Any, Any], name: str) -> Any:
    if name in outputs:
        return outputs[name]
    labels = [str(label) for label in outputs]
    nearest = difflib.get_close_matches(name, labels, n=1)
    hint = f"rename {nearest[0]!r}, or add it" if nearest else "add it"
    raise ValueError(f"the outputs {brief(labels)} lack {name!r}: {hint}")


def _vector(name: object, values: Any) -> Tensor:
    if isinstance(values, Tensor):
        return values
    array = np.asarray(values, dtype=None if hasattr(values, "dtype") else object)
    if array.dtype == object:
        values = [math.nan if is_missing(value) else value for value in array.flat]
    return _from_array(f"output {name!r}", values, list(array.shape)).reshape(array.shape)


def _stacked(columns: list[Tensor]) -> Tensor:
    # Whole numbers beside float32 would otherwise be rounded to it.
    real = [c if c.is_floating_point() or c.is_complex() else c.double() for c in columns]
    return torch.stack([column.to(real[0].device) for column in real], -1)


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
        raise TypeError(f"{mend}, not {brief(values)}; mark a failed evaluation with NaN")
    return torch.from_numpy(array)
