"""Objective values against pygmo, pymoo and points worked out from the formulas."""

import itertools
import math

import numpy as np
import pytest
import torch

from torch_eral.benchmarks.registry import get_problem


def designs(problem, rows=30):
    share = np.random.default_rng(0).random((rows, problem.n_var))
    return problem.lower.numpy() + share * (problem.upper - problem.lower).numpy()


def assert_matches_pygmo(problem, theirs):
    theirs = pytest.importorskip("pygmo").problem(theirs)
    np.testing.assert_array_equal(theirs.get_bounds(), [problem.lower, problem.upper])
    x = designs(problem)
    np.testing.assert_allclose(problem(x), [theirs.fitness(row) for row in x], 1e-9, 1e-9)


@pytest.mark.parametrize("n_var", [None, 2])
@pytest.mark.parametrize("number", [1, 2, 3, 4, 6])
def test_zdt_matches_pygmo(number, n_var):
    problem = get_problem(f"zdt{number}", n_var=n_var)
    assert_matches_pygmo(problem, pytest.importorskip("pygmo").zdt(number, problem.n_var))


@pytest.mark.parametrize("n_var", [None, 5, 16])
@pytest.mark.parametrize("number", range(1, 11))
def test_uf_matches_pygmo(number, n_var):
    problem = get_problem(f"uf{number}", n_var=n_var)
    theirs = pytest.importorskip("pygmo").cec2009(number, False, problem.n_var)
    assert_matches_pygmo(problem, theirs)


@pytest.mark.parametrize(("k", "n_var"), [(2, None), (3, None), (5, None), (8, 8)])
@pytest.mark.parametrize("number", range(1, 8))
def test_dtlz_matches_pymoo(number, k, n_var):
    problem = get_problem(f"dtlz{number}", n_obj=k, n_var=n_var)
    problems = pytest.importorskip("pymoo.problems")
    theirs = problems.get_problem(problem.name, n_var=problem.n_var, n_obj=k)
    x = designs(problem)
    np.testing.assert_allclose(problem(x), theirs.evaluate(x), 1e-9, 1e-9)


# pygmo's WFG8 differs from pymoo's, and from the definition.
@pytest.mark.parametrize("k", [2, 3, 5])
@pytest.mark.parametrize("number", [1, 2, 3, 4, 5, 6, 7, 9])
def test_wfg_matches_pygmo(number, k):
    problem = get_problem(f"wfg{number}", n_obj=k)
    assert_matches_pygmo(problem, pytest.importorskip("pygmo").wfg(number, problem.n_var, k, k - 1))


@pytest.mark.parametrize(
    ("number", "k", "n_distance"),
    [
        *itertools.product(range(1, 10), [2, 3, 5], [10]),
        *itertools.product([6, 8, 9], [3], [1, 2, 7, 31]),
    ],
)
def test_wfg_matches_pymoo(number, k, n_distance, monkeypatch):
    wfg = pytest.importorskip("pymoo.problems.many.wfg")
    # pymoo asks for four position variables or more, which its formulas do not need.
    monkeypatch.setattr(wfg.WFG, "validate", lambda *_: None)
    problem = get_problem(f"wfg{number}", n_obj=k, n_var=k - 1 + n_distance)
    theirs = getattr(wfg, f"WFG{number}")(n_var=problem.n_var, n_obj=k, k=k - 1)
    x = designs(problem)
    np.testing.assert_allclose(problem(x), theirs.evaluate(x), 1e-9, 1e-9)


@pytest.mark.parametrize(
    ("name", "x", "f"),
    [
        ("re21", [2, 2, 2, 2], [200 * (6 + 3 * math.sqrt(2)), 0.02]),
        ("re24", [4, 50], [6004, 0]),
        ("re24", [1, 2], [241, (2250 / 700 - 1) + (900 / 450 - 1)]),
        ("re33", [60, 100, 1000, 11], [3.136, 9.82e6 * 6400 / (11_000 * 784_000), 0]),
        ("re34", [1] * 5, [1661.7078225, 8.3046, 0.0708]),
        ("re37", [0] * 4, [0.692, 0.153, 0.37]),
        ("re37", [1] * 4, [0.20514, 0.8774, 0.2838]),
        ("re41", [1] * 7, [29.05001, 4.03, 12.175625, (4.03 - 4) + (32.0095 - 32)]),
    ],
)
def test_engineering_values(name, x, f):
    assert get_problem(name)(x).tolist() == pytest.approx(f, rel=1e-11)


@pytest.mark.parametrize("name", ["re21", "re24", "re33", "re34", "re37", "re41"])
def test_a_grid_comes_close_to_the_engineering_ideal(name):
    problem = get_problem(name)
    levels = torch.linspace(0, 1, int(20_000 ** (1 / problem.n_var)), dtype=torch.float64)
    share = torch.cartesian_prod(*[levels] * problem.n_var)
    best = problem(torch.lerp(problem.lower, problem.upper, share)).amin(0)
    assert best.tolist() == pytest.approx(problem.ideal.tolist(), rel=1e-6, abs=1e-3)


def test_the_truss_front_ends_at_its_lightest_and_its_stiffest_design():
    problem = get_problem("re21")
    ends = problem([problem.lower.tolist(), [3, 3, math.sqrt(2), 3]])
    torch.testing.assert_close(ends.amin(0), problem.ideal)
    torch.testing.assert_close(ends.amax(0), problem.nadir)


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_a_brake_with_equal_radii_is_finitely_infeasible(dtype):
    f = get_problem("re33")(torch.tensor([77, 77, 2000, 15], dtype=dtype))
    assert f.isfinite().all()
    assert f[2] > 1e6
