"""Passes of Newton steps within a search: they take some rows of each generation's offspring.

Runs go through a pass at their own pace. These generations read from the device which runs and
lanes are busy, and work on those alone. What a run computes does not depend on the others.
"""

import torch
from torch import Tensor
from torch.nn.functional import pad

from torch_eral.algorithms.base import Search
from torch_eral.algorithms.batches import blocks, distinct, marked, put, take, where
from torch_eral.algorithms.newton import filling, slopes, sqp, waves
from torch_eral.algorithms.newton.curvature import MEMORY, MOST_DENSE
from torch_eral.algorithms.newton.designs import CLOSE, asf_of, values_of
from torch_eral.algorithms.newton.layout import DIAGONAL, RELAXED, layout_of
from torch_eral.algorithms.newton.programme import MOST_ROWS, RHO, ray
from torch_eral.algorithms.newton.rays import Target
from torch_eral.algorithms.newton.state import (
    RESTING,
    Front,
    Newton,
    empty_front,
    empty_pass,
    idle_lanes,
)
from torch_eral.ops.population import Population, join

# In iterations. With fewer left than the first, a pass by finite differences would not finish. A
# search with fewer than the second has no time for second starts, or to wait for a later pass.
SHORTEST, SHORT = 15, 100


def resting(search: Search, like: Population, earlier: Newton | None) -> Newton | None:
    """The state for new levels; None if no variable is smooth."""
    if not layout_of(search).n_var:
        return None
    front = empty_front(search, like)
    return Newton(front._replace(slopes_taken=earlier.front.slopes_taken) if earlier else front)


def begin(
    search: Search,
    newton: Newton,
    target: Target,
    rivals: Population,
    generation: int,
    occasions: tuple[int, ...],
) -> Newton:
    """After that one of the ``occasions``, begin a pass in the resting runs where it may pay.

    ``rivals`` are evolution's designs: the population, and then the scouts.
    """
    front, work, lanes = newton
    layout, own, left = layout_of(search), front.designs, _iterations_left(search, generation)
    if left < (1 if search.autograd else SHORTEST):
        return newton
    diagonal = ray(target.corner, target.width, target.width, None)
    held, theirs = (asf_of(diagonal, side.f, side.violation).amin(1) for side in (own, rivals))
    feasible, raised = own.violation == 0, own.f - CLOSE * target.width.unsqueeze(1)
    unbeaten = search.backend.undominated(raised, feasible, rivals.f, rivals.violation == 0)
    beaten = feasible.any(1) & ((feasible & ~unbeaten).any(1) | (theirs < held - CLOSE))
    doubted = front._replace(exact=front.exact & False, gains=front.gains * torch.nan)
    resting = torch.ones_like(beaten) if work is None else work.stage == RESTING
    front = where(beaten & resting, doubted, front)

    # Steps that evolution has overtaken did not pay, and only polish its result at the end.
    accepted = _accepts(target, own) | _accepts(target, rivals)
    traced = feasible[:, layout.anchors :].any(1) | front.exact
    hurried = _iterations_left(search, search.start) < SHORT and not search.autograd
    last, one_start = generation == occasions[-1] or hurried, layout.patient or hurried
    begins = resting & torch.where(beaten, last, ~(traced & (accepted | one_start)))
    if not len(marked(begins)):
        return Newton(front, work, lanes)

    turn = occasions.index(generation)
    scouts = rivals.x[:, search.size :]
    scout = scouts[:, (scouts.shape[1] // 2 + turn) % scouts.shape[1]]  # its ray is a central one
    new = empty_pass(search, front, target, scout)._replace(
        rival=theirs,
        bar=(theirs + CLOSE).minimum((held - CLOSE).masked_fill(beaten | ~traced, torch.inf)),
        trusting=torch.full_like(beaten, last or one_start),
        second_start=~((last & (accepted | (search.limits is None))) | one_start),
    )
    work = new if work is None else where(begins, new, work)
    newton = Newton(front, work, lanes or idle_lanes(search, work))
    # A refusal that has outlasted a pass may be held back by infeasible ground, not by the front.
    relaxes = new.second_start & ~accepted & (turn > 0 and search.limits is not None)
    skips = ~new.second_start & (layout.lanes == 1)  # the second start then has a wave to itself
    firsts = (
        (RELAXED + 1 + skips.long()).masked_fill(relaxes, RELAXED).masked_fill(~begins, RESTING)
    )
    for first in _stages(firsts):
        newton = _moved_on(search, newton, rivals, marked(firsts == first), RESTING, first)
    return newton


def propose(search: Search, newton: Newton, offspring: Tensor, generation: int) -> Tensor:
    """The ``offspring [B, N, ·]`` with the passes' designs in it."""
    _, work, lanes = newton
    assert work is not None and lanes is not None
    designs = lanes.trial
    if not search.autograd:
        designs = slopes.probes(layout_of(search).cube, designs, lanes.spacing.length)
    designs = _turn(search, designs.reshape(len(offspring), -1, offspring.shape[2]), generation)
    designs = torch.where(work.filling.pending.unsqueeze(2), work.filling.trials, designs)
    return torch.where(rows_taken(search, newton, generation)[0].unsqueeze(2), designs, offspring)


def rows_taken(search: Search, newton: Newton, generation: int) -> tuple[Tensor, Tensor]:
    """``[B, N]`` bool: that generation's rows that the passes take, and the differences in them."""
    layout, (_, work, lanes) = layout_of(search), newton
    assert work is not None and lanes is not None
    taken = lanes.running.view(-1, layout.lanes, 1, 1).repeat(1, 1, layout.rows, 2)
    taken[:, :, 0, 1] = False
    taken, probes = _turn(search, taken.flatten(1, 2), generation).unbind(2)
    return (taken | work.filling.pending if _ends_iteration(search, generation) else taken), probes


def advance(
    search: Search, newton: Newton, offspring: Population, rivals: Population, generation: int
) -> Newton:
    """Take in that generation's evaluated ``offspring``."""
    layout, (front, work, lanes) = layout_of(search), newton
    assert work is not None and lanes is not None
    values, first = values_of(offspring), _first_row(search, generation)
    if first == 0:  # the user may have rounded or repaired the designs
        made = offspring.x[:, : layout.lanes * layout.rows : layout.rows]
        lanes = lanes._replace(trial=made.reshape(lanes.trial.shape).clone())
    if layout.stride > 1:
        values = work.probed.slice_scatter(values, 1, first, first + search.size)
        work = work._replace(probed=values)
    if not _ends_iteration(search, generation):
        return Newton(front, work, lanes)

    front, lanes = _iterated(search, front, lanes, values)
    newton, n_waves = Newton(front, work, lanes), len(layout.waves)
    out_of_time = _iterations_left(search, generation) <= layout.fills
    busy = lanes.running.view(-1, layout.lanes).any(1) & (not out_of_time)
    due = work.stage.masked_fill(busy, RESTING)
    stages = _stages(due)
    for stage in stages:
        following = min(max(stage + 1, n_waves) if out_of_time else stage + 1, layout.mending)
        given = offspring if stage >= n_waves else rivals
        newton = _moved_on(search, newton, given, marked(due == stage), stage, following)
    assert newton.work is not None
    return (
        Newton(newton.front) if stages and not len(marked(newton.work.stage != RESTING)) else newton
    )


def _iterated(
    search: Search, front: Front, lanes: sqp.Iterate, values: Tensor
) -> tuple[Front, sqp.Iterate]:
    """One iteration in every running lane, from the runs' ``values [B, rows, M]``."""
    layout, n_values = layout_of(search), values.shape[2]
    values = values[:, : layout.lanes * layout.rows].reshape(-1, layout.rows, n_values)
    for rows in blocks(
        marked(lanes.running), _elements(search, n_values) + 2 * MEMORY * layout.n_var
    ):
        old, probed, error = take(lanes, rows), values.index_select(0, rows), None
        if search.autograd:
            runs = rows // layout.lanes
            jacobian = search.autograd.jacobian(old.trial, runs, n_values)
            jacobian = jacobian.index_select(2, layout.cube.columns) * layout.cube.width
            taken = front.slopes_taken.index_add(0, runs, torch.full_like(runs, n_values))
            front = front._replace(slopes_taken=taken)
        else:
            weights = old.weights + old.programme.cost / RHO
            jacobian, error = slopes.differences(
                layout.cube, old.trial, old.spacing.length, probed, weights
            )
        feasible = probed[:, 0, :1].isfinite()
        if search.limits is not None:
            excess = search.limits.excess(probed[:, 0, search.n_obj :])
            feasible &= (excess <= 0).all(1, keepdim=True)
            if error is not None:  # a broken limit may look flat only for being rounded
                flat = (excess > 0) & (jacobian[:, search.n_obj :] == 0).all(2)
                error = error.masked_fill(flat.any(1, keepdim=True), 1.0)
        new = sqp.advance(search.backend, layout.cube, old, probed[:, 0], jacobian, feasible)
        if error is not None:
            new = _respaced(old, new, error, probed[:, :-1, 0].isnan())
        lanes = put(lanes, rows, new)
    return front, lanes


def _respaced(old: sqp.Iterate, new: sqp.Iterate, error: Tensor, unknown: Tensor) -> sqp.Iterate:
    """Adapt the differences to their ``error [L, 1]``, and to ``unknown [L, n + 1]`` objectives."""
    skipped = unknown.any(1, keepdim=True) & ~unknown[:, :1]
    if not len(marked(((error > slopes.ROUGH) | skipped | (old.spacing.error < torch.inf))[:, 0])):
        return new
    # Useless slopes are taken again, until no other length is left to try.
    spacing = slopes.adapted(old.spacing, error, skipped)
    again = old._replace(running=(spacing.length != old.spacing.length)[:, 0])
    return where(error > slopes.USELESS, again, new)._replace(spacing=spacing)


def _moved_on(
    search: Search, newton: Newton, designs: Population, runs: Tensor, ended: int, following: int
) -> Newton:
    """Those ``runs [L]`` end one stage and begin the ``following``, unless their pass is over.

    ``designs`` are the evaluated trials after a step of filling, and otherwise evolution's best.
    """
    layout, (all_fronts, all_work, all_lanes) = layout_of(search), newton
    assert all_work is not None and all_lanes is not None
    n_waves, offsets = len(layout.waves), torch.arange(layout.lanes, device=runs.device)
    models = search.size if following >= n_waves else layout.lanes
    for block in blocks(runs, models * _elements(search, all_work.probed.shape[2])):
        rows = (block.unsqueeze(1) * layout.lanes + offsets).flatten()
        front, work, given = (take(parts, block) for parts in (all_fronts, all_work, designs))
        lanes, goes_on = take(all_lanes, rows), torch.ones_like(work.trusting)
        if ended == layout.mending:
            front, work, goes_on = filling.end_mending(search, front, work, lanes)
        elif ended >= n_waves:
            front, work, goes_on = filling.advance(search, front, work, given, ended - n_waves)
        elif ended != RESTING:
            front, work, goes_on = waves.end(search, front, work, lanes, layout.waves[ended])

        lanes = lanes._replace(running=lanes.running & False)
        if following < n_waves:
            lanes = waves.begin(search, work, join(given, front.designs), following)
        elif following == n_waves:
            goes_on = goes_on & work.anchors.solved[:, DIAGONAL]
            work = filling.begin(search, work, goes_on)
        elif following == layout.mending and search.limits is not None:
            lanes = filling.begin_mending(search, work)
        running = lanes.running & goes_on.repeat_interleave(layout.lanes)
        all_lanes = put(all_lanes, rows, lanes._replace(running=running))
        work = work._replace(stage=torch.where(goes_on, following, RESTING))
        all_fronts, all_work = put(all_fronts, block, front), put(all_work, block, work)
    return Newton(all_fronts, all_work, all_lanes)


def _accepts(target: Target, designs: Population) -> Tensor:
    """The runs ``[B]`` with a feasible design that meets the reservation levels."""
    meets = (designs.f <= target.reservation.unsqueeze(1)).all(2)
    return (meets & (designs.violation == 0)).any(1)


def _stages(stages: Tensor) -> list[int]:
    return [stage for stage in distinct(stages) if stage != RESTING]


def _elements(search: Search, n_values: int) -> int:
    """About what one ray's quadratic programme holds, with the interpolation of its start."""
    layout = layout_of(search)
    tableau = min(n_values, MOST_ROWS) + (layout.n_var if layout.n_var <= MOST_DENSE else 0)
    return 2 * tableau**2 + n_values * layout.n_var + (layout.anchors + search.n_obj) ** 2


def _turn(search: Search, rows: Tensor, generation: int) -> Tensor:
    """That generation's part ``[B, N, ·]`` of an iteration's ``rows [B, R, ·]``, padded."""
    first = _first_row(search, generation)
    part = rows[:, first : first + search.size]
    return pad(part, (0, 0, 0, search.size - part.shape[1]))


def _first_row(search: Search, generation: int) -> int:
    return (generation - 1 - search.start) % layout_of(search).stride * search.size


def _ends_iteration(search: Search, generation: int) -> bool:
    return (generation - search.start) % layout_of(search).stride == 0


def _iterations_left(search: Search, generation: int) -> int:
    return (search.start + search.generations - generation) // layout_of(search).stride
