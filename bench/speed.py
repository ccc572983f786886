"""Milliseconds per run on DTLZ2 at the paper's sizes: each backend beside other libraries.

Writes a table and a plot to --out, and goes on from there if interrupted. Needs the bench extra.
"""

import argparse
from functools import partial
from pathlib import Path

import peers
import torch
from matplotlib.figure import Figure
from resume import remembered
from timing import fastest

import torch_eral as te

BUDGETS = {2: (50, 400), 3: (91, 600), 5: (210, 800)}
OFFSETS = [-0.15, -0.35, -0.25, -0.1, -0.05, 0.1]  # from the front's centre: all three scenarios
FLOOR = "The objective alone"


def on_numpy(n_obj, size, generations, seed=1):
    """One run of the default on fcmaes' function, in a box around the front's centre."""
    fn, aspiration = partial(peers.dtlz2, n_obj=n_obj), [n_obj**-0.5 + OFFSETS[0]] * n_obj
    problem = te.Problem.from_numpy(fn, [0] * (n_obj + 9), [1] * (n_obj + 9), n_obj=n_obj)
    levels = aspiration, [level + 0.3 for level in aspiration]
    job = partial(te.solve, problem, *levels, seeds=seed, pop_size=size, progress=False)
    job(generations=20, backend="numba")  # compiles the kernels, and waits for them
    return lambda: job(generations=generations).f[0, 0].numpy()


SERIAL = {
    "focused-eral, NumPy objective": on_numpy,
    "pygmo MOEA/D": peers.pygmo_moead,
    "fcmaes MODE, NumPy objective": peers.fcmaes_mode,
    "pymoo NSGA-III": peers.pymoo_nsga3,
    "pymoo R-NSGA-II": peers.pymoo_rnsga2,
}


def search(algorithm, backend, n_obj, size, generations, device, runs):
    problem = te.get_problem("dtlz2", n_obj=n_obj)
    pairs = len(OFFSETS) if runs % len(OFFSETS) == 0 else 1
    aspiration = n_obj**-0.5 + torch.tensor(OFFSETS[:pairs]).unsqueeze(1).expand(-1, n_obj)
    job = partial(
        te.solve,
        problem,
        aspiration,
        aspiration + 0.3,
        seeds=range(runs // pairs),
        algorithm=algorithm,
        pop_size=size,
        device=device,
        backend=backend,
        progress=False,
    )
    job(generations=20)  # compiles the kernels
    return partial(job, generations=generations)


def objective(n_obj, size, generations, device, runs):
    problem = te.get_problem("dtlz2", n_obj=n_obj)
    x = torch.rand(runs * size, problem.n_var, device=device)

    def job():
        for _ in range(generations + 1):
            problem.fn(x)

    return job


def contenders(device, batches, slow_batches):
    """Labels, with the function that prepares a job and the batch sizes to give it."""
    kernels = "triton" if device.type == "cuda" else "numba"
    for backend, sizes in ((kernels, batches), ("torch", slow_batches)):
        for algorithm in ("eral", "focused-eral"):
            yield f"{algorithm}, {backend}", partial(search, algorithm, backend), sizes
    yield FLOOR, objective, batches
    yield "EvoX RVEA", peers.evox_rvea, slow_batches
    yield "EvoX RVEA, compiled", partial(peers.evox_rvea, compiled=True), slow_batches


def measure(n_obj, args):
    """Milliseconds per run by label and batch size, and what would not run."""
    sizes, jobs, failures = (n_obj, *BUDGETS[n_obj]), {}, []
    most = args.slow_batch or (max(args.batches) if args.device.type == "cuda" else 6)
    slow_batches = [runs for runs in args.batches if runs <= most]
    wanted = [(label, 1, partial(prepare, *sizes)) for label, prepare in SERIAL.items()]
    for label, prepare, batches in contenders(args.device, args.batches, slow_batches):
        wanted += [(label, runs, partial(prepare, *sizes, args.device, runs)) for runs in batches]
    for label, runs, prepare in wanted:
        if any(word in label for word in args.without):
            continue
        try:
            jobs[label, runs] = prepare()
        except Exception as error:
            if "eral" in label:
                raise
            cause = f"{type(error).__name__}: {str(error).strip().splitlines()[0]:.100}"
            failures.append(f"{label}, k={n_obj}, batch of {runs}: {cause}")
    times = {}
    for (label, runs), spent in fastest(jobs, args.rounds, args.device).items():
        times.setdefault(label, {})[str(runs)] = 1000 * spent / runs
    return {"times": times, "failures": failures}


def table(measured):
    lines = [f"| ms per run | Batch | {' | '.join(f'k = {k}' for k in measured)} |"]
    lines.append("|---" + "|--:" * (len(measured) + 1) + "|")
    columns = [found["times"] for found in measured.values()]
    rows = {(label, runs): None for times in columns for label in times for runs in times[label]}
    for label, runs in rows:
        values = [times.get(label, {}).get(runs) for times in columns]
        cells = ["" if v is None else f"{v:,.0f}" if v >= 100 else f"{v:.1f}" for v in values]
        lines.append(f"| {label} | {runs} | {' | '.join(cells)} |")
    lines += [f"\nDid not run: {text}" for found in measured.values() for text in found["failures"]]
    return "\n".join(lines)


def plot(measured, path):
    figure = Figure(figsize=(3.3 * len(measured) + 2, 3.8), layout="constrained")
    panels, handles = figure.subplots(1, len(measured), squeeze=False, sharey=True)[0], {}
    labels = list({label: None for found in measured.values() for label in found["times"]})
    for axes, (n_obj, found) in zip(panels, measured.items(), strict=True):
        for label, times in found["times"].items():
            colour = "black" if label == FLOOR else f"C{labels.index(label)}"
            if label in SERIAL:
                handles[label] = axes.axhline(times["1"], color=colour, linestyle="--")
            else:
                style = ":" if label == FLOOR else "o-" if "eral" in label else "s--"
                batches = [int(runs) for runs in times]
                (handles[label],) = axes.plot(batches, list(times.values()), style, color=colour)
        axes.set(xscale="log", yscale="log", title=f"k = {n_obj}", xlabel="runs in the batch")
        axes.grid(alpha=0.3)
    panels[0].set_ylabel("milliseconds per run")
    figure.legend(handles.values(), handles, loc="outside center right", frameon=False)
    figure.savefig(path, dpi=90)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--device", type=torch.device, default="cpu")
    parser.add_argument("--n-obj", type=int, nargs="+", choices=BUDGETS, default=list(BUDGETS))
    parser.add_argument("--batches", type=int, nargs="+", default=[1, 6, 60, 600])
    parser.add_argument(
        "--slow-batch",
        type=int,
        help="the largest batch for the torch backend and EvoX; on the CPU 6, else no limit",
    )
    parser.add_argument("--without", nargs="+", default=[], help="words of labels to leave out")
    parser.add_argument("--threads", type=int, default=1)
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--out", type=Path, default=Path("out/speed"))
    args = parser.parse_args()
    if args.device.type == "cuda" and not torch.cuda.is_available():
        parser.error("torch finds no CUDA device here: use --device cpu")
    torch.set_num_threads(args.threads)

    settings = [args.device, args.batches, args.slow_batch, args.threads, args.rounds, args.without]
    measured = {
        k: remembered(args.out / "times.json", f"k={k} {settings}", partial(measure, k, args))
        for k in args.n_obj
    }
    (args.out / "speed.md").write_text(table(measured) + "\n", encoding="utf-8")
    plot(measured, args.out / "speed.png")
    print(table(measured))


if __name__ == "__main__":
    main()
