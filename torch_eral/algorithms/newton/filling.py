"""Filling in the front between the anchors, at one evaluation a step and with no new slopes.

Each ray starts from an interpolated design and Jacobian. Its model is solved once, and again with
the error that the evaluation showed (a second-order correction). Further steps are the shortest
that restore feasibility. Rays that are still infeasible, as beside a kink, are *mended*: each is
solved in a lane, with slopes of its own.
"""

import torch
from torch import Tensor

from torch_eral.algorithms.base import Search
from torch_eral.algorithms.batches import marked, repeated
from torch_eral.algorithms.newton import rays, sqp
from torch_eral.algorithms.newton.curvature import Curvature, identity
from torch_eral.algorithms.newton.designs import improved, values_of
from torch_eral.algorithms.newton.layout import layout_of
from torch_eral.algorithms.newton.programme import Model, Programme, narrowed, ray, solve
from torch_eral.algorithms.newton.state import Filling, Front, Pass
from torch_eral.ops.population import Population, take_rows

RESTORING = 1e-3  # on the inverse Hessian, so that the objectives hardly move such a step


def begin(search: Search, work: Pass, runs: Tensor) -> Pass:
    """The first trials, which are pending in those ``runs [B]``."""
    anchors, cube = work.anchors, layout_of(search).cube
    low, unit = rays.extent(anchors, work.target)
    points = rays.spread(anchors, low, unit, search.size, None)
    weights, trials = rays.interpolation(search.backend, cube, anchors, points, unit)
    pending = runs.unsqueeze(1).repeat(1, search.size)
    return _corrected(
        search, work._replace(filling=Filling(points, unit, weights, trials, pending, pending))
    )


def advance(
    search: Search, front: Front, work: Pass, trials: Population, step: int
) -> tuple[Front, Pass, Tensor]:
    """Keep that step's feasible ``trials [B, N]``, and correct those that need it.

    Also gives the runs ``[B]`` that go on.
    """
    layout, values, pending = layout_of(search), values_of(trials), work.filling.pending
    feasible = pending & (trials.violation == 0)
    slots = layout.anchors + torch.arange(search.size, device=values.device).expand_as(pending)
    offered = values.masked_fill(~feasible.unsqueeze(2), torch.nan)
    designs = improved(front.designs, slots, _rays(search, work.filling), trials.x, offered)

    # A first trial that is feasible may still be further from a limit than it need be.
    last, missing = step + 1 == layout.fills, work.filling.missing & ~feasible
    made = torch.where(pending.unsqueeze(2), trials.x, work.filling.trials)
    pending = (pending if step == 0 else pending & ~feasible) & (not last)
    work = work._replace(
        filling=work.filling._replace(trials=made, pending=pending, missing=missing)
    )
    if len(marked(goes_on := pending.any(1))):
        work = _corrected(search, work, values, restoring=step > 0)
    if last and search.limits is not None:  # on a local front, mending would be a waste
        goes_on = missing.any(1) & front.confirmed
    return _concluded(search, front._replace(designs=designs), work, goes_on)


def begin_mending(search: Search, work: Pass) -> sqp.Iterate:
    """Lanes ``[B·R]`` for the next rays that are missing."""
    layout, filling = layout_of(search), work.filling
    rows = _next_missing(search, filling)
    programme = _rays(search, filling._replace(points=take_rows(filling.points, rows)))
    curvature = repeated(work.curvature_in(filling.unit), layout.lanes)
    starts, spacing = (
        take_rows(filling.trials, rows).flatten(0, 1),
        repeated(work.spacing, layout.lanes),
    )
    lanes = sqp.begin(layout.cube, programme, starts, curvature, spacing, cold=False)
    return lanes._replace(running=filling.missing.gather(1, rows).flatten())


def end_mending(
    search: Search, front: Front, work: Pass, lanes: sqp.Iterate
) -> tuple[Front, Pass, Tensor]:
    """Keep what the lanes have found. Also gives the runs ``[B]`` in which mending still pays."""
    rows, layout = _next_missing(search, work.filling), layout_of(search)
    codes, values = (part.unflatten(0, rows.shape) for part in lanes.best)
    designs = improved(front.designs, layout.anchors + rows, lanes.programme, codes, values)
    missing = work.filling.missing.scatter(1, rows, False)
    work = work._replace(filling=work.filling._replace(missing=missing))
    goes_on = missing.any(1) & ~values[..., 0].isnan().all(1)
    return _concluded(search, front._replace(designs=designs), work, goes_on)


def _next_missing(search: Search, filling: Filling) -> Tensor:
    return (~filling.missing).byte().argsort(dim=1, stable=True)[:, : layout_of(search).lanes]


def _concluded(
    search: Search, front: Front, work: Pass, goes_on: Tensor
) -> tuple[Front, Pass, Tensor]:
    """A pass that ends with all anchors solved and most rays filled has made the front exact."""
    filled = (front.designs.violation[:, layout_of(search).anchors :] == 0).sum(1)
    exact = ~goes_on & (filled > search.size // 2) & work.anchors.solved[:, :-1].all(1)
    return front._replace(exact=exact), work, goes_on


def _rays(search: Search, filling: Filling) -> Programme:
    units = filling.unit.repeat_interleave(filling.points.shape[1], 0)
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
    reach = (sqp.FIRST_RADIUS / step.abs().amax(1, keepdim=True)).clamp_(max=1)
    trials = cube.placed(trials, base + (reach * step).nan_to_num(0.0))
    trials = trials.view_as(filling.trials).where(filling.pending.unsqueeze(2), filling.trials)
    return work._replace(filling=filling._replace(trials=trials))
