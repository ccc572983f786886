"""The search options: their defaults, and what is refused before anything is evaluated."""

import math
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torch_eral.arguments import plain, whole_number
from torch_eral.ops.variation import Space
from torch_eral.problem import Problem

# Objectives: population size and generations. Those for 2, 3 and 5 are the paper's.
BUDGETS = {2: (50, 400), 3: (91, 600), 4: (165, 700), 5: (210, 800)}
MANY_OBJECTIVE_BUDGET = (252, 1000)
DTYPES = {"float32": torch.float32, "float64": torch.float64}
MOST_ROWS = 2**19  # kernels hold row numbers, an archive's too, in float32


def read_budget(n_obj: int, pop_size: int | None, generations: int | None) -> tuple[int, int]:
    size, length = BUDGETS.get(n_obj, MANY_OBJECTIVE_BUDGET)
    return (
        size if pop_size is None else whole_number("pop_size", pop_size, 4),
        length if generations is None else whole_number("generations", generations, 0),
    )


def read_seeds(seeds: Any) -> "list[int] | range":
    """A range stays one, so that a vast one is refused for its size without being spelt out."""
    values = plain(seeds)
    if isinstance(values, str) or not isinstance(values, Iterable):
        values = [values]
    read = values if isinstance(values, range) else [whole_number("seeds", s, 0) for s in values]
    if not read:
        raise ValueError(f"seeds={seeds!r} is empty: give one seed or several")
    for seed in (read[0], read[-1]) if isinstance(read, range) else read:
        if not 0 <= seed < 2**64:
            raise ValueError(f"seeds must lie from 0 to 2**64 - 1, not {seed}")
    return read


def read_device(device: Any, home: Tensor | None) -> torch.device:
    if device is None:
        if home is not None:
            return home.device
        return torch.device("cuda" if torch.cuda.is_available() else "cpu")
    try:
        chosen = torch.device(device)
    except (RuntimeError, TypeError) as error:
        raise ValueError(
            f"device={device!r} is no device: use 'cpu', 'cuda' or 'cuda:1'"
        ) from error
    if chosen.type not in ("cpu", "cuda"):
        raise ValueError(f"device={device!r} is not supported: use 'cpu' or 'cuda'")
    if chosen.type == "cuda" and not torch.cuda.is_available():
        raise ValueError(
            f"device={device!r}, but torch {torch.__version__} finds no CUDA device here: "
            "use device='cpu', or install a CUDA build of torch on a machine with a GPU"
        )
    if chosen.type == "cuda" and chosen.index and chosen.index >= torch.cuda.device_count():
        raise ValueError(
            f"device={device!r}, but there are {torch.cuda.device_count()} CUDA devices: "
            "use a lower index"
        )
    return chosen


def read_dtype(dtype: Any, home: Tensor | None) -> torch.dtype:
    if dtype is None:
        floating = home is not None and home.is_floating_point()
        found = home.dtype if home is not None and floating else torch.get_default_dtype()
        return torch.promote_types(found, torch.float32)  # half precision cannot hold a search
    chosen = DTYPES.get(dtype) if isinstance(dtype, str) else dtype
    if not isinstance(chosen, torch.dtype) or chosen not in DTYPES.values():
        raise ValueError(f"dtype must be torch.float32 or torch.float64, not {dtype!r}")
    return chosen


def dtype_name(dtype: torch.dtype) -> str:
    return str(dtype).removeprefix("torch.")


def search_space(problem: Problem, dtype: torch.dtype, device: torch.device) -> Space:
    """The bounds, rounded inwards so that no design leaves the user's own."""
    integer, real = np.array(problem.integer), np.dtype(dtype_name(dtype)).type
    low, high = (np.array(bounds) for bounds in problem._bounds)
    low, high = np.where(integer, np.ceil(low), low), np.where(integer, np.floor(high), high)
    with np.errstate(over="ignore", invalid="ignore"):
        lower, upper = low.astype(real), high.astype(real)
        lower = np.where((lower < low) & (low < high), np.nextafter(lower, real(np.inf)), lower)
        upper = np.where((upper > high) & (low < high), np.nextafter(upper, real(-np.inf)), upper)
        gap = np.spacing(np.maximum(abs(lower), abs(upper)))
        too_coarse = np.where(integer, gap > 1, (low < high) & (upper - lower < 64 * gap))
        unfit = too_coarse | ~np.isfinite(upper - lower)
    for i in np.flatnonzero(unfit):
        mend = "use dtype=torch.float64" if dtype == torch.float32 else "shift or rescale it"
        raise ValueError(
            f"{dtype_name(dtype)} cannot resolve variable {problem.variable_names[i]!r} between "
            f"{low[i]} and {high[i]}: {mend}"
        )
    return Space(*(torch.from_numpy(part).to(device) for part in (lower, upper, integer)))


def check_memory(
    problem: Problem, runs: int, size: int, copies: int, dtype: torch.dtype, device: torch.device
) -> None:
    """Refuse a batch whose ``copies`` of the populations cannot fit."""
    needed = runs * size * copies * (problem.n_var * dtype.itemsize + (problem.n_obj + 2) * 8)
    available = _memory(device)
    if needed > available:
        raise ValueError(
            f"{runs} runs with pop_size={size} and {problem.n_var} variables need about "
            f"{needed / 1e9:,.1f} GB of memory, and {device} has {available / 1e9:.1f} GB: lower "
            "pop_size, or give fewer seeds or fewer aspiration and reservation pairs a call"
        )
    if size > MOST_ROWS or size * problem.n_var >= 2**31:
        most = min(MOST_ROWS, (2**31 - 1) // problem.n_var)
        raise ValueError(f"pop_size={size} is more than one run can hold: lower it to {most}")


def _memory(device: torch.device) -> float:
    if device.type == "cuda":
        return float(torch.cuda.get_device_properties(device).total_memory)
    if not hasattr(os, "sysconf"):
        return math.inf
    limit = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    try:
        return min(limit, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    except (OSError, ValueError):  # no container, or one without a limit
        return limit


def read_initial(initial: Any, problem: Problem, pairs: int, seeds: int, size: int) -> Any:
    """Checked designs ``[R, n]`` or ``[P, S, R, n]`` as a float64 array ``[P, S, R, n]``.

    P and S may be 1, for designs that all pairs or all seeds share.
    """
    shapes = f"[rows, {problem.n_var}] or [{pairs}, {seeds}, rows, {problem.n_var}]"
    try:
        x = np.array(plain(initial), dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"initial must be numbers of shape {shapes}: {error}") from error
    per_run = x.ndim == 4 and x.shape[0] in (1, pairs) and x.shape[1] in (1, seeds)
    if not (x.ndim == 2 or per_run) or x.shape[-1] != problem.n_var:
        raise ValueError(f"initial has shape {list(x.shape)}: give {shapes}")
    if x.shape[-2] > size:
        raise ValueError(
            f"initial has {x.shape[-2]} rows, more than pop_size={size}: drop some, or raise that"
        )
    low, high = (np.array(bounds) for bounds in problem._bounds)
    with np.errstate(over="ignore"):  # a bound may come back from a float32 search or tensor
        on_bound = (x == low.astype(np.float32)) | (x == high.astype(np.float32))
    outside = ~((x >= low) & (x <= high) | on_bound)
    for *run, row, column in np.argwhere(outside | (np.array(problem.integer) & (x != x.round()))):
        place = (*run, row, column)
        mend = f"within its bounds {low[column]} to {high[column]}" if outside[place] else "whole"
        raise ValueError(
            f"initial row {row} (counting from 0{f', of run {np.array(run)}' if run else ''}) has "
            f"{x[place]} for variable {problem.variable_names[column]!r}: it must be {mend}"
        )
    return x if per_run else x[None, None]
