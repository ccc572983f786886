"""The baselines beside independent implementations: `python bench/baselines.py [pymoo] [pygmo]`.

Each figure is the median IGD+ of the solutions inside the box to the front inside it, in units of
that part's extent, at the default budget. pymoo takes several seconds a run.
"""

import argparse

import moocore
import numpy as np

import torch_eral as te
from torch_eral.ops.directions import even_weights

SIZES = {2: (50, 400), 3: (91, 600)}
# Problem, objectives, and the box's corners as shares of the front's extent.
BOXED = [("zdt1", 2, 0.2, 0.6), ("zdt3", 2, 0.2, 0.7)]
WHOLE = [("zdt1", 2), ("zdt2", 2), ("zdt3", 2), ("dtlz1", 3), ("dtlz2", 3), ("dtlz7", 3)]


def score(populations, front, aspiration, reservation):
    def inside(f):
        return f[((f >= aspiration) & (f <= reservation)).all(1)]

    target = inside(front)
    width = np.ptp(target, axis=0)
    found = [inside(np.asarray(f, dtype=float)) for f in populations]
    return np.median(
        [moocore.igd_plus(f / width, ref=target / width) if len(f) else np.inf for f in found]
    )


def pymoo_nsga3(problem, aspiration, reservation, seed):
    from pymoo.algorithms.moo.nsga3 import NSGA3
    from pymoo.core.problem import Problem
    from pymoo.operators.crossover.sbx import SBX
    from pymoo.operators.mutation.pm import PM
    from pymoo.optimize import minimize

    class Boxed(Problem):
        def _evaluate(self, x, out, *args, **kwargs):
            out["F"] = f = problem(x).numpy()
            excess = np.hstack([aspiration - f, f - reservation])
            out["G"] = excess / np.tile(reservation - aspiration, 2)

    k = problem.n_obj
    size, generations = SIZES[k]
    directions = 1 / even_weights(k, size).numpy()
    directions /= directions.sum(1, keepdims=True)
    algorithm = NSGA3(directions, crossover=SBX(eta=30, prob=0.9), mutation=PM(eta=20, prob=1))
    bounds = {"xl": problem.lower.numpy(), "xu": problem.upper.numpy()}
    boxed = Boxed(n_var=problem.n_var, n_obj=k, n_ieq_constr=2 * k, **bounds)
    return minimize(boxed, algorithm, ("n_gen", generations + 1), seed=seed).pop.get("F")


def pygmo_moead(problem, aspiration, reservation, seed):
    import pygmo

    size, generations = SIZES[problem.n_obj]
    number = int(problem.name[-1])
    if problem.name.startswith("zdt"):
        twin = pygmo.zdt(number, problem.n_var)
    else:
        twin = pygmo.dtlz(number, problem.n_var, problem.n_obj)
    algorithm = pygmo.moead(generations, neighbours=round(size / 10), CR=0.5, F=0.5, seed=seed)
    return pygmo.algorithm(algorithm).evolve(pygmo.population(twin, size, seed=seed)).get_f()


def compare(algorithm, peer, cases, seeds):
    print(f"| | {algorithm} | {peer.__name__} | ratio |\n|---|---|---|---|")
    for name, n_obj, *shares in cases:
        problem = te.get_problem(name, n_obj=n_obj)
        front = problem.front(5000).numpy()
        box = [front.min(0) + share * np.ptp(front, axis=0) for share in shares]
        result = te.solve(problem, *box, seeds=range(seeds), algorithm=algorithm, device="cpu")
        ours = score(result.f[0].numpy(), front, *box)
        theirs = score([peer(problem, *box, seed) for seed in range(seeds)], front, *box)
        row = f"{name.upper()}, k={n_obj} | {ours:.4f} | {theirs:.4f} | {ours / theirs:.2f}"
        print(f"| {row} |", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("peers", nargs="*", default=["pymoo", "pygmo"])
    parser.add_argument("--seeds", type=int, default=5)
    args = parser.parse_args()
    if unknown := set(args.peers) - {"pymoo", "pygmo"}:
        parser.error(f"unknown peers {sorted(unknown)}: choose pymoo or pygmo")
    if "pygmo" in args.peers:
        # pygmo's has no constraints, so the box is one that never binds.
        compare("cmoead-de", pygmo_moead, [(*case, -1, 1e4) for case in WHOLE], args.seeds)
    if "pymoo" in args.peers:
        compare("cnsga3", pymoo_nsga3, BOXED, args.seeds)


if __name__ == "__main__":
    main()
