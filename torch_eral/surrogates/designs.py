"""Designs that are new: telling them from known ones, and filling the space with them."""

import math

import torch
from torch import Tensor
from torch.quasirandom import SobolEngine

from torch_eral.ops.variation import Space, confine

SAME_WITHIN = 1e-5  # of a continuous variable's range
SOBOL_BLOCK, MOST_DRAWS = 256, 2**20


def separation(x: Tensor, others: Tensor, space: Space) -> Tensor:
    """``[M, L]``: below 1 where a row of ``x [M, n]`` is the same design as one of ``others``."""
    lower, width = space.lower.double(), (space.upper - space.lower).double()
    step = torch.where(space.integer, 0.5, torch.where(width > 0, SAME_WITHIN * width, math.inf))
    return torch.cdist((x - lower) / step, (others - lower) / step, p=math.inf)


def is_new(x: Tensor, known: Tensor, space: Space) -> Tensor:
    """Which designs ``x [M, n]`` are not among ``known [L, n]``: ``[M]`` bool."""
    return (separation(x, known, space) >= 1).all(1)


def representable(x: Tensor, space: Space) -> Tensor:
    """Float64 designs ``[M, n]`` rounded to exactly what the function will be given."""
    return confine(x.to(space.lower.dtype), space).double()


def designs_left(known: Tensor, space: Space) -> float:
    """How many designs are not among ``known [L, n]``; finitely many if all are integers."""
    width = (space.upper - space.lower).double()
    if (~space.integer & (width > 0)).any():
        return math.inf
    return float((width + 1).prod()) - len(known[:, space.integer].unique(dim=0))


def fill_space(count: int, known: Tensor, space: Space, seed: int) -> Tensor:
    """The first ``count`` designs of a scrambled Sobol sequence that are not ``known [L, n]``."""
    engine = SobolEngine(len(space.lower), scramble=True, seed=seed)
    margin = 0.5 * space.integer.double()  # makes each value of an integer equally likely
    lower, upper = space.lower - margin, space.upper + margin
    taken = known
    while len(taken) < len(known) + count:
        if engine.num_generated >= MOST_DRAWS:
            raise ValueError(
                f"no new design is left between the bounds in {space.lower.dtype}: "
                "widen them, or use dtype=torch.float64"
            )
        unit = engine.draw(SOBOL_BLOCK, dtype=torch.float64)
        x = representable(lower + unit * (upper - lower), space)
        repeats = (separation(x, x, space) < 1).tril(-1).any(1)
        taken = torch.cat([taken, x[is_new(x, taken, space) & ~repeats]])
    return taken[len(known) :][:count]
