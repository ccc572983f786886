"""BFGS estimates of the inverse Hessian (Nocedal and Wright, 2006, chapters 6, 7 and 18)."""

from typing import NamedTuple

import torch
from torch import Tensor

from torch_eral.algorithms.batches import mapped, where
from torch_eral.kernels.backend import Backend
from torch_eral.ops.sums import row_sum

MOST_DENSE = 128  # variables; with more, the memory is limited
MEMORY = 12  # steps that a limited memory keeps
DAMPING = 0.2  # Powell's: one update leaves at least this share of the curvature along its step
GROWTH = 2  # the most by which one update lengthens the steps in all directions


class Curvature(NamedTuple):
    """L inverse Hessians: ``scale [L, 1]`` times a ``matrix [L, n, n]``.

    In limited memory there is no matrix. The scaled identity is then updated by the last ``steps``
    s and ``changes [L, MEMORY, n]`` y of the gradient, with ``inverses [L, MEMORY]`` of s·y.
    """

    scale: Tensor
    matrix: Tensor | None = None
    steps: Tensor | None = None
    changes: Tensor | None = None
    inverses: Tensor | None = None


def identity(count: int, n_var: int, device: torch.device) -> Curvature:
    ones = torch.ones(count, 1, dtype=torch.float64, device=device)
    if n_var <= MOST_DENSE:
        return Curvature(ones, torch.diag_embed(ones.expand(-1, n_var)))
    pairs = ones.new_zeros(count, MEMORY, n_var)
    return Curvature(ones, None, pairs, pairs, ones.new_zeros(count, MEMORY))


def limited_product(backend: Backend, curvature: Curvature, rows: Tensor) -> Tensor:
    """``rows [L, M, n]`` times inverse Hessians in limited memory: the two-loop recursion."""
    scale, _, steps, changes, inverses = curvature
    if steps is None or changes is None or inverses is None:
        return rows * scale.unsqueeze(2)
    pairs = list(
        zip(steps.split(1, 1), changes.split(1, 1), inverses.T[..., None, None], strict=True)
    )
    shares = []
    for step, change, inverse in reversed(pairs):
        shares.append(inverse * backend.product(rows, step.mT))
        rows = rows - shares[-1] * change
    rows = rows * scale.unsqueeze(2)
    for (step, change, inverse), share in zip(pairs, reversed(shares), strict=True):
        rows = rows + (share - inverse * backend.product(rows, change.mT)) * step
    return rows


def updated(
    backend: Backend,
    curvature: Curvature,
    step: Tensor,
    change: Tensor,
    expected: Tensor,
    unscaled: Tensor,
    usable: Tensor,
) -> Curvature:
    """The damped BFGS update, where ``usable [L, 1]``.

    The ``step [L, n]`` made a ``change`` in the gradient, where the present Hessian ``expected``
    another. An estimate that is still ``unscaled [L, 1]`` first takes its size from the step.
    """
    if curvature.matrix is None:  # variables that were held at a bound are no part of the model
        step, change = step * (expected != 0), change * (expected != 0)
    measured, assumed = row_sum(step * change), row_sum(step * expected)
    usable = usable & (assumed > 0)
    # BFGS soon corrects steps that are too long, but not those that are too short.
    ratio = torch.where(usable & (measured > 0), assumed / measured, 1.0)
    factor = torch.where(unscaled, ratio.clamp(max=100), ratio.clamp(1, GROWTH))
    scale, expected, assumed = curvature.scale * factor, expected / factor, assumed / factor
    damped = (1 - DAMPING) * assumed / (assumed - measured)
    share = torch.where(measured < DAMPING * assumed, damped, 1.0)
    change = share * change + (1 - share) * expected
    dot = measured.maximum(DAMPING * assumed)

    if curvature.matrix is None:
        newest = Curvature(scale, None, step.unsqueeze(1), change.unsqueeze(1), 1 / dot)
        kept = mapped(lambda old, new: torch.cat([old[:, 1:], new], 1), curvature, newest)
        return where(usable, kept._replace(scale=dot / row_sum(change * change)), curvature)
    change, dot = change * scale, dot * scale
    image = backend.product(change.unsqueeze(1), curvature.matrix).squeeze(1)
    partner = ((1 + row_sum(change * image) / dot) / 2 * step - image) / dot
    half = step.unsqueeze(2) * torch.where(usable, partner, 0.0).unsqueeze(1)
    return Curvature(scale, curvature.matrix + (half + half.mT))
