"""focused-eral beside eral on awkward fronts and boxes: `python bench/robustness.py PART`.

shapes: fronts of other shapes and sizes, with centred, tight, lopsided and beatable boxes.
hard:   problems that converge slowly. Runs often end outside the region there, so IGD+ counts
        every returned design; it is in units of the whole front's extent.
units:  the same search with one objective and its levels scaled or shifted.
"""

import argparse

import moocore
import numpy as np
import torch
from scipy.stats import ranksums

import torch_eral as te
from torch_eral import study
from torch_eral.study.regions import find_regions, sample_front

HARD = [("zdt4", 2), ("dtlz3", 2), ("dtlz3", 3), ("wfg1", 2), ("wfg1", 3)]
HARD += [(f"uf{i}", 2 if i < 8 else 3) for i in range(1, 11)]
# Aspiration and reservation from a central point of the front, in shares of its extent. A pair
# of numbers is for the first objective and for the others.
BOXES = {
    "centred": (-0.15, 0.15),
    "tight": (-0.25, 0.05),
    "narrow": ((-0.01, -0.2), (0.01, 0.2)),
    "one wide": ((-1000, -0.1), (1000, 0.1)),
    "beatable": (0.1, 0.3),
    "unreachable": (-0.3, -0.1),
}


def bent(n_obj, name, bend):
    """DTLZ2 with its objectives passed through a function that keeps the same designs optimal."""
    base = te.get_problem("dtlz2", n_obj=n_obj)
    return te.Problem(
        lambda x: bend(base(x)),
        base.lower.tolist(),
        base.upper.tolist(),
        n_obj=n_obj,
        name=name,
        front=lambda size: bend(base.front(size)),
    )


def inverted(f):
    radius = (f * f).sum(1, keepdim=True).sqrt()
    return radius - f


def shapes():
    yield from (te.get_problem("dtlz2", n_obj=k) for k in (4, 8))
    yield bent(3, "convex", lambda f: f.square().square())
    yield bent(3, "inverted", inverted)
    for name, n_obj in [("dtlz5", 3), ("dtlz7", 3), ("wfg2", 3), ("zdt2", 2), ("zdt6", 2)]:
        yield te.get_problem(name, n_obj=n_obj)


def levels(front, boxes):
    """Aspiration and reservation points ``[P, k]``."""
    low, width = front.amin(0), front.amax(0) - front.amin(0)
    centre = front[((front - low) / width).std(1).argmin()]
    pairs = torch.empty(2, len(boxes), len(centre), dtype=torch.float64)
    for row, box in enumerate(boxes):
        for side, shift in enumerate(BOXES[box]):
            pairs[side, row, 0], pairs[side, row, 1:] = np.broadcast_to(shift, 2)
    return centre + pairs * width


def compared(ours, theirs):
    """The ratio of medians, marked + or ! if significantly better or worse (rank-sum, 5%)."""
    test = ranksums(ours, theirs)
    mark = "" if test.pvalue >= 0.05 else " +" if test.statistic < 0 else " !"
    return f"{np.median(ours) / np.median(theirs):.2f}{mark}"


def heading(first, boxes):
    print(f"| {first} | {' | '.join(boxes)} |\n{'|---' * (len(boxes) + 1)}|")


def run_shapes(seeds, algorithm):
    boxes = list(BOXES)[:5]
    heading("IGD+ over eral's (share in the region: ours, eral's)", boxes)
    wrong = 0
    for problem in shapes():
        front = problem.front(200_000)
        pairs, cells = levels(front, boxes), []
        results = [te.solve(problem, *pairs, seeds=seeds, algorithm=a) for a in (algorithm, "eral")]
        igd = [study.igd_plus(result, front).numpy() for result in results]
        share = [study.share_in_region(result, front).mean(1) for result in results]
        wrong += (
            results[0].scenario.cpu() != study.true_scenario(results[0], front)[:, None]
        ).sum()
        for p in range(len(boxes)):
            cells.append(f"{compared(igd[0][p], igd[1][p])} ({share[0][p]:.0%}, {share[1][p]:.0%})")
        print(f"| {problem.name}, k={problem.n_obj} | {' | '.join(cells)} |", flush=True)
    print(f"\nRuns with a wrong verdict: {wrong}")


def run_hard(seeds, algorithm, cases=HARD):
    boxes = ["centred", "unreachable", "beatable"]
    heading("IGD+ over eral's", boxes)
    for name, n_obj in cases:
        problem = te.get_problem(name, n_obj=n_obj)
        front = sample_front(problem)
        pairs, width = levels(front.points, boxes), front.extent
        results = [te.solve(problem, *pairs, seeds=seeds, algorithm=a) for a in (algorithm, "eral")]
        cells = []
        for p, region in enumerate(find_regions(front, *pairs, problem.maximize)):
            scores = (
                [moocore.igd_plus(f / width, ref=region.points / width) for f in result.f[p].cpu()]
                for result in results
            )
            cells.append(compared(*scores))
        print(f"| {name}, k={n_obj} | {' | '.join(cells)} |", flush=True)


def run_units(seeds, algorithm):
    boxes = ["centred", "tight", "beatable"]
    heading("IGD+ over that of plain DTLZ2, k=3", boxes)
    changes = {"": (1, 0), "f1 × 1e6": (1e6, 0), "f1 × 1e-6": (1e-6, 0), "f1 + 1e9": (1, 1e9)}
    plain_front, scores = te.get_problem("dtlz2", n_obj=3).front(200_000), {}
    for name, change in changes.items():
        factor, shift = torch.tensor([change, (1, 0), (1, 0)], dtype=torch.float64).T
        problem = bent(3, name, lambda f, a=factor, b=shift: f * a.to(f.device) + b.to(f.device))
        pairs = levels(plain_front, boxes) * factor + shift
        result = te.solve(problem, *pairs, seeds=seeds, algorithm=algorithm)
        scores[name] = study.igd_plus(result, problem).numpy()
        if name:
            print(f"| {name} | {' | '.join(map(compared, scores[name], scores['']))} |", flush=True)


if __name__ == "__main__":
    parts = {"shapes": run_shapes, "hard": run_hard, "units": run_units}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("part", choices=parts)
    parser.add_argument("--seeds", type=int, default=10)
    args = parser.parse_args()
    parts[args.part](range(args.seeds), "focused-eral")
