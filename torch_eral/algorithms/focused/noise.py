"""Whether a function gives the same design different values."""

import torch
from torch import Tensor

from torch_eral.ops.population import Population

# Of the box's width. Below this, a difference cannot decide much, and may be mere rounding: a
# matrix product rounds a row differently in different places of a batch.
NOISE = 1e-3


def differs(
    first: Population, again: Population, width: Tensor, violation: Tensor, precision: torch.dtype
) -> Tensor:
    """The runs ``[B]`` in which a row of ``again [B, R]`` has the design of that row of ``first``,
    but other values.

    ``width [B, k]`` is the box's, and ``violation [B]`` a typical one, or 0 if none was seen.
    """
    first = first.head(again.x.shape[1])
    worked = first.has_objectives() & again.has_objectives()
    repeated = worked & (first.x == again.x).all(-1)
    rounding = torch.finfo(precision).eps / NOISE * first.f.abs()
    moved = ((first.f - again.f).abs() > NOISE * width.unsqueeze(1) + rounding).any(-1)
    unit = torch.where(violation > 0, violation, 1.0).unsqueeze(1).maximum(first.violation)
    moved |= (first.violation - again.violation).abs() > NOISE * unit
    return (repeated & moved).any(1)
