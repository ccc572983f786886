"""Noticing that the designs which `ask` handed out were changed before `tell`."""

from copy import deepcopy
from typing import Any, NamedTuple

import numpy as np
from torch import Tensor

from torch_eral.io.labels import labelled

ROUNDING = 1e-6  # of a value, which a trip through float32 or a file may cost it


class _Stamp(NamedTuple):
    """Stands for a tensor on a GPU, whose values could not be compared without a wait."""

    tensor: Tensor
    writes: int


def snapshot(designs: Any) -> Any:
    """What `differs` needs of designs in any form that `ask` gives."""
    if isinstance(designs, dict):
        return {name: snapshot(values) for name, values in designs.items()}
    if isinstance(designs, Tensor):
        return designs.numpy().copy() if designs.is_cpu else _Stamp(designs, _writes(designs))
    return designs.copy() if isinstance(designs, np.ndarray) else deepcopy(designs)


def differs(given: Any, asked: Any) -> bool:
    """Whether designs, bare or by name, have other values than the `snapshot` of those ``asked``.

    Names that only one of them has are passed over.
    """
    if isinstance(asked, list) and asked and isinstance(asked[0], dict):
        if isinstance(given, list):
            return any(map(differs, given, asked))
        asked = {name: [row[name] for row in asked] for name in asked[0]}
    if isinstance(asked, dict):
        columns = labelled(given) or {}
        return any(differs(columns[name], asked[name]) for name in asked if name in columns)
    if isinstance(asked, _Stamp):
        return given is not asked.tensor or _writes(given) != asked.writes
    try:
        now = np.asarray(given.numpy(force=True) if isinstance(given, Tensor) else given)
    except ValueError:  # ragged
        return False
    then = np.asarray(asked)
    if now.shape != then.shape or np.array_equal(now, then):
        return False
    if {now.dtype.kind, then.dtype.kind} <= set("biuf"):
        return not np.allclose(now, then, ROUNDING, 0, equal_nan=True)
    return bool((now.astype(str) != then.astype(str)).any())


def _writes(tensor: Tensor) -> int:
    """torch's private count of the writes to a tensor; 0 where it keeps none."""
    return 0 if tensor.is_inference() else getattr(tensor, "_version", 0)
