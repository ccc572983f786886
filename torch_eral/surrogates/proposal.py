"""One round of the expensive loop: fit, search the surrogate, and fill the region's gaps."""

from typing import NamedTuple

import torch
from torch import Tensor

from torch_eral.ops.dominance import undominated
from torch_eral.problems.preferences import Preferences, signs
from torch_eral.problems.problem import Problem
from torch_eral.results.result import Result
from torch_eral.search.solve import solve
from torch_eral.surrogates.domain import CPU, Domain, as_doubles
from torch_eral.surrogates.findings import Findings
from torch_eral.surrogates.fitting import Process
from torch_eral.surrogates.models import kappa_factors, restated

SEARCHES, POP_SIZE = 3, 72  # per pair; the predicted front must be finer than what is evaluated
GENERATIONS, MORE_PER_VARIABLE, MOST_GENERATIONS = 25, 3, 150
# An optimistic search would end just beyond every active constraint.
CONSTRAINT_KAPPA = 1.0


def surrogate_of(problem: Problem, findings: Findings, kappa: list[float]) -> Problem:
    """The problem as Gaussian processes see it. If evaluations have failed, one more constraint
    keeps the search where they work."""
    processes, worked, k = findings.processes, findings.y[:, 0].isfinite(), problem.n_obj
    if not worked.all():
        processes = [*processes, Process(findings.domain, findings.x, 1 - 2 * worked.double())]
    # Until something is feasible, caution would only keep the search beside what is not.
    feasible = worked & (findings.judged[:, k:] <= 0).all(1)
    caution = CONSTRAINT_KAPPA if feasible.any() else -CONSTRAINT_KAPPA
    # A constraint that has always been 0 would look violated everywhere.
    factors = kappa_factors(problem, kappa + [caution * p.varies for p in processes[k:]])
    # Violations are added up, so no constraint may count for more by its units.
    scales = as_doubles([process.scale for process in processes[k:]])

    def scores(x: Tensor) -> tuple[Tensor, Tensor]:
        moments = zip((process.predict(x) for process in processes), factors, strict=True)
        score = torch.stack([mean + factor * std for (mean, std), factor in moments], 1)
        return score[:, :k], score[:, k:] / scales

    return restated(problem, scores, len(scales))


def best_rows(evaluated: Result) -> Tensor:
    """``[P, 1, M]``: the rows from best to worst, and the later first among equals."""
    merit = evaluated.nondominated * (1 + evaluated.in_region.long()) + evaluated.feasible
    recency = torch.linspace(0, 0.5, merit.shape[-1], device=CPU)
    return (merit + recency).argsort(-1, descending=True)


def search_surrogate(
    surrogate: Problem, preferences: Preferences, domain: Domain, evaluated: Result, seed: int
) -> Result:
    """Several runs a pair in one batch, each starting in part from the best true designs."""
    rows = best_rows(evaluated)[..., : POP_SIZE // 2]
    first = (seed * 1_000_003 + evaluated.x.shape[2]) * SEARCHES
    return solve(
        surrogate,
        *preferences,
        seeds=[(first + run) % 2**64 for run in range(SEARCHES)],
        pop_size=POP_SIZE,
        generations=min(MOST_GENERATIONS, GENERATIONS + MORE_PER_VARIABLE * surrogate.n_var),
        device=CPU,
        dtype=torch.float64,
        initial=domain.nearest(evaluated.x.take_along_dim(rows.unsqueeze(-1), 2)),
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


def _gaps(predicted: Result, evaluated: Result, pair: int, sign: Tensor, domain: Domain) -> _Gaps:
    x, f = predicted.x[pair].flatten(0, 1), predicted.f[pair].flatten(0, 1) * sign
    violation, inside = predicted.violation[pair].flatten(), predicted.in_region[pair].flatten()
    least = (violation == violation.min()).unsqueeze(0)
    front = undominated(f.unsqueeze(0), least, f.unsqueeze(0), least)[0]
    if (front & inside).any():
        front &= inside
    x, f = domain.nearest(x[front]), f[front]
    width = f.amax(0) - f.amin(0)
    width = torch.where(width > 0, width, 1.0)

    def distances(others: Tensor) -> Tensor:
        return torch.linalg.vector_norm((others - f.unsqueeze(1)).clamp(min=0) / width, dim=-1)  # type: ignore[no-any-return]

    shortfall = distances(f)
    covering = evaluated.f[pair, 0, evaluated.in_region[pair, 0]] * sign
    farthest = shortfall.amax(1, keepdim=True) + 1
    return _Gaps(x, shortfall, torch.cat([distances(covering), farthest], 1).amin(1))


def choose_batch(
    problem: Problem, domain: Domain, predicted: Result, evaluated: Result, count: int
) -> Tensor:
    """Up to ``count`` new designs ``[count, n]``. The pairs take turns, and each takes the design
    that is predicted to lower its IGD+ most, given those evaluated and chosen."""
    known, sign = evaluated.x[0, 0], signs(problem, CPU)
    fronts = [_gaps(predicted, evaluated, p, sign, domain) for p in range(len(predicted.x))]
    taken = known
    for _ in range(count):
        x, shortfall, gap = fronts[len(taken) % len(fronts)]
        gain = (gap.unsqueeze(1) - shortfall).clamp(min=0).sum(0) * domain.is_new(x, taken)
        if gain.max() > 0:
            best = gain.argmax()
            torch.minimum(gap, shortfall[:, best], out=gap)
        else:
            # The predicted front is covered: take the candidate farthest from all known designs.
            x = domain.nearest(predicted.x.flatten(0, 2))
            x = x[domain.is_new(x, taken)]
            if len(x) == 0:
                break
            best = domain.differences(x, taken).square().sum(-1).amin(1).argmax()
        taken = torch.cat([taken, x[best].unsqueeze(0)])
    return taken[len(known) :]
