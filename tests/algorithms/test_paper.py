"""`eral` and `wasfga` against the paper's pseudocode, written out in plain loops."""

import math

import numpy as np
import pytest
import torch
from pymoo.util.ref_dirs import get_reference_directions
from support import small_problem

import torch_eral as te
from torch_eral.algorithms import ERAL, WASFGA
from torch_eral.kernels.choice import choose_backend
from torch_eral.ops import peeling
from torch_eral.ops.directions import even_weights, simplex_directions
from torch_eral.ops.peeling import Aim
from torch_eral.ops.population import Population

RHO = 0.001


def plain_asf(f, reference, weight, real):
    terms = [real(mu) * real(value - q) for value, q, mu in zip(f, reference, weight, strict=True)]
    total = terms[0]
    for term in terms[1:]:
        total = total + term
    return max(terms) + real(RHO) * total


def plain_selection(f, reference, weights, size, violation=None, real=float):
    """Lines 6 to 20 of Algorithm 1: the surviving rows of ``f``. `min` keeps the first of ties."""
    violation = violation or [0] * len(f)

    def standing(row, weight):
        return violation[row], 0 if violation[row] else plain_asf(f[row], reference, weight, real)

    left, fronts = list(range(len(f))), []
    while left:
        fronts.append([])
        for weight in weights[: len(left)]:
            best = min(left, key=lambda row, weight=weight: standing(row, weight))
            fronts[-1].append(best)
            left.remove(best)
    survivors = []
    for front in fronts:
        if len(survivors) + len(front) > size:
            front = sorted(front, key=lambda row: (min(standing(row, w) for w in weights), row))
        survivors += front[: size - len(survivors)]
    return survivors


def dominates(one, other):
    return one != other and all(a <= b for a, b in zip(one, other, strict=True))


def plain_scenario(population, aspiration, reservation):
    """Lines 23 to 32: the scenario, and the reference point that goes with it."""
    front = [f for f in population if not any(dominates(rival, f) for rival in population)]
    acceptable = [f for f in front if dominates(f, reservation)]
    between = [f for f in acceptable if dominates(aspiration, f)]
    if not acceptable:
        return 1, reservation
    if any(dominates(f, aspiration) for f in front):
        return 2, aspiration
    if between:
        return 3, [min(column) for column in zip(*between, strict=True)]
    return 4, aspiration


@pytest.mark.parametrize("real", [np.float32, np.float64])
@pytest.mark.parametrize(
    ("size", "n_weights", "n_obj"),
    [(4, 4, 2), (17, 17, 3), (53, 53, 2), (12, 4, 3), (23, 7, 5), (9, 1, 2), (10, 9, 8)],
)
def test_selection_picks_the_pseudocodes_rows(where, real, size, n_weights, n_obj):
    """Five runs: distinct rows, a coarse grid, copies of few rows, some and all infeasible."""
    rng = np.random.default_rng(size)
    f = rng.random((5, 2 * size, n_obj))
    f[1], f[2] = np.floor(f[1] * 3), f[2, rng.integers(0, 3, 2 * size)]
    violation = rng.choice([0.5, 1.5, 2.5, np.inf], f.shape[:2])
    violation[:3], violation[3, ::3] = 0, 0
    reference, weights = rng.random((5, n_obj)), even_weights(n_obj, n_weights)

    device = where["device"]
    rows = np.broadcast_to(np.arange(2.0 * size)[:, None], (5, 2 * size, 1))
    parents, offspring = (
        Population(*(torch.tensor(part[:, half], device=device) for part in (rows, f, violation)))
        for half in (slice(size), slice(size, None))
    )
    origin = torch.tensor(reference, device=device)
    aim = Aim(origin, torch.ones_like(origin), weights.repeat(5, 1, 1).to(device))
    precision = torch.float32 if real is np.float32 else torch.float64
    backend = choose_backend(where["backend"], device)
    found = backend.survive(parents, offspring, aim, RHO, precision).x.squeeze(2).tolist()
    assert found == [
        plain_selection(f[b], reference[b], weights.tolist(), size, violation[b].tolist(), real)
        for b in range(5)
    ]


def test_chunking_the_asf_changes_no_pick(monkeypatch):
    f = torch.rand(3, 40, 3, generator=torch.Generator().manual_seed(0)).double()
    pool = Population(f, f, torch.zeros(3, 40))
    aim = Aim(f[:, 0], torch.ones(3, 3), even_weights(3, 7).repeat(3, 1, 1))
    whole = peeling.peel(pool, aim, RHO, 21, torch.float32)
    monkeypatch.setattr("torch_eral.ops.population.CHUNK_ELEMENTS", 3 * 40 * 2)
    assert torch.equal(peeling.peel(pool, aim, RHO, 21, torch.float32), whole)


PAIRS = [
    ([0.0, 0.0], [0.2, 0.2]),
    ([0.6, 0.7], [0.9, 0.9]),
    ([0.2, 0.1], [0.7, 0.7]),
    ([0.7, 0.5], [0.7001, 0.9]),
    ([0.9, -0.5], [0.95, 0.9]),
    ([0.5, 0.25], [0.5001, 0.2999]),
    ([0.2, 0.5], [0.2001, 0.9]),
]


@pytest.mark.parametrize("algorithm", [ERAL(), ERAL(n_weights=5, p=0.7), WASFGA()], ids=str)
def test_whole_runs_follow_algorithms_1_to_4(where, algorithm):
    """Given the same offspring, every generation keeps the rows that the pseudocode keeps."""
    size, generations, problem = 12, 40, small_problem()
    optimizer = te.Optimizer(
        problem,
        *zip(*PAIRS, strict=True),
        algorithm=algorithm,
        pop_size=size,
        generations=generations,
        dtype=torch.float64,
        **where,
    )
    weights = even_weights(2, algorithm.n_weights or size).tolist()
    populations, references = [[] for _ in PAIRS], [reservation for _, reservation in PAIRS]
    scenarios = []
    while not optimizer.done:
        f = problem(optimizer.ask())
        optimizer.tell(f)
        for run, children in enumerate(f.view(len(PAIRS), size, 2).tolist()):
            pool = populations[run] + children
            populations[run] = [
                pool[i] for i in plain_selection(pool, references[run], weights, size)
            ]
            if optimizer.generation == round(getattr(algorithm, "p", math.pi) * generations):
                scenario, references[run] = plain_scenario(populations[run], *PAIRS[run])
                scenarios.append(scenario)
        assert optimizer.result().f[:, 0].tolist() == populations
    result = optimizer.result()
    assert result.evaluations == size * (generations + 1)
    if isinstance(algorithm, ERAL):
        assert result.scenario.flatten().tolist() == scenarios
        assert set(scenarios) == {1, 2, 3, 4}


@pytest.mark.parametrize(("n_obj", "partitions"), [(2, 49), (3, 12), (5, 6)])
def test_the_papers_sizes_take_pymoos_lattice(n_obj, partitions):
    lattice = get_reference_directions("das-dennis", n_obj, n_partitions=partitions)
    ours = simplex_directions(n_obj, len(lattice)).numpy()
    assert np.allclose(*(np.unique(points.round(12), axis=0) for points in (ours, lattice)))


@pytest.mark.parametrize(("n_obj", "count"), [(2, 4), (3, 4), (3, 100), (5, 37), (12, 5), (8, 252)])
def test_any_number_of_weights_is_distinct_and_positive(n_obj, count):
    weights = even_weights(n_obj, count)
    assert weights.shape == (count, n_obj)
    assert (weights > 0).all()
    assert torch.allclose(weights.sum(1), torch.ones(count, dtype=torch.float64))
    gaps = torch.cdist(*[simplex_directions(n_obj, count)] * 2).topk(2, largest=False).values[:, 1]
    assert gaps.min() > 0.4 * gaps.max()
