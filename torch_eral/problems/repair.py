"""Moving designs onto linear limits, while they keep to their variables' kinds."""

import math
from collections.abc import Mapping, Sequence
from fractions import Fraction

import torch
from torch import Tensor

from torch_eral.ops.limits import Limits
from torch_eral.ops.sums import row_sum
from torch_eral.problems.projection import Projection, Terms
from torch_eral.problems.variables import (
    Choice,
    Column,
    Grid,
    Variables,
    columns,
    grid_of,
    places,
    total_of,
)


class Repair:
    """For the c ``rows`` with their ``limits``. The columns in ``steps`` take multiples of those.

    Only the columns that a row or a step concerns are moved, with the others of their total.
    """

    def __init__(
        self,
        variables: Variables,
        rows: Sequence[Terms],
        limits: Limits,
        steps: Mapping[int, float],
    ) -> None:
        layout, device = columns(variables), limits.lower.device
        used, rows, totals = {j for row in rows for j in row} | set(steps), list(rows), []
        for variable, at in zip(variables.values(), places(variables), strict=True):
            parts = range(len(layout))[at] if isinstance(at, slice) else ()
            if (total := total_of(variable)) is not None and not used.isdisjoint(parts):
                used.update(parts)
                rows.append(dict.fromkeys(parts, 1.0))
                totals.append(total)
        self._columns = sorted(used)
        local = {j: i for i, j in enumerate(self._columns)}
        ladders = {local[j]: _ladder(layout[j], steps.get(j), device) for j in self._columns}
        self._ladders = {i: ladder for i, ladder in ladders.items() if ladder is not None}
        self._stepped = [local[j] for j in steps]
        lower = [layout[j].lower for j in self._columns]
        upper = [layout[j].upper for j in self._columns]
        for i, ladder in self._ladders.items():
            ends = limits.lower.new_tensor([lower[i], upper[i]])
            lower[i], upper[i] = _neighbours(ladder, ends)[0].tolist()
        rows = [{local[j]: c for j, c in row.items()} for row in rows]
        self._projection = Projection(rows or [{}], lower, upper, device)

        # The bounds of a point: on its coordinates, on the rows and on the totals.
        self._rows = slice(len(lower), len(lower) + len(limits.lower))
        reach, totals = self._projection.reach[self._rows], totals if rows else [0.0]
        tensor = reach.new_tensor
        low, high = limits.lower.maximum(-reach), limits.upper.minimum(reach)
        low, high = low.minimum(limits.upper), high.maximum(limits.lower)
        # Whole steps often land on a limit, and a margin would shut those designs out.
        continuous = tensor([not row.keys() <= self._ladders.keys() for row in rows[: len(low)]])
        self._margin = (self._projection.margin[self._rows] * continuous).minimum((high - low) / 2)
        self._lower = torch.cat([tensor(lower), low, tensor(totals)])
        self._upper = torch.cat([tensor(upper), high, tensor(totals)])

    def impossible(self, enforced: Tensor) -> Tensor:
        """Where ``[M]`` it is proven that no design meets the rows ``enforced [M, c]``."""
        lower, upper = self._bounds(enforced, 0.0)
        middle = ((lower + upper) / 2)[:, : self._projection.n]
        return self._projection.nearest(self._projection.point(middle), lower, upper)[1]

    def moved(self, x: Tensor, enforced: Tensor, broken: Tensor) -> Tensor:
        """Designs ``[M, n]``, with the ``broken [M]`` ones moved onto the rows ``enforced [M, c]``.

        One for which no place is found stays as it is.
        """
        given, n = x[:, self._columns], self._projection.n
        for i in self._stepped:
            entries = given[:, i].detach()
            broken = broken | (_neighbours(self._ladders[i], entries)[0] != entries)
        lower, upper = self._bounds(enforced, self._margin)
        start = self._projection.point(given.detach())
        point, failed = self._projection.nearest(start, lower, upper)
        for i, ladder in self._ladders.items():
            self._settle(i, ladder, point, lower, upper, failed)
        failed |= ~self._projection.consistent(point)
        found = torch.where((broken & ~failed).unsqueeze(1), point[:, :n], given.detach())
        if x.requires_grad:
            free = (point > lower) & (point < upper) | (point == start) & (lower < upper)
            linear = row_sum(self._projection.slopes(free) * given.unsqueeze(1)).squeeze(-1)
            linear = torch.where(failed.unsqueeze(1), given, linear)
            found = found + (linear - linear.detach())
        return x.index_copy(1, torch.tensor(self._columns, device=x.device), found)

    def _bounds(self, enforced: Tensor, margin: Tensor | float) -> tuple[Tensor, Tensor]:
        lower, upper = (side.repeat(len(enforced), 1) for side in (self._lower, self._upper))
        reach = self._projection.reach[self._rows]
        lower[:, self._rows] = torch.where(enforced, lower[:, self._rows] + margin, -reach)
        upper[:, self._rows] = torch.where(enforced, upper[:, self._rows] - margin, reach)
        return lower, upper

    def _settle(
        self,
        i: int,
        ladder: Grid | Tensor,
        point: Tensor,
        lower: Tensor,
        upper: Tensor,
        failed: Tensor,
    ) -> None:
        """Fix coordinate i at the nearest value, or else the next, and move the others to suit."""
        rows = (~failed).nonzero().squeeze(1)
        for values in _neighbours(ladder, point[:, i]):
            lower[rows, i] = upper[rows, i] = values[rows]
            found, impossible = self._projection.nearest(point[rows], lower[rows], upper[rows])
            point[rows[~impossible]] = found[~impossible]
            if not len(rows := rows[impossible]):
                return
        failed[rows] = True


def _ladder(column: Column, step: float | None, device: torch.device) -> Grid | Tensor | None:
    """The values that the column takes: evenly spaced, listed by size, or None for any."""
    if isinstance(column.variable, Choice):
        values = sorted(column.variable.values)  # type: ignore[type-var]
        return torch.tensor(values, dtype=torch.float64, device=device)
    if step is None:
        return grid_of(column.variable)
    low, high, stride = (Fraction(str(v)) for v in (column.lower, column.upper, step))
    first, last = math.ceil(low / stride), math.floor(high / stride)
    if first > last:
        raise ValueError(f"no multiple of {step} lies within the bounds of {column.name!r}")
    top, bottom = stride.as_integer_ratio()
    return Grid(float(first * top), float(top), float(bottom), last - first)


def _neighbours(ladder: Grid | Tensor, entries: Tensor) -> tuple[Tensor, Tensor]:
    """The value nearest to each entry, and the one on the entry's other side."""
    if isinstance(ladder, Grid):
        below = ((entries * ladder.scale - ladder.first) / ladder.stride).floor()
        places = torch.stack([below, below + 1]).clamp(0, float(ladder.last))
        low, high = (ladder.first + places * ladder.stride) / entries.new_tensor(ladder.scale)
    else:
        above = torch.searchsorted(ladder, entries.contiguous())
        low, high = ladder[torch.stack([above - 1, above]).clamp(0, len(ladder) - 1)]
    down = entries - low <= high - entries
    return torch.where(down, low, high), torch.where(down, high, low)
