"""CF1 to 7 of the CEC 2009 competition: curved Pareto sets under constraints, with 10 variables.

Zhang, Zhou, Zhao, Suganthan, Liu and Tiwari, report CES-487, University of Essex. The formulas
are those of the suite in PlatEMO.
"""

from functools import partial

import numpy as np

from outside.benchmark import Benchmark, Formula, Shortcut, around_optimum

N = 10
J = np.arange(1, N + 1)
SIDES = slice(2, None, 2), slice(1, None, 2)  # the variables that add to f1, and to f2
KINK = 1.5 * (1 - np.sqrt(0.5))


def optimum(number, t):
    """The values ``[M, n]`` that would be best at ``t [M, 1]`` without constraints."""
    if number == 1:
        return t ** (0.5 + 1.5 * (J - 2).clip(min=0) / (N - 2))
    phase = 6 * np.pi * t + J * np.pi / N
    if number in (3, 4):
        return np.sin(phase)
    cosine = (J % 2 == 0) if number == 2 else (J % 2 == 1)
    return np.where(cosine, np.cos(phase), np.sin(phase)) * (0.8 * t if number in (5, 6) else 1)


def flattened(value):
    return value / (1 + np.exp(4 * abs(value).clip(max=100)))


def rippled(y):
    return 2 * y**2 - np.cos(4 * np.pi * y) + 1


def added(shape, distance):
    return [part + distance(side) for part, side in zip(shape, SIDES, strict=True)]


def cf1(t, y):
    f1, f2 = added((t, 1 - t), lambda side: 2 * (y[:, side] ** 2).mean(1))
    return [f1, f2], [1 - f1 - f2 + abs(np.sin(10 * np.pi * (f1 - f2 + 1)))]


def cf2(t, y):
    f1, f2 = added((t, 1 - np.sqrt(t)), lambda side: 2 * (y[:, side] ** 2).mean(1))
    root = np.sqrt(f1)
    return [f1, f2], [flattened(1 - f2 - root + np.sin(2 * np.pi * (root - f2 + 1)))]


def cf3(t, y):
    def distance(side):
        waves = np.cos(20 * np.pi * y[:, side] / np.sqrt(J[side])).prod(1)
        return (8 * (y[:, side] ** 2).sum(1) - 4 * waves + 4) / len(J[side])

    f1, f2 = added((t, 1 - t**2), distance)
    return [f1, f2], [1 - f2 - f1**2 + np.sin(2 * np.pi * (f1**2 - f2 + 1))]


def cf4_or_5(cost, constraint, t, y):
    h, y2 = cost(y), y[:, 1]
    h[:, 1] = np.where(y2 < KINK, abs(y2), 0.125 + (y2 - 1) ** 2)
    return added((t, 1 - t), lambda side: h[:, side].sum(1)), [constraint(t / 2 - 0.25 - y2)]


def cf6_or_7(cost, t, y):
    h, rest = cost(y), 1 - t
    h[:, [1, 3]] = y[:, [1, 3]] ** 2
    floors = {1: rest / 2 - rest**2, 3: np.sqrt(rest) / 4 - rest / 2}
    g = [np.sign(floor) * np.sqrt(abs(floor)) - y[:, i] for i, floor in floors.items()]
    return added((t, rest**2), lambda side: h[:, side].sum(1)), g


FORMULAS = {
    1: cf1,
    2: cf2,
    3: cf3,
    4: partial(cf4_or_5, np.square, flattened),
    5: partial(cf4_or_5, rippled, np.positive),
    6: partial(cf6_or_7, np.square),
    7: partial(cf6_or_7, rippled),
}


def evaluate(number, x):
    return FORMULAS[number](x[:, 0], x - optimum(number, x[:, :1]))


def with_raised_variables(number, u):
    """From CF4 on, the constraints only put floors under x2 and x4."""
    x = optimum(number, u[:, :1])
    x[:, 0] = u[:, 0]
    x[:, [1, 3]] += u[:, 1:]
    return x


def benchmarks():
    for i in FORMULAS:
        low, high = {1: (0, 1), 2: (-1, 1)}.get(i, (-2, 2))
        problem = Formula(partial(evaluate, i), [0] + [low] * (N - 1), [1] + [high] * (N - 1))
        if i <= 3:
            shortcut = around_optimum(problem, partial(optimum, i), SIDES)
        else:
            shortcut = Shortcut(3, partial(with_raised_variables, i))
        yield Benchmark(f"cf{i}", "CF", problem, shortcut)
