"""pymoo's problems with mixed variables."""

import itertools

import moocore
import numpy as np
import pytest
from pymoo.core import variable
from pymoo.core.problem import ElementwiseProblem
from pymoo.problems.single.traveling_salesman import create_random_tsp_problem

import torch_eral as te

METALS = {"tin": (1, 5), "iron": (2, 2), "gold": (9, 1), "lead": (6, 6)}


class Bracket(ElementwiseProblem):
    def __init__(self, **more):
        kinds = {
            "metal": variable.Choice(options=list(METALS)),
            "ribs": variable.Integer(bounds=(1, 4)),
            "braced": variable.Binary(),
            "holes": variable.Choice(options=[(1, 2), (2, 2)]),
            "offset": variable.Real(bounds=(0, 1)),
        }
        super().__init__(vars=kinds | more, n_obj=2, n_ieq_constr=1)

    def _evaluate(self, x, out):
        assert type(x["ribs"]) is int and type(x["braced"]) is bool
        price, sag = METALS[x["metal"]]
        waste = x["holes"][0] + x["offset"]
        out["F"] = [price * x["ribs"] + x["braced"] + waste, sag / (x["ribs"] + x["braced"])]
        out["G"] = [x["ribs"] + x["braced"] - 4]


def test_the_front_is_that_of_all_combinations():
    theirs = Bracket()
    combinations = itertools.product(METALS, range(1, 5), [False, True], [(1, 2)], [0])
    f, g = theirs.evaluate([dict(zip(theirs.vars, c, strict=True)) for c in combinations])
    front = moocore.filter_dominated(f[g[:, 0] <= 0])

    problem = te.Problem.from_pymoo(theirs)
    assert problem.variables["metal"] == te.Choice(list(METALS))
    found = te.solve(problem, [0, 0], [50, 6], generations=80)[0, 0].f.numpy()
    assert moocore.igd_plus(found, front) < 0.05
    assert np.all([(front <= row).all(1).any() for row in found])


def test_permutations_are_refused():
    class Permutation(variable.Variable):
        pass

    with pytest.raises(ValueError, match=r"'route' is a Permutation.*permutations are not"):
        te.Problem.from_pymoo(Bracket(route=Permutation()))
    with pytest.raises(ValueError, match=r"TravelingSalesman.*permutations are not"):
        te.Problem.from_pymoo(create_random_tsp_problem(5))
