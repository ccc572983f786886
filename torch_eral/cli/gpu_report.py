"""The searches behind ``torch-eral check-gpu``, and the Markdown table of their outcomes."""

import platform
import time
import warnings
from functools import partial
from importlib import metadata
from typing import Any

import torch
from torch import Tensor

import torch_eral as te
from torch_eral.algorithms import ERAL

CPU = torch.device("cpu")

# By name: the numbers of objectives, variables and constraints, and the options of the search.
CHECKS: dict[str, tuple[int, int, int, dict[str, Any]]] = {
    "Default, float32": (2, 10, 0, {}),
    "Default, float64, with constraints": (3, 10, 2, {"dtype": torch.float64}),
    "Default, 600 designs of 300 variables": (5, 300, 0, {"pop_size": 600, "generations": 6}),
    # Mutation's exp and log may differ in their last bits, and two searches would drift apart.
    "ERAL without mutation": (3, 10, 2, {"algorithm": ERAL(n_weights=30, mutation_probability=0)}),
}


def report(device: torch.device, runs: int, generations: int) -> bool:
    """Print the table, a row at a time. Returns whether every check passed."""
    card = torch.cuda.get_device_name(device) if device.type == "cuda" else "no GPU"
    print("| torch-eral check-gpu | |\n|---|---|")
    _row("Machine", f"{card}; {platform.platform()}; {torch.get_num_threads()} CPU threads")
    versions = (f"{name} {_version(name)}" for name in ("torch", "triton", "numba"))
    _row("Versions", f"torch_eral {te.__version__}, {', '.join(versions)}")
    passed = True
    for name, (n_obj, n_var, n_constraints, options) in CHECKS.items():
        fault = _fault(_awkward_problem(n_obj, n_var, n_constraints), device, options)
        _row(name, fault or "the same bits as the torch backend")
        passed &= fault is None
    for place, backend in dict.fromkeys([(device, "auto"), (device, "torch"), (CPU, "numba")]):
        title = f"DTLZ2, {runs} runs of {generations} generations, {place}, backend={backend}"
        _row(title, f"{_seconds(place, backend, runs, generations):.2f} s")
    return passed


def _fault(problem: te.Problem, device: torch.device, options: dict[str, Any]) -> str | None:
    """What went wrong in a search with the device's kernels, if anything did."""
    levels = [0.2] * problem.n_obj, [0.9] * problem.n_obj
    settings: dict[str, Any] = {"generations": 30, "seeds": range(3), "progress": False}
    solve = partial(te.solve, problem, *levels, device=device, **settings | options)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        warnings.filterwarnings("error", "(?s).*the slower torch backend")
        try:
            found, expected = solve(backend="auto"), solve(backend="torch")
        except Exception as error:  # the table must come out whatever the card does
            return f"FAILED: {type(error).__name__}: {error}"
    pairs = (found.x, expected.x), (found.scenario, expected.scenario)
    return None if all(torch.equal(*pair) for pair in pairs) else "FAILED: the designs differ"


def _awkward_problem(n_obj: int, n_var: int, n_constraints: int) -> te.Problem:
    """With integers, ties and failed evaluations."""

    def evaluate(x: Tensor) -> Any:
        f = x[:, :n_obj] - x[:, 1 : n_obj + 1] / 2 + x[:, -1:] / 4
        f = f.masked_fill(x[:, :1] > 0.9, torch.nan)
        return (f, 0.3 - x[:, :n_constraints]) if n_constraints else f

    integer = [index >= n_var - 3 for index in range(n_var)]
    options: dict[str, Any] = {"n_obj": n_obj, "n_constraints": n_constraints, "integer": integer}
    return te.Problem(evaluate, [0] * n_var, [1] * n_var, **options)


def _seconds(device: torch.device, backend: str, runs: int, generations: int) -> float:
    """The time of a second search, since the first compiles and checks its kernels."""
    problem = te.get_problem("dtlz2", n_obj=3)
    options: dict[str, Any] = {"device": device, "backend": backend, "generations": generations}
    for seeds in (1, runs):
        start = time.perf_counter()
        result = te.solve(
            problem, [0.35] * 3, [0.75] * 3, seeds=range(seeds), progress=False, **options
        )
        result.f.cpu()  # waits for the card
    return time.perf_counter() - start


def _version(package: str) -> str:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return "absent"


def _row(title: str, text: str) -> None:
    print(f"| {title} | {' '.join(text.replace('|', '/').split())} |", flush=True)
