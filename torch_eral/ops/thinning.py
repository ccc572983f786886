"""Thinning a cloud of points to an even sample, in the time of a sort.

Points are ordered along a Morton curve. One that differs from its predecessor in a high bit is
the first of a large grid cell, so ranking by that bit takes one point per cell, coarse to fine.
"""

from functools import cache

import torch
from torch import Tensor

from torch_eral.ops.population import take_rows

GRID_BITS, DEPTH_BITS = 33, 11  # of a code: the cell, then the point's depth within it
CODE_BITS = GRID_BITS + DEPTH_BITS


def axis_bits(n_obj: int) -> int:
    return max(1, min(11, GRID_BITS // n_obj))


@cache
def spread_table(n_obj: int) -> list[int]:
    """Each grid coordinate with its bits moved k places apart."""
    table = [0]
    for bit in range(axis_bits(n_obj)):
        table += [word | 1 << bit * n_obj for word in table]
    return table


def morton_codes(points: Tensor) -> Tensor:
    """``[B, M]`` int64 for float32 ``points [B, M, k]``, which are clamped to the unit cube."""
    n_obj = points.shape[2]
    table = torch.tensor(spread_table(n_obj), device="cpu").to(points.device)
    code = torch.zeros(points.shape[:2], dtype=torch.int64, device=points.device)
    depth = torch.zeros_like(code)
    for i, column in enumerate(points.clamp(0, 1).unbind(-1)):
        if i < GRID_BITS:
            code |= table.take((column * (len(table) - 0.5)).long()) << i
        # Unequal factors tell points apart even where their objectives have a constant sum.
        depth += (column * (2**DEPTH_BITS - 0.5)).long() * (n_obj + i)
    return code << DEPTH_BITS | depth // (n_obj * (3 * n_obj - 1) // 2)


def thin(points: Tensor, valid: Tensor, count: int) -> tuple[Tensor, Tensor]:
    """Rows ``[B, count]`` of an even sample, most telling first, and how many are real ``[B]``.

    ``valid [B, M]`` marks the candidates among ``points [B, M, k]``. A point that equals its
    predecessor on the curve is left out. Unfilled places hold row 0.
    """
    codes, order = (
        morton_codes(points).masked_fill_(~valid, 1 << CODE_BITS).sort(dim=1, stable=True)
    )
    before = torch.cat([torch.full_like(codes.narrow(1, 0, 1), 1 << CODE_BITS), codes], 1)
    change = codes ^ before.narrow(1, 0, codes.shape[1])
    level = torch.frexp(change.double()).exponent.long()  # the highest differing bit, from 1
    ordered = take_rows(points, order)
    level += (level > 0) | (ordered != ordered.roll(1, 1)).any(-1)  # 1 within a cell, 0 for a copy
    level = torch.empty_like(level).scatter_(1, order, level).masked_fill_(~valid, 0)
    level, rows = (-level).sort(dim=1, stable=True)
    rows = torch.nn.functional.pad(rows.masked_fill_(level == 0, 0), (0, count - rows.shape[1]))
    return rows, (level < 0).sum(1).clamp_(max=count)
