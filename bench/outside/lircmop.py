"""LIR-CMOP1 to 14: large infeasible regions, with 30 variables.

Fan, Li, Cai, Huang, Fang, You, Mo, Wei and Goodman, Soft Computing 23, 2019. The formulas and
constants are those of the suite in PlatEMO.
"""

from functools import partial

import numpy as np

from outside.benchmark import Benchmark, Formula, around_optimum

N = 30
J = np.arange(1, N + 1)
ODD, EVEN = slice(2, None, 2), slice(1, None, 2)  # as the paper counts, from 1
RADIUS = 1.7057
CONCAVE = (1, 3, 6, 8, 9, 12)
# Each infeasible ellipse: its centre and its two axes.
ELLIPSES = {
    5: [(1.6, 1.6, 2, 4), (2.5, 2.5, 2, 8)],
    6: [(1.8, 1.8, 2, 8), (2.8, 2.8, 2, 8)],
    7: [(1.2, 1.2, 2, 6), (2.25, 2.25, 2.5, 12), (3.5, 3.5, 2.5, 10)],
    9: [(1.4, 1.4, 1.5, 6)],
    10: [(1.1, 1.2, 2, 4)],
    11: [(1.2, 1.2, 1.5, 5)],
    12: [(1.6, 1.6, 1.5, 6)],
}
ELLIPSES[8] = ELLIPSES[7]
WAVE_OFFSETS = {9: 2, 10: 1, 11: 2.1, 12: 2.5}
# Each infeasible shell: its inner and outer radius.
SHELLS = {13: [(2, 3), (1.8, 1.9)], 14: [(2, 3), (1.8, 1.9), (1.6, 1.75)]}


def optimum(number, position):
    if number in SHELLS:
        return 0.5
    if number in (2, 3, 4):
        return position
    angle = np.pi / 2 * position * (1 if number == 1 else J / N)
    return np.where(J % 2, np.sin(angle), np.cos(angle))


def turned(f1, f2):
    """Coordinates across and along the front."""
    return (f1 + f2) / np.sqrt(2), (f1 - f2) / np.sqrt(2)


def two_objectives(number, x):
    t, squares = x[:, 0], (x - optimum(number, x[:, :1])) ** 2
    shape = t, 1 - (t**2 if number in CONCAVE else np.sqrt(t))
    distances = squares[:, ODD].sum(1), squares[:, EVEN].sum(1)
    terms = zip(shape, distances, strict=True)
    if number <= 4:
        bands = [(d - 0.5) * (d - 0.51) for d in distances]
        gaps = [0.5 - np.sin(20 * np.pi * t)] if number >= 3 else []
        return [s + d for s, d in terms], bands + gaps

    f = [s + 10 * d + RADIUS - 1 if number <= 8 else RADIUS * s * (1 + 10 * d) for s, d in terms]
    g = []
    for p, q, a, b in ELLIPSES[number]:
        across, along = turned(f[0] - p, f[1] - q)
        g.append(0.1 - (across / a) ** 2 - (along / b) ** 2)
    if number in WAVE_OFFSETS:
        across, along = turned(*f)
        g.append(WAVE_OFFSETS[number] - across + np.sin(4 * np.pi * along))
    return f, g


def three_objectives(number, x):
    radius = RADIUS + 10 * ((x[:, 2:] - 0.5) ** 2).sum(1)
    up, around = np.pi / 2 * x[:, :2].T
    direction = np.cos(up) * np.cos(around), np.cos(up) * np.sin(around), np.sin(up)
    g = [(radius**2 - inner**2) * (outer**2 - radius**2) for inner, outer in SHELLS[number]]
    return [radius * part for part in direction], g


def benchmarks():
    for i in range(1, 15):
        formula = three_objectives if i in SHELLS else two_objectives
        problem = Formula(partial(formula, i), [0] * N, [1] * N)
        groups = [slice(2, None)] if i in SHELLS else [ODD, EVEN]
        shortcut = around_optimum(problem, partial(optimum, i), groups)
        yield Benchmark(f"lircmop{i}", "LIR-CMOP", problem, shortcut)
