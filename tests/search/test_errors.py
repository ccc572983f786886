"""Bad input is refused with its cause and its mend, before anything is evaluated."""

import math

import numpy as np
import pytest
import torch
from support import LEVELS, arc, assert_same_result, small_problem

import torch_eral as te

NAMES = {"variable_names": ["width", "depth"], "objective_names": ["cost", "yield"]}


def never(x):
    raise AssertionError("evaluated")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"lower": [0, None]}, "lower is None for 'depth'"),
        ({"upper": [math.inf, 1]}, "upper is inf for 'width'"),
        ({"upper": np.array([1, np.nan])}, "upper is nan for 'depth'"),
        ({"lower": [0, 2]}, "'depth' has lower bound 2.0 above upper bound 1.0: swap"),
        ({"upper": [1, 1, 1]}, "upper has 3 entries: give 2"),
        ({"lower": 0}, "lower must be a list"),
        (
            {"lower": [0.2, 0], "upper": [0.8, 1], "integer": True},
            "'width' is an integer, but none",
        ),
        ({"n_obj": 1}, "n_obj must be at least 2"),
        ({"maximize": [0, 1]}, "maximize must be True, False or 2 of them"),
        ({"objective_names": ["a", "a"]}, "holds 'a' twice"),
        ({"ideal": [1, 0], "nadir": [0, 1]}, "'cost' has ideal 1.0 worse than nadir"),
        ({"fn": "zdt1"}, "fn must be callable"),
    ],
)
def test_a_bad_problem(change, message):
    with pytest.raises((ValueError, TypeError), match=message):
        te.Problem(**{"fn": never, "lower": [0, 0], "upper": [1, 1], "n_obj": 2} | NAMES | change)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"aspiration": [1]}, "length 1, but there are 2 objectives"),
        ({"reservation": [[2, 1], [2, 1, 0]]}, "length 3, but there are 2 objectives"),
        ({"aspiration": [math.nan, 4]}, "aspiration for 'cost' is NaN.*None to leave it open"),
        ({"reservation": torch.tensor([math.inf, 1])}, "reservation for 'cost' is inf"),
        ({"aspiration": ["1", 4]}, "aspiration for 'cost' is '1'"),
        ({"aspiration": [2, 4]}, "'cost' is minimised, so its aspiration .* must be below"),
        ({"aspiration": [1, 1], "reservation": [2, 4]}, "'yield' is maximised.* must be above"),
        ({"aspiration": [[1, 4], [3, 4]]}, "3.0 and 2.0 in pair 1"),
        ({"aspiration": [[1, 4]] * 2, "reservation": [[2, 1]] * 3}, "2 points and .* has 3"),
        ({"algorithm": "focussed_eral"}, "Did you mean 'focused-eral'"),
        ({"algorithm": te.algorithms.ERAL(n_weights=51)}, "n_weights=51 exceeds pop_size=50"),
        ({"backend": "numb"}, "Did you mean 'numba'"),
        ({"pop_size": 3}, "pop_size must be at least 4"),
        ({"pop_size": 10.5}, "pop_size must be a whole number"),
        ({"generations": -1}, "generations must be at least 0"),
        ({"seeds": []}, "is empty"),
        ({"seeds": [0, -1]}, "seeds must be at least 0"),
        ({"dtype": torch.float16}, "dtype must be torch.float32 or torch.float64"),
        ({"device": "gpu"}, "device='gpu' is no device"),
        ({"max_seconds": -1}, "max_seconds must be"),
        ({"callback": 3}, "callback must be a function"),
        ({"checkpoint": "no/such/folder/run.npz"}, "does not exist"),
        ({"initial": [[0, 0], [0.5, 1.5]]}, r"row 1 .* 1.5 for variable 'depth'.* 0.0 to 1.0"),
        ({"initial": [[math.nan, 0]]}, "row 0 .* nan for variable 'width'"),
        ({"initial": [[0, 0.5]]}, "variable 'depth': it must be whole"),
        ({"initial": [0, 0]}, r"initial has shape \[2\]: give \[rows, 2\]"),
        ({"initial": np.zeros((51, 2))}, "51 rows, more than pop_size=50"),
        ({"seeds": range(10**9)}, "GB of memory.* lower pop_size, or give fewer seeds"),
        ({"pop_size": 10**10}, "GB of memory.* lower pop_size"),
        ({"popsize": 10}, "unexpected keyword argument 'popsize'"),
    ],
)
def test_a_bad_call(change, message):
    mixed = [False, True]
    problem = te.Problem(never, [0, 0], [1, 1], n_obj=2, maximize=mixed, integer=mixed, **NAMES)
    with pytest.raises((ValueError, TypeError), match=message):
        te.solve(problem, **{"aspiration": [1, 4], "reservation": [2, 1]} | change)


@pytest.mark.parametrize(
    ("fn", "constraints", "message"),
    [
        (lambda x: arc(x).T, 0, r"expected shape \[50, 2\], got \[2, 50\]; it looks transposed"),
        (lambda x: arc(x).flatten(), 0, r"expected shape \[50, 2\], got \[100\]"),
        (lambda x: x[:, :3], 0, r"got \[50, 3\].*n_obj=2"),
        (lambda x: (arc(x), x[:, :2]), 1, r"g: expected shape \[50, 1\], got \[50, 2\]"),
        (lambda x: (arc(x), x[:, 0]), 1, r"g: expected shape \[50, 1\], got \[50\]"),
        (lambda x: (arc(x), x[:, :1]), 0, r"got \[50, 1\].*n_constraints=0"),
        (arc, 1, "n_constraints is 1, but only f came back"),
        (lambda x: (x, x, x), 0, "a tuple of 3"),
        (lambda x: None, 0, "must be a tensor or array of numbers"),
        (lambda x: arc(x) * 1j, 0, "complex"),
    ],
)
def test_a_bad_output(fn, constraints, message):
    with pytest.raises((ValueError, TypeError), match=message):
        te.solve(small_problem(fn, n_constraints=constraints), *LEVELS)


def test_bounds_too_close_for_float32_ask_for_float64():
    problem = te.Problem(lambda x: x - 1e9, [1e9, 1e9], [1e9 + 1, 1e9 + 1], n_obj=2)
    with pytest.raises(ValueError, match=r"cannot resolve variable 'x1'.*dtype=torch\.float64"):
        te.solve(problem, reservation=[1, 1])
    assert te.solve(problem, reservation=[1, 1], dtype=torch.float64).f.max() < 0.01


def test_solve_needs_a_function():
    with pytest.raises(ValueError, match="use an Optimizer"):
        te.solve(small_problem(None), *LEVELS)


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_numpy_may_be_set_to_raise_on_underflow(dtype):
    variables = {"a": te.Real(0, 1), "b": te.Choice([0, 5e-324, 1]), "c": te.Shares(2)}
    named = te.Problem.from_variables(
        lambda d: {"u": d["a"], "v": d["b"] - d["a"]},
        variables,
        {"u": "min", "v": "min"},
        calls="numpy",
    )
    for problem in (small_problem(), named):
        options = {"generations": 3, "dtype": dtype, "initial": [[1e-310, 0, 0, 1]]}
        with np.errstate(all="raise"):
            found = te.solve(problem, *LEVELS, **options)
        assert_same_result(found, te.solve(problem, *LEVELS, **options))
