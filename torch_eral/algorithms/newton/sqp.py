"""Sequential quadratic programming on L rays at once (Nocedal and Wright, 2006, chapter 18).

An iteration gets the values and slopes at a trial design. It learns curvature from them, keeps
the trial if that lowers an l1 merit function, and solves the quadratic model for the next one.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from torch_eral.algorithms.newton.curvature import Curvature, updated
from torch_eral.algorithms.newton.programme import (
    RHO,
    Model,
    Programme,
    level_weights,
    merit,
    narrowed,
    solve,
    steepest,
)
from torch_eral.algorithms.newton.slopes import Cube
from torch_eral.kernels.backend import Backend
from torch_eral.ops.sums import row_sum
import os

E = lambda n, d: float(os.environ.get(n, d))

FIRST_STEP = E("FS", 0.1)  # of the cube, before any curvature is known
# The merit is in widths of the box. A ray is finished when its model promises less than CONVERGED,
# or when PATIENCE iterations have gained less than PROGRESS.
CONVERGED, PROGRESS, PATIENCE = E("CONV", 1e-5), E("PROG", 3e-4), E("PAT", 8)
MONO = E("MONO", 1)
WEIGHT = E("WEIGHT", 1.5)


class Point(NamedTuple):
    """A design's ``codes [L, ·]`` and ``values [L, M]``. Values that are unknown are NaN."""

    codes: Tensor
    values: Tensor


class Iterate(NamedTuple):
    programme: Programme
    trial: Tensor  # [L, ·]: the codes to evaluate next
    point: Point  # the last trial that was kept
    jacobian: Tensor  # [L, M, n], there
    earlier: Tensor  # [L, M]: the values of the point before it
    best: Point  # among the feasible trials
    curvature: Curvature
    unscaled: Tensor  # [L, 1] bool: whether the curvature's size is still a guess
    expected: Tensor  # [L, n]: the change in the Lagrangian's gradient, by the model, at the trial
    multipliers: Tensor  # [L, M]
    weights: Tensor  # [L, M]: of the merit function
    radius: Tensor  # [L, 1]: the longest step in any variable
    difference: Tensor  # [L, 1]: the length of a finite difference
    promised: Tensor  # [L, 1]: the model's gain in merit at its minimum
    milestone: Tensor  # [L, M]: the values at the last progress
    idle: Tensor  # [L, 1]: iterations since then
    running: Tensor  # [L] bool


def begin(
    programme: Programme,
    codes: Tensor,
    curvature: Curvature,
    unscaled: Tensor,
    difference: Tensor,
    n_var: int,
) -> Iterate:
    """Iterates whose first trials are ``codes [L, ·]``, with n smooth variables."""
    unknown, ones = torch.full_like(programme.cost, torch.nan), torch.ones_like(difference)
    jacobian = unknown.new_zeros(*unknown.shape, n_var)
    return Iterate(
        programme=programme,
        trial=codes,
        point=Point(codes, unknown),
        jacobian=jacobian,
        earlier=unknown,
        best=Point(codes, unknown),
        curvature=curvature,
        unscaled=unscaled,
        expected=jacobian[:, 0],
        multipliers=programme.cost * (programme.direction > 0) / RHO,
        weights=torch.zeros_like(unknown),
        radius=3 * FIRST_STEP * ones,
        difference=difference,
        promised=torch.inf * ones,
        milestone=unknown,
        idle=0 * ones,
        running=ones[:, 0] > 0,
    )


def margins(slopes: Tensor, difference: Tensor) -> Tensor:
    """How far inside its limit each value ``[L, M]`` is aimed: beyond the reach of a short
    difference, and beyond the rounding that made a long one necessary."""
    return slopes * (3e-7 + 0.01 * difference)


def advance(
    backend: Backend, cube: Cube, old: Iterate, values: Tensor, jacobian: Tensor, feasible: Tensor
) -> Iterate:
    """One iteration, given the trial's ``values [L, M]`` and ``jacobian [L, M, n]``, which are NaN
    where they are unknown, and whether it is ``feasible [L, 1]``."""
    step = cube.position(old.trial) - cube.position(old.point.codes)
    length = step.abs().amax(1, keepdim=True)
    jacobian = torch.where(jacobian.abs() < torch.inf, jacobian, old.jacobian)
    unknown, was_unknown = values.isnan(), old.point.values.isnan()
    lost = (unknown & ~was_unknown).any(1, keepdim=True)
    first = (was_unknown & ~unknown).any(1, keepdim=True) & ~lost

    # 1. Learn the Lagrangian's curvature along the step, whether or not the step is kept.
    change = backend.product(old.multipliers.unsqueeze(1), jacobian - old.jacobian).squeeze(1)
    informative = ~(first | lost)
    if old.curvature.matrix is None:
        free = old.expected != 0
        step, change = step * free, change * free
    curvature = updated(
        backend, old.curvature, step, change, old.expected, old.unscaled, informative
    )
    unscaled = old.unscaled & (curvature.scale == old.curvature.scale)

    # 2. Keep the trial if it beats either of the last two points. Insisting on the last alone
    # would refuse good steps along a curved constraint (the Maratos effect).
    slopes = old.jacobian.abs().amax(2)
    programme = narrowed(old.programme, margins(slopes, old.difference))
    compared = torch.stack(
        [values, old.point.values, old.earlier, old.milestone, old.best.values], 1
    )
    asf, penalty = merit(programme, compared.nan_to_num(0.0), old.weights)
    new, present, earlier, milestone, best = (asf + penalty).split(1, 1)
    excess = (compared[:, :2] - programme.upper.unsqueeze(1)).maximum(
        programme.lower.unsqueeze(1) - compared[:, :2]
    )
    # A limit with no slope, such as a yes or no, has no weight in the merit.
    crossed = (excess[:, 0] > excess[:, 1].clamp(min=0)) & (slopes == 0) & (programme.cost == 0)
    lagrangian = row_sum(compared.nan_to_num(0.0) * old.multipliers.unsqueeze(1)).squeeze(2)
    miss = (
        values - old.point.values - backend.product(old.jacobian, step.unsqueeze(2)).squeeze(2)
    ).abs()
    matters = ((old.multipliers - programme.cost) != 0) | (
        (excess[:, 0] > 0) & (programme.direction == 0)
    )
    straight = ((miss <= E("STR", 0.3) * length * slopes) | ~matters).all(1, keepdim=True)
    curved = straight & (lagrangian[:, :1] < lagrangian[:, 1:2])
    kept = first | (
        (curved | (new < (present if MONO else present.maximum(earlier))))
        & ~lost
        & ~crossed.any(1, keepdim=True)
    )
    point = Point(
        torch.where(kept, old.trial, old.point.codes), torch.where(kept, values, old.point.values)
    )
    jacobian = torch.where(kept.unsqueeze(2), jacobian, old.jacobian)
    radius = torch.where(kept, old.radius.maximum(E("UP", 2) * length), length * E("DOWN", 0.4))

    # 3. Note the best feasible design, and whether the merit is still falling.
    feasible = feasible & (
        (values <= old.programme.upper) | (old.programme.cost == 0) | (old.programme.direction > 0)
    ).all(1, keepdim=True)
    better = feasible & ((asf[:, :1] < asf[:, 4:]) | old.best.values[:, :1].isnan())
    # An objective with no multiplier may be free to improve, and only the augmentation asks for it.
    weak = ((old.multipliers < 10 * programme.cost) & (programme.cost > 0)).any(1, keepdim=True)
    fineness = torch.where(weak & (old.promised < PROGRESS), RHO, 1.0)
    progress = first | (kept & (new < milestone - PROGRESS * fineness - 0.01 * penalty[:, 3:4]))
    progress |= kept & straight & (lagrangian[:, :1] < lagrangian[:, 3:4] - PROGRESS)
    idle = torch.where(progress, 0.0, old.idle + 1)

    # 4. Solve the quadratic model. A trial that was skipped for breaking a limit shows how that
    # limit curves, so the next one aims further inside (a second-order correction).
    cushion = torch.where(lost, 1.5 * excess[:, 0].nan_to_num(0.0).clamp(min=0), 0.0)
    slopes = jacobian.abs().amax(2)
    guess = FIRST_STEP / steepest(programme, slopes)
    curvature = curvature._replace(scale=torch.where(first & unscaled, guess, curvature.scale))
    programme = narrowed(old.programme, margins(slopes, old.difference) + cushion)
    position, known = cube.position(point.codes), point.values.nan_to_num(0.0)
    solution = solve(
        backend, programme, Model(known, jacobian, curvature, position), slopes, old.multipliers
    )
    reach = (radius / solution.step.abs().amax(1, keepdim=True)).clamp_(max=1)

    # 5. Powell's weights: above the multipliers, so that the step lowers the merit.
    needed = WEIGHT * (solution.multipliers - programme.cost).abs()
    weights = needed.maximum(needed + (old.weights - needed) * E("FORGET", 0.5))
    ahead = known + backend.product(jacobian, solution.step.unsqueeze(2)).squeeze(2)
    modelled = torch.add(*merit(programme, torch.stack([known, ahead], 1), weights))
    promised = (modelled[:, :1] - modelled[:, 1:]).abs()
    weak = ((solution.multipliers < 10 * programme.cost) & (programme.cost > 0)).any(
        1, keepdim=True
    )
    converged = (
        kept
        & (feasible | ~solution.consistent)
        & (promised < torch.where(weak | unscaled, RHO, 1.0) * CONVERGED)
    )
    converged |= ~kept & (reach * promised < 0.1 * CONVERGED)
    if os.environ.get("TRACE"):
        for i in range(len(new)):
            print(
                f"  lane {i} kept {int(kept[i])} feas {int(feasible[i])} asf {float(asf[i, 0]):.6f} pen {float(penalty[i, 0]):.2e} len {float(length[i]):.1e} prom {float(promised[i]):.1e} reach {float(reach[i]):.2f} scale {float(curvature.scale[i]):.1e} cons {int(solution.consistent[i])} h {float(old.difference[i]):.0e} idle {int(idle[i])}"
            )
    return Iterate(
        programme=old.programme,
        trial=cube.placed(point.codes, position + (reach * solution.step).nan_to_num(0.0)),
        point=point,
        jacobian=jacobian,
        earlier=torch.where(first, values, torch.where(kept, old.point.values, old.earlier)),
        best=Point(
            torch.where(better, old.trial, old.best.codes),
            torch.where(better, values, old.best.values),
        ),
        curvature=curvature,
        unscaled=unscaled,
        expected=reach * solution.hessian_step * solution.consistent,
        multipliers=solution.multipliers,
        weights=weights,
        radius=radius,
        difference=old.difference,
        promised=promised,
        milestone=torch.where(progress, values, old.milestone),
        idle=idle,
        running=(
            ~converged
            & (idle < PATIENCE)
            & (promised < torch.inf)
            & ~point.values.isnan().all(1, keepdim=True)
        ).squeeze(1),
    )
