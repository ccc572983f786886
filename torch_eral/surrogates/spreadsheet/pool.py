"""The designs to choose from where no candidates are listed, and spreading a batch over them."""

import math

import numpy as np
import torch
from torch import Tensor

from torch_eral.problems.designs import Array
from torch_eral.problems.variables import ROUNDING, Real, Shares, places
from torch_eral.surrogates.domain import CPU, Domain, as_doubles
from torch_eral.surrogates.spreadsheet.acquisition import Acquisition
from torch_eral.surrogates.spreadsheet.kinds import decimals, digits_for

MOST_ENUMERATED, DRAWS = 20_000, 4096
REFINEMENTS, PARENTS, CHILDREN = 6, 64, 1024
MOVES = (0.02, 0.5)  # the least and largest deviation of a mutation, in shares of a range
NEIGHBOURHOOD = 0.1  # of a range: values this close count as nearly alike in a start


def draw_pool(domain: Domain, taken: Tensor, seed: int) -> Tensor:
    """New designs ``[C, n]``: all that there are, or else an even sample."""
    space = domain.coding.space
    if domain.size <= MOST_ENUMERATED and space.integer.all():
        bounds = zip(space.lower.tolist(), space.upper.tolist(), strict=True)
        axes = [as_doubles(range(int(low), int(high) + 1)) for low, high in bounds]
        x = domain.coding.decode(torch.cartesian_prod(*axes).view(-1, len(axes)))
    else:
        x = domain.at(domain.sobol(seed).draw(DRAWS + len(taken), dtype=torch.float64))
    return _runnable(domain, x, taken)


def refine(
    domain: Domain, acquisition: Acquisition, x: Tensor, taken: Tensor, generator: torch.Generator
) -> Tensor:
    """Designs better still than the promising ``x [C, n]``, from mutations of these and of the
    best in the table. A sample is too thin to hold the best of many variables."""
    x = torch.cat([x[:PARENTS], domain.nearest(acquisition.rivals[: PARENTS // 4])])
    sizes = as_doubles([column.upper + 1 for column in domain.columns])
    for _ in range(REFINEMENTS):
        parents = domain.inputs(x)[torch.arange(CHILDREN, device=CPU) % len(x)]
        where, how_far, label = x.new_empty(3, *parents.shape).uniform_(generator=generator)
        move = torch.empty_like(parents).normal_(generator=generator)
        moved = (parents + move * MOVES[0] * (MOVES[1] / MOVES[0]) ** how_far).clamp(0, 1)
        moved = torch.where(domain.categorical, (label * sizes).floor(), moved)
        mutated = (where < 1 / len(sizes)) | (where == where.amin(1, keepdim=True))
        children = domain.from_inputs(torch.where(mutated, moved, parents))
        x = _runnable(domain, torch.cat([x, children]), taken)
        x = x[acquisition.shortlist(x, PARENTS)]
    return x


def spread(domain: Domain, x: Tensor, taken: Tensor, count: int) -> list[int]:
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


def share_digits(shares: Shares) -> int:
    """The decimals to which a mixture's parts are weighed."""
    rooms = [high - low for low, high in zip(shares.lower, shares.upper, strict=True)]
    narrowest = min((room for room in rooms if room > 0), default=1.0)
    fixed = [low for low, room in zip(shares.lower, rooms, strict=True) if room == 0]
    # A little more room, or a part from 0 to 0.2 would be weighed to three decimals.
    return max(digits_for(3 * narrowest), *map(decimals, [shares.total, *fixed]))


def significant_digits(scale: Real) -> int:
    """Those of the values on a logarithmic scale."""
    decades = math.log10(scale.upper / scale.lower) or 1
    return 2 + max(0, -math.floor(math.log10(decades)))


def _runnable(domain: Domain, x: Tensor, taken: Tensor) -> Tensor:
    """The distinct new designs among ``x [C, n]``, once they are rounded as a person sets them."""
    values = x.numpy().copy()
    for kind, at in zip(domain.variables.values(), places(domain.variables), strict=True):
        if isinstance(kind, Shares):
            values[:, at] = _weighed(kind, values[:, at])
        elif isinstance(kind, Real) and kind.log and kind.step is None:
            rounded = [float(f"{value:.{significant_digits(kind)}g}") for value in values[:, at]]
            values[:, at] = np.clip(rounded, kind.lower, kind.upper)
    x = torch.from_numpy(np.unique(values[np.isfinite(values).all(1)], axis=0))
    return x[domain.is_new(x, taken)]


def _weighed(shares: Shares, amounts: Array) -> Array:
    """Rounded shares ``[C, parts]`` that still meet their total and bounds, or else NaN."""
    lower, upper = np.array(shares.lower), np.array(shares.upper)
    amounts = amounts.round(share_digits(shares)).clip(lower, upper)
    missing = shares.total - amounts.sum(1)
    room = np.where(missing[:, None] > 0, upper - amounts, amounts - lower)
    # What is absent stays so, if another part has the room.
    fits = room >= np.abs(missing[:, None]) - ROUNDING * abs(shares.total)
    part = np.where(fits, 1 + amounts - lower, 0).argmax(1)
    amounts[np.arange(len(amounts)), part] += np.where(fits.any(1), missing, np.nan)
    return np.asarray(amounts.round(share_digits(shares) + 9).clip(lower, upper) + 0.0)  # no -0
