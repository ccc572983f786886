"""The default beside a script on SciPy's SLSQP, on the models of slsqp_models.py.

Both see one NumPy function and have the same budget. The front runs through each of a model's two
boxes, so the right verdict is always IN_BOX; the script is right if it finds an acceptable design.
It works in the unit cube, scales the constraints, starts between solved neighbours, and is given
the best of its accuracies for each model and budget, in hindsight. IGD+ is in box widths, at most
1, and a geometric mean over the runs. The reference fronts and the script's figures are kept in
--out: delete it after changing a model or the script.
"""

import argparse
import itertools
import time
from contextlib import suppress
from functools import partial
from pathlib import Path

import moocore
import numpy as np
from resume import remembered
from scipy.optimize import minimize
from scipy.stats import gmean, qmc
from slsqp_models import MODELS

import torch_eral as te

BUDGETS = {"default": {2: 50 * 401, 3: 91 * 601}, "short": {2: 2000, 3: 2000}}
ACCURACIES, TIGHT = (1e-3, 1e-4, 1e-5), 1e-7
STEP = 1e-7  # of the forward differences, in the unit cube


class BudgetSpent(Exception):
    pass


class BlackBox:
    """A model in the unit cube, which counts evaluations and does not repeat the latest."""

    def __init__(self, model, budget=np.inf):
        self.model, self.left, self.unit = model, budget, None
        self.counts = [part.shape[1] for part in model.fn(model.upper[None])]

    def designs(self, units):
        return self.model.lower + units * (self.model.upper - self.model.lower)

    def evaluate(self, units):
        if len(units) > self.left:
            raise BudgetSpent
        self.left -= len(units)
        return np.hstack(self.model.fn(self.designs(units)))

    def values(self, unit):
        if not np.array_equal(unit, self.unit):
            self.row, self.unit, self.jacobian = self.evaluate(unit[None])[0], unit.copy(), None
        return self.row

    def slopes(self, unit):
        row = self.values(unit)
        if self.jacobian is None:
            steps = np.where(unit + STEP > 1, -STEP, STEP)
            self.jacobian = (self.evaluate(unit + np.diag(steps)) - row).T / steps
        return self.jacobian


def feasible_objectives(model, x):
    f, g, h = model.fn(x)
    return f[(g <= 0).all(1) & (np.abs(h) <= model.tolerance).all(1)]


def minimise_asf(box, start, point, width, accuracy):
    """The best feasible (ASF, unit design, objectives) that SLSQP meets from there, or None."""
    (k, c, e), best = box.counts, None
    ends, is_objective = k + c, np.arange(k + c + e) < k

    def residuals(z):
        nonlocal best
        row = box.values(z[:-1].clip(0, 1))
        terms = (row[:k] - point) / width
        asf = terms.max() + 1e-4 * terms.sum()
        feasible = (row[k:ends] <= 0).all() and (np.abs(row[ends:]) <= box.model.tolerance).all()
        if feasible and (best is None or asf < best[0]):
            best = asf, box.unit, row[:k]
        # The margin keeps a design feasible when SLSQP ends within its accuracy of a limit.
        margins = (row[k:ends] / scale[k:ends]) + accuracy
        return np.concatenate(
            [z[-1] - terms - 1e-4 * terms.sum(), -margins, -row[ends:] / scale[ends:]]
        )

    def jacobian(z):
        slopes = box.slopes(z[:-1].clip(0, 1)) / scale[:, None]
        slopes[:k] += 1e-4 * slopes[:k].sum(0)
        return np.column_stack([-slopes, is_objective])

    def rows(kind, part):
        return {
            "type": kind,
            "fun": lambda z: residuals(z)[part],
            "jac": lambda z: jacobian(z)[part],
        }

    with suppress(BudgetSpent):
        scale = np.linalg.norm(box.slopes(start), axis=1)
        scale[scale == 0], scale[:k] = 1, width
        scale[ends:] = np.minimum(scale[ends:], box.model.tolerance / accuracy)
        height = np.eye(len(start) + 1)[-1]
        minimize(
            lambda z: z[-1],
            np.append(start, ((box.values(start)[:k] - point) / width).max()),
            jac=lambda z: height,
            method="SLSQP",
            bounds=[(0, 1)] * len(start) + [(None, None)],
            constraints=[rows("ineq", slice(ends))] + [rows("eq", slice(ends, None))] * (e > 0),
            options={"ftol": accuracy, "maxiter": 150},
        )
    return best


def places_across(n_obj, count, reach=0.5):
    """Points of the unit box's middle section, coarse to fine: ``count`` on a line, or a hexagon
    of ``count`` rings. Each lies within ``reach`` of the centre in every objective."""
    if n_obj == 2:
        offsets = np.outer((2 * np.arange(count) + 1) / count - 1, [1, -1])
    else:
        pairs = itertools.product(range(-count, count + 1), repeat=2)
        offsets = np.array([(i, j, -i - j) for i, j in pairs if abs(i + j) <= count]) / (
            count + 0.5
        )
    return 0.5 + reach * coarse_to_fine(offsets)


def scattered_places(count):
    """Points all over a cube as seen along its diagonal. A lattice could coincide with the
    script's own, and flatter it."""
    points = 2 * qmc.Halton(2, seed=0).random(4 * count) - 1
    offsets = np.column_stack([points, -points.sum(1)])
    return 0.5 + coarse_to_fine(offsets[np.ptp(offsets, axis=1) <= 1][:count])


def coarse_to_fine(offsets):
    gaps = np.linalg.norm(offsets[:, None] - offsets, axis=2)
    order = [np.linalg.norm(offsets, axis=1).argmin()]
    while len(order) < len(offsets):
        order.append(gaps[order].min(0).argmax())
    return offsets[order]


def start_between(place, places, units):
    """The design that a linear fit to the nearest solved places expects."""
    places, units, count = np.array(places), np.array(units), 2 * len(place) - 2
    near = np.linalg.norm(places - place, axis=1).argsort()[:count]
    if len(places) <= count:
        return units[near[0]]
    centre, mean = places[near].mean(0), units[near].mean(0)
    slopes = np.linalg.lstsq(places[near] - centre, units[near] - mean, rcond=1e-6)[0]
    return (mean + (place - centre) @ slopes).clip(0, 1)


def first_guesses(rng, n_var):
    """A start near the cube's middle, then starts anywhere."""
    yield rng.uniform(0.4, 0.6, n_var)
    while True:
        yield rng.random(n_var)


def trace(box, aspiration, reservation, places, accuracy, seed):
    """The script: the designs that minimise the ASF from each place, while the budget lasts."""
    rng, n_var = np.random.default_rng(seed), len(box.model.lower)
    width, solved, units = reservation - aspiration, [], []
    guesses = first_guesses(rng, n_var)
    for place in places:
        # The first place is tried from new starts until one leads to a feasible design.
        for start in [start_between(place, solved, units)] if solved else guesses:
            if box.left <= n_var:
                break
            if found := minimise_asf(box, start, aspiration + place * width, width, accuracy):
                solved.append(place)
                units.append(found[1])
                break
    return box.designs(np.reshape(units, (-1, n_var)))


def reference(model):
    """Two boxes, each the span of a patch of the front, with the front's points inside."""
    box, rng = BlackBox(model), np.random.default_rng(0)
    k, starts = box.counts[0], list(itertools.islice(first_guesses(rng, len(model.lower)), 3))

    def best_of_starts(point, width):
        found = (minimise_asf(box, start, point, width, 1e-5) for start in starts)
        return min(filter(None, found), key=lambda each: each[0])[2]

    def front(low, high, places):
        return feasible_objectives(model, trace(box, low, high, places, TIGHT, seed=100))

    sample = box.evaluate(rng.random((200, len(model.lower))))[:, :k]
    low, width = sample.min(0), sample.std(0)
    # From far below in one objective, the ASF is that objective alone.
    corners = np.array(
        [best_of_starts(low + 100 * width * (1 - axis), width) for axis in np.eye(k)]
    )
    low, width, regions = corners.min(0), np.ptp(corners, axis=0), []
    for shift in {2: [[-0.15, 0.15], [0.15, -0.15]], 3: [[-0.1, 0, 0.1], [0.1, -0.1, 0]]}[k]:
        patch = front(low, low + width, places_across(k, {2: 3, 3: 1}[k], 0.18) + shift)
        levels = patch.min(0), patch.max(0)
        points = front(*levels, places_across(2, 83) if k == 2 else scattered_places(200))
        inside = ((points >= levels[0]) & (points <= levels[1])).all(1)
        points = points[inside & moocore.is_nondominated(points)]
        regions.append({"levels": np.array(levels).tolist(), "points": points.tolist()})
    return regions


def igd_plus(f, region):
    aspiration, reservation = np.array(region["levels"])
    width = reservation - aspiration
    return min(1.0, moocore.igd_plus(f / width, ref=region["points"] / width)) if len(f) else 1.0


def measure_script(model, regions, budget, seeds, accuracy):
    k, runs = len(regions[0]["levels"][0]), []
    places = places_across(k, {2: 50, 3: 5}[k])  # as many as the default's population
    for region, seed in itertools.product(regions, range(seeds)):
        box, levels, began = (
            BlackBox(model, budget),
            np.array(region["levels"]),
            time.process_time(),
        )
        x = trace(box, *levels, places, accuracy, seed)
        spent = time.process_time() - began
        f = feasible_objectives(model, x) if len(x) else np.empty((0, k))
        runs.append([(f <= levels[1]).all(1).any(), igd_plus(f, region), spent, budget - box.left])
    return summarised(runs) | {"accuracy": accuracy}


def measure_default(model, regions, budget, seeds):
    k, c, e = BlackBox(model).counts
    counts = {"n_obj": k, "n_constraints": c, "n_equalities": e, "tolerance": model.tolerance}
    fn = model.fn if e else lambda x: model.fn(x)[:2]
    problem = te.Problem.from_numpy(fn, model.lower, model.upper, **counts)
    levels = np.array([region["levels"] for region in regions]).swapaxes(0, 1)
    began = time.process_time()
    result = te.solve(problem, *levels, seeds=range(seeds), max_evaluations=budget, progress=False)
    spent, runs = (time.process_time() - began) / result.scenario.numel(), []
    assert result.evaluations <= budget
    for pair, seed in np.ndindex(*result.scenario.shape):
        f = feasible_objectives(model, result.x[pair, seed].numpy())
        right = int(result.scenario[pair, seed]) == te.Scenario.IN_BOX
        runs.append([right, igd_plus(f, regions[pair]), spent, result.evaluations])
    return summarised(runs)


def summarised(runs):
    right, igd, seconds, used = np.array(runs, dtype=float).T
    return {
        "right": right.mean(),
        "igd": gmean(igd),
        "seconds": seconds.mean(),
        "used": used.mean(),
    }


def print_row(label, ours, theirs):
    cells = [
        f"{ours['right']:.0%} / {theirs['right']:.0%}",
        f"{ours['igd']:.4f} / {theirs['igd']:.4f}",
        f"{ours['igd'] / theirs['igd']:.2f}",
        f"{ours['seconds']:.2f} / {theirs['seconds']:.2f}",
        f"{ours['seconds'] / theirs['seconds']:.2f}",
        f"{ours['used']:,.0f} / {theirs['used']:,.0f}",
    ]
    print(f"| {label} | {' | '.join(cells)} |", flush=True)


def overall(rows):
    means = {"right": np.mean, "igd": gmean, "seconds": gmean, "used": np.mean}
    return {key: mean([row[key] for row in rows]) for key, mean in means.items()}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", nargs="+", choices=MODELS, default=list(MODELS))
    parser.add_argument("--budgets", nargs="+", choices=BUDGETS, default=list(BUDGETS))
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--out", type=Path, default=Path("out/slsqp"))
    args, warm = parser.parse_args(), False
    for label in args.budgets:
        print(f"\nThe {label} budget. Pairs are the default / the script.\n")
        print("| Model (n, k) | Right | IGD+ | Ratio | CPU seconds a run | Ratio | Evaluations |")
        print("|---" + "|--:" * 6 + "|")
        rows = []
        for name in args.models:
            model, kept = MODELS[name](), partial(remembered, args.out / f"{name}.json")
            regions = kept("regions", partial(reference, model))
            k = len(regions[0]["levels"][0])
            task = model, regions, BUDGETS[label][k], args.seeds
            if not warm:  # compiles the kernels
                warm = measure_default(*task)
            scripts = [
                kept(repr((*task[2:], accuracy)), partial(measure_script, *task, accuracy))
                for accuracy in ACCURACIES
            ]
            rows.append((measure_default(*task), min(scripts, key=lambda each: each["igd"])))
            print_row(f"{name} ({len(model.lower)}, {k})", *rows[-1])
        print_row("All", *map(overall, zip(*rows, strict=True)))


if __name__ == "__main__":
    main()
