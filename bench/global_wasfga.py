"""`gwasfga` beside jMetal's recorded figures: `python bench/global_wasfga.py`.

Each figure is the median IGD+ of 11 runs to the whole front, in units of its extent.
docs/measurements.md says how jMetal was run.
"""

import numpy as np
from baselines import score

import torch_eral as te

SIZES = {2: (50, 400), 3: (78, 600)}  # jMetal needs an even population
# Problem, objectives, and the figure of jMetal 6.2.2.
CASES = [
    ("zdt1", 2, 0.0089),
    ("zdt2", 2, 0.0091),
    ("zdt3", 2, 0.0077),
    ("dtlz1", 3, 0.0468),
    ("dtlz2", 3, 0.0329),
    ("dtlz7", 3, 0.0525),
]


def main():
    print("| Median IGD+ | `gwasfga` | jMetal | Ratio |\n|---|---|---|---|")
    for name, n_obj, theirs in CASES:
        problem, (size, generations) = te.get_problem(name, n_obj=n_obj), SIZES[n_obj]
        options = {"seeds": range(11), "pop_size": size, "generations": generations}
        result = te.solve(problem, reservation=[1e4] * n_obj, algorithm="gwasfga", **options)
        ours = score(result.f[0].cpu().numpy(), problem.front(2000).numpy(), -np.inf, np.inf)
        print(f"| {name.upper()}, k={n_obj} | {ours:.4f} | {theirs:.4f} | {ours / theirs:.2f} |")


if __name__ == "__main__":
    main()
