"""The suites that pymoo implements. Its stored fronts need a network, so none is used."""

from functools import partial

import numpy as np
from pymoo.problems import get_problem

from outside.benchmark import Benchmark, around_optimum

DTLZ = "c1dtlz1 c1dtlz3 c2dtlz2 c3dtlz4 dc1dtlz1 dc1dtlz3 dc2dtlz1 dc2dtlz3 dc3dtlz1 dc3dtlz3"
DAS_CMOP_DIFFICULTY = (0.5, 0.5, 0.5)


def mw_optimum(number, n, position):
    """Where the distance function of that problem is least (Ma and Wang, 2019)."""
    i, placing = np.arange(n), position.shape[1]
    if number in (1, 4, 5, 9, 12):
        return (0.5 + i / (2 * n)) ** (1 / (n - placing - 1))
    if number in (2, 6, 8, 10, 13):
        return i / n
    chain = list(position.T)
    while len(chain) < n:
        chain.append(1 - (chain[-1] - 0.5) ** 2)
    return np.column_stack(chain)


def das_cmop_optimum(number, n, position):
    """The same for DAS-CMOP (Fan and others, 2020)."""
    if number <= 3:
        return np.sin(np.pi / 2 * position)
    if number <= 8:
        return 0.5
    return np.cos(np.pi / 4 * np.arange(1, n + 1) / n * position.sum(1, keepdims=True))


def with_optimum(name, group, problem, optimum):
    distance_variables = slice(problem.n_obj - 1, None)
    return Benchmark(name, group, problem, around_optimum(problem, optimum, [distance_variables]))


def benchmarks():
    for i in range(1, 15):
        problem = get_problem(f"mw{i}")
        yield with_optimum(f"mw{i}", "MW", problem, partial(mw_optimum, i, problem.n_var))
    for i in range(1, 10):
        problem = get_problem(f"dascmop{i}", DAS_CMOP_DIFFICULTY)
        optimum = partial(das_cmop_optimum, i, problem.n_var)
        yield with_optimum(f"dascmop{i}", "DAS-CMOP", problem, optimum)
    for name in DTLZ.split():
        yield with_optimum(name, "C-DTLZ", get_problem(name), lambda position: 0.5)
    for group, names in {
        "CTP": [f"ctp{i}" for i in range(1, 9)],
        "classic": ["bnh", "srn", "tnk", "osy", "kursawe"],
        "designs": ["truss2d", "welded_beam", "carside"],
    }.items():
        yield from (Benchmark(name, group, get_problem(name)) for name in names)
