"""NumPy and pymoo problems."""

import os

import numpy as np
import pytest
import torch
from pymoo.core.problem import ElementwiseProblem
from pymoo.problems import get_problem
from support import LEVELS, assert_same_result

import torch_eral as te

QUICK = {"pop_size": 8, "generations": 5}


def wrap(fn, **options):
    return te.Problem.from_numpy(fn, [0, 0], [1, 1], n_obj=2, **options)


def test_rows_and_workers_give_the_vectorised_result(tmp_path):
    def whole(x):
        assert x.dtype == np.float64
        return np.stack([x[:, 0], 1 - x[:, 0] + x[:, 1]], 1), x[:, :1] - 0.5

    buffer = np.empty(2)

    def row(x):
        (tmp_path / str(os.getpid())).touch()
        buffer[:] = x[0], 1 - x[0] + x[1]
        return buffer, x[0] - 0.5

    expected = te.solve(wrap(whole, n_constraints=1), *LEVELS, **QUICK)
    assert expected.x.dtype == torch.float64
    for workers in (2, 1):
        problem = wrap(row, n_constraints=1, vectorized=False, workers=workers)
        assert_same_result(te.solve(problem, *LEVELS, **QUICK), expected)
        assert (tmp_path / str(os.getpid())).exists() == (workers == 1)


@pytest.mark.parametrize(
    ("fn", "constraints", "message"),
    [
        (lambda x: x[0], 0, r"expected shape \[2\], got \[1\]"),
        (lambda x: (x, x), 1, r"constraints g of one design: expected shape \[1\], got \[2\]"),
        (lambda x: x, 1, r"must return \(f, g\)"),
    ],
)
def test_a_row_of_the_wrong_shape(fn, constraints, message):
    with pytest.raises(ValueError, match=message):
        te.solve(wrap(fn, vectorized=False, n_constraints=constraints), *LEVELS)


def test_workers_need_single_rows():
    with pytest.raises(ValueError, match="set vectorized=False"):
        wrap(np.square, workers=2)


@pytest.mark.parametrize(
    ("name", "aspiration", "reservation"),
    [
        ("welded_beam", [4, 0.001], [15, 0.004]),
        ("osy", [-250, 5], [-100, 35]),
        ("carside", [26, 3.65, 11.2], [34, 3.95, 12.2]),
    ],
)
def test_pymoos_constrained_problems_are_solved_feasibly_in_the_box(name, aspiration, reservation):
    theirs = get_problem(name)
    result = te.solve(te.Problem.from_pymoo(theirs), aspiration, reservation, seeds=range(3))
    assert (result.scenario == te.Scenario.IN_BOX).all()
    f, g = theirs.evaluate(result.x.flatten(0, 2).numpy(), return_values_of=["F", "G"])
    assert (g <= 0).all()
    assert ((f >= aspiration) & (f <= reservation)).all()
    assert all(len(result[0, s]) >= 0.9 * result.x.shape[2] for s in range(3))


def test_pymoos_equalities_and_integers():
    class Split(ElementwiseProblem):
        def _evaluate(self, x, out):
            out["F"], out["H"] = [x[0], x[1]], [x.sum() - 10]

    problem = te.Problem.from_pymoo(Split(n_var=2, n_obj=2, n_eq_constr=1, xl=0, xu=10, vtype=int))
    answer = te.solve(problem, [2, 2], [6, 7], pop_size=20, generations=60)[0, 0]
    assert answer.x.tolist() == [[3, 7], [4, 6], [5, 5], [6, 4]]
