"""IGD+ to the region with and without gradient steps, at an equal charge of evaluations.

Exits with 1 unless gradients lower it 50 times on ZDT1 and DTLZ2. Delete --out to start afresh.
"""

import argparse
from functools import partial
from pathlib import Path
from statistics import median

import moocore
import torch
from resume import remembered

import torch_eral as te
from torch_eral.study.regions import find_region, sample_front

SHARE, CHARGE, BUDGET = 0.25, 3, 200  # evaluations a gradient; evaluations an individual
POP_SIZES = {2: 50, 3: 91}
ZDT_BOX = ([0.349975, 0.142911], [0.649975, 0.442911])
BOXES = {
    "zdt1": ZDT_BOX,
    "dtlz2": ([0.430599, 0.422699, 0.428729], [0.730597, 0.722694, 0.728724]),
    "zdt4": ZDT_BOX,
    "dtlz1": ([0.0917243, 0.092749, 0.0913782], [0.241481, 0.242558, 0.240109]),
}
CASES = [("zdt1", 500), ("dtlz2", 500), ("zdt4", 500), ("dtlz1", 500), ("zdt4", 10), ("dtlz1", 7)]
LEAST_RATIO = 50


def measure(name: str, n_var: int, share: float, seeds: int) -> dict[str, float]:
    levels = torch.tensor(BOXES[name], dtype=torch.float64)
    problem = te.get_problem(name, n_obj=levels.shape[1], n_var=n_var)
    size = POP_SIZES[problem.n_obj]
    generations = (BUDGET - 1) * size // (size + CHARGE * round(share * size))
    result = te.solve(
        problem, *levels, seeds=range(seeds), pop_size=size, generations=generations, gradient=share
    )
    assert result.evaluations + CHARGE * result.gradient_evaluations <= BUDGET * size
    # All rows count, not only those in the region: without gradients none is, and IGD+ is infinite.
    region = find_region(sample_front(problem), *levels)
    runs, targets = result.f[0].double().cpu(), (region.points / region.extent).numpy()
    return {
        "igd": median(moocore.igd_plus((f / region.extent).numpy(), ref=targets) for f in runs),
        "inside": region.contains(runs.flatten(0, 1)).double().mean().item(),
    }


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--out", type=Path, default=Path("out/gradients.json"))
    args = parser.parse_args()
    print(
        "| Problem | Variables | IGD+ without | IGD+ with | Ratio | In the region, without / with |"
    )
    print("|---|---|---|---|---|---|")
    holds = True
    for name, n_var in CASES:
        plain, stepped = (
            remembered(args.out, repr(case), partial(measure, *case))
            for case in ((name, n_var, share, args.seeds) for share in (0.0, SHARE))
        )
        ratio = plain["igd"] / stepped["igd"]
        holds &= ratio >= LEAST_RATIO or name not in ("zdt1", "dtlz2")
        print(
            f"| {name.upper()} | {n_var} | {plain['igd']:.4g} | {stepped['igd']:.4g} | {ratio:.4g} "
            f"| {plain['inside']:.0%} / {stepped['inside']:.0%} |",
            flush=True,
        )
    return 0 if holds else 1


if __name__ == "__main__":
    raise SystemExit(main())
