"""Passes of Newton steps within a search: when one begins, and how it goes from stage to stage.

Runs go through a pass at their own pace. These generations read from the device which runs and
lanes are busy, and work on those alone. What a run computes does not depend on the others.
"""

import torch
from torch import Tensor

from torch_eral.algorithms.base import Search
from torch_eral.algorithms.batches import blocks, distinct, marked, put, take, where
from torch_eral.algorithms.newton import filling, rows, waves
from torch_eral.algorithms.newton.designs import CLOSE, asf_of, values_of
from torch_eral.algorithms.newton.iteration import iterate
from torch_eral.algorithms.newton.layout import DIAGONAL, RELAXED, layout_of, model_elements
from torch_eral.algorithms.newton.programme import ray
from torch_eral.algorithms.newton.rays import Target
from torch_eral.algorithms.newton.state import (
    RESTING,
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
    theirs, accepted = (
        asf_of(diagonal, rivals.f, rivals.violation).amin(1),
        _accepts(target, rivals),
    )
    earlier, front = front.rival, front._replace(rival=theirs)
    needed = torch.ones_like(accepted)
    if layout.patient:
        # Evolution that has all but stopped inside the box has arrived, unless corners are wanted.
        moving = earlier - theirs > layout.negligible / 2
        needed = moving | ~accepted | target.aspiration.isinf().any(1) | (own.violation == 0).any(1)
        if generation == occasions[0] or not len(marked(needed)):
            return Newton(front, work, lanes)
    held = asf_of(diagonal, own.f, own.violation).amin(1)
    feasible, raised = own.violation == 0, own.f - CLOSE * target.width.unsqueeze(1)
    unbeaten = search.backend.undominated(raised, feasible, rivals.f, rivals.violation == 0)
    beaten = feasible.any(1) & ((feasible & ~unbeaten).any(1) | (theirs < held - CLOSE))
    doubted = front._replace(exact=front.exact & False, gains=front.gains * torch.nan)
    at_rest = torch.ones_like(beaten) if work is None else work.stage == RESTING
    front = where(beaten & at_rest, doubted, front)

    # Steps that evolution has overtaken did not pay, and only polish its result at the end.
    accepted |= _accepts(target, own)
    traced = feasible[:, layout.anchors :].any(1) | front.exact
    hurried = _iterations_left(search, search.start) < SHORT and not search.autograd
    last, one_start = generation == occasions[-1] or hurried, layout.patient or hurried
    begins = at_rest & needed & torch.where(beaten, last, ~(traced & (accepted | one_start)))
    if not len(marked(begins)):
        return Newton(front, work, lanes)

    turn = occasions.index(generation)
    scouts = rivals.x[:, search.size :]
    scout = scouts[:, (scouts.shape[1] // 2 + turn) % scouts.shape[1]]  # its ray is a central one
    new = empty_pass(search, front, target, scout)._replace(
        bar=(theirs + CLOSE).minimum((held - CLOSE).masked_fill(beaten | ~traced, torch.inf)),
        trusting=torch.full_like(beaten, last or one_start),
        second_start=~((last & (accepted | (search.limits is None))) | one_start),
    )
    work = new if work is None else where(begins, new, work)
    newton = Newton(front, work, lanes or idle_lanes(search, work))
    # A refusal that has outlasted a pass may be held back by infeasible ground, not by the front.
    relaxes = new.second_start & ~accepted & (turn > 0 and search.limits is not None)
    skips = ~new.second_start & (layout.lanes == 1)  # the second start then has a wave to itself
    firsts = torch.where(relaxes, RELAXED, RELAXED + 1 + skips.long()).where(begins, RESTING)
    for first in _stages(firsts):
        newton = _moved_on(search, newton, rivals, marked(firsts == first), RESTING, first)
    return newton


def advance(
    search: Search, newton: Newton, offspring: Population, rivals: Population, generation: int
) -> Newton:
    """Take in that generation's evaluated ``offspring``."""
    layout, (front, work, lanes) = layout_of(search), newton
    assert work is not None and lanes is not None
    values, first = values_of(offspring), rows.first_row(search, generation)
    if first == 0:  # the user may have rounded or repaired the designs
        made = offspring.x[:, : layout.lanes * layout.rows : layout.rows]
        lanes = lanes._replace(trial=made.reshape(lanes.trial.shape).clone())
    if layout.stride > 1:
        values = work.probed.slice_scatter(values, 1, first, first + search.size)
        work = work._replace(probed=values)
    if not rows.ends_iteration(search, generation):
        return Newton(front, work, lanes)

    front, lanes = iterate(search, front, lanes, values)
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
    over = stages and not len(marked(newton.work.stage != RESTING))
    return Newton(newton.front) if over else newton


def _moved_on(
    search: Search, newton: Newton, designs: Population, runs: Tensor, ended: int, following: int
) -> Newton:
    """Those ``runs [L]`` end one stage and begin the ``following``, unless their pass is over.

    ``designs`` are the evaluated trials after a step of filling, and otherwise evolution's best.
    """
    layout, (all_fronts, all_work, all_lanes) = layout_of(search), newton
    assert all_work is not None and all_lanes is not None
    first_work, first_lanes = all_work, all_lanes
    n_waves, offsets = len(layout.waves), torch.arange(layout.lanes, device=runs.device)
    models = search.size if following >= n_waves else layout.lanes
    for block in blocks(runs, models * model_elements(search, all_work.probed.shape[2])):
        own = (block.unsqueeze(1) * layout.lanes + offsets).flatten()
        front, work, given = take(all_fronts, block), take(all_work, block), take(designs, block)
        lanes, goes_on = take(all_lanes, own), torch.ones_like(work.trusting)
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
        all_lanes = put(all_lanes, own, lanes._replace(running=running), first_lanes)
        work = work._replace(stage=torch.where(goes_on, following, RESTING))
        all_fronts = put(all_fronts, block, front, newton.front)
        all_work = put(all_work, block, work, first_work)
    return Newton(all_fronts, all_work, all_lanes)


def _accepts(target: Target, designs: Population) -> Tensor:
    """The runs ``[B]`` with a feasible design that meets the reservation levels."""
    meets = (designs.f <= target.reservation.unsqueeze(1)).all(2)
    return (meets & (designs.violation == 0)).any(1)


def _stages(stages: Tensor) -> list[int]:
    return [stage for stage in distinct(stages) if stage != RESTING]


def _iterations_left(search: Search, generation: int) -> int:
    return (search.start + search.generations - generation) // layout_of(search).stride
