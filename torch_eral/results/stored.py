"""The file format of a result.

Version 2 added ``settled``, ``closing``, ``finished``, ``remark`` and ``variables``.
"""

from typing import TYPE_CHECKING, Any

import torch
from torch import Tensor

from torch_eral.io import archives
from torch_eral.io.archives import DamageError, FilePath, Layout
from torch_eral.ops.scenario import Scenario
from torch_eral.problems.variables import columns, describe_variables, rebuild_variables

if TYPE_CHECKING:
    from torch_eral.results.result import Result

KIND, VERSION = "result", 2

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
}
_VALUES = {
    "evaluations": (int, 1),
    "gradient_evaluations": (int, 1),
    "generations": (int, 1),
    "algorithm": (str, 1),
    "problem_name": (str | None, 1),
    "finished": (bool, 2),
    "remark": (str, 2),
}
# The type of each list's entries, and the axis that it runs along.
_LISTS = {
    "seeds": (int, "S"),
    "variable_names": (str, "n"),
    "objective_names": (str, "k"),
    "maximize": (bool, "k"),
    "integer": (bool, "n"),
}


def write(path: FilePath, result: "Result") -> None:
    values = {name: getattr(result, name) for name in (*_VALUES, *_LISTS)}
    tensors = {name: getattr(result, name) for name in _ARRAYS}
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
    return values | {name: tensor.to(device) for name, tensor in tensors.items()}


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
    if header.get("variables"):
        names = [column.name for column in columns(rebuild_variables(header["variables"]))]
        if names != header["variable_names"]:
            raise DamageError("its variables differ from their names")
    arrays = {name: rest for name, (*rest, since) in _ARRAYS.items() if since <= version}
    for name, (dtypes, axes) in arrays.items():
        archives.check_entry(layout, name, dtypes, axes, sizes)
    for name in layout.keys() - arrays.keys():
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
