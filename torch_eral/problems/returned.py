"""Reading and checking what a function returns, or what is told. Nothing is reshaped to fit."""

import math
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torch_eral.arguments import brief, nearest_name, plain
from torch_eral.arguments.values import bare_numbers
from torch_eral.io.labels import is_missing, labelled, unlabelled
from torch_eral.problems.constraints import Constraint
from torch_eral.problems.outputs import Outputs, Values

SIGNED = "torch_eral_outputs"  # the attribute of problem(x)'s f that holds the signed outputs
# Columns by name, or a dict for each design with None for a failed one.
ByName = Mapping[Any, Any] | list[Any]


def split_output(output: object, outputs: Outputs) -> tuple[object, object, object]:
    """``f``, ``g`` and ``h`` in a function's return value, with None for those it lacks."""
    has_h = not outputs.named and outputs.n_equalities > 0
    if isinstance(output, tuple) and len(output) == 3 and has_h:
        return output
    if isinstance(output, tuple) and len(output) == 2:
        if not has_h:
            return output[0], output[1], None
        if outputs.n_equalities == len(outputs.constraints):
            return output[0], None, output[1]
    if isinstance(output, tuple):
        raise ValueError(
            f"fn returned a tuple of {len(output)}: return "
            f"{'(f, g, h)' if has_h else 'f or (f, g)'}, with the {len(outputs.objectives)} "
            "objectives stacked as the columns of f"
            + ". For (f, g, h), give n_equalities"
            * (len(output) == 3 and not outputs.named)
        )
    return output, None, None


def read_values(
    outputs: Outputs, f: object, g: object, h: object, rows: int, device: torch.device
) -> Values:
    """``f [rows, k]`` and the columns of `Outputs.kept`, or None, in float32 or float64.

    Outputs with labels are in their own units, and may all be in ``f``; those that the problem
    does not name are passed over. Without labels or ``h``, ``g`` is as `Outputs.as_g` gives it.
    """
    by_name = _by_label(f, outputs.objectives)
    own = {}
    if by_name is not None:
        own = {name: _column(by_name, name, rows) for name in outputs.objectives}
        f = _stacked([_distance(own[name], outputs.targets.get(name)) for name in own])
    elif outputs.targets:
        raise TypeError(
            f"objective {next(iter(outputs.targets))!r} has a target, so give the outputs by "
            f"name, in a dict or frame, not as {brief(f)}"
        )
    objectives = _matrix("objectives f", f, [rows, len(outputs.objectives)], "n_obj", device)
    source = None
    if g is not None and outputs.named and outputs.constraints:
        source = _by_label(g, outputs.needed)
    elif g is None and h is None and (outputs.named or _has(by_name, outputs.needed)):
        source = by_name
    if h is not None and outputs.named:
        raise TypeError("h is for n_equalities: give named equalities by name, beside the others")
    if source is None or not outputs.kept:
        columns = _by_position(outputs, g, h, rows, device)
        parts = [] if columns is None else [columns]
        parts += [own[target.name] for target in outputs.kept[len(outputs.constraints) :]]
    else:
        shapes = dict(outputs.shapes)  # a copy, so that a refused call changes nothing
        parts = [
            own[c.name] if c.name in own else _constrained(c, source, rows, shapes)
            for c in outputs.kept
        ]
        outputs.shapes = shapes
    if not parts:
        return objectives, None
    return objectives, _real("constraints", _stacked(parts), device)


def read_told(
    outputs: Outputs, f: object, g: object, h: object, rows: int, device: torch.device
) -> Values:
    """`read_values` for ``tell``, which also takes what ``problem(x)`` returned."""
    signed = vars(f).get(SIGNED) if isinstance(f, Tensor) and h is None else None
    if signed is not None and len(signed) == rows and _gives(outputs, signed, g):
        objectives = _matrix("objectives f", f, [rows, len(outputs.objectives)], "n_obj", device)
        return objectives, signed[:, : outputs.n_own].to(device) if outputs.kept else None
    values = read_values(outputs, f, g, h, rows, device)
    if h is None and g is not None and not outputs.plain and labelled(g) is None:
        for constraint in [c for c in outputs.constraints if not c.is_at_most_zero][:1]:
            warnings.warn(
                "g has no labels, so it is read as problem(x) gives it: at most 0 where a "
                f"limit is met. To tell the values of {constraint.name!r} itself, give "
                + ("all the outputs by name" if outputs.named else "tell(f, g, h)"),
                RuntimeWarning,
                stacklevel=3,
            )
    return values


def warn_of_comparison(constraint: Constraint) -> None:
    """For an output that came as True or False."""
    if not constraint.is_stated:
        warnings.warn(
            f"the constraint {constraint.name!r} is True or False. True counts as 1, and so as "
            f"broken. If True means that it is met, give constraints={{{constraint.name!r}: "
            '{"equals": True}}. Better still, return the quantity itself and give its limit',
            RuntimeWarning,
            stacklevel=2,
        )


def _gives(outputs: Outputs, signed: Tensor, g: object) -> bool:
    """Whether ``g`` is still what ``problem(x)`` made of those signed outputs."""
    if signed.shape[1] != outputs.n_columns:
        return False
    own = outputs.as_g(signed)
    if not isinstance(g, Tensor):
        return g is None and own.shape[1] == 0
    if own.shape != g.shape or not g.is_cpu:  # a GPU's values are not waited for
        return own.shape == g.shape
    return torch.allclose(own, g.to(own), 0, 0, equal_nan=True)


def _is_bool(values: object) -> bool:
    dtype = getattr(values, "dtype", None)
    return dtype is torch.bool or getattr(dtype, "kind", None) == "b"


def _distance(values: Tensor, target: float | None) -> Tensor:
    return values if target is None else (_stacked([values])[:, 0] - target).abs()


def _by_position(
    outputs: Outputs, g: object, h: object, rows: int, device: torch.device
) -> Tensor | None:
    """The constraints' columns, of matrices."""
    equalities, width = outputs.n_equalities, outputs.n_sides
    if h is not None:
        width -= equalities
        h = _matrix("equalities h", h, [rows, equalities], "n_equalities", device)
    if g is None:
        if width:
            lacking = "(f, g, h)" if equalities and not outputs.named else "(f, g)"
            raise ValueError(
                f"n_constraints is {width}, but {'only f' if h is None else 'no g'} came back: "
                f"give {lacking} with g of shape {[rows, width]}"
            )
        return h if isinstance(h, Tensor) else None
    if width and _is_bool(g):
        warnings.warn(
            "the constraints g are True or False. True counts as 1, and so as broken. If True "
            'means that one is met, return its negation, or name it with {"equals": True} in '
            "from_variables. Better still, return a difference such as speed - 2",
            RuntimeWarning,
            stacklevel=2,
        )
    # problem(x) gives the rules' columns too, but those are always computed anew.
    rules = outputs.n_rules * (getattr(g, "shape", None) == (rows, width + outputs.n_rules))
    matrix = _matrix("constraints g", g, [rows, width + rules], "n_constraints", device)
    matrix = matrix[:, :width] if rules else matrix
    if isinstance(h, Tensor):
        return torch.cat([matrix, h], 1) if width else h
    return outputs.from_g(matrix) if width else None


def _constrained(
    constraint: Constraint, source: ByName, rows: int, shapes: dict[str, tuple[int, ...]]
) -> Tensor:
    """``[rows, width]``. The first values of an array add its shape to ``shapes``."""
    name = constraint.name
    if constraint.is_stated and not _has(source, [name]) and _has(source, constraint.labels):
        # A column such as "stress <= 250" holds the stress less 250.
        side, beyond = constraint.sides[0], _stacked([_column(source, constraint.labels[0], rows)])
        return beyond.new_tensor(constraint.bound(side)) + (-beyond if side == "min" else beyond)
    values = _values(source, name)
    if values.dtype == torch.bool:
        warn_of_comparison(constraint)
    shape, known = tuple(values.shape[1:]), shapes.get(name)
    if (shape, known) == ((), (1,)):  # a simulator gives an array of one entry as a number
        values = values.unsqueeze(1)
    elif values.shape[:1] == (rows,) and shape != known:
        # Where every design failed, no shape shows. A GPU's values are not waited for.
        if not shape and values.is_cpu and bool(values.isnan().all()):
            return values.unsqueeze(1).expand(-1, math.prod(known or ()))
        if known is None and 0 not in shape:
            known = shapes[name] = shape
    if values.shape != (rows, *(known or ())):
        raise ValueError(
            f"output {name!r}: expected shape {[rows, *(known or ())]}, got "
            f"{list(values.shape)}; return one value, or one array of a fixed size, for each design"
        )
    return values.reshape(rows, math.prod(known or ()))


def _by_label(values: object, names: Sequence[str]) -> ByName | None:
    if isinstance(values, Tensor | np.ndarray):
        return None
    if not isinstance(values, list):
        return labelled(values, names)
    rows = [labelled(row, names) for row in values]
    whole = all((row is None) == (value is None) for row, value in zip(rows, values, strict=True))
    return rows if whole else None


def _has(source: ByName | None, names: Sequence[str]) -> bool:
    rows = source if isinstance(source, list) else [source]
    return source is not None and all(row is None or row.keys() >= set(names) for row in rows)


def _column(source: ByName, name: str, rows: int) -> Tensor:
    column = _values(source, name)
    if column.shape != (rows,):
        raise ValueError(
            f"output {name!r}: expected shape [{rows}], got {list(column.shape)}; "
            "return one value for each design"
        )
    return column


def _values(source: ByName, name: str) -> Tensor:
    if isinstance(source, list):
        return _vector(name, [None if row is None else _output(row, name) for row in source])
    return _vector(name, _output(source, name))


def _output(outputs: Mapping[Any, Any], name: str) -> Any:
    if name in outputs:
        return outputs[name]
    labels = [str(label) for label in outputs]
    nearest = nearest_name(name, labels, cutoff=0.6)
    hint = f"rename {nearest!r}, or add it" if nearest else "add it"
    raise ValueError(f"the outputs {brief(labels)} lack {name!r}: {hint}")


def _vector(name: object, given: Any) -> Tensor:
    """``[M, ...]`` of one output's values, of which those of failed designs may be empty."""
    what = f"output {name!r}"
    values = bare_numbers(what, given)
    if isinstance(values, Tensor):
        return values
    if hasattr(values, "dtype"):
        values = np.asarray(values)
        values = bare_numbers(what, values.tolist()) if values.dtype == object else values
    if isinstance(values, list):
        values = [plain(cell) for cell in values]
        first = next((cell for cell in values if not is_missing(cell)), 0)
        blank = np.full(_from_array(what, first, "one shape").shape, math.nan)
        values = [blank if is_missing(cell) else cell for cell in values]
    return _from_array(what, values, "one row for each design")


def _stacked(columns: Sequence[Tensor]) -> Tensor:
    """Columns ``[M]`` or ``[M, width]`` side by side."""
    # Whole numbers beside float32 would otherwise be rounded to it.
    real = [c if c.is_floating_point() or c.is_complex() else c.double() for c in columns]
    if len(real) == 1 and real[0].ndim == 2:
        return real[0]
    return torch.column_stack([column.to(real[0].device) for column in real])


def _matrix(
    what: str, values: object, shape: list[int], argument: str, device: torch.device
) -> Tensor:
    if isinstance(values, Mapping):  # with labels that are none of the problem's
        values = _stacked([_vector(label, column) for label, column in values.items()])
    elif isinstance(values, list):
        values = [unlabelled(row) if isinstance(row, Mapping) else row for row in values]
    if type(values) not in (Tensor, np.ndarray):
        values = bare_numbers(what, values)
    tensor = values if isinstance(values, Tensor) else _from_array(what, values, f"shape {shape}")
    if list(tensor.shape) != shape:
        mend = f"return one row per design and one column each, or correct {argument}={shape[1]}"
        if list(tensor.shape) == shape[::-1]:
            mend = "it looks transposed, so stack the columns along axis 1"
        raise ValueError(f"{what}: expected shape {shape}, got {list(tensor.shape)}; {mend}")
    return _real(what, tensor, device)


def _real(what: str, tensor: Tensor, device: torch.device) -> Tensor:
    if tensor.dtype not in (torch.float32, torch.float64):
        if tensor.is_complex():
            raise TypeError(f"{what} are complex: return real numbers")
        tensor = tensor.float() if tensor.is_floating_point() else tensor.double()
    return tensor if tensor.device == device else tensor.to(device)


def _from_array(what: str, values: object, form: str) -> Tensor:
    mend = f"{what} must be a tensor or array of numbers with {form}"
    try:
        array = np.array(values, order="C")
    except (ValueError, TypeError, RuntimeError) as error:
        raise TypeError(f"{mend}: {error}") from error
    if array.dtype.kind not in "biufc":
        raise TypeError(f"{mend}, not {brief(values)}; mark a failed evaluation with NaN")
    return torch.from_numpy(array)
