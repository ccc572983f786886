"""The time and memory that pooling and printing many seeds take. Needs no search.

The runs' designs are random points on a sphere, so none dominates another: the hardest case.
"""

import argparse
import time
import tracemalloc
from dataclasses import replace

import torch

import torch_eral as te


def many_seeds(n_obj, seeds):
    one = te.solve(te.get_problem("dtlz2", n_obj=n_obj), [0] * n_obj, [1] * n_obj, generations=0)
    by_run = {
        name: value.expand(1, seeds, *value.shape[2:])
        for name, value in vars(one).items()
        if getattr(value, "shape", ())[:2] == (1, 1)
    }
    f = torch.randn(by_run["f"].shape).abs()
    by_run |= {
        "x": torch.rand(by_run["x"].shape),
        "f": f / f.norm(dim=-1, keepdim=True),
        "nondominated": by_run["feasible"],
    }
    return replace(one, seeds=tuple(range(seeds)), **by_run)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=2000)
    seeds = parser.parse_args().seeds
    torch.manual_seed(0)
    print("| k | Designs | Seconds to print | NumPy's peak, MB |\n|--:|--:|--:|--:|")
    for n_obj in (2, 3, 5, 10):
        result = many_seeds(n_obj, seeds)
        begun = time.perf_counter()
        str(result)
        seconds = time.perf_counter() - begun
        tracemalloc.start()
        designs = len(result[0])
        peak = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        print(f"| {n_obj} | {designs:,} | {seconds:.2f} | {peak:.0f} |")
