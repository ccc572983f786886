"""The numba backend: hands tensors to the kernels as NumPy views."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from torch_eral.kernels.backend import Backend
from torch_eral.kernels.cpu.dominance import undominated_runs
from torch_eral.kernels.cpu.launch import launch
from torch_eral.kernels.cpu.selection import clean_runs, gather_runs, peel_runs
from torch_eral.kernels.cpu.subset import recentre_runs
from torch_eral.kernels.cpu.thinning import thin_runs
from torch_eral.kernels.cpu.variation import vary_runs
from torch_eral.ops.peeling import Aim
from torch_eral.ops.population import Population, total_violation
from torch_eral.ops.random import threshold
from torch_eral.ops.subset import Recentred
from torch_eral.ops.thinning import spread_table
from torch_eral.ops.variation import Operators, Space


def view(tensor: Tensor) -> Any:
    """C-contiguous always, since another layout would compile the kernel again."""
    return tensor.contiguous().numpy()


def views(tensors: tuple[Tensor, ...]) -> tuple[Any, ...]:
    return tuple([tensor.contiguous().numpy() for tensor in tensors])


class NumbaBackend(Backend):
    name = "numba"

    def vary(
        self,
        x: Tensor,
        keys: Tensor,
        generation: int,
        space: Space,
        operators: Operators,
        front_size: int,
    ) -> Tensor:
        parents = view(x)
        children = np.empty_like(parents)
        runs, size, n_var = parents.shape
        launch(
            vary_runs,
            runs,
            size * (40 + 3 * n_var),
            parents,
            children,
            view(keys),
            generation,
            *views(space),
            view(operators.blend),
            threshold(operators.crossover_probability),
            parents.dtype.type(operators.mutation_index + 1),
            threshold(operators.mutation_probability),
            front_size,
        )
        return torch.from_numpy(children)

    def clean(
        self, f: Tensor, g: Tensor | None, sign: Tensor, failures: Tensor
    ) -> tuple[Tensor, Tensor, Tensor]:
        raw = view(f)
        runs, size, _ = raw.shape
        excess = np.empty((runs, 0)) if g is None else view(total_violation(g))
        cleaned, violation = np.empty(raw.shape), np.empty((runs, size))
        counts = view(failures).copy()
        launch(clean_runs, runs, 5 * size, raw, excess, view(sign), cleaned, violation, counts)
        return torch.from_numpy(cleaned), torch.from_numpy(violation), torch.from_numpy(counts)

    def peel(
        self,
        parents: Population,
        offspring: Population,
        aim: Aim,
        rho: float,
        count: int,
        precision: torch.dtype,
    ) -> tuple[Population, Tensor]:
        older, newer = views(parents), views(offspring)
        runs, size, n_obj = older[1].shape
        picks = np.empty((runs, count), np.int64)
        rho_array = np.array([rho], np.float32 if precision == torch.float32 else np.float64)
        cost = count * (40 + size * n_obj // 4)
        launch(peel_runs, runs, cost, older, newer, *views(aim), rho_array, picks)
        out = tuple([np.empty((runs, count, *part.shape[2:]), part.dtype) for part in older])
        launch(gather_runs, runs, count * (15 + older[0].shape[2] // 2), older, newer, picks, out)
        return Population(*map(torch.from_numpy, out)), torch.from_numpy(picks)

    def undominated(
        self, points: Tensor, valid: Tensor, rivals: Tensor, rival_valid: Tensor
    ) -> Tensor:
        runs, size, n_obj = points.shape
        out = np.empty((runs, size), np.bool_)
        cost = size * rivals.shape[1] * n_obj // 8
        launch(undominated_runs, runs, cost, *views((points, valid, rivals, rival_valid)), out)
        return torch.from_numpy(out)

    def thin(
        self, points: Tensor, valid: Tensor, count: int, favoured: int
    ) -> tuple[Tensor, Tensor]:
        runs, size, n_obj = points.shape
        rows, filled = np.zeros((runs, count), np.int64), np.empty(runs, np.int64)
        table = np.array(spread_table(n_obj), np.int64)
        launch(thin_runs, runs, 30 * size, view(points), view(valid), table, favoured, rows, filled)
        return torch.from_numpy(rows), torch.from_numpy(filled)

    def recentre(self, points: Tensor, filled: Tensor, chosen: Tensor) -> Recentred:
        runs, size, n_obj = points.shape
        rows = view(chosen).copy()
        loss, gain = np.empty((2, *rows.shape), np.float32)
        found = (rows, loss, np.empty_like(rows), gain)
        cost = size * n_obj * (30 + rows.shape[1] // 4)
        launch(recentre_runs, runs, cost, view(points), view(filled), *found)
        return Recentred(*map(torch.from_numpy, found))
