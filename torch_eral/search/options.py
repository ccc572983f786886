"""The search options: their defaults, and what is refused before anything is evaluated."""

import sys
from collections.abc import Iterable
from itertools import islice
from operator import length_hint
from typing import Any

import torch

from torch_eral.arguments import OptionError, brief, plain, whole_number
from torch_eral.arguments.limits import MOST_POP_SIZE, MOST_SEEDS
from torch_eral.arguments.memory import Room, gigabytes, memory_room
from torch_eral.problems.problem import Problem

# Objectives: population size and generations. Those for 2, 3 and 5 are the paper's.
BUDGETS = {2: (50, 400), 3: (91, 600), 4: (165, 700), 5: (210, 800)}
MANY_OBJECTIVE_BUDGET = (252, 1000)
LEAST_POP_SIZE = 4
MOST_NUMBERS = 2**31 - 1  # in one population, since kernels index them in 32 bits
ADVISED_SHARE = 0.9  # of the free memory, which is never quite the same in the next attempt
SURELY_FITS = 2**23  # bytes; asking the system would take a tenth of so small a search


def read_budget(n_obj: int, pop_size: int | None, generations: int | None) -> tuple[int, int]:
    size, length = BUDGETS.get(n_obj, MANY_OBJECTIVE_BUDGET)
    return (
        size if pop_size is None else whole_number("pop_size", pop_size, LEAST_POP_SIZE),
        length if generations is None else whole_number("generations", generations, 0),
    )


def read_seeds(seeds: Any) -> "list[int] | range":
    """A range stays one, which takes no memory itself: `check_memory` says how much of it fits."""
    read = seeds if isinstance(seeds, range) and not seeds[sys.maxsize :] else _spelt_out(seeds)
    if not read:
        raise OptionError(f"`seeds`={brief(seeds)} is empty: give one seed or several")
    for seed in (read[0], read[-1]) if isinstance(read, range) else read:
        if not 0 <= seed < 2**64:
            raise OptionError(f"`seeds` must lie from 0 to 2**64 - 1, not {brief(seed)}")
    return read


def _spelt_out(seeds: Any) -> list[int]:
    """Counted first, since they may be a vast array, or never end."""
    too_many = OptionError(f"`seeds` has more than {MOST_SEEDS:,} entries: give fewer")
    if isinstance(seeds, range) or length_hint(seeds) > MOST_SEEDS:
        raise too_many
    values = plain(seeds)
    if isinstance(values, str) or not isinstance(values, Iterable):
        values = [values]
    if len(values := list(islice(values, MOST_SEEDS + 1))) > MOST_SEEDS:
        raise too_many
    return [whole_number("seeds", seed, 0) for seed in values]


def check_memory(
    problem: Problem, runs: int, size: int, copies: int, dtype: torch.dtype, device: torch.device
) -> None:
    """Refuse a batch whose ``copies`` of the populations cannot fit, and say what would."""
    per_design = copies * (problem.n_var * dtype.itemsize + (problem.n_obj + 2) * 8)
    if (needed := runs * size * per_design) < SURELY_FITS:
        return
    room = _room(device)
    most = min(MOST_POP_SIZE, MOST_NUMBERS // problem.n_var)
    if needed > room.size:
        designs = int(ADVISED_SHARE * room.size / per_design)
        if size <= min(designs, most):
            mend = "lower `pop_size`, or give fewer `seeds` or `pairs` "
            mend += f"({designs // size:,} runs fit at a time)"
        elif designs >= LEAST_POP_SIZE:
            mend = f"lower `pop_size` (a single run has room for {min(designs, most):,})"
        else:
            mend = "not even the smallest run fits, so lower `n_var`, or free some memory"
        raise OptionError(
            f"{runs:,} run{'s' * (runs > 1)} with `pop_size`={brief(size)}, `n_var`="
            f"{problem.n_var} and `n_obj`={problem.n_obj} would need about {gigabytes(needed)} "
            f"of memory, and {room}: {mend}"
        )
    if size > most:
        raise OptionError(f"`pop_size`={size} is more than one run can hold: lower it to {most}")


def _room(device: torch.device) -> Room:
    if device.type == "cuda":
        return Room(torch.cuda.get_device_properties(device).total_memory, f"at best on {device}")
    return memory_room()
