"""The beginning and the end of a wave: the anchors that a run's lanes solve side by side."""

import torch
from torch import Tensor

from torch_eral.algorithms.base import Search
from torch_eral.algorithms.batches import mapped, repeated, where
from torch_eral.algorithms.newton import rays, sqp
from torch_eral.algorithms.newton.designs import CLOSE, asf_of, improved
from torch_eral.algorithms.newton.layout import DIAGONAL, RELAXED, layout_of
from torch_eral.algorithms.newton.programme import ray
from torch_eral.algorithms.newton.rays import Anchors
from torch_eral.algorithms.newton.state import Front, Pass
from torch_eral.ops.population import Population, take_rows
from torch_eral.ops.sums import row_sum


def begin(search: Search, work: Pass, known: Population, stage: int) -> sqp.Iterate:
    """The lanes ``[B·R]`` of that wave. A ray starts from the best of the ``known`` designs, unless
    the anchors promise a better one."""
    layout, n_obj = layout_of(search), search.n_obj
    anchors, target, lanes, wave = work.anchors, work.target, layout.lanes, layout.waves[stage]
    slots = _indices((wave * lanes)[:lanes], work.stage)
    unit, cold = target.width, wave[0] in (DIAGONAL, layout.anchors - 1)
    directions = unit.unsqueeze(1).expand(-1, lanes, -1)
    if cold:
        expected = points = target.corner.unsqueeze(1).expand_as(directions)
        starts = anchors.codes.index_select(1, slots)
    elif wave[0] <= n_obj:  # a corner lowers one objective, and holds the others to their levels
        middle = anchors.values[:, DIAGONAL, :n_obj]
        own = slots.unsqueeze(1) == torch.arange(1, n_obj + 1, device=slots.device)
        levels = rays.levels_to_meet(target, middle).unsqueeze(1)
        points = torch.where(own, middle.unsqueeze(1), levels)
        expected = points.minimum(middle.unsqueeze(1))
        starts, directions = anchors.codes[:, :1].expand(-1, lanes, -1), directions * own
    else:
        low, unit = rays.extent(anchors, target)
        points = rays.spread(anchors, low, unit, search.size, slots - (n_obj + 1))
        weights, starts = rays.interpolation(search.backend, layout.cube, anchors, points, unit)
        expected = search.backend.product(weights, anchors.values[..., :n_obj].nan_to_num(0.0))
        directions = unit.unsqueeze(1).expand_as(points)
    units = unit.repeat_interleave(lanes, 0)
    programme = ray(points.flatten(0, 1), directions.flatten(0, 1), units, search.limits)
    if stage == RELAXED:
        upper = programme.upper.masked_fill(programme.cost == 0, torch.inf)
        programme = programme._replace(lower=torch.full_like(upper, -torch.inf), upper=upper)
        known = known._replace(violation=(~known.has_objectives()).double())

    by_lane = (part.repeat_interleave(lanes, 0) for part in (known.f, known.violation))
    least, row = asf_of(programme, *by_lane).view(len(unit), lanes, -1).min(2)
    row = torch.where(least < torch.inf, row, known.violation.argmin(1, keepdim=True))
    promised = asf_of(programme, expected.reshape(-1, 1, n_obj)).view_as(least)
    from_known = least < promised - CLOSE
    if cold:
        from_known = ((slots == DIAGONAL) | (stage == RELAXED)).unsqueeze(0)
    starts = torch.where(from_known.unsqueeze(2), take_rows(known.x, row), starts).flatten(0, 1)

    curvature = repeated(work.curvature_in(unit), lanes)
    iterates = sqp.begin(
        layout.cube, programme, starts, curvature, repeated(work.spacing, lanes), cold
    )
    used = torch.arange(lanes, device=slots.device) < len(wave)
    wanted = work.second_start.unsqueeze(1) | (slots != layout.anchors - 1)
    return iterates._replace(running=(used & wanted).flatten())


def end(
    search: Search, front: Front, work: Pass, lanes: sqp.Iterate, wave: list[int]
) -> tuple[Front, Pass, Tensor]:
    """Keep a wave's results as anchors and as designs. Also gives the runs ``[B]`` that go on."""
    slots, count = _indices(wave, work.stage), layout_of(search).lanes

    def by_run(tensor: Tensor) -> Tensor:
        return torch.unflatten(tensor, 0, (-1, count))[:, : len(wave)]

    # A corner's levels may be out of reach. It is then an end of the front, and as useful.
    excess = lanes.programme.excess(lanes.point.values.unsqueeze(1))[:, 0]
    met = excess.masked_fill(lanes.programme.cost > 0, 0.0) <= CLOSE * lanes.jacobian.abs().amax(2)
    solved = (met & lanes.point.values.isfinite()).all(1)
    new = mapped(by_run, Anchors(*lanes.point, lanes.jacobian, solved))
    work = work._replace(anchors=mapped(lambda a, b: a.index_copy(1, slots, b), work.anchors, new))
    programme = mapped(lambda tensor: by_run(tensor).flatten(0, 1), lanes.programme)
    best = mapped(by_run, lanes.best)
    front = front._replace(
        designs=improved(front.designs, slots.expand(len(work.bar), -1), programme, *best)
    )
    if DIAGONAL not in wave:
        return front, work, ~(front.exact & (search.n_obj in wave))
    return _judged(search, front, work, mapped(lambda t: t[wave.index(DIAGONAL) :: count], lanes))


def _judged(
    search: Search, front: Front, work: Pass, diagonal: sqp.Iterate
) -> tuple[Front, Pass, Tensor]:
    """Keep the better of the diagonal's two starts, and decide whether the pass pays."""
    anchors, (count, n_obj) = work.anchors, (work.anchors.solved.shape[1], front.gains.shape[2])
    both = mapped(lambda tensor: tensor[:, :: count - 1], anchors)
    asf = asf_of(diagonal.programme, both.values[..., :n_obj], ~both.solved)
    first, second = asf.unbind(1)
    converged = (diagonal.promised[:, 0] < CLOSE) & (second >= first - CLOSE) & both.solved[:, 0]
    # The steps cannot tell whether other values of a discrete variable would do better.
    all_smooth = layout_of(search).n_var == anchors.codes.shape[2]
    confirmed = converged & (second < first + CLOSE) & all_smooth
    swapped = mapped(lambda tensor: torch.cat([tensor[:, -1:], tensor[:, 1:]], 1), anchors)
    anchors = where(second < first - CLOSE, swapped, anchors)
    anchors = anchors._replace(solved=torch.nn.functional.pad(anchors.solved[:, :-1], (0, 1)))

    # A refusal that two starts disagree on is probably a local optimum, and not worth tracing yet.
    accepted = (anchors.values[:, DIAGONAL, :n_obj] <= work.target.reservation).all(1)
    goes_on = anchors.solved[:, DIAGONAL] & (asf.amin(1) <= work.bar)
    goes_on &= confirmed | accepted | work.trusting

    # Evolution that got there alone needs no help, unless the answer is to hold the corners.
    alone = (
        converged & (first > front.rival - layout_of(search).negligible) & layout_of(search).patient
    )
    enough = alone & accepted & work.target.aspiration.isfinite().all(1)

    # A multiplier is the fall in t for each unit by which its limit is eased.
    multipliers = diagonal.multipliers / row_sum(
        diagonal.multipliers * diagonal.programme.direction
    )
    gains = multipliers[:, n_obj:].abs().unsqueeze(2) * work.target.width.unsqueeze(1)
    follows_t = ~sqp.are_slack(diagonal.programme, diagonal.multipliers)[:, :n_obj]
    gains = gains.where((follows_t & converged.unsqueeze(1)).unsqueeze(1), torch.nan)
    new = front._replace(exact=alone, confirmed=confirmed, gains=gains)
    work = work._replace(anchors=anchors, curvature=diagonal.curvature, spacing=diagonal.spacing)
    return where(goes_on, new, front), work, goes_on & ~enough


def _indices(numbers: list[int], like: Tensor) -> Tensor:
    return torch.tensor(numbers, device="cpu").to(like.device)
