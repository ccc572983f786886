"""The file format of a result.

Version 2 added ``settled``, ``closing``, ``finished``, ``remark`` and ``variables``.
Version 3 added the outputs and their limits, the bounds, targets and context, and ``predicted``.
"""

import math
from typing import Any

import torch
from torch import Tensor

from torch_eral.arguments import brief, plain
from torch_eral.io import archives
from torch_eral.io.archives import DamageError, Layout
from torch_eral.io.files import FilePath
from torch_eral.ops.scenario import Scenario
from torch_eral.problems.variables import Value, columns, describe_variables, rebuild_variables
from torch_eral.results.data import OUTPUT_KINDS, ContextValues, Output, ResultData, as_numpy

KIND, VERSION = "result", 3

_REAL = "float32 float64"
# Each array's dtypes and axes, and the version that brought it.
_ARRAYS = {
    "x": (_REAL, "P S N n", 1),
    "f": (_REAL, "P S N k", 1),
    "violation": (_REAL, "P S N", 1),
    "feasible": ("bool", "P S N", 1),
    "nondominated": ("bool", "P S N", 1),
    "in_region": ("bool", "P S N", 1),
    "scenario": ("int64", "P S", 1),
    "failures": ("int64", "P S", 1),
    "aspiration": (_REAL, "P k", 1),
    "reservation": (_REAL, "P k", 1),
    "history_generations": ("int64", "T", 1),
    "history_best": (_REAL, "P S T k", 1),
    "history_worst": (_REAL, "P S T k", 1),
    "settled": ("bool", "P S", 2),
    "closing": (_REAL, "P S", 2),
    "output_values": (_REAL, "P S N m", 3),
}
# The arrays that a result may lack.
_OPTIONAL = {
    "outside_data": ("bool", "P S N"),
    "nearest_outputs": (_REAL, "P S m"),
    "output_scales": (_REAL, "P S m"),
    "multipliers": (_REAL, "P S m k"),
}
_VALUES = {
    "evaluations": (int, 1),
    "gradient_evaluations": (int, 1),
    "generations": (int, 1),
    "algorithm": (str, 1),
    "problem_name": (str | None, 1),
    "finished": (bool, 2),
    "remark": (str, 2),
    "predicted": (bool, 3),
}
# The type of each list's entries, and the axis that it runs along.
_LISTS = {
    "seeds": (int, "S"),
    "variable_names": (str, "n"),
    "objective_names": (str, "k"),
    "maximize": (bool, "k"),
    "integer": (bool, "n"),
}


def write(path: FilePath, result: ResultData) -> None:
    values = {name: getattr(result, name) for name in (*_VALUES, *_LISTS)}
    arrays = {name: getattr(result, name) for name in (*_ARRAYS, *_OPTIONAL)}
    tensors = {name: tensor for name, tensor in arrays.items() if tensor is not None}
    values["bounds"], values["targets"] = result.bounds, dict(result.targets)
    values["outputs"] = list(map(_describe_output, result.output_columns))
    values["context"] = _describe_context(result.context, tensors)
    values["variables"] = result.variables and describe_variables(result.variables)
    archives.write_archive(path, KIND, VERSION, values, tensors)


def read(path: FilePath, device: torch.device) -> dict[str, Any]:
    """The arguments of `Result`. It works out by itself how far a version 1 result had settled."""
    header, tensors = archives.read_archive(path, KIND, VERSION, _check_layout)
    values: dict[str, Any] = {name: header[name] for name in _VALUES if name in header}
    values |= {name: tuple(header[name]) for name in _LISTS}
    if header.get("variables"):
        values["variables"] = rebuild_variables(header["variables"])
    if header["version"] == 1:  # only a search that stopped early had designs and no scenario
        undecided = tensors["scenario"] == int(Scenario.UNDECIDED)
        values["finished"] = not (undecided & tensors["feasible"].any(-1)).any()
    _check_values(path, tensors, values)
    tensors = {name: tensor.to(device) for name, tensor in tensors.items()}
    if header["version"] >= 3:
        values |= _description(header)
        values["context"] = _rebuild_context(header["context"], tensors)
    return values | tensors


def _describe_output(output: Output) -> dict[str, Any]:
    """JSON has no infinity, so an open side is left out."""
    return {key: v for key, v in output._asdict().items() if v not in (-math.inf, math.inf)}


def _describe_context(context: ContextValues, tensors: dict[str, Tensor]) -> list[dict[str, Any]]:
    """An entry's numbers are added to the ``tensors``, and other values stay in the header."""
    entries = {None: context} if isinstance(context, Tensor) else context or {}
    described: list[dict[str, Any]] = []
    for i, (name, values) in enumerate(entries.items()):
        if isinstance(values, Tensor):
            tensors[f"context.{i}"] = torch.from_numpy(as_numpy(values))
            described.append({"name": name})
        else:
            cells = [v if isinstance(v, Value) else str(v) for v in map(plain, values)]
            described.append({"name": name, "values": cells})
    return described


def _rebuild_context(described: list[dict[str, Any]], tensors: dict[str, Tensor]) -> ContextValues:
    """The entries' numbers are taken out of the ``tensors``."""
    entries: dict[Any, Any] = {
        entry["name"]: tuple(entry["values"]) if "values" in entry else tensors.pop(f"context.{i}")
        for i, entry in enumerate(described)
    }
    context: ContextValues = entries.get(None, entries or None)
    return context


def _description(header: dict[str, Any]) -> dict[str, Any]:
    return {
        "bounds": tuple((float(low), float(high)) for low, high in header["bounds"]),
        "targets": {name: float(target) for name, target in header["targets"].items()},
        "output_columns": tuple(Output(**entry) for entry in header["outputs"]),
    }


def _check_description(header: dict[str, Any], layout: Layout, sizes: dict[str, int]) -> set[str]:
    """The bounds, targets, outputs and context. Returns the names of the context's arrays."""
    parts = _description(header)
    bounds, outputs = parts["bounds"], parts["output_columns"]
    ordered = all(-math.inf < low <= high < math.inf for low, high in bounds)
    if len(bounds) not in (0, sizes["n"]) or not ordered:
        raise DamageError("its bounds do not fit its variables")
    for output in outputs:
        name, *numbers, array, kind = output
        texts_fit = isinstance(name, str) and isinstance(array, str) and kind in OUTPUT_KINDS
        if not texts_fit or any(map(math.isnan, numbers)):
            raise DamageError(f"an output is {brief(output)}")
    if len(outputs) != sizes["m"]:
        raise DamageError(f"it names {len(outputs)} outputs, not {sizes['m']}")
    arrays = set()
    for i, entry in enumerate(header["context"]):
        if "values" in entry:
            fits = isinstance(entry["name"], str) and len(entry["values"]) == sizes["P"]
            fits &= all(isinstance(value, Value) for value in entry["values"])
        else:
            arrays.add(name := f"context.{i}")
            fits = isinstance(entry["name"], str | None) and layout[name].shape[0] == sizes["P"]
        if not fits:
            raise DamageError("its context does not fit its pairs")
    return arrays


def _check_layout(header: dict[str, Any], layout: Layout) -> None:
    version = header["version"]
    sizes: dict[str, int] = {}
    for name, (kind, since) in _VALUES.items():
        if since <= version and not isinstance(header[name], kind):
            raise DamageError(f"its {name} is {header[name]!r}")
    for name, (kind, axis) in _LISTS.items():
        entries = header[name]
        if not isinstance(entries, list) or not all(isinstance(entry, kind) for entry in entries):
            raise DamageError(f"its {name} are {entries!r}")
        if sizes.setdefault(axis, len(entries)) != len(entries):
            raise DamageError(f"it has {len(entries)} entries in {name}, not {sizes[axis]}")
    if not all(0 <= seed < 2**64 for seed in header["seeds"]):
        raise DamageError("a seed is out of range")
    if header.get("variables"):
        names = [column.name for column in columns(rebuild_variables(header["variables"]))]
        if names != header["variable_names"]:
            raise DamageError("its variables differ from their names")
    arrays = {name: rest for name, (*rest, since) in _ARRAYS.items() if since <= version}
    arrays |= {name: list(rest) for name, rest in _OPTIONAL.items() if name in layout}
    for name, (dtypes, axes) in arrays.items():
        archives.check_entry(layout, name, dtypes, axes, sizes)
    context = _check_description(header, layout, sizes) if version >= 3 else set()
    for name in layout.keys() - arrays.keys() - context:
        raise DamageError(f"{name} is no part of a result")
    if not all(sizes[axis] for axis in "PSNnk"):
        raise DamageError("it holds no design")


def _check_values(path: FilePath, tensors: dict[str, Tensor], values: dict[str, Any]) -> None:
    """The numbers that stand for names."""
    if not set(tensors["scenario"].unique().tolist()) <= set(Scenario):
        raise archives.damaged(path, KIND, "a scenario is unknown")
    for column, x in zip(
        columns(values.get("variables", {})), tensors["x"].unbind(-1), strict=False
    ):
        if column.labels and not ((x >= 0) & (x < len(column.labels))).all():
            raise archives.damaged(path, KIND, f"a value of {column.name} is none of its choices")
