"""The protocol by which ERAL's weights are adapted, once in a search."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torch_eral.algorithms.base import Search
from torch_eral.algorithms.fronts import nondominated
from torch_eral.ops.peeling import Aim
from torch_eral.ops.population import Population, fixed_sum, join

LEAST_WEIGHT = 1e-30  # relative to a vector's largest; float32 must not round a weight to 0


@dataclass(frozen=True, eq=False, kw_only=True)
class Snapshot:
    """What an adaptation is shown of B runs. Later versions may add fields.

    Objectives are minimised: maximised ones are negated, as are their levels. Numbers are
    float64 on the search's device, and are copies: writing to them changes nothing.

    Attributes:
        weights: ``[B, W, k]``. The ASF's terms are ``weights * (f - reference) / scale``.
        reference, scale: ``[B, k]``. The scale is 1 unless ``normalize=True``.
        f: ``[B, M, k]``, the population and then recent offspring. Weight j picked row j.
        feasible: ``[B, M]`` bool. A failed evaluation is not, and its ``f`` means nothing.
        nondominated: ``[B, M]`` bool: feasible, and dominated by no feasible row.
        scenario: ``[B]``, values of `Scenario`.
        aspiration, reservation: ``[B, k]``; -inf and inf where open.
        pop_size, generation: Integers.

    This adaptation draws every direction halfway to their mean:

    >>> from torch_eral.algorithms import ERAL
    >>> def narrower(snapshot):
    ...     directions = 1 / snapshot.weights
    ...     directions /= directions.sum(-1, keepdim=True)
    ...     return 1 / (directions + directions.mean(1, keepdim=True))
    >>> algorithm = ERAL(adaptation=narrower)
    """

    weights: Tensor
    reference: Tensor
    scale: Tensor
    f: Tensor
    feasible: Tensor
    nondominated: Tensor
    scenario: Tensor
    aspiration: Tensor
    reservation: Tensor
    pop_size: int
    generation: int

    @property
    def offsets(self) -> Tensor:
        """``(f - reference) / scale``, ``[B, M, k]``. Its inverse, as weights, aims at a row."""
        return (self.f - self.reference.unsqueeze(1)) / self.scale.unsqueeze(1)


# Returns positive weights [B, W, k], as a tensor or an array.
Adaptation = Callable[[Snapshot], Any]


def take_snapshot(
    search: Search,
    population: Population,
    recent: Population,
    aim: Aim,
    scenario: Tensor,
    generation: int,
) -> Snapshot:
    seen = join(population, recent)
    return Snapshot(
        weights=aim.weights.clone(),
        reference=aim.reference.clone(),
        scale=aim.scale.clone(),
        f=seen.f,
        feasible=seen.violation == 0,
        nondominated=nondominated(search, seen),
        scenario=scenario.clone(),
        aspiration=search.levels.aspiration.clone(),
        reservation=search.levels.reservation.clone(),
        pop_size=population.f.shape[1],
        generation=generation,
    )


def checked_weights(returned: object, present: Tensor) -> Tensor:
    """A user's weights as a replacement for ``present [B, W, k]``. Reads from the device."""
    if not isinstance(returned, Tensor | np.ndarray):
        raise TypeError(
            f"adaptation must return the weights as a tensor or an array, not {returned!r:.80}"
        )
    weights = returned.detach() if isinstance(returned, Tensor) else torch.tensor(returned.copy())
    if weights.shape != present.shape:
        raise ValueError(
            f"adaptation returned shape {list(weights.shape)}: return {list(present.shape)} "
            "(runs, weights, objectives), the shape of snapshot.weights"
        )
    if weights.is_complex() or weights.dtype == torch.bool:
        raise TypeError(f"adaptation returned {weights.dtype}: return real numbers")
    weights = weights.to(present.device, present.dtype)
    wrong = ~((weights > 0) & (weights < torch.inf))
    if wrong.any():
        place = wrong.nonzero()[0].tolist()
        raise ValueError(
            f"adaptation returned {float(weights[tuple(place)])} at {place}: weights must be "
            "positive and finite, so clamp a direction above 0 before inverting it"
        )
    # Vectors that already sum to 1 keep their bits.
    unit = (weights / weights.amax(-1, keepdim=True)).clamp(min=LEAST_WEIGHT)
    summed = ((fixed_sum(weights) - 1).abs() < 1e-12) & (weights.amin(-1) >= LEAST_WEIGHT)
    return torch.where(
        summed.unsqueeze(-1), weights, unit / fixed_sum(unit).unsqueeze(-1)
    ).contiguous()
