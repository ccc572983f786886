"""Sequential quadratic programming on L rays at once (Nocedal and Wright, 2006, chapter 18).

An iteration gets the values and slopes at a trial design. It learns curvature from them, keeps or
drops the trial, and solves the quadratic model for the next one. There is no line search: a trial
and its slopes are evaluated in one generation, and a radius limits the step.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from torch_eral.algorithms.batches import where
from torch_eral.algorithms.newton.curvature import Curvature, updated
from torch_eral.algorithms.newton.programme import (
    RHO,
    Model,
    Programme,
    merit,
    narrowed,
    solve,
    steepest,
)
from torch_eral.algorithms.newton.slopes import Cube, Spacing
from torch_eral.kernels.backend import Backend
from torch_eral.ops.sums import row_sum

FIRST_STEP, FIRST_RADIUS = 0.1, 0.3  # of the cube, before any curvature is known
# The merit is in widths of the box. A ray is finished when its model promises less than CONVERGED,
# or when PATIENCE iterations in a row have gained less than PROGRESS.
CONVERGED, PROGRESS, PATIENCE = 1e-5, 3e-4, 8
STRAIGHT = 0.3  # a step is straight if the linear model errs by less than this share of its length


class Point(NamedTuple):
    """A design's ``codes [L, ·]`` and ``values [L, M]``. Values that are unknown are NaN."""

    codes: Tensor
    values: Tensor


class Iterate(NamedTuple):
    programme: Programme
    trial: Tensor  # [L, ·]: the codes to evaluate next
    point: Point  # the last trial that was kept
    jacobian: Tensor  # [L, M, n], there
    best: Point  # among the feasible trials
    curvature: Curvature
    unscaled: Tensor  # [L, 1] bool: whether the curvature's size is still a guess
    expected: Tensor  # [L, n]: the model's change in the Lagrangian's gradient; 0 if inconsistent
    multipliers: Tensor  # [L, M]
    weights: Tensor  # [L, M]: of the merit function
    radius: Tensor  # [L, 1]: the longest step in any variable
    spacing: Spacing
    promised: Tensor  # [L, 1]: the model's gain in merit at its minimum
    milestone: Tensor  # [L, M]: the values at the last progress
    idle: Tensor  # [L, 1]: the iterations since then
    running: Tensor  # [L] bool


def begin(
    cube: Cube,
    programme: Programme,
    codes: Tensor,
    curvature: Curvature,
    spacing: Spacing,
    cold: bool,
) -> Iterate:
    """Iterates whose first trials are ``codes [L, ·]``. A ``cold`` curvature is only a shape."""
    unknown, ones = torch.full_like(programme.cost, torch.nan), torch.ones_like(spacing.length)
    jacobian = unknown.new_zeros(*unknown.shape, len(cube.columns))
    return Iterate(
        programme=programme,
        trial=codes,
        point=Point(codes, unknown),
        jacobian=jacobian,
        best=Point(codes, unknown),
        curvature=curvature,
        unscaled=torch.full_like(ones, cold, dtype=torch.bool),
        expected=jacobian[:, 0],
        multipliers=programme.cost * (programme.direction > 0) / RHO,
        weights=torch.zeros_like(unknown),
        radius=FIRST_RADIUS * ones,
        spacing=spacing,
        promised=torch.inf * ones,
        milestone=unknown,
        idle=0 * ones,
        running=ones[:, 0] > 0,
    )


def advance(
    backend: Backend, cube: Cube, old: Iterate, values: Tensor, jacobian: Tensor, feasible: Tensor
) -> Iterate:
    """One iteration, given the trial's ``values [L, M]`` and ``jacobian [L, M, n]``, which are NaN
    where they are unknown, and whether it is ``feasible [L, 1]``."""
    step = cube.position(old.trial) - cube.position(old.point.codes)
    length = step.abs().amax(1, keepdim=True)
    jacobian = torch.where(jacobian.abs() < torch.inf, jacobian, old.jacobian)
    trial = _judged(backend, old, values, step, length, feasible)

    # 1. Learn the Lagrangian's curvature along the step, whether or not the trial is kept.
    change = backend.product(old.multipliers.unsqueeze(1), jacobian - old.jacobian).squeeze(1)
    # Over a very short step the slopes differ mostly by rounding, which must not set the scale.
    short = old.unscaled & ~trial.first & (length < (100 * old.spacing.length).clamp_(max=1e-3))
    informative = ~(trial.first | trial.lost | short)
    curvature = updated(
        backend, old.curvature, step, change, old.expected, old.unscaled, informative
    )
    unscaled = old.unscaled & (curvature.scale == old.curvature.scale) & ~short

    # 2. Move to the trial and allow longer steps, or stay and take shorter ones.
    evaluated = Point(old.trial, values)
    point = where(trial.kept, evaluated, old.point)
    jacobian = torch.where(trial.kept.unsqueeze(2), jacobian, old.jacobian)
    radius = torch.where(trial.kept, old.radius.maximum(2 * length), 0.4 * length)

    # 3. Minimise the quadratic model, subject to the linearised constraints.
    slopes = jacobian.abs().amax(2)
    guess = FIRST_STEP / steepest(old.programme, slopes)
    curvature = curvature._replace(
        scale=torch.where(trial.first & unscaled, guess, curvature.scale)
    )
    programme = narrowed(old.programme, slopes * old.spacing.margin + trial.cushion)
    model = Model(point.values.nan_to_num(0.0), jacobian, curvature, cube.position(point.codes))
    solution = solve(backend, programme, model, slopes, old.multipliers)
    reach = (radius / solution.step.abs().amax(1, keepdim=True)).clamp_(max=1)

    # 4. Powell's weights stay above the multipliers, so that the step lowers the merit.
    needed = 1.5 * (solution.multipliers - programme.cost).abs()
    weights = needed.maximum((old.weights + needed) / 2)
    ahead = model.values + backend.product(jacobian, solution.step.unsqueeze(2)).squeeze(2)
    merits = torch.add(*merit(programme, torch.stack([model.values, ahead], 1), weights))
    promised = torch.sub(*merits.split(1, 1)).abs()

    # 5. Stop when there is nothing left to gain, or nothing is being gained.
    tolerance = CONVERGED * _fineness(programme, solution.multipliers).masked_fill(unscaled, RHO)
    converged = (trial.feasible | ~solution.consistent) & (promised < tolerance)
    finished = torch.where(trial.kept, converged, reach * promised < CONVERGED / 10)
    idle = torch.where(trial.progress, 0.0, old.idle + 1)
    running = ~finished & (idle < PATIENCE) & (promised < torch.inf)
    return Iterate(
        programme=old.programme,
        trial=cube.placed(point.codes, model.position + (reach * solution.step).nan_to_num(0.0)),
        point=point,
        jacobian=jacobian,
        best=where(trial.best, evaluated, old.best),
        curvature=curvature,
        unscaled=unscaled,
        # The multipliers of a model that cannot meet its limits say nothing about curvature.
        expected=reach * solution.hessian_step * solution.consistent,
        multipliers=solution.multipliers,
        weights=weights,
        radius=radius,
        spacing=old.spacing,
        promised=promised,
        milestone=torch.where(trial.progress, values, old.milestone),
        idle=idle,
        running=running[:, 0] & ~point.values.isnan().all(1),
    )


class Trial(NamedTuple):
    """What a trial showed, all ``[L, 1]`` bool but the last."""

    first: Tensor  # it has values that the point lacks, so the two cannot be compared
    lost: Tensor  # it lacks values that the point has: it failed, or was skipped
    kept: Tensor
    feasible: Tensor  # also by a corner's levels
    best: Tensor
    progress: Tensor
    cushion: Tensor  # [L, M]: how much further inside each limit the next step should aim


def _judged(
    backend: Backend, old: Iterate, values: Tensor, step: Tensor, length: Tensor, feasible: Tensor
) -> Trial:
    unknown, was_unknown = values.isnan(), old.point.values.isnan()
    lost = (unknown & ~was_unknown).any(1, keepdim=True)
    first = (was_unknown & ~unknown).any(1, keepdim=True) & ~lost
    slopes = old.jacobian.abs().amax(2)
    programme = narrowed(old.programme, slopes * old.spacing.margin)
    compared = torch.stack([values, old.point.values, old.milestone, old.best.values], 1)
    excess, was_excess = programme.excess(compared[:, :2]).unbind(1)
    compared.nan_to_num_(0.0)
    asf, penalty = merit(programme, compared, old.weights)
    new, present, milestone, _ = (asf + penalty).split(1, 1)
    lagrangian = row_sum(compared * old.multipliers.unsqueeze(1)).unbind(1)

    # The l1 merit refuses good steps along a curved constraint (the Maratos effect). If the next
    # step can easily undo that curve, a lower Lagrangian is enough.
    linear = old.point.values + backend.product(old.jacobian, step.unsqueeze(2)).squeeze(2)
    is_held = programme.direction == 0
    matters = (old.multipliers != programme.cost) | (is_held & (excess > 0))
    straight = (((values - linear).abs() <= STRAIGHT * length * slopes) | ~matters).all(1, True)
    lower = (new < present) | (straight & (lagrangian[0] < lagrangian[1]))
    # A limit without a slope, such as a yes or no, has no weight in the merit.
    crossed = (is_held & (slopes == 0) & (excess > was_excess.clamp(min=0))).any(1, keepdim=True)
    kept = first | (lower & ~lost & ~crossed)

    levels = is_held & (programme.cost > 0)
    feasible = feasible & ~(levels & (values > old.programme.upper)).any(1, keepdim=True)
    best = feasible & ((asf[:, :1] < asf[:, 3:]) | old.best.values[:, :1].isnan())
    fineness = _fineness(programme, old.multipliers).masked_fill(old.promised > PROGRESS, 1.0)
    gained = new < milestone - PROGRESS * fineness - 0.01 * penalty[:, 2:3]
    # A model that cannot meet its limits has huge multipliers, which make any gain look large.
    consistent = old.expected.any(1, keepdim=True)
    gained |= straight & consistent & (lagrangian[0] < lagrangian[2] - PROGRESS)
    # A trial that was skipped for breaking a limit shows how that limit curves.
    cushion = torch.where(lost & (excess > 0), 1.5 * excess, 0.0)
    return Trial(first, lost, kept, feasible, best, first | (kept & gained), cushion)


def are_slack(programme: Programme, multipliers: Tensor) -> Tensor:
    """``[L, M]``: the objectives that have next to no multiplier."""
    return multipliers.abs() < 10 * programme.cost


def _fineness(programme: Programme, multipliers: Tensor) -> Tensor:
    """``[L, 1]``: a factor on the tolerances. A slack objective may be free to improve, and only
    the ASF's small augmentation asks for that."""
    return torch.where(are_slack(programme, multipliers).any(1, keepdim=True), RHO, 1.0)
