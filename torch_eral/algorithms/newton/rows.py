"""Which rows of a generation's offspring Newton steps take, and the designs that they put there.

Each lane has a block of rows: its trial, and then its finite differences. A block that is longer
than the population takes several generations. A step of filling may take any row.
"""

import torch
from torch import Tensor
from torch.nn.functional import pad

from torch_eral.algorithms.base import Search
from torch_eral.algorithms.newton import slopes
from torch_eral.algorithms.newton.layout import layout_of
from torch_eral.algorithms.newton.state import Newton
from torch_eral.ops.population import Population


def propose(search: Search, newton: Newton, offspring: Tensor, generation: int) -> Tensor:
    """The ``offspring [B, N, ·]`` with the passes' designs in it."""
    _, work, lanes = newton
    assert work is not None and lanes is not None
    designs = lanes.trial
    if not search.autograd:
        designs = slopes.probes(layout_of(search).cube, designs, lanes.spacing.length)
    designs = _turn(search, designs.reshape(len(offspring), -1, offspring.shape[2]), generation)
    designs = torch.where(work.filling.pending.unsqueeze(2), work.filling.trials, designs)
    return torch.where(taken(search, newton, generation)[0].unsqueeze(2), designs, offspring)


def taken(search: Search, newton: Newton, generation: int) -> tuple[Tensor, Tensor]:
    """``[B, N]`` bool: that generation's rows that the passes take, and the differences in them."""
    layout, (_, work, lanes) = layout_of(search), newton
    assert work is not None and lanes is not None
    flags = lanes.running.view(-1, layout.lanes, 1, 1).repeat(1, 1, layout.rows, 2)
    flags[:, :, 0, 1] = False
    own, probes = _turn(search, flags.flatten(1, 2), generation).unbind(2)
    return (own | work.filling.pending if ends_iteration(search, generation) else own), probes


def without_own(
    search: Search, newton: Newton, offspring: Population, generation: int
) -> tuple[Population, Population]:
    """The ``offspring`` less all the rows that the passes took, and less only the differences.

    Shapes are fixed, so those rows stay, and lose against any other.
    """

    def less(rows: Tensor) -> Population:
        f = offspring.f.masked_fill(rows.unsqueeze(2), 0.0)
        return offspring._replace(f=f, violation=offspring.violation.masked_fill(rows, torch.inf))

    own, probes = taken(search, newton, generation)
    return less(own), less(probes)


def _turn(search: Search, rows: Tensor, generation: int) -> Tensor:
    """That generation's part ``[B, N, ·]`` of an iteration's ``rows [B, R, ·]``, padded."""
    first = first_row(search, generation)
    part = rows[:, first : first + search.size]
    return pad(part, (0, 0, 0, search.size - part.shape[1]))


def first_row(search: Search, generation: int) -> int:
    return (generation - 1 - search.start) % layout_of(search).stride * search.size


def ends_iteration(search: Search, generation: int) -> bool:
    return (generation - search.start) % layout_of(search).stride == 0
