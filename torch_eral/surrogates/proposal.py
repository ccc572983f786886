"""One round of the expensive loop: fit, search the surrogate, and fill the region's gaps."""

import warnings
from typing import NamedTuple

import torch
from torch import Tensor

from torch_eral.ops.dominance import undominated
from torch_eral.ops.variation import Space
from torch_eral.problems.preferences import Preferences, signs
from torch_eral.problems.problem import Problem
from torch_eral.results.result import Result
from torch_eral.search.solve import solve
from torch_eral.surrogates.designs import is_new, representable
from torch_eral.surrogates.evaluations import CPU, Evaluations
from torch_eral.surrogates.fitting import fit_model
from torch_eral.surrogates.models import from_botorch, restated

SEARCHES, POP_SIZE = 3, 42  # per pair; one pair's candidates fill one block of a posterior
GENERATIONS, MORE_PER_VARIABLE, MOST_GENERATIONS = 25, 3, 150
# An optimistic search would end just beyond every active constraint.
CONSTRAINT_KAPPA = 1.0


def fit_surrogate(problem: Problem, known: Evaluations, kappa: list[float]) -> Problem:
    """The problem as Gaussian processes see it. If evaluations have failed, one more constraint
    keeps the search where they work."""
    from botorch.models import ModelList

    worked = known.worked
    g = known.g[worked]
    g = g.maximum(g.nan_to_num(neginf=0.0).amin(0))  # -inf is feasible, but cannot be fitted
    y = torch.cat([known.f[worked], g], 1)
    model = fit_model(known.x[worked], y, problem.lower, problem.upper)
    limits = problem.n_constraints
    if not worked.all():
        failed = 1 - 2 * worked.double().unsqueeze(1)
        model = ModelList(model, fit_model(known.x, failed, problem.lower, problem.upper)).eval()
        limits += 1
    # Until something is feasible, caution would only keep the search beside what is not.
    caution = CONSTRAINT_KAPPA if (g <= 0).all(1).any() else -CONSTRAINT_KAPPA
    return from_botorch(model, restated(problem, None, limits), kappa=kappa + [caution] * limits)


def search_surrogate(
    surrogate: Problem, preferences: Preferences, evaluated: Result, seed: int
) -> Result:
    """Several runs a pair in one batch, each starting in part from the best true designs."""
    merit = evaluated.nondominated * (1 + evaluated.in_region.long()) + evaluated.feasible
    recency = torch.linspace(0, 0.5, merit.shape[-1], device=CPU)
    rows = (merit + recency).argsort(-1, descending=True)[..., : POP_SIZE // 2]
    first = (seed * 1_000_003 + merit.shape[-1]) * SEARCHES
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="gpytorch|linear_operator")  # rounded variances
        return solve(
            surrogate,
            *preferences,
            seeds=[(first + run) % 2**64 for run in range(SEARCHES)],
            pop_size=POP_SIZE,
            generations=min(MOST_GENERATIONS, GENERATIONS + MORE_PER_VARIABLE * surrogate.n_var),
            initial=evaluated.x.take_along_dim(rows.unsqueeze(-1), 2),
            progress=False,
        )


class _Gaps(NamedTuple):
    """One pair's predicted front, ``x [C, n]``, and how far it is from being covered.

    ``shortfall [C, C]`` is the IGD+ distance from each of its points (rows) to each as a
    candidate (columns); ``gap [C]`` is that to the nearest design evaluated or chosen.
    """

    x: Tensor
    shortfall: Tensor
    gap: Tensor


def _gaps(predicted: Result, evaluated: Result, pair: int, sign: Tensor, space: Space) -> _Gaps:
    x, f = predicted.x[pair].flatten(0, 1), predicted.f[pair].flatten(0, 1) * sign
    violation, inside = predicted.violation[pair].flatten(), predicted.in_region[pair].flatten()
    least = (violation == violation.min()).unsqueeze(0)
    front = undominated(f.unsqueeze(0), least, f.unsqueeze(0), least)[0]
    if (front & inside).any():
        front &= inside
    x, f = representable(x[front], space), f[front]
    width = f.amax(0) - f.amin(0)
    width = torch.where(width > 0, width, 1.0)

    def distances(others: Tensor) -> Tensor:
        return torch.linalg.vector_norm((others - f.unsqueeze(1)).clamp(min=0) / width, dim=-1)  # type: ignore[no-any-return]

    shortfall = distances(f)
    covering = evaluated.f[pair, 0, evaluated.in_region[pair, 0]] * sign
    farthest = shortfall.amax(1, keepdim=True) + 1
    return _Gaps(x, shortfall, torch.cat([distances(covering), farthest], 1).amin(1))


def choose_batch(
    problem: Problem, space: Space, predicted: Result, evaluated: Result, count: int
) -> Tensor:
    """Up to ``count`` new designs ``[count, n]``. The pairs take turns, and each takes the design
    that is predicted to lower its IGD+ most, given those evaluated and chosen."""
    known, sign = evaluated.x[0, 0], signs(problem, CPU)
    fronts = [_gaps(predicted, evaluated, p, sign, space) for p in range(len(predicted.x))]
    width = (space.upper - space.lower).clamp(min=torch.finfo(space.lower.dtype).tiny)
    taken = known
    for _ in range(count):
        x, shortfall, gap = fronts[len(taken) % len(fronts)]
        gain = (gap.unsqueeze(1) - shortfall).clamp(min=0).sum(0) * is_new(x, taken, space)
        if gain.max() > 0:
            best = gain.argmax()
            torch.minimum(gap, shortfall[:, best], out=gap)
        else:
            # The predicted front is covered: take the candidate farthest from all known designs.
            x = representable(predicted.x.flatten(0, 2), space)
            x = x[is_new(x, taken, space)]
            if len(x) == 0:
                break
            best = torch.cdist((x - space.lower) / width, (taken - space.lower) / width)
            best = best.amin(1).argmax()
        taken = torch.cat([taken, x[best].unsqueeze(0)])
    return taken[len(known) :]
