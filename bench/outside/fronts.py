"""Reference fronts. Every point is the value of a feasible design, so it witnesses its boxes.

Most problems have at most four variables, or a shortcut with as few. That space is sampled
densely and refined, with no code of the package. For the others the same is pooled with long
searches of the default, and the front is trusted only if the two agree.
"""

from pathlib import Path

import moocore
import numpy as np

import torch_eral as te
from outside.cache import cached

VERSION = 1  # raise it when this file or a shortcut changes
SMALL_SPACE = 4
SAMPLES, ROUNDS, CHILDREN = 40_000, 60, 3000
FINE_CELLS = {2: 1000, 3: 60}  # along each objective; one point is kept in each
COARSE_CELLS = {2: 30, 3: 10}
LEAST_TRADE_OFF = 1e-4  # far points that gain less than this would blow up the front's extent
AGREEMENT = 0.025  # of the extent: half the least margin of a box that is out of reach


def extent(f):
    spread = np.ptp(f, axis=0)
    return np.where(spread > 0, spread, 1.0)


def cells(f, count):
    """Which of ``count`` cells along each objective the rows ``[M, k]`` lie in: ``[M]``."""
    places = ((f - f.min(0)) / extent(f) * count).astype(int)
    return np.ravel_multi_index(places.T, [count + 1] * f.shape[1])


def even_chances(f):
    """Probabilities ``[M]`` under which a lone point counts as much as a stretch of the front."""
    cell = cells(f, COARSE_CELLS[f.shape[1]])
    weights = 1 / np.bincount(cell)[cell]
    return weights / weights.sum()


def front_rows(f):
    """Rows of ``f [M, k]`` that are non-dominated, and evenly thinned."""
    rows = np.flatnonzero(moocore.is_nondominated(f))
    total = (f[rows] / extent(f[rows])).sum(1, keepdims=True)
    proper = moocore.is_nondominated(f[rows] / extent(f[rows]) + LEAST_TRADE_OFF * total)
    rows = rows[proper][total[proper, 0].argsort()]
    return rows[np.unique(cells(f[rows], FINE_CELLS[f.shape[1]]), return_index=True)[1]]


def sampled_front(benchmark, space):
    rng, n_obj = np.random.default_rng(0), benchmark.problem.n_obj
    kept, kept_f = np.empty((0, space.size)), np.empty((0, n_obj))
    u = rng.uniform(-0.02, 1.02, (SAMPLES, space.size)).clip(0, 1)  # some on the bounds
    for _ in range(ROUNDS):
        f, violation = benchmark.evaluate(space.designs(u))
        kept, kept_f = np.vstack([kept, u[violation == 0]]), np.vstack([kept_f, f[violation == 0]])
        if len(kept):
            rows = front_rows(kept_f)
            kept, kept_f = kept[rows], kept_f[rows]
            parents = rng.choice(kept, CHILDREN, p=even_chances(kept_f))
        else:
            parents = rng.choice(u[violation.argsort()[:100]], CHILDREN)
        sizes = 10 ** rng.uniform(-5, 0, (CHILDREN, 1)) * (rng.random(parents.shape) < 0.7)
        u = (parents + sizes * rng.normal(size=parents.shape)).clip(0, 1)
    return kept_f


def searched_front(benchmark):
    problem = te.Problem.from_pymoo(benchmark.problem)
    result = te.solve(problem, seeds=range(100, 104), pop_size=300, generations=1000, device="cpu")
    return result.f[result.feasible].numpy()


def lag(f, front):
    """The most by which ``f`` misses a point of the ``front``, in shares of its extent."""
    return moocore.epsilon_additive(f / extent(front), front / extent(front)) if len(f) else np.inf


def make_front(benchmark):
    space = benchmark.shortcut or benchmark.whole_space()
    sampled = sampled_front(benchmark, space)
    if space.size <= SMALL_SPACE:
        return {"f": sampled, "trusted": True}
    both = sampled, searched_front(benchmark)
    pooled = np.vstack(both)
    front = pooled[front_rows(pooled)]
    return {"f": front, "trusted": max(lag(f, front) for f in both) <= AGREEMENT}


def reference_front(benchmark, cache):
    """The front ``[M, k]``, and whether it may be trusted that nothing lies well beyond it."""
    path = Path(cache, "fronts", f"{benchmark.name}-{benchmark.fingerprint()}-v{VERSION}.npz")
    stored = cached(path, lambda: make_front(benchmark))
    return stored["f"], bool(stored["trusted"])
