"""Filling in the front between the anchors, at one evaluation a step and with no new slopes.

Each ray starts from an interpolated design and Jacobian. Its model is solved once, and again with
the error that the evaluation showed (a second-order correction). Further steps are the shortest
that restore feasibility.
"""

import torch
from torch import Tensor

from torch_eral.algorithms.base import Search
from torch_eral.algorithms.batches import marked, repeated
from torch_eral.algorithms.newton import rays
from torch_eral.algorithms.newton.curvature import Curvature, identity
from torch_eral.algorithms.newton.designs import improved, values_of
from torch_eral.algorithms.newton.layout import layout_of
from torch_eral.algorithms.newton.programme import Model, Programme, narrowed, ray, solve
from torch_eral.algorithms.newton.sqp import FIRST_RADIUS
from torch_eral.algorithms.newton.state import Filling, Front, Pass
from torch_eral.ops.population import Population

RESTORING = 1e-3  # on the inverse Hessian, so that the objectives hardly move such a step


def begin(search: Search, work: Pass, runs: Tensor) -> Pass:
    """The first trials, which are pending in those ``runs [B]``."""
    anchors, cube = work.anchors, layout_of(search).cube
    low, unit = rays.extent(anchors, work.target)
    points = rays.spread(anchors, low, unit, search.size, None)
    weights, trials = rays.interpolation(search.backend, cube, anchors, points, unit)
    pending = runs.unsqueeze(1).repeat(1, search.size)
    return _corrected(
        search, work._replace(filling=Filling(points, unit, weights, trials, pending))
    )


def advance(
    search: Search, front: Front, work: Pass, trials: Population, step: int
) -> tuple[Front, Pass, Tensor]:
    """Keep that step's feasible ``trials [B, N]``, and correct those that need it.

    Also gives the runs ``[B]`` that go on.
    """
    layout, values, pending = layout_of(search), values_of(trials), work.filling.pending
    feasible = pending & (trials.violation == 0)
    slots = layout.anchors + torch.arange(search.size, device=values.device)
    offered = values.masked_fill(~feasible.unsqueeze(2), torch.nan)
    designs = improved(front.designs, slots, _rays(search, work.filling), trials.x, offered)

    # A first trial that is feasible may still be further from a limit than it need be.
    pending = (pending if step == 0 else pending & ~feasible) & (step + 1 < layout.fills)
    work = work._replace(filling=work.filling._replace(trials=trials.x, pending=pending))
    goes_on = pending.any(1)
    if len(marked(goes_on)):
        work = _corrected(search, work, values, restoring=step > 0)
    mostly_filled = (designs.violation[:, layout.anchors :] == 0).sum(1) > search.size // 2
    exact = ~goes_on & mostly_filled & work.anchors.solved[:, :-1].all(1)
    return front._replace(designs=designs, exact=exact), work, goes_on


def _rays(search: Search, filling: Filling) -> Programme:
    units = filling.unit.repeat_interleave(search.size, 0)
    return ray(filling.points.flatten(0, 1), units, units, search.limits)


def _corrected(
    search: Search, work: Pass, values: Tensor | None = None, restoring: bool = False
) -> Pass:
    """The next trials, given the ``values [B, N, M]`` of the present ones, if any."""
    backend, cube, size = search.backend, layout_of(search).cube, search.size
    filling, anchors, programme = work.filling, work.anchors, _rays(search, work.filling)

    def interpolated(known: Tensor) -> Tensor:
        return backend.product(filling.weights, known.flatten(2).nan_to_num(0.0)).flatten(0, 1)

    base, at_base = interpolated(cube.position(anchors.codes)), interpolated(anchors.values)
    jacobian = interpolated(anchors.jacobians).unflatten(1, anchors.jacobians.shape[2:])
    trials = filling.trials.flatten(0, 1)
    if values is not None:
        moved = (cube.position(trials) - base).unsqueeze(2)
        linear, shown = backend.product(jacobian, moved).squeeze(2), values.flatten(0, 1)
        at_base = torch.where(shown.isnan(), at_base, shown - linear)
        if restoring:
            base, at_base = cube.position(trials), at_base + linear

    slopes = jacobian.abs().amax(2)
    # The last correction still leaves an error, so these rays aim further inside than anchors do.
    margin = 10 * slopes * work.spacing.margin.repeat_interleave(size, 0)
    scale, matrix = work.curvature_in(filling.unit)[:2]
    if restoring:
        scale, matrix = RESTORING * scale, identity(len(scale), base.shape[1], base.device).matrix
    # Steps kept in limited memory would cost too much for N rays, so only their scale is used.
    curvature = repeated(Curvature(scale, matrix), size)
    model = Model(at_base, jacobian, curvature, base)
    step = solve(backend, narrowed(programme, margin), model, slopes, programme.cost * 0).step
    reach = (FIRST_RADIUS / step.abs().amax(1, keepdim=True)).clamp_(max=1)
    trials = cube.placed(trials, base + (reach * step).nan_to_num(0.0))
    return work._replace(filling=filling._replace(trials=trials.view_as(filling.trials)))
