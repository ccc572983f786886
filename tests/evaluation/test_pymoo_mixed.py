"""pymoo's problems with mixed variables."""

import itertools

import moocore
import numpy as np
import pytest
from pymoo.core import variable
from pymoo.core.problem import ElementwiseProblem
from pymoo.problems.single.traveling_salesman import TravelingSalesman, create_random_tsp_problem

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


def test_unknown_kinds_are_refused():
    class Route(variable.Variable):
        pass

    with pytest.raises(ValueError, match=r"'route' is a Route.*from_variables"):
        te.Problem.from_pymoo(Bracket(route=Route()))


def test_a_tour_is_a_permutation():
    class TwoMaps(TravelingSalesman):
        def __init__(self):
            super().__init__(np.random.default_rng(0).random((7, 2)))
            self.n_obj, self.other = 2, create_random_tsp_problem(7, 1.0)

        def _evaluate(self, x, out):
            out["F"] = [self.get_route_length(x), self.other.get_route_length(x)]

    theirs = TwoMaps()
    tours = np.array([(0, *rest) for rest in itertools.permutations(range(1, 7))])
    problem = te.Problem.from_pymoo(theirs)
    assert problem.variables == {"order": te.Permutation(7)}
    found = te.solve(problem, [0, 0], [7, 7], generations=60)[0, 0]
    assert np.array_equal(theirs.evaluate(found.x.long().numpy()), found.f)
    assert moocore.igd_plus(found.f, moocore.filter_dominated(theirs.evaluate(tours))) < 0.01
