"""Whether a function gives the same design different values, and their means if it does."""

from typing import NamedTuple

import torch
from torch import Tensor

from torch_eral.algorithms.focused.aims import Box
from torch_eral.ops.limits import Limits
from torch_eral.ops.population import Population, take_rows, total_violation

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


class Means(NamedTuple):
    """An answer's ``designs [B, N]`` with the means of their ``counts [B, N]`` new evaluations.

    The values for which they were chosen are left out, since a search keeps lucky ones.
    """

    designs: Population
    counts: Tensor


def rows_to_repeat(means: Means, box: Box, share_done: float) -> Tensor:
    """``[B, R]``: at first all rows, and later the quarter that comes nearest to the levels."""
    f, violation = means.designs[1:3]
    miss = ((f - box.reservation.unsqueeze(1)) / box.width.unsqueeze(1)).amax(2)
    order = miss.masked_fill_(violation > 0, torch.inf).argsort(dim=1, stable=True)
    return order if share_done < 0.5 else order[:, : f.shape[1] // 4]


def repeats(means: Means, rows: Tensor) -> Tensor:
    """The designs ``[B, N, n]`` that evaluate those ``rows [B, R]`` in turn."""
    x = means.designs.x
    return take_rows(x, rows[:, torch.arange(x.shape[1], device=x.device) % rows.shape[1]])


def averaged(means: Means, rows: Tensor, offspring: Population, limits: Limits | None) -> Means:
    """The means with the evaluated `repeats` of those ``rows [B, R]``."""
    (x, f, violation, outputs), count = means
    size, worked = rows.shape[1], offspring.has_objectives()
    for first in range(0, x.shape[1] - size + 1, size):
        place = slice(first, first + size)
        new = torch.zeros_like(worked).scatter_(1, rows, worked[:, place])
        count = count + new

        def mean(old: Tensor, values: Tensor, new: Tensor = new, count: Tensor = count) -> Tensor:
            latest = old.scatter(1, rows.unsqueeze(2).expand_as(values), values)
            moved = old + (latest - old) / count.unsqueeze(2)
            return torch.where(new.unsqueeze(2), moved.where(count.unsqueeze(2) > 1, latest), old)

        f = mean(f, offspring.f[:, place])
        if outputs is not None and offspring.outputs is not None:
            outputs = mean(outputs, offspring.outputs[:, place])
    if outputs is not None and limits is not None:
        violation = torch.where(count > 0, total_violation(limits.excess(outputs)), violation)
    return Means(Population(x, f, violation, outputs), count)
