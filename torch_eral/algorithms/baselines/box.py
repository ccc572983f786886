"""The levels as constraints, ``qa <= f <= qr``: how the paper's baselines learn of them."""

import torch
from torch import Tensor

from torch_eral.ops.population import Population, fixed_sum
from torch_eral.ops.scenario import Levels


def box_standing(population: Population, levels: Levels) -> Tensor:
    """One key ``[B, M]`` per row, lower being better, and -inf where it is admissible.

    Admissible rows are feasible and inside the box. Next come the other feasible rows, by their
    Euclidean distance from it in units of its sides; then the infeasible ones, by violation.
    """
    low, high = levels.aspiration.unsqueeze(1), levels.reservation.unsqueeze(1)
    side = (high - low).nan_to_num(posinf=1.0)
    # A plain sum of the excesses has ridges at the box's faces, where a population stalls.
    outside = fixed_sum((population.f - population.f.clamp(low, high)).div_(side).square_())
    return torch.where(population.violation > 0, population.violation, -outside.reciprocal_())
