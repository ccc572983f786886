"""Tours of 40 cities on two maps, beside pymoo's NSGA-II with order crossover and inversion.

    python bench/orders.py [--seeds 3] [--maps 1 2 3] [--evaluations 20050]

Each figure is the mean hypervolume over the seeds, so more is better: of the whole front up to
lengths of 22, which a random tour has, and of the box up to 13. NSGA-II takes no levels, so its
one front is scored both ways. The maps of seed 0 served to choose the move, and are left out.
"""

import argparse

import numpy as np
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.core.problem import Problem
from pymoo.operators.crossover.ox import OrderCrossover
from pymoo.operators.mutation.inversion import InversionMutation
from pymoo.operators.sampling.rnd import PermutationRandomSampling
from pymoo.optimize import minimize

import torch_eral as te
from torch_eral.study import hypervolume

CITIES, POP_SIZE, THEIR_SIZES = 40, 50, (20, 50, 100)
ASPIRATIONS, RESERVATIONS = [[5, 5], [7, 7]], [[22, 22], [13, 13]]


class Tours(Problem):
    def __init__(self, seed):
        super().__init__(n_var=CITIES, n_obj=2, xl=0, xu=CITIES - 1, vtype=int)
        places = np.random.default_rng(seed).random((2, CITIES, 2))
        self.distances = np.linalg.norm(places[:, :, None] - places[:, None], axis=-1)

    def _evaluate(self, x, out):
        out["F"] = self.distances[:, x, np.roll(x, -1, 1)].sum(-1).T


def ours(tours, seeds, evaluations):
    problem = te.Problem.from_pymoo(tours, permutation=True)
    budget = {"pop_size": POP_SIZE, "generations": evaluations // POP_SIZE - 1}
    result = te.solve(problem, ASPIRATIONS, RESERVATIONS, seeds=seeds, progress=False, **budget)
    return [hypervolume(f, limit).mean() for f, limit in zip(result.f, RESERVATIONS, strict=True)]


def theirs(tours, seeds, evaluations, size):
    algorithm = NSGA2(
        size,
        sampling=PermutationRandomSampling(),
        crossover=OrderCrossover(),
        mutation=InversionMutation(),
    )
    fronts = [minimize(tours, algorithm, ("n_eval", evaluations), seed=seed).F for seed in seeds]
    return [np.mean([hypervolume(f, limit).item() for f in fronts]) for limit in RESERVATIONS]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--maps", type=int, nargs="+", default=[1, 2, 3])
    parser.add_argument("--evaluations", type=int, default=20_050)
    args = parser.parse_args()
    print("| Maps | Method | Whole front | In the box |\n|---|---|---|---|")
    for maps in args.maps:
        run = Tours(maps), range(args.seeds), args.evaluations
        rows = {"torch_eral": ours(*run)}
        rows |= {f"NSGA-II, N = {size}": theirs(*run, size) for size in THEIR_SIZES}
        for method, (whole, box) in rows.items():
            print(f"| {maps} | {method} | {whole:.1f} | {box:.1f} |", flush=True)


if __name__ == "__main__":
    main()
