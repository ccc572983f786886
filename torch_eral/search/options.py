"""The search options: their defaults, and what is refused before anything is evaluated."""

import math
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import torch

from torch_eral.arguments import plain, whole_number
from torch_eral.problems.problem import Problem

# Objectives: population size and generations. Those for 2, 3 and 5 are the paper's.
BUDGETS = {2: (50, 400), 3: (91, 600), 4: (165, 700), 5: (210, 800)}
MANY_OBJECTIVE_BUDGET = (252, 1000)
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
