"""The linear algebra of Newton steps: a matrix product, and the solver of quadratic programmes.

BLAS and LAPACK choose their order of summation by the batch, the threads and the device. These
two use elementwise operations in a fixed order, so a run keeps its bits in any batch.
"""

import torch
from torch import Tensor

from torch_eral.ops.population import block_size, from_blocks

# Both are relative to a row's own entry on the diagonal, so the rows' units do not matter.
DEPENDENT = 1e-12  # a row with less left than this is a combination of the active rows
MET = 1e-22  # the square of a violation that is mere rounding
PIVOTS_PER_ROW = 4  # ends the rare cycle among degenerate rows


def product(a: Tensor, b: Tensor) -> Tensor:
    """``a [L, p, n] @ b [L, n, q]``. The terms' second half is added to their first, in turn."""

    def summed(rows: Tensor) -> Tensor:
        terms, count = rows.unsqueeze(3) * b.unsqueeze(1), b.shape[1]
        while count > 1:
            half = (count + 1) // 2
            terms.narrow(2, 0, count - half).add_(terms.narrow(2, half, count - half))
            count = half
        return terms.select(2, 0)

    return from_blocks(map(summed, a.split(block_size(b.numel()), 1)), a.shape[1])


def all_done(done: Tensor) -> bool:
    """Reads from the device."""
    return bool(done.all())


def pivot(
    gram: Tensor, start: Tensor, lower: Tensor, upper: Tensor, penalty: Tensor
) -> tuple[Tensor, Tensor]:
    """Solve the duals of L convex quadratic programmes with elastic constraints.

    Finds multipliers λ with ``|λ| <= penalty``, and the rows' values ``start - gram @ λ``, all
    ``[L, M]``. A row with λ > 0 is at ``upper`` and one with λ < 0 at ``lower``; it lies beyond
    only if λ is at the penalty. ``gram [L, M, M]`` is positive semidefinite.

    This is a dual active-set method (Goldfarb and Idnani, 1983) on a tableau. Its column p tells
    how the active rows' multipliers and the other rows' values fall as multiplier p rises.
    """
    tableau, values, multipliers = gram.clone(), start, torch.zeros_like(start)
    diagonal, side = gram.diagonal(dim1=1, dim2=2), torch.zeros_like(start)  # ±1 where active
    rows = torch.arange(start.shape[1], device=start.device)

    def line(index: Tensor, axis: int) -> Tensor:
        return tableau.take_along_dim(index.unsqueeze(2), axis).squeeze(axis)

    for _ in range(PIVOTS_PER_ROW * len(rows)):
        # The row to move is one that was stopped halfway, or else the most violated.
        rise = values - torch.where(multipliers >= 0, upper, lower)
        fall = torch.where(multipliers <= 0, lower, upper) - values
        rise = torch.where(multipliers < penalty, rise, 0.0)
        fall = torch.where(multipliers > -penalty, fall, 0.0)
        miss = rise.maximum(fall)
        score = miss * miss / diagonal
        violated = (side == 0) & (miss > 0) & (score > MET)
        halfway = (multipliers != 0) & (multipliers.abs() < penalty)
        score = torch.where(violated, score.masked_fill(halfway, torch.inf), 0.0)
        best, p = score.max(1, keepdim=True)
        if all_done(done := best == 0):
            break

        # Its multiplier moves until the row is met, or some multiplier is at 0 or its penalty.
        own, sign = rows == p, torch.where((rise >= fall).gather(1, p), 1.0, -1.0).to(start)
        column, held = line(p, 2), multipliers.gather(1, p)
        independent = column.gather(1, p) > DEPENDENT * diagonal.gather(1, p)
        sides = torch.where(own, torch.where(held == 0, sign, held.sign()), side)
        rate = torch.where(own, sign, -sign * column)
        end = torch.where(rate * sides > 0, sides * penalty, 0.0)
        room = torch.where((sides != 0) & (rate != 0), (end - multipliers) / rate, torch.inf)
        room, blocker = room.clamp(min=0).min(1, keepdim=True)
        needed = torch.where(independent, (miss / column).gather(1, p), torch.inf)
        met, length = needed < room, needed.minimum(room)
        moved = torch.where((rows == blocker) & ~met, end, multipliers + length * rate)
        multipliers = torch.where((sides != 0) & ~done, moved, multipliers)
        changes = (side == 0) & independent & ~done
        values = torch.where(changes, values - length * sign * column, values)

        # A row that is met becomes active, and an active one that blocked is let go.
        q = torch.where(met, p, blocker)
        swapped = ~done & (met | (blocker != p))
        own, across, down = rows == q, line(q, 1), line(q, 2)
        inverse = 1 / down.gather(1, q)
        across = torch.where(own, inverse, across * inverse).unsqueeze(1)
        down = torch.where(own, -1.0, down).unsqueeze(2)
        rest = tableau.masked_fill(own.unsqueeze(1) | own.unsqueeze(2), 0.0)
        tableau = torch.where(swapped.unsqueeze(2), rest - down * across, tableau)
        side = torch.where(own & swapped, torch.where(met, sides, 0.0), side)
    return multipliers, values
