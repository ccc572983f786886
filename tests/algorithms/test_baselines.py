"""The baselines' operations against plain definitions and their twins, and their quality."""

import sys

import moocore
import numpy as np
import pytest
import torch

import torch_eral as te
from torch_eral.algorithms import CMOEADDE, CNSGA3
from torch_eral.algorithms.baselines.box import box_standing
from torch_eral.kernels.choice import choose_backend
from torch_eral.ops import population
from torch_eral.ops.decomposition import Neighbourhoods, nearest_subproblems
from torch_eral.ops.directions import even_weights
from torch_eral.ops.niching import Frame, _intercepts
from torch_eral.ops.random import seed_keys
from torch_eral.ops.scenario import Levels
from torch_eral.ops.sorting import front_numbers
from torch_eral.ops.variation import Operators, Space

INF = float("inf")
BACKENDS = ("torch", "numba")
SIZES = [(4, 2), (5, 7), (17, 3), (40, 2), (35, 5)]


def on_cpu(backend):
    return choose_backend(backend, torch.device("cpu"))


def random_pool(rng, size, n_obj):
    """Runs with distinct, tied and equal rows, and with all, some or none admissible."""
    f = torch.from_numpy(rng.random((12, 2 * size, n_obj), dtype=np.float32)).double()
    f[1::3] = (f[1::3] * 4).round()
    f[2::3] = (f[2::3] / f[2::3].norm(dim=-1, keepdim=True)).float().double()
    f[3] = 1.0
    standing = torch.from_numpy(rng.integers(-3, 4, (12, 2 * size))).double()
    standing[standing == 3] = INF
    share = np.repeat([1, 1, 0.7, 0.3, 0.05, 0], 2)[:, None]
    return f, standing.masked_fill(torch.from_numpy(rng.random(standing.shape) < share), -INF)


def empty_frame(runs, n_obj):
    unknown = torch.full((runs, n_obj), INF, dtype=torch.float64)
    return Frame(unknown, -unknown, unknown[:, None].repeat(1, n_obj, 1))


def unit_directions(n_obj, size):
    return torch.nn.functional.normalize(even_weights(n_obj, size).reciprocal())


@pytest.mark.parametrize("n_obj", [2, 3, 6])
def test_fronts_are_moocores(n_obj, monkeypatch):
    monkeypatch.setattr(population, "CHUNK_ELEMENTS", 500)
    rng = np.random.default_rng(n_obj)
    f = rng.permutation(np.unique(rng.integers(0, 7, (80, n_obj)), axis=0)).astype(float)
    valid = rng.random(len(f)) < 0.8
    fronts = front_numbers(torch.from_numpy(f)[None], torch.from_numpy(valid)[None])[0].numpy()
    ranks = moocore.pareto_rank(f[valid])
    assert fronts[valid].tolist() == (ranks - ranks.min()).tolist()
    assert (fronts[~valid] == len(f)).all()


def test_a_copy_goes_behind_its_original():
    f = torch.tensor([[[1.0, 2], [2, 1], [1, 2]]])
    assert front_numbers(f, torch.ones(1, 3, dtype=torch.bool)).tolist() == [[0, 0, 1]]


def test_intercepts_solve_the_hyperplane_or_give_up():
    extremes = np.eye(4) + 0.2 * np.random.default_rng(0).random((4, 4))
    found = _intercepts(torch.from_numpy(np.stack([extremes, extremes[[0, 0, 2, 3]]])))
    np.testing.assert_allclose(found[0], 1 / np.linalg.solve(extremes, np.ones(4)))
    assert found[1].tolist() == [1] * 4


def test_standing_puts_the_box_before_the_rest_and_constraints_last():
    f = torch.tensor([[[-9, 0.5], [0, 1], [0, -0.1], [3, 0.5], [0, 0.5], [0, 0.5]]]).double()
    violation = torch.tensor([[0, 0, 0, 0, 1e-9, INF]]).double()
    levels = Levels(torch.tensor([[-INF, 0]]), torch.tensor([[1.0, 1]]), True, None, None)
    standing = box_standing(population.Population(f, f, violation), levels)[0]
    assert standing[:2].tolist() == [-INF, -INF]
    assert (standing[1:].diff() > 0).all()


@pytest.mark.parametrize("backend", BACKENDS)
def test_niching_keeps_the_nearest_row_of_each_niche(backend):
    first = torch.tensor([0.1, 0, 0.3, 0.34, 0.66, 0.72, 0.9, 1]).double()
    f = torch.stack([first, 1000 * (1 - first)], 1).expand(5, -1, -1)
    arguments = (empty_frame(5, 2), unit_directions(2, 4), seed_keys(range(5)), 1, torch.float64)
    picks, _ = on_cpu(backend).select_by_niche(f, f[..., 0] - INF, *arguments)
    assert picks.tolist() == [[1, 3, 4, 7]] * 5


@pytest.mark.parametrize("precision", [torch.float32, torch.float64])
@pytest.mark.parametrize(("size", "n_obj"), SIZES)
def test_niching_twin(size, n_obj, precision):
    rng, frame = np.random.default_rng(size), empty_frame(12, n_obj)
    for generation in range(1, 6):
        pool = random_pool(rng, size, n_obj)
        rest = (unit_directions(n_obj, size), seed_keys(range(12)), generation, precision)
        plain, twin = (on_cpu(b).select_by_niche(*pool, frame, *rest) for b in BACKENDS)
        torch.testing.assert_close(twin, plain, rtol=0, atol=0)
        frame = plain[1]


@pytest.mark.parametrize("limit", [1, 2, 100])
@pytest.mark.parametrize(("size", "n_obj"), SIZES)
def test_replacement_twin(size, n_obj, limit):
    pool = random_pool(np.random.default_rng(size), size, n_obj)
    near = Neighbourhoods(nearest_subproblems(n_obj, size, max(2, size // 4)), 0.7)
    rest = (empty_frame(12, n_obj).ideal, even_weights(n_obj, size), seed_keys(range(12)), 3)
    plain, twin = (on_cpu(b).replace_holders(*pool, *rest, near, limit) for b in BACKENDS)
    torch.testing.assert_close(twin, plain, rtol=0, atol=0)
    holders, standing = plain[0], pool[1]
    assert (holders >= size).any()
    assert all(run.bincount().max() <= limit for run in holders)
    assert (standing.gather(1, holders) <= standing[:, :size]).all()


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_difference_twin(dtype):
    lower, upper = torch.tensor([[-1, 0, 2, 0], [1, 9, 2, 5]], dtype=dtype)
    space = Space(lower, upper, torch.tensor([False, True, False, False]))
    x = lower + torch.from_numpy(np.random.default_rng(0).random((3, 21, 4))).to(dtype) * (
        upper - lower
    )
    x[..., 1] = x[..., 1].round()
    near = Neighbourhoods(nearest_subproblems(3, 21, 4), 0.7)
    rest = (seed_keys(range(3)), 2, space, Operators(x[:0], 0.5, 20.0, 0.3), near, 0.5)
    plain, twin = (on_cpu(b).vary_by_difference(x, *rest) for b in BACKENDS)
    torch.testing.assert_close(twin, plain)
    assert 0.4 < (plain != x)[..., 0].double().mean() < 0.9


def igd_plus(populations, front):
    return np.median([moocore.igd_plus(np.asarray(f, dtype=float), ref=front) for f in populations])


def test_nsga3_is_as_good_as_pymoos():
    from pymoo.algorithms.moo.nsga3 import NSGA3
    from pymoo.optimize import minimize
    from pymoo.problems import get_problem

    problem, directions = te.get_problem("dtlz2", n_obj=3), unit_directions(3, 28).numpy()
    front = problem.front(500).numpy()
    ours = te.solve(
        problem, [-1] * 3, [3] * 3, seeds=range(5), algorithm="cnsga3", pop_size=28, generations=150
    )
    twin = get_problem("dtlz2", n_var=12, n_obj=3)
    theirs = minimize(twin, NSGA3(directions), ("n_gen", 151), seed=0).F
    assert igd_plus(ours.f[0], front) < 1.15 * igd_plus([theirs], front)


@pytest.mark.skipif(sys.platform != "linux", reason="pygmo has wheels for Linux only")
def test_moead_is_as_good_as_pygmos():
    import pygmo

    problem = te.get_problem("dtlz2", n_obj=3)
    front = problem.front(500).numpy()
    ours = te.solve(problem, [-1] * 3, [3] * 3, seeds=range(3), algorithm="cmoead-de")
    algorithm = pygmo.algorithm(pygmo.moead(600, neighbours=9, CR=0.5, F=0.5, seed=0))
    theirs = algorithm.evolve(pygmo.population(pygmo.dtlz(2, 12, 3), 91, seed=0)).get_f()
    assert igd_plus(ours.f[0], front) < 1.15 * igd_plus([theirs], front)


@pytest.mark.parametrize("algorithm", ["cnsga3", "cmoead-de"])
def test_the_box_binds_the_search_but_is_no_violation(algorithm):
    aspiration, reservation = (
        [[0.3, 0.2], [0, 0], [None, None]],
        [[0.6, 0.5], [0.1, 0.1], [0.3, None]],
    )
    result = te.solve(te.get_problem("zdt1", n_var=5), aspiration, reservation, algorithm=algorithm)
    assert result.scenario.flatten().tolist() == [3, 1, 3]
    assert result.in_region[[0, 2]].all()
    assert result.f[2, 0, :, 0].min() < 0.05
    assert (result.violation == 0).all()


@pytest.mark.parametrize(
    ("kind", "field", "value"),
    [
        (CMOEADDE, "neighbourhood", 5),
        (CMOEADDE, "crossover_rate", -1),
        (CMOEADDE, "scale_factor", INF),
        (CMOEADDE, "max_replacements", 0),
        (CNSGA3, "crossover_probability", 2),
    ],
)
def test_bad_parameters_are_named(kind, field, value):
    with pytest.raises(ValueError, match=field):
        kind(**{field: value})
