"""Real designs from the RWMOP suite, three of them with equalities.

Kumar, Wu, Ali, Luo, Mallipeddi, Suganthan and Das, Swarm and Evolutionary Computation 67, 2021.
The formulas are those of the suite in PlatEMO. As there, whole numbers are rounded from reals,
and an equality holds within 1e-4. A shortcut solves the equalities.
"""

import numpy as np

from outside.benchmark import Benchmark, Formula, Shortcut

K1, K3 = 0.09755988, 0.0391908  # the reactors' rate constants
K2, K4 = 0.99 * K1, 0.9 * K3


def equalities(*residuals):
    return [abs(residual) - 1e-4 for residual in residuals]


def disc_brake(x):
    """RWMOP5: mass and stopping time."""
    inner, outer, force, surfaces = x.T
    squares, cubes = outer**2 - inner**2, outer**3 - inner**3
    torque = force * surfaces * cubes / squares
    return [4.9e-5 * squares * (surfaces - 1), 9.82e6 / torque], [
        20 - outer + inner,
        force / (3.14 * squares) - 0.4,
        2.22e-3 * force * cubes / squares**2 - 1,
        900 - 2.66e-2 * torque,
    ]


def speed_reducer(x):
    """RWMOP6: weight, and the stress in the first shaft."""
    face, module, teeth = x[:, 0], x[:, 1], x[:, 2].round()
    lengths, diameters, pitch = x[:, 3:5].T, x[:, 5:7].T, module * teeth
    gears = 0.7854 * face * module**2 * (10 / 3 * teeth**2 + 14.933 * teeth - 43.0934)
    shafts = (diameters**2 * (7.477 * diameters + 0.7854 * lengths - 1.508 * face)).sum(0)
    stresses = np.sqrt((745 * lengths / pitch) ** 2 + [[1.69e7], [1.575e8]]) * 10 / diameters**3
    return [gears + shafts, stresses[0]], [
        1 / (face * module * pitch) - 1 / 27,
        1 / (face * pitch**2) - 1 / 397.5,
        *(lengths**3 / (pitch * diameters**4) - 1 / 1.93),
        pitch - 40,
        face / module - 12,
        5 - face / module,
        *(1.9 - lengths + diameters * [[1.5], [1.1]]),
        *(stresses - [[1300], [850]]),
    ]


def i_beam(x):
    """RWMOP12: cross section and deflection."""
    height, width, web, flange = x.T
    clear = height - 2 * flange
    strong = web * clear**3 + 2 * width * flange * (4 * flange**2 + 3 * height * clear)
    weak = clear * web**3 + 2 * flange * width**3
    stress = 180_000 * height / strong + 15_000 * width / weak
    return [2 * width * flange + web * clear, 60_000 / strong], [stress - 16]


def cantilever(x):
    """RWMOP16: mass and deflection."""
    diameter, length = x.T
    deflection = 64 * length**3 / (3 * 2.07e8 * np.pi * diameter**4)
    stress = 32 * length / (np.pi * diameter**3)
    return [1950 * np.pi * length * diameter**2, deflection], [stress - 3e5, deflection - 0.005]


def pooling(x):
    """RWMOP22, Haverly's: two feeds share a pool, and a third goes directly to both products."""
    first, second, sour, sweet, direct_1, direct_2, pooled_1, pooled_2, sulphur = x.T
    return [6 * sour + 16 * sweet - 9 * first - 15 * second, 10 * (direct_1 + direct_2)], [
        sulphur * pooled_1 + 2 * direct_1 - 2.5 * first,
        sulphur * pooled_2 + 2 * direct_2 - 1.5 * second,
        *equalities(
            pooled_1 + pooled_2 - sour - sweet,
            first - direct_1 - pooled_1,
            second - direct_2 - pooled_2,
            sulphur * (pooled_1 + pooled_2) - 3 * sour - sweet,
        ),
    ]


def balanced_pooling(u):
    direct, pooled = 100 * u[:, :2].T, u[:, 2:4].T * [[200], [100]]
    sour, total = u[:, 4], pooled.sum(0)
    feeds = sour * total, (1 - sour) * total
    return np.column_stack([*(direct + pooled), *feeds, *direct, *pooled, 1 + 2 * sour])


def reactors(x):
    """RWMOP23: the yield of A → B → C in two reactors in series, and their cost."""
    a1, a2, b1, b2, v1, v2 = x.T
    cost = np.sqrt(v1) + np.sqrt(v2)
    balances = equalities(
        K1 * v1 * a2 + a1 - 1,
        K3 * v1 * b1 + b1 + a1 - 1,
        K2 * v2 * a2 + a2 - a1,
        K4 * v2 * b2 + b2 - b1 + a2 - a1,
    )
    return [-b2, cost], [cost - 4, *balances]


def balanced_reactors(u):
    v1, v2 = (16 * u.T**2).clip(min=1e-5)
    a2 = 1 / (1 + K1 * v1 + K2 * v2)
    a1 = a2 * (1 + K2 * v2)
    b1 = (1 - a1) / (1 + K3 * v1)
    return np.column_stack([a1, a2, b1, (a1 - a2 + b1) / (1 + K4 * v2), v1, v2])


def synthesis(x):
    """RWMOP26: process synthesis and design, with one yes-or-no choice."""
    x1, x2, chosen = x[:, 0], x[:, 1], x[:, 2].round()
    f = [2 * x1 + x2 - chosen, x1 * chosen - x1**2 - x2]
    return f, [x2 - x1 + chosen, *equalities(x1 - 2 * np.exp(-x2))]


def balanced_synthesis(u):
    x2 = 0.5 + 0.9 * u[:, 0]
    return np.column_stack([2 * np.exp(-x2), x2, u[:, 1]])


def benchmarks():
    for formula, lower, upper in [
        (disc_brake, [55, 75, 1000, 11], [80, 110, 3000, 20]),
        (speed_reducer, [2.6, 0.7, 16.51, 7.3, 7.3, 2.9, 5], [3.6, 0.8, 28.49, 8.3, 8.3, 3.9, 5.5]),
        (i_beam, [10, 10, 0.9, 0.9], [80, 50, 5, 5]),
        (cantilever, [0.01, 0.2], [0.05, 1]),
    ]:
        yield Benchmark(formula.__name__, "designs", Formula(formula, lower, upper))
    flows = [100, 200, 100, 100, 100, 100, 200, 100, 200]
    for formula, lower, upper, shortcut in [
        (pooling, [0] * 9, flows, Shortcut(5, balanced_pooling)),
        (reactors, [0] * 4 + [1e-5] * 2, [1] * 4 + [16] * 2, Shortcut(2, balanced_reactors)),
        (synthesis, [0.5, 0.5, -0.49], [1.4, 1.4, 1.49], Shortcut(2, balanced_synthesis)),
    ]:
        yield Benchmark(formula.__name__, "equalities", Formula(formula, lower, upper), shortcut)
