"""A generation's kernels, each bound to its arrays and to a rough cost for sharing out the runs.

The backend makes a call and drops it; the fast path makes it once and repeats it. Populations and
other named tuples of tensors are tuples of arrays here.
"""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from torch_eral.kernels.cpu.archive import admit_runs
from torch_eral.kernels.cpu.breeding import breed_runs
from torch_eral.kernels.cpu.lanes import unrolled
from torch_eral.kernels.cpu.launch import Call, bind
from torch_eral.kernels.cpu.reversal import reverse_runs
from torch_eral.kernels.cpu.scouting import scout_runs
from torch_eral.kernels.cpu.selection import clean_runs, gather_runs, peel_runs
from torch_eral.kernels.cpu.tolerance import forgive_runs
from torch_eral.ops.breeding import Move, packed
from torch_eral.ops.population import Population
from torch_eral.ops.random import threshold
from torch_eral.ops.variation import Operators, Space

Arrays = tuple[Any, ...]

NO_OUTPUTS = np.empty((0, 0, 0))  # stands for None, so that one compiled kernel serves both cases


def view(tensor: Tensor | None) -> Any:
    """The tensor's memory as an array; C-contiguous, or the kernel would compile again.

    Never keep one for long: torch moves a tensor's memory to share it with a process.
    """
    return NO_OUTPUTS if tensor is None else tensor.contiguous().numpy()


def views(tensors: tuple[Tensor | None, ...]) -> Arrays:
    return tuple(map(view, tensors))


def as_population(arrays: Arrays) -> Population:
    return Population(*map(torch.from_numpy, arrays if len(arrays[3]) else arrays[:3]))


def rows_like(population: Arrays, count: int) -> Arrays:
    """An unfilled population ``[B, count]``."""
    return tuple(np.empty((len(part), count, *part.shape[2:]), part.dtype) for part in population)


def breed(
    breeders: Arrays,
    children: Any,
    keys: Tensor,
    space: Space,
    operators: Operators,
    leaders: int,
    moves: tuple[Move, ...],
) -> list[Call]:
    """To be called in turn, each with the generation."""
    runs, size, n_var = children.shape
    shared, cost = (*breeders, children, view(keys)), size * (20 + 3 * n_var)
    tables = views((*space[:3], operators.blend, operators.steps))
    chances = map(threshold, (operators.crossover_probability, operators.mutation_probability))
    steps = [bind(breed_runs, runs, cost, *shared, *tables, leaders, packed(moves), *chances)]
    if space.order is not None:
        steps.append(bind(reverse_runs, runs, cost, *shared, view(space.order), packed(moves)))
    return steps


def clean(raw: Any, excess: Any, sign: Any, failures: Any, keep_skipped: bool, out: Arrays) -> Call:
    """``out`` takes ``f``, the violations and the new counts of failures."""
    arguments = (raw, excess, sign, failures, keep_skipped, *out)
    return bind(clean_runs, len(raw), 5 * raw.shape[1], *arguments)


def admit(
    archive: Arrays,
    parents: Arrays,
    offspring: Arrays,
    levels: Arrays,
    precision: torch.dtype,
    out: Arrays,
) -> Call:
    """``out`` takes the archive's new count and tier."""
    runs, size, n_obj = offspring[1].shape
    arguments = (
        archive,
        *parents[1:3],
        offspring,
        *levels,
        _scalar(0, precision),
        unrolled(n_obj),
        *out,
    )
    return bind(admit_runs, runs, size * (20 + size * n_obj // 16), *arguments)


def replace_scouts(scouts: Arrays, offspring: Arrays, aim: Arrays, out: Any, new: Arrays) -> Call:
    runs, count, n_var = scouts[0].shape
    return bind(scout_runs, runs, count * (30 + n_var // 2), scouts, offspring, *aim, out, new)


def forgive(older: Arrays, newer: Arrays, initial: Any, period: range, out: Any) -> Call:
    """To be called with the generation."""
    taper = (period.stop - 1, 1 / len(period))
    arguments = (*older[1:3], *newer[1:3], initial, *taper, out)
    return bind(forgive_runs, len(initial), out.shape[2], *arguments)


def peel(
    parents: Arrays, offspring: Arrays, aim: Arrays, rho: float, precision: torch.dtype, picks: Any
) -> Call:
    runs, size, n_obj = parents[1].shape
    arguments = (
        parents[1:3],
        offspring[1:3],
        *aim,
        _scalar(rho, precision),
        unrolled(n_obj),
        picks,
    )
    return bind(peel_runs, runs, picks.shape[1] * (70 + size * n_obj // 3), *arguments)


def gather(older: Arrays, newer: Arrays, picks: Any, out: Arrays) -> Call:
    runs, count, n_var = out[0].shape
    cost = count * (25 + (n_var + out[3].shape[2]) // 2)
    return bind(gather_runs, runs, cost, older, newer, picks, out)


def _scalar(value: float, precision: torch.dtype) -> Any:
    """As an array, whose dtype tells a kernel the precision."""
    return np.array([value], np.float32 if precision == torch.float32 else np.float64)
