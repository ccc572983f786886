"""The next designs to evaluate, for `solve_expensive` and `suggest` alike."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from torch_eral.surrogates import pool
from torch_eral.surrogates.acquisition import Acquisition, shortlist
from torch_eral.surrogates.domain import CPU, MOST_ENUMERATED, Domain, as_doubles
from torch_eral.surrogates.goal import Goal
from torch_eral.surrogates.measurements import Measurements

SHORTLIST, SHORTLIST_PER_DESIGN = 192, 4
LONG_SHOT = 0.02  # a design whose chance of adding anything is below this only fills a batch
NEIGHBOURHOOD = 0.1  # of a range: values this close count as nearly alike when designs are spread


class Batch(NamedTuple):
    """Designs ``x [Q, n]``, their ``rows`` among any candidates, and their ``chance [Q]``.

    That is the models' probability that a design improves on all known and earlier ones.
    """

    x: Tensor
    rows: list[int]
    chance: Tensor


def propose(
    measurements: Measurements,
    goal: Goal,
    count: int,
    seed: int,
    *,
    candidates: Tensor | None = None,
    kappa: Sequence[float] | None = None,
) -> Batch:
    """The ``count`` most promising new designs, or all that are left.

    Designs that have no values yet are under way. They are not repeated, and the batch is chosen
    to add to what they may bring. ``kappa`` is as for `Acquisition`.
    """
    domain, taken = measurements.domain, measurements.x
    generator = torch.Generator(CPU).manual_seed(seed)
    x, rows = _choices(domain, taken, candidates, seed, generator)
    if len(x) == 0:
        return Batch(x, [], as_doubles([]))
    factors = as_doubles([-1] * len(goal.maximize) if kappa is None else kappa)
    acquisition = Acquisition(measurements, goal, factors, generator)
    hopes = acquisition.hopes(x)
    rays = acquisition.aim(hopes)
    best = shortlist(hopes, rays, SHORTLIST + SHORTLIST_PER_DESIGN * count)
    x, rows = x[best], rows[best]
    if candidates is None and domain.every is None:
        x = torch.cat([pool.refine(measurements, goal, acquisition, x, generator), x])
        rows, rays = rows.new_zeros(len(x)), acquisition.aim(acquisition.hopes(x))
    distinct = domain.first_rows(x).unique()
    x, rows = x[distinct], rows[distinct]
    draws = acquisition.draw_jointly(x, rays)
    chosen = draws.best_batch(count)
    if missing := count - len(chosen):  # spread over those that fall least short
        order = draws.regret.argsort(stable=True).tolist()
        others = [row for row in order if row not in chosen][: SHORTLIST_PER_DESIGN * missing]
        filling = _spread(domain, x[others], torch.cat([taken, x[chosen]]), missing)
        chosen += [others[i] for i in filling]
    listed = [] if candidates is None else rows[chosen].tolist()
    return Batch(x[chosen], listed, draws.chances(chosen))


def space_filling(
    domain: Domain, taken: Tensor, count: int, seed: int, *, candidates: Tensor | None = None
) -> Batch:
    """New designs that are as unlike each other and those ``taken [L, n]`` as can be."""
    generator = torch.Generator(CPU).manual_seed(seed)
    x, rows = _choices(domain, taken, candidates, seed, generator)
    chosen = _spread(domain, x[:MOST_ENUMERATED], taken, count)
    listed = [] if candidates is None else rows[chosen].tolist()
    return Batch(x[chosen], listed, as_doubles([math.nan] * len(chosen)))


def _choices(
    domain: Domain, taken: Tensor, candidates: Tensor | None, seed: int, generator: torch.Generator
) -> tuple[Tensor, Tensor]:
    """The new designs and their rows, shuffled so that the order of a list settles no tie."""
    x = pool.draw_pool(domain, taken, seed) if candidates is None else candidates
    rows = torch.randperm(len(x), generator=generator, device=CPU)
    rows = rows[domain.is_new(x, taken)[rows]]
    return x[rows], rows


def _spread(domain: Domain, x: Tensor, taken: Tensor, count: int) -> list[int]:
    """Up to ``count`` rows of ``x [C, n]``, each the least like those ``taken`` and before it.

    Likeness adds up over the variables, so each ligand is tried before any is tried twice.
    """

    def likeness(design: Tensor) -> Tensor:
        apart = domain.differences(x, design.unsqueeze(0)).squeeze(1)
        return (-apart / NEIGHBOURHOOD).exp().sum(1).square()

    crowding = sum(map(likeness, taken), x.new_zeros(len(x)))
    chosen: list[int] = []
    while len(chosen) < count and len(x) and crowding.min() < torch.inf:
        chosen.append(int(crowding.argmin()))
        crowding += likeness(x[chosen[-1]])
        crowding[~domain.is_new(x, x[chosen[-1:]])] = torch.inf
    return chosen
