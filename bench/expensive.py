"""The expensive loop with 150 true evaluations, on three engineering problems.

quality: against the plain search with 1,500; exits with 1 unless the loop wins on each problem.
botorch: against BoTorch's qLogNEHVI with 150, with CPU times.
workers: how busy 12 workers are with a simulator that sleeps 3 to 18 s, and the quality beside one
worker's; exits with 1 below 75%.
Delete --out to start afresh.
"""

import argparse
import random
import tempfile
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from pathlib import Path
from statistics import median

import numpy as np
import torch
from resume import remembered
from torch import Tensor

import torch_eral as te
from torch_eral import study
from torch_eral.surrogates import ExpensiveOptimizer, solve_expensive

BOXES = {
    "re21": ([1587.49, 0.0111277], [2082.04, 0.0222993]),
    "re34": ([1669.1, 6.58157, 0.0430598], [1679.15, 7.96235, 0.11044]),
    "re37": ([0.164507, 0.220561, -0.0743521], [0.462439, 0.548352, 0.38324]),
}
PLAIN_BUDGET, PLAIN_POP_SIZES = 1500, (20, 30, 50, 75, 100, 150)
BATCH_SIZE = 10
WORKERS, SECONDS = 12, (3, 18)
# For qLogNEHVI, whose cost grows with each sample and doubles with each design chosen jointly.
MC_SAMPLES, RESTARTS, RAW_SAMPLES, ITERATIONS, JOINTLY = 8, 2, 64, 25, 5


@cache
def reference_front(name: str, folder: Path | None) -> Tensor:
    if folder is not None:
        return torch.from_numpy(np.loadtxt(folder / f"{name}_front.txt"))
    long_runs = te.solve(te.get_problem(name), *BOXES[name], seeds=range(100, 110), pop_size=200)
    return study.pooled_front([long_runs])


def plain_search(name: str, size: int, args: argparse.Namespace) -> list[float]:
    result = te.solve(
        te.get_problem(name),
        *BOXES[name],
        seeds=range(args.seeds),
        pop_size=size,
        generations=PLAIN_BUDGET // size - 1,
    )
    return study.igd_plus(result, reference_front(name, args.fronts))[0].tolist()


def our_loop(name: str, seed: int, budget: int) -> te.Result:
    return solve_expensive(
        te.get_problem(name),
        *BOXES[name],
        budget=budget,
        batch_size=BATCH_SIZE,
        seed=seed,
        progress=False,
    )


def fit_model(x: Tensor, y: Tensor) -> object:
    """Independent Matérn 5/2 processes for outputs ``y [M, m]`` at ``x [M, n]`` in [0, 1]."""
    from botorch.models import SingleTaskGP
    from botorch.models.transforms import Standardize
    from botorch.models.utils.gpytorch_modules import get_covar_module_with_dim_scaled_prior
    from botorch.optim.fit import fit_gpytorch_mll_scipy
    from gpytorch.constraints import Interval
    from gpytorch.kernels import ScaleKernel
    from gpytorch.likelihoods import GaussianLikelihood
    from gpytorch.mlls import ExactMarginalLogLikelihood

    outputs = torch.Size(y.shape[1:])
    kernel = get_covar_module_with_dim_scaled_prior(x.shape[1], outputs, use_rbf_kernel=False)
    noise = Interval(1e-6, 1.0, initial_value=1e-3)  # BoTorch's floor would blur a narrow region
    scale = Interval(1e-2, 1e3, initial_value=1.0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about the capped iterations
        model = SingleTaskGP(
            x,
            y,
            likelihood=GaussianLikelihood(noise_constraint=noise, batch_shape=outputs),
            covar_module=ScaleKernel(kernel, outputscale_constraint=scale, batch_shape=outputs),
            outcome_transform=Standardize(y.shape[1]),
        )
        evidence = ExactMarginalLogLikelihood(model.likelihood, model)
        fit_gpytorch_mll_scipy(evidence.train(), options={"maxiter": 30})
    return model.eval().requires_grad_(False)


def qlognehvi(name: str, seed: int, budget: int) -> te.Result:
    """With our loop's Sobol start and batch size."""
    from botorch.acquisition.multi_objective.logei import qLogNoisyExpectedHypervolumeImprovement
    from botorch.optim import optimize_acqf
    from botorch.sampling import SobolQMCNormalSampler

    problem, (aspiration, reservation) = te.get_problem(name), BOXES[name]
    start = our_loop(name, seed, max(10, 2 * problem.n_var + 2))
    x, f = start.x[0, 0], start.f[0, 0]
    scale = torch.tensor(aspiration).double() - torch.tensor(reservation)  # BoTorch maximises
    unit = torch.tensor([[0.0], [1.0]], dtype=torch.float64).expand(2, problem.n_var)
    width = problem.upper - problem.lower
    torch.manual_seed(seed)
    while len(x) < budget:
        inputs = (x - problem.lower) / width
        acquisition = qLogNoisyExpectedHypervolumeImprovement(
            fit_model(inputs, f / scale),
            ref_point=torch.tensor(reservation) / scale,
            X_baseline=inputs,
            sampler=SobolQMCNormalSampler(torch.Size([MC_SAMPLES]), seed=seed),
            prune_baseline=True,
        )
        batch, count = inputs[:0], min(BATCH_SIZE, budget - len(x))
        while len(batch) < count:
            if len(batch):
                acquisition.set_X_pending(batch)
            more, _ = optimize_acqf(
                acquisition,
                unit,
                q=min(JOINTLY, count - len(batch)),
                num_restarts=RESTARTS,
                raw_samples=RAW_SAMPLES,
                options={"maxiter": ITERATIONS},
                retry_on_optimization_warning=False,
            )
            batch = torch.cat([batch, more.detach()])
        batch = (problem.lower + batch * width).clamp(problem.lower, problem.upper)
        x, f = torch.cat([x, batch]), torch.cat([f, problem(batch)])
    return ExpensiveOptimizer(
        problem, aspiration, reservation, budget=1, data=(x, f), noisy=False
    ).result()


def scored_runs(
    method: Callable[[str, int, int], te.Result], name: str, args: argparse.Namespace
) -> dict[str, list[float]]:
    def measure(seed: int) -> dict[str, float]:
        if args.mode == "botorch":
            warm_up(method, name)
        begun = time.process_time()
        result = method(name, seed, args.budget)
        seconds, front = time.process_time() - begun, reference_front(name, args.fronts)
        return {
            "igd": study.igd_plus(result, front).item(),
            "inside": study.share_in_region(result, front).item(),
            "volume": study.hypervolume(result, front).item(),
            "seconds": seconds,
        }

    mode = "botorch" if args.mode == "botorch" else "quality"  # only the first is timed
    key = f"{mode} {method.__name__} {name} {args.budget} {args.fronts}"
    runs = [remembered(args.out, f"{key} {s}", partial(measure, s)) for s in range(args.seeds)]
    return {field: [run[field] for run in runs] for field in runs[0]}


@cache
def warm_up(method: Callable[[str, int, int], te.Result], name: str) -> None:
    """Both methods compile kernels on first use."""
    method(name, 0, 13)


def quality(args: argparse.Namespace) -> int:
    print(
        f"| Problem | Loop, {args.budget}: median (worst) | In the region | Plain, 1,500 (best N) |"
    )
    print("|---|---|---|---|")
    holds = True
    for name in args.problems:
        key = f"plain {name} {args.seeds} {args.fronts}"
        plain, size = min(
            (median(remembered(args.out, f"{key} {n}", partial(plain_search, name, n, args))), n)
            for n in PLAIN_POP_SIZES
        )
        runs = scored_runs(our_loop, name, args)
        holds &= median(runs["igd"]) < plain
        print(
            f"| {name.upper()} | {median(runs['igd']):.4f} ({max(runs['igd']):.4f}) "
            f"| {median(runs['inside']):.0%} | {plain:.4f} ({size}) |",
            flush=True,
        )
    return 0 if holds else 1


def against_botorch(args: argparse.Namespace) -> int:
    warnings.filterwarnings("ignore", module="botorch|gpytorch|linear_operator")
    print("| Problem | Method | IGD+ | In the region | Hypervolume | CPU seconds |")
    print("|---|---|---|---|---|---|")
    for name in args.problems:
        for label, method in (("`solve_expensive`", our_loop), ("qLogNEHVI", qlognehvi)):
            igd, inside, volume, seconds = map(median, scored_runs(method, name, args).values())
            print(
                f"| {name.upper()} | {label} | {igd:.4f} | {inside:.0%} | {volume:.4g} "
                f"| {seconds:.0f} |",
                flush=True,
            )
    return 0


def with_workers(name: str, seed: int, args: argparse.Namespace) -> dict[str, float]:
    """Busy is the share of the time from the first evaluation's start to the last one's end."""
    true = te.get_problem(name)
    with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor(WORKERS) as threads:
        spans = []

        def simulate(x: np.ndarray) -> np.ndarray:
            begun = time.monotonic()
            time.sleep(random.Random(x.tobytes()).uniform(*SECONDS))
            spans.append((begun, time.monotonic()))
            return true(x).numpy()

        problem = te.Problem.from_numpy(
            simulate,
            true.lower,
            true.upper,
            n_obj=true.n_obj,
            vectorized=False,
            executor=threads,
            record=Path(folder) / "record.csv",
        )
        result = solve_expensive(problem, *BOXES[name], budget=args.budget, seed=seed)
    starts, ends = np.array(spans).T
    return {
        "busy": float((ends - starts).sum() / WORKERS / (ends.max() - starts.min())),
        "igd": study.igd_plus(result, reference_front(name, args.fronts)).item(),
    }


def workers(args: argparse.Namespace) -> int:
    print(f"| Problem | Busy | IGD+, {WORKERS} workers | IGD+, one worker |")
    print("|---|---|---|---|")
    holds = True
    for name in args.problems:
        key = f"workers {name} {args.budget} {args.fronts}"
        runs = [
            remembered(args.out, f"{key} {seed}", partial(with_workers, name, seed, args))
            for seed in range(args.seeds)
        ]
        busy, igd = (median(run[field] for run in runs) for field in ("busy", "igd"))
        alone = median(scored_runs(our_loop, name, args)["igd"])
        holds &= busy >= 0.75
        print(f"| {name.upper()} | {busy:.0%} | {igd:.4f} | {alone:.4f} |", flush=True)
    return 0 if holds else 1


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    modes = {"quality": quality, "botorch": against_botorch, "workers": workers}
    parser.add_argument("mode", choices=list(modes), nargs="?", default="quality")
    parser.add_argument("--problems", choices=list(BOXES), nargs="+", default=list(BOXES))
    parser.add_argument("--seeds", type=int, help="10 for quality, 2 otherwise")
    parser.add_argument("--budget", type=int, default=150)
    parser.add_argument(
        "--fronts",
        type=Path,
        help="a folder with re21_front.txt and so on; without it, long runs make the reference",
    )
    parser.add_argument("--out", type=Path, default=Path("out/expensive.json"))
    args = parser.parse_args()
    for name in args.problems if args.fronts else []:
        if not (args.fronts / f"{name}_front.txt").is_file():
            parser.error(f"{args.fronts} holds no {name}_front.txt")
    args.seeds = args.seeds or (10 if args.mode == "quality" else 2)
    return modes[args.mode](args)


if __name__ == "__main__":
    raise SystemExit(main())
