"""The box that a search works in, and the designs that it starts from."""

from typing import Any

import numpy as np
import torch

from torch_eral.arguments import plain
from torch_eral.devices import dtype_name
from torch_eral.ops.variation import Space
from torch_eral.problems.problem import Problem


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
