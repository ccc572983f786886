"""Between populations and programmes: a design's values, its ASF, and keeping the better one."""

import torch
from torch import Tensor

from torch_eral.algorithms.batches import mapped
from torch_eral.algorithms.newton.programme import Programme, level_weights, merit
from torch_eral.ops.population import Population

CLOSE = 1e-3  # of the box's width: results that differ by less count as the same


def values_of(designs: Population) -> Tensor:
    """Objectives and outputs ``[B, L, M]``, NaN where they are unknown."""
    values = designs.f if designs.outputs is None else torch.cat([designs.f, designs.outputs], 2)
    return values.masked_fill(values.isinf() | designs.violation.isinf().unsqueeze(2), torch.nan)


def asf_of(programme: Programme, f: Tensor, violation: Tensor | None = None) -> Tensor:
    """The ASF ``[L, P]`` of objectives ``f [L, P, k]``, with the penalty for levels that they miss.

    It is infinite where there is a ``violation [L, P]``.
    """
    own = mapped(lambda tensor: tensor[:, : f.shape[2]], programme)
    asf = torch.add(*merit(own, f, level_weights(own)))
    return asf if violation is None else asf.masked_fill_(violation > 0, torch.inf)


def improved(
    designs: Population, slots: Tensor, programme: Programme, codes: Tensor, values: Tensor
) -> Population:
    """Each of the ``slots [B, L]`` gets its new ``codes [B, L, ·]`` if they are better on its ray.

    Their ``values [B, L, M]`` are NaN unless they are feasible. The ``programme`` is ``[B·L, M]``.
    """
    n_obj, held = designs.f.shape[2], designs.take(slots)
    outputs = None if designs.outputs is None else values[..., n_obj:]
    new = Population(codes, values[..., :n_obj], torch.zeros_like(held.violation), outputs)
    f = torch.stack([new.f, held.f], 2).flatten(0, 1)
    violation = torch.stack([new.violation, held.violation], 2).flatten(0, 1)
    wins = torch.lt(*asf_of(programme, f, violation).view(len(codes), -1, 2).unbind(2))

    def replaced(whole: Tensor, one: Tensor, other: Tensor) -> Tensor:
        mask, places = (wins, slots) if one.dim() == 2 else (wins[..., None], slots[..., None])
        return whole.scatter(1, places.expand_as(one), torch.where(mask, one, other))

    return designs.map(replaced, new, held)
