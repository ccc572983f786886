"""Whether the weight adaptations even out the spread: `python bench/adaptation.py [--shares]`.

Each box holds the whole front, so that every variant aims at the same points. The gap is the mean
distance from a point of the front to the nearest solution (IGD), in units of the front's extent.
The spacing is the coefficient of variation of the solutions' nearest-neighbour distances.
"""

import argparse

import numpy as np
from scipy.spatial import KDTree
from scipy.stats import ranksums

import torch_eral as te
from torch_eral.algorithms import AdaptERAL, AdaWERAL

CASES = [("zdt3", 2), ("dtlz7", 3), ("zdt1", 2), ("dtlz2", 3)]
SHARES = (0.1, 0.2, 0.3, 0.5, 0.7, 0.9)


def measure(problem, front, algorithm, seeds):
    """Gap and spacing, ``[2, seeds]``."""
    low, width = front.min(0), np.ptp(front, axis=0)
    result = te.solve(
        problem, low - 0.05 * width, low + 1.05 * width, seeds=range(seeds), algorithm=algorithm
    )
    scores = []
    for f in result.f[0].double().cpu().numpy():
        tree = KDTree((f - low) / width)
        neighbour = tree.query(tree.data, 2)[0][:, 1]
        gap = tree.query((front - low) / width)[0].mean()
        scores.append((gap, neighbour.std() / neighbour.mean()))
    return np.transpose(scores)


def cell(scores, plain):
    """The median, starred if it differs from plain ERAL's (rank-sum test, 5%)."""
    return f"{np.median(scores):.3g}" + ("*" if ranksums(scores, plain).pvalue < 0.05 else "")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--shares", action="store_true", help="vary adapt-eral's share instead")
    args = parser.parse_args()
    variants = {"adapt-eral": AdaptERAL(), "adaw-eral": AdaWERAL()}
    if args.shares:
        variants = {f"share {share}": AdaptERAL(share=share) for share in SHARES}
    print(f"| gap / spacing | eral | {' | '.join(variants)} |\n{'|---' * (len(variants) + 2)}|")
    for name, n_obj in CASES:
        problem = te.get_problem(name, n_obj=n_obj)
        front = problem.front(5000).numpy()
        rows = [measure(problem, front, each, args.seeds) for each in ("eral", *variants.values())]
        cells = [" / ".join(map(cell, scores, rows[0])) for scores in rows]
        print(f"| {name.upper()}, k={n_obj} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
