"""Filling in the front between the anchors, at one evaluation a step and with no new slopes.

Each ray starts from an interpolated design and Jacobian. Its model is solved once, and again
after each evaluation with the error that this showed (a second-order correction).
"""

from typing import NamedTuple

import torch
from torch import Tensor

from torch_eral.algorithms.batches import mapped, repeated
from torch_eral.algorithms.newton.curvature import Curvature
from torch_eral.algorithms.newton.programme import RHO, Model, Programme, narrowed, solve
from torch_eral.algorithms.newton.rays import Anchors
from torch_eral.algorithms.newton.slopes import Cube
from torch_eral.algorithms.newton.sqp import FIRST_STEP, margins
from torch_eral.kernels.backend import Backend


class Filling(NamedTuple):
    """N rays through ``points [B, N, k]``, with the anchors' ``weights [B, N, A]`` for each, the
    ``trials [B, N, ·]`` to evaluate, and which of these are ``pending [B, N]``."""

    points: Tensor
    weights: Tensor
    trials: Tensor
    pending: Tensor


def corrected(
    backend: Backend,
    cube: Cube,
    programme: Programme,
    filling: Filling,
    anchors: Anchors,
    curvature: Curvature,
    difference: Tensor,
    values: Tensor | None,
) -> Tensor:
    """The next trials ``[B, N, ·]``, given the ``values [B, N, M]`` of the present ones, if any.

    ``programme`` is ``[B·N, M]``; ``curvature`` and ``difference [B, 1]`` are the diagonal's.
    """
    (runs, size, _), shape = filling.weights.shape, anchors.jacobians.shape[2:]

    def interpolated(known: Tensor) -> Tensor:
        return backend.product(filling.weights, known.flatten(2).nan_to_num(0.0)).flatten(0, 1)

    base, jacobian = interpolated(cube.position(anchors.codes)), interpolated(anchors.jacobians)
    jacobian, at_base = jacobian.unflatten(1, shape), interpolated(anchors.values)
    trials = filling.trials.flatten(0, 1)
    if values is not None:
        moved = (cube.position(trials) - base).unsqueeze(2)
        shown = values.flatten(0, 1) - backend.product(jacobian, moved).squeeze(2)
        at_base = torch.where(shown.isnan(), at_base, shown)

    slopes = jacobian.abs().amax(2)
    # The last correction still leaves an error, so these rays aim further inside than anchors do.
    margin = 10 * margins(slopes, difference.repeat_interleave(size, 0))
    model = Model(at_base, jacobian, repeated(Curvature(*curvature[:2]), size), base)
    step = solve(backend, narrowed(programme, margin), model, slopes, programme.cost / RHO).step
    reach = (3 * FIRST_STEP / step.abs().amax(1, keepdim=True)).clamp_(max=1)
    return cube.placed(trials, base + (reach * step).nan_to_num(0.0)).unflatten(0, (runs, size))
