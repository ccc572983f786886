"""The ASF of one ray as a smooth programme, and its quadratic model.

A design has M *values* v: its k minimised objectives, then its constrained outputs. The programme
is to minimise t + cost·v subject to lower <= v and v - direction·t <= upper.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from torch_eral.algorithms.newton.curvature import Curvature, limited_product
from torch_eral.kernels.backend import Backend
from torch_eral.ops.limits import Limits
from torch_eral.ops.population import take_rows
from torch_eral.ops.quadratic import all_done
from torch_eral.ops.sums import row_sum

RHO = 1e-3  # the ASF's augmentation
# The model's constraints are elastic (Fletcher's Sl1QP), so it always has a solution. A level gives
# way at this trade-off with the others, and a limit at this multiple of the objectives' slope.
LEVEL_PENALTY, LIMIT_PENALTY = 1e3, 1e5
BAND = 0.9  # of an equality's tolerance may be used; the rest is room for the model's error
MOST_ROWS = 250  # of the values; with more, a model has those nearest to their limits
WIDE_SLACK = 0.3  # of the box's width
CLIPPINGS = 3  # how often a step in limited memory is solved again, with more variables at bounds


class Programme(NamedTuple):
    """All ``[L, M]``. Only objectives have a ``cost``. One without a ``direction`` is held to its
    ``upper`` level, as if that were a constraint."""

    lower: Tensor
    upper: Tensor
    direction: Tensor
    cost: Tensor

    def excess(self, values: Tensor) -> Tensor:
        """How far ``values [L, P, M]`` lie beyond the bounds, with t = 0."""
        return (values - self.upper.unsqueeze(1)).maximum(self.lower.unsqueeze(1) - values)


class Model(NamedTuple):
    """The ``values [L, M]`` at a design and their ``jacobian [L, M, n]``, the Lagrangian's
    ``curvature``, and the design's ``position [L, n]`` in the unit cube."""

    values: Tensor
    jacobian: Tensor
    curvature: Curvature
    position: Tensor


class Solution(NamedTuple):
    """The ``step [L, n]``, the Hessian times it, and the ``multipliers [L, M]`` of the values.

    A model is ``consistent [L, 1]`` if the step meets its linearised limits.
    """

    step: Tensor
    hessian_step: Tensor
    multipliers: Tensor
    consistent: Tensor


def ray(reference: Tensor, direction: Tensor, unit: Tensor, limits: Limits | None) -> Programme:
    """The programmes of rays from ``reference`` along ``direction``, all three ``[L, k]``."""
    parts = [torch.full_like(reference, -torch.inf), reference, direction, RHO / unit]
    if limits is None:
        return Programme(*parts)
    band = BAND * limits.tolerance
    outputs = limits.lower - band, limits.upper + band, band * 0, band * 0
    joined = zip(parts, outputs, strict=True)
    return Programme(*(torch.cat([a, b.expand(len(a), -1)], 1) for a, b in joined))


def narrowed(programme: Programme, margin: Tensor) -> Programme:
    """Limits and levels moved inwards by ``margin [L, M]``, at most to their middle.

    A design counts only if it is feasible as evaluated, and steps converge from outside.
    """
    lower, upper, direction, cost = programme
    margin = margin.minimum((upper - lower) / 2).masked_fill_(direction > 0, 0.0)
    return Programme(lower + margin, upper - margin, direction, cost)


def merit(programme: Programme, values: Tensor, weights: Tensor) -> tuple[Tensor, Tensor]:
    """The ASF ``[L, P]`` of ``values [L, P, M]``, and the l1 penalty by ``weights [L, M]``."""
    direction, cost = programme.direction.unsqueeze(1), programme.cost.unsqueeze(1)
    excess = programme.excess(values)
    t = torch.where(direction > 0, excess / direction, -torch.inf).amax(2)
    penalty = excess.clamp_(min=0).mul_(weights.unsqueeze(1).masked_fill(direction > 0, 0.0))
    return t + row_sum(values * cost).squeeze(2), row_sum(penalty).squeeze(2)


def level_weights(programme: Programme) -> Tensor:
    """The penalties ``[L, M]`` of the levels, and 0 for the limits."""
    return programme.cost * (LEVEL_PENALTY / RHO)


def steepest(programme: Programme, slopes: Tensor) -> Tensor:
    """The ASF's greatest slope ``[L, 1]``, given each value's greatest ``slopes [L, M]``."""
    slope = (slopes * programme.cost).amax(1, keepdim=True) / RHO
    return torch.where(slope > 0, slope, 1.0)


def solve(
    backend: Backend, programme: Programme, model: Model, slopes: Tensor, guess: Tensor
) -> Solution:
    """Minimise the quadratic model within the unit cube.

    ``slopes [L, M]`` are the rows' largest entries, and ``guess [L, M]`` are earlier multipliers.
    """
    if slopes.shape[1] <= MOST_ROWS:
        return _solved(backend, programme, model, slopes, guess)
    nearness = (programme.excess(model.values.unsqueeze(1))[:, 0] / slopes).nan_to_num(-torch.inf)
    order = nearness.masked_fill(programme.cost > 0, torch.inf).argsort(
        dim=1, descending=True, stable=True
    )
    rows = order[:, :MOST_ROWS]
    model = model._replace(
        values=model.values.gather(1, rows), jacobian=take_rows(model.jacobian, rows)
    )
    *parts, own_slopes, own_guess = (part.gather(1, rows) for part in (*programme, slopes, guess))
    found = _solved(backend, Programme(*parts), model, own_slopes, own_guess)
    return found._replace(multipliers=torch.zeros_like(slopes).scatter_(1, rows, found.multipliers))


def _solved(
    backend: Backend, programme: Programme, model: Model, slopes: Tensor, guess: Tensor
) -> Solution:
    lower, upper, direction, cost = programme
    values, jacobian, curvature, position = model
    t = torch.where(direction > 0, (values - upper) / direction, -torch.inf).amax(1, keepdim=True)
    low, high = lower - values, upper - values + direction * t
    # On a curved objective, the linear model promises twice the true fall in t. Far from the front
    # that would drive the other objectives to their extremes, so a wide slack counts double.
    slack = (direction > 0) & (guess <= cost) & (high > WIDE_SLACK * direction)
    high = torch.where(slack, 2 * high, high)
    limit = torch.where(slopes > 0, LIMIT_PENALTY * steepest(programme, slopes) / slopes, 0.0)
    penalty = torch.where(cost > 0, level_weights(programme), limit)

    def dual(images: Tensor) -> tuple[Tensor, Tensor]:
        """The rows' Gram matrix and free values, from the Jacobian times the inverse Hessian."""
        gram = backend.product(images, jacobian.mT)
        # t has no curvature. A dual method needs some, so it gets a thousandth of the others'.
        own = torch.where(direction > 0, gram.diagonal(0, 1, 2) / (direction * direction), 0.0)
        along = direction * (1e3 * own.amax(1, keepdim=True)).clamp_(min=100)
        start = along - _combined(backend, cost, gram)
        return gram + along.unsqueeze(2) * direction.unsqueeze(1), start

    if curvature.matrix is not None:
        inverse = curvature.matrix * curvature.scale.unsqueeze(2)
        images = backend.product(jacobian, inverse)
        gram, start = dual(images)
        starts = start, -_combined(backend, cost, images)
        rows = Rows(gram, images, inverse, starts, (low, -position), (high, 1 - position), penalty)
        multipliers, at_bounds, step = solve_with_bounds(backend, rows)
        total = multipliers + cost
        hessian_step = -(_combined(backend, total, jacobian) + at_bounds)
    else:
        # Too many bounds for a tableau: variables that press against one are held there.
        gradient = _combined(backend, guess, jacobian)
        held = ((gradient >= 0) & (position <= 0)) | ((gradient <= 0) & (position >= 1))
        step = torch.zeros_like(position)
        for _ in range(CLIPPINGS):
            free, step = ~held.unsqueeze(1), step * held
            images = limited_product(backend, curvature, jacobian * free) * free
            gram, start = dual(images)
            start += backend.product(jacobian, step.unsqueeze(2)).squeeze(2)
            multipliers = backend.pivot(gram, start, low, high, penalty)[0]
            total = multipliers + cost
            wanted = step - _combined(backend, total, images)
            step = wanted.clamp(-position, 1 - position)
            held = held | (step != wanted)
            if all_done(step == wanted):
                break
        hessian_step = -_combined(backend, total, jacobian) * ~held
    gave_way = (multipliers.abs() >= penalty) & (cost == 0) & (slopes > 0)
    return Solution(step, hessian_step, total, ~gave_way.any(1, keepdim=True))


class Rows(NamedTuple):
    """M elastic rows A, and bounds on the n variables, in the metric of an ``inverse`` Hessian W.

    ``gram [L, M, M]`` is A W Aᵀ and ``images [L, M, n]`` is A W. ``start``, ``lower`` and ``upper``
    each hold a part ``[L, M]`` for the rows and a part ``[L, n]`` for the variables.
    """

    gram: Tensor
    images: Tensor
    inverse: Tensor
    start: tuple[Tensor, Tensor]
    lower: tuple[Tensor, Tensor]
    upper: tuple[Tensor, Tensor]
    penalty: Tensor


def solve_with_bounds(backend: Backend, rows: Rows) -> tuple[Tensor, Tensor, Tensor]:
    """The multipliers of the rows ``[L, M]`` and of the bounds ``[L, n]``, and the variables."""
    gram, images, inverse, start, lower, upper, penalty = rows
    gram = torch.cat([torch.cat([gram, images], 2), torch.cat([images.mT, inverse], 2)], 1)
    penalties = penalty, torch.full_like(start[1], torch.finfo(gram.dtype).max)
    joined = (torch.cat(parts, 1) for parts in (start, lower, upper, penalties))
    multipliers, values = backend.pivot(gram, *joined)
    size = penalty.shape[1]
    return multipliers[:, :size], multipliers[:, size:], values[:, size:]


def _combined(backend: Backend, factors: Tensor, rows: Tensor) -> Tensor:
    """The sums ``[L, n]`` of ``rows [L, M, n]`` times their ``factors [L, M]``."""
    return backend.product(factors.unsqueeze(1), rows).squeeze(1)
