"""How near searches come to the exact front under each coding of text choices and of shares.

    python bench/variables.py [--seeds 5] [--generations 400]

Each figure is the mean IGD+ over the seeds, in the front's ranges, so less is better.
"""

import argparse
from unittest.mock import patch

import moocore
import numpy as np

import torch_eral as te
from torch_eral.ops import decoding
from torch_eral.problems import coding

SENSES = {"u": "min", "v": "min"}


def catalogue(count, size, form):
    """``count`` choices of ``size`` values with random costs, beside three real variables."""
    costs = np.random.default_rng(0).random((count, size, 2)) / count
    blend = np.linspace(0, 0.1, 30)
    front = np.stack([blend, 0.1 - blend], 1)
    for table in costs:
        front = moocore.filter_dominated((front[:, None] + table).reshape(-1, 2))

    def chosen(design, i):
        if form == "keys":
            return np.argmax([design[f"c{i}.{j}"] for j in range(size)], 0)
        return design[f"c{i}"].astype(int)

    def fn(design):
        f = sum(costs[i][chosen(design, i)] for i in range(count))
        miss = design["y"] ** 2 + design["z"] ** 2
        return {"u": f[:, 0] + design["t"] + miss, "v": f[:, 1] + 0.1 - design["t"] + miss}

    if form == "keys":
        variables = {f"c{i}.{j}": te.Real(0, 1) for i in range(count) for j in range(size)}
    else:
        kind = te.Integer(0, size - 1) if form == "index" else te.Choice([*map(str, range(size))])
        variables = {f"c{i}": kind for i in range(count)}
    variables |= {"t": te.Real(0, 0.1), "y": te.Real(-2, 2), "z": te.Real(-2, 2)}
    return te.Problem.from_variables(fn, variables, SENSES, calls="numpy"), front


def portfolio(size, most):
    """Risk and loss of independent assets. Most of the front leaves some of them out."""
    gain, variance = np.linspace(1, 9, size), np.linspace(3, 20, size) ** 2
    pulls = np.linspace(0, 60, 600)[:, None] ** 2 * gain
    low, high = np.full((600, 1), -1e6), np.full((600, 1), 1e6)
    for _ in range(80):  # bisection on the multiplier of the total
        middle = (low + high) / 2
        best = ((pulls + middle) / (2 * variance)).clip(0, most)
        short = best.sum(1, keepdims=True) < 1
        low, high = np.where(short, middle, low), np.where(short, high, middle)

    def fn(design):
        return {"u": np.sqrt(design["w"] ** 2 @ variance), "v": -design["w"] @ gain}

    problem = te.Problem.from_variables(
        fn, {"w": te.Shares(size, upper=most)}, SENSES, calls="numpy"
    )
    return problem, np.stack([*fn({"w": best}).values()], 1)


def distance(problem, front, args):
    low, width = front.min(0), np.ptp(front, axis=0)
    levels = low - width / 100, low + 1.01 * width
    result = te.solve(problem, *levels, seeds=range(args.seeds), generations=args.generations)
    scaled = (front - low) / width
    return np.mean([moocore.igd_plus((f - low) / width, scaled) for f in result.f[0].numpy()])


def show(label, cells):
    print(f"| {label} | {' | '.join(c if isinstance(c, str) else f'{c:.4f}' for c in cells)} |")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--generations", type=int, default=400)
    args = parser.parse_args()

    rounds = (8, coding.ROUNDS, 256)
    show("Choices x values", ["Index", "Random keys", *(f"{r} copies" for r in rounds)])
    for count, size in ((1, 300), (3, 50), (10, 5), (30, 3)):
        cells = [distance(*catalogue(count, size, form), args) for form in ("index", "keys")]
        for copies in rounds:
            with patch.object(coding, "ROUNDS", copies):
                cells.append(distance(*catalogue(count, size, "text"), args))
        show(f"{count} x {size}", cells)

    margins = (0, coding.ABSENT, 1)
    show("Parts, upper bound", [f"Weights from {-margin}" for margin in margins])
    for size, most in ((6, 1), (30, 1), (30, 0.1)):
        cells = []
        for margin in margins:
            with patch.object(coding, "ABSENT", margin), patch.object(decoding, "ABSENT", margin):
                cells.append(distance(*portfolio(size, most), args))
        show(f"{size}, {most}", cells)


if __name__ == "__main__":
    main()
