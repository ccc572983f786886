"""What a search costs on the CPU: `python bench/resources.py PART`.

scale:   time and memory over the number of runs, the population and the generations.
limits:  peak memory over the number of runs, with 100 constraints and a pass of Newton steps.
threads: the gain from torch's default threads over one, by batch size.
start:   a first answer, from Python's start, with the kernel cache empty and then full.

All but threads measure in fresh processes. scale and limits need Linux.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from functools import partial
from statistics import median

import torch
from timing import fastest, seconds

import torch_eral as te


def search(n_obj, runs, **options):
    aspiration = [n_obj**-0.5 - 0.2] * n_obj
    reservation = [level + 0.35 for level in aspiration]
    problem, settings = te.get_problem("dtlz2", n_obj=n_obj), {"device": "cpu", "progress": False}
    te.solve(problem, aspiration, reservation, seeds=range(runs), **settings, **options)


def megabytes(field):
    with open("/proc/self/status") as status:
        return next(int(line.split()[1]) for line in status if line.startswith(field)) / 1024


def measure_here(n_obj, runs, **options):
    search(n_obj, 1, **options | {"generations": 5, "pop_size": 10})
    idle = megabytes("VmRSS")
    spent = seconds(partial(search, n_obj, runs, **options))
    return {"seconds": spent, "peak": megabytes("VmHWM"), "idle": idle}


def measure_limited_here(runs, n_var=30, n_constraints=100, generations=150):
    """The distances to two points, inside many balls. It stops when every front is exact."""
    generator = torch.Generator().manual_seed(0)
    draws = torch.randn(2 + n_constraints, n_var, generator=generator, dtype=torch.float64)
    centres = torch.nn.functional.normalize(draws, dim=1)

    def fn(x):
        squares = x.square().sum(1, keepdim=True) - 2 * x @ centres.T + 1
        return squares[:, :2], squares[:, 2:] - 1.2

    def is_exact(optimizer):
        reached["exact"] = optimizer.runs.converged.double().mean().item()
        return reached["exact"] == 1

    problem = te.Problem(fn, [-1] * n_var, [1] * n_var, n_obj=2, n_constraints=n_constraints)
    settings = {"device": "cpu", "dtype": torch.float64, "generations": generations}
    solve = partial(te.solve, problem, [0.5, 0.5], [0.9, 0.9], callback=is_exact, **settings)
    reached = {}
    solve(backend="numba", progress=False)  # loads the kernels
    idle = megabytes("VmRSS")
    result = solve(seeds=range(runs), backend="numba", progress=False)
    return reached | {"generations": result.generations, "peak": megabytes("VmHWM"), "idle": idle}


def in_fresh_process(function, **arguments):
    code = f"import json, resources; print(json.dumps(resources.{function}(**{arguments!r})))"
    done = subprocess.run(
        [sys.executable, "-c", code],
        cwd=os.path.dirname(os.path.abspath(__file__)),
        env=os.environ | {"OMP_NUM_THREADS": "1"},
        stdout=subprocess.PIPE,
        check=True,
    )
    return json.loads(done.stdout)


def run_scale():
    cases = [(3, runs, 91, 50, "numba") for runs in (60, 600, 6000)]
    cases += [(5, 60, 2100, 30, "numba")]
    cases += [(3, 60, 91, generations, "numba") for generations in (1000, 3000)]
    print("| k | Runs | N | Generations | Backend | µs per run and generation | Peak MB |")
    print("|--:|--:|--:|--:|---|--:|--:|")
    for n_obj, runs, size, generations, backend in cases:
        options = {"pop_size": size, "generations": generations, "backend": backend}
        times = []
        for algorithm in ("eral", "focused-eral"):
            sizes = {"n_obj": n_obj, "runs": runs, "algorithm": algorithm}
            times.append(in_fresh_process("measure_here", **sizes, **options))
        cost = " / ".join(f"{1e6 * t['seconds'] / runs / generations:,.0f}" for t in times)
        peak = " / ".join(f"{t['peak']:,.0f}" for t in times)
        row = f"{n_obj} | {runs:,} | {size:,} | {generations:,} | {backend} | {cost} | {peak}"
        print(f"| {row} |", flush=True)
    for algorithm in ("adapt-eral", "adaw-eral"):
        sizes = {"n_obj": 5, "runs": 60, "pop_size": 2100, "generations": 30}
        peak = in_fresh_process("measure_here", algorithm=algorithm, **sizes)["peak"]
        print(f"\n{algorithm} peaks at {peak:,.0f} MB with 60 runs of N = 2,100.", flush=True)
    print(f"\neral / focused-eral. The process held {times[0]['idle']:.0f} MB before the search.")


def run_limits():
    print("| Runs | Generations | Exact fronts | Peak MB | MB a run, over the idle process |")
    print("|--:|--:|--:|--:|--:|")
    for runs in (60, 200, 600):
        found = in_fresh_process("measure_limited_here", runs=runs)
        each = (found["peak"] - found["idle"]) / runs
        row = f"{runs} | {found['generations']} | {found['exact']:.0%} | {found['peak']:,.0f}"
        print(f"| {row} | {each:.2f} |", flush=True)


def run_threads():
    default, batches = torch.get_num_threads(), {1: 600, 6: 600, 60: 300, 600: 100, 3000: 40}

    def job(threads, *sizes, **options):
        torch.set_num_threads(threads)
        search(*sizes, backend="numba", **options)

    print(f"| Gain from {default} threads, by runs | {' | '.join(map(str, batches))} |")
    print("|---" + "|--:" * len(batches) + "|")
    for n_obj in (2, 3, 5):
        for algorithm in ("eral", "focused-eral"):
            gains = []
            for runs, generations in batches.items():
                options = {"algorithm": algorithm, "generations": generations // max(1, n_obj - 2)}
                jobs = {t: partial(job, t, n_obj, runs, **options) for t in (1, default)}
                rounds = [fastest(jobs, 1) for _ in range(5 if runs > 6 else 15)]
                gains.append(f"{median(best[1] / best[default] for best in rounds):.2f}")
            print(f"| {algorithm}, k = {n_obj} | {' | '.join(gains)} |", flush=True)


def run_start():
    def answer(backend):
        levels = "[0.3, 0.2], [0.6, 0.5], device='cpu', progress=False"
        solve = f"te.solve(te.get_problem('zdt1'), {levels}, backend={backend!r})"
        command = [sys.executable, "-c", f"import torch_eral as te; {solve}"]
        environment = os.environ | {"NUMBA_CACHE_DIR": cache}
        return seconds(partial(subprocess.run, command, env=environment, check=True))

    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as cache:
        print(f"Empty cache: {answer('auto'):.1f} s")
        answer("numba")  # waits until every kernel is in the cache
        print(f"Full cache: {median(answer('auto') for _ in range(5)):.1f} s, the median of 5")


if __name__ == "__main__":
    parts = {"scale": run_scale, "limits": run_limits, "threads": run_threads, "start": run_start}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("part", choices=parts)
    parts[parser.parse_args().part]()
