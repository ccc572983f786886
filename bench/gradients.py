"""IGD+ to the region with and without `gradient=`, beside SciPy's L-BFGS-B with autograd.

The two searches have the same generations. L-BFGS-B minimises a smooth ASF from as many points as
the population has rows, each started at the nearest solved one. It may take as many forward passes
as the search with gradients took, each with a backward pass, and is given the best of its
temperatures in hindsight. IGD+ is in box widths, and the median over the seeds.

Exits with 1 if IGD+ with gradients is a tenth above that without, or a quarter above L-BFGS-B's.
Delete --out to start afresh.
"""

import argparse
import time
from functools import partial
from pathlib import Path
from statistics import median

import moocore
import numpy as np
import torch
from resume import remembered
from scipy.optimize import minimize
from slsqp import places_across

import torch_eral as te
from torch_eral.study.regions import find_region, sample_front

SHARE, GENERATIONS, TEMPERATURES = 0.25, 200, (0.1, 0.01)
ZDT_BOX = ([0.349975, 0.142911], [0.649975, 0.442911])
BOXES = {
    "quadratic": ([0.1, 0.1], [0.45, 0.45]),
    "network": ([0.1, 0.1], [0.45, 0.45]),
    "zdt1": ZDT_BOX,
    "dtlz2": ([0.430599, 0.422699, 0.428729], [0.730597, 0.722694, 0.728724]),
    "zdt4": ZDT_BOX,
    "dtlz1": ([0.0917243, 0.092749, 0.0913782], [0.241481, 0.242558, 0.240109]),
}
CASES = [("quadratic", 100), ("quadratic", 1000), ("zdt1", 500), ("dtlz2", 500), ("network", 50)]
CASES += [("zdt4", 10), ("dtlz1", 7)]


def two_distances(features, n_var, dtype):
    """The squared distances in some features to two designs, which are one unit apart there.

    No design beats (t², (1 - t)²), and it is the front if the features can follow a straight line.
    """
    generator = torch.Generator().manual_seed(1)
    with torch.no_grad():
        ends = features(torch.rand(2, n_var, generator=generator, dtype=dtype) - 0.5)
    unit = (ends[0] - ends[1]).square().sum()

    def fn(x):
        return (features(x).unsqueeze(1) - ends).square().sum(2) / unit

    def front(count):
        t = torch.linspace(0, 1, count, dtype=torch.float64)
        return torch.stack([t**2, (1 - t) ** 2], 1)

    return te.Problem(fn, [-1] * n_var, [1] * n_var, n_obj=2, front=front)


def build(name, n_var):
    """The problem and its dtype."""
    if name == "quadratic":  # a condition number of 10,000, along axes that mix the variables
        weights = torch.logspace(0, -2, n_var, dtype=torch.float64)

        def features(x):
            waves = torch.fft.fft(x)
            return weights * (waves.real - waves.imag)

        return two_distances(features, n_var, torch.float64), torch.float64
    if name == "network":
        torch.manual_seed(0)
        layers = [torch.nn.Linear(n_var, 64), torch.nn.Tanh(), torch.nn.Linear(64, 64)]
        network = torch.nn.Sequential(*layers, torch.nn.Tanh(), torch.nn.Linear(64, 16))
        return two_distances(network, n_var, torch.float32), torch.float32
    return te.get_problem(name, n_obj=len(BOXES[name][0]), n_var=n_var), torch.float64


def scored(problem, levels, runs, began, passes):
    """All rows count, not only those in the region: without gradients, often none is."""
    seconds, width = (time.process_time() - began) / len(runs), levels[1] - levels[0]
    targets = (find_region(sample_front(problem), *levels).points / width).numpy()
    igd = median(moocore.igd_plus((f.double() / width).numpy(), ref=targets) for f in runs)
    return {"igd": igd, "seconds": seconds, "passes": passes}


def measure_search(name, n_var, seeds, share):
    (problem, dtype), levels = build(name, n_var), torch.tensor(BOXES[name], dtype=torch.float64)
    settings = {"generations": GENERATIONS, "gradient": share, "dtype": dtype, "device": "cpu"}
    te.solve(problem, *levels, progress=False, **settings | {"generations": 10})  # loads kernels
    began = time.process_time()
    result = te.solve(problem, *levels, seeds=range(seeds), progress=False, **settings)
    passes = result.evaluations + result.gradient_evaluations
    return scored(problem, levels, result.f[0], began, passes)


def lbfgs(problem, dtype, levels, passes, temperature, seed):
    """The objectives found, and the passes used. The first ray may take a quarter of them."""
    lower, upper = (torch.as_tensor(bound).numpy() for bound in (problem.lower, problem.upper))
    width, left = levels[1] - levels[0], passes

    def loss(x, point):
        leaf = torch.tensor(x, dtype=dtype, requires_grad=True)
        f = problem.fn(leaf[None])[0].double()
        value = te.smooth_asf(f, point, 1 / width, temperature=temperature)
        return value.item(), torch.autograd.grad(value, leaf)[0].double().nan_to_num().numpy()

    places = places_across(problem.n_obj, {2: 50, 3: 5}[problem.n_obj])
    start, designs = np.random.default_rng(seed).uniform(lower, upper), []
    for done, place in enumerate(places):
        if left <= 0:
            break
        if designs:
            start = designs[np.linalg.norm(places[:done] - place, axis=1).argmin()]
        allowed = left // (len(places) - done if designs else 4)
        found = minimize(
            loss,
            start,
            args=(levels[0] + torch.from_numpy(place) * width,),
            jac=True,
            method="L-BFGS-B",
            bounds=np.column_stack([lower, upper]),
            options={"maxfun": allowed, "ftol": 1e-8},
        )
        designs.append(found.x)
        left -= found.nfev
    return problem(torch.tensor(np.array(designs), dtype=dtype)).detach(), passes - left


def measure_lbfgs(name, n_var, seeds, passes, temperature):
    (problem, dtype), levels = build(name, n_var), torch.tensor(BOXES[name], dtype=torch.float64)
    began = time.process_time()
    runs = [lbfgs(problem, dtype, levels, passes, temperature, seed) for seed in range(seeds)]
    found, used = zip(*runs, strict=True)
    return scored(problem, levels, found, began, median(used))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--problems", nargs="+", choices=BOXES, default=list(BOXES))
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--out", type=Path, default=Path("out/gradients.json"))
    args, holds = parser.parse_args(), True

    def kept(measure, *case):
        return remembered(args.out, f"{measure.__name__}{case}", partial(measure, *case))

    print("| Problem | Variables | IGD+ without | With | L-BFGS-B | Passes | CPU seconds a run |")
    print("|---|--:|--:|--:|--:|--:|--:|")
    for name, n_var in (case for case in CASES if case[0] in args.problems):
        case = name, n_var, args.seeds
        plain, stepped = (kept(measure_search, *case, share) for share in (0.0, SHARE))
        peers = [kept(measure_lbfgs, *case, stepped["passes"], t) for t in TEMPERATURES]
        sides = plain, stepped, min(peers, key=lambda peer: peer["igd"])
        holds &= stepped["igd"] <= min(1.1 * plain["igd"], 1.25 * sides[2]["igd"])
        cells = [f"{side['igd']:.3g}" for side in sides]
        cells.append(" / ".join(f"{side['passes']:,.0f}" for side in sides))
        cells.append(" / ".join(f"{side['seconds']:.2f}" for side in sides))
        print(f"| {name} | {n_var:,} | {' | '.join(cells)} |", flush=True)
    return 0 if holds else 1


if __name__ == "__main__":
    raise SystemExit(main())
