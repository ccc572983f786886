"""The numba backend: hands tensors to the kernels as NumPy views."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from torch_eral.kernels.backend import Backend
from torch_eral.kernels.cpu.boxes import excess_runs, rescale_runs, span_runs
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

wrap = torch.from_numpy


def view(tensor: Tensor) -> Any:
    """The tensor's memory as an array; C-contiguous, or the kernel would compile again.

    Never keep one beyond the call: torch moves a tensor's memory to share it with a process.
    """
    return tensor.contiguous().numpy()


def views(tensors: tuple[Tensor, ...]) -> tuple[Any, ...]:
    return tuple(map(view, tensors))


def _rows_like(population: tuple[Any, ...], count: int) -> tuple[Any, Any, Any]:
    x, f, _ = population
    runs = len(x)
    return (
        np.empty((runs, count, x.shape[2]), x.dtype),
        np.empty((runs, count, f.shape[2])),
        np.empty((runs, count)),
    )


def _peel_and_gather(first: int, last: int, older: Any, newer: Any, *rest: Any) -> None:
    """One launch, so that a run's rows are copied by the thread that has them in its cache."""
    peel_runs(first, last, older, newer, *rest[:-1])
    gather_runs(first, last, older, newer, *rest[-2:])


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
            size * (70 + 5 * n_var),
            parents,
            children,
            view(keys),
            generation,
            views(space),
            view(operators.blend),
            np.empty(0, parents.dtype) if operators.stretch is None else view(operators.stretch),
            threshold(operators.crossover_probability),
            parents.dtype.type(operators.mutation_index + 1),
            threshold(operators.mutation_probability),
            front_size,
        )
        return wrap(children)

    def clean(
        self, f: Tensor, g: Tensor | None, sign: Tensor, failures: Tensor
    ) -> tuple[Tensor, Tensor, Tensor]:
        return self.take_in(f, g, sign, failures)

    def hand_out(self, x: Tensor) -> Tensor:
        return wrap(view(x).reshape(-1, x.shape[2]).copy())

    def take_in(
        self, f: Tensor, g: Tensor | None, sign: Tensor, failures: Tensor
    ) -> tuple[Tensor, Tensor, Tensor]:
        counts = view(failures).copy()
        raw = np.ascontiguousarray(f.numpy(force=True)).reshape(len(counts), -1, f.shape[-1])
        runs, size, _ = raw.shape
        excess = np.empty((runs, 0))
        if g is not None:
            excess = view(total_violation(g.detach().reshape(runs, size, -1)))
        cleaned, violation = np.empty(raw.shape), np.empty((runs, size))
        launch(clean_runs, runs, 5 * size, raw, excess, view(sign), cleaned, violation, counts)
        return wrap(cleaned), wrap(violation), wrap(counts)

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
        picks, out = np.empty((runs, count), np.int64), _rows_like(older, count)
        rho_array = np.array([rho], np.float32 if precision == torch.float32 else np.float64)
        cost = count * (95 + size * n_obj // 3 + older[0].shape[2] // 2)
        floor = np.empty((0, n_obj)) if aim.floor is None else view(aim.floor)
        aimed = (*views(aim[:3]), floor, rho_array)
        launch(_peel_and_gather, runs, cost, older, newer, *aimed, picks, out)
        return Population(*map(wrap, out)), wrap(picks)

    def undominated(
        self, points: Tensor, valid: Tensor, rivals: Tensor, rival_valid: Tensor
    ) -> Tensor:
        runs, size, n_obj = points.shape
        out = np.empty((runs, size), np.bool_)
        cost = size * rivals.shape[1] * n_obj // 8
        launch(undominated_runs, runs, cost, *views((points, valid, rivals, rival_valid)), out)
        return wrap(out)

    def thin(
        self, points: Tensor, valid: Tensor, count: int, favoured: int
    ) -> tuple[Tensor, Tensor]:
        runs, size, n_obj = points.shape
        rows, filled = np.zeros((runs, count), np.int64), np.empty(runs, np.int64)
        table = np.array(spread_table(n_obj), np.int64)
        launch(thin_runs, runs, 30 * size, view(points), view(valid), table, favoured, rows, filled)
        return wrap(rows), wrap(filled)

    def recentre(self, points: Tensor, filled: Tensor, chosen: Tensor) -> Recentred:
        runs, size, n_obj = points.shape
        rows = view(chosen).copy()
        loss, gain = np.empty((2, *rows.shape), np.float32)
        found = (rows, loss, np.empty_like(rows), gain)
        cost = size * n_obj * (30 + rows.shape[1] // 4)
        launch(recentre_runs, runs, cost, view(points), view(filled), *found)
        return Recentred(*map(wrap, found))

    def take(self, pool: Population, index: Tensor) -> Population:
        rows, (runs, count) = views(pool), index.shape
        out = _rows_like(rows, count)
        launch(gather_runs, runs, count * (25 + pool.x.shape[2] // 2), rows, rows, view(index), out)
        return Population(*map(wrap, out))

    def span(self, f: Tensor, member: Tensor) -> tuple[Tensor, Tensor]:
        runs, size, n_obj = f.shape
        least, most = np.empty((2, runs, n_obj))
        launch(span_runs, runs, 2 * size * n_obj, view(f), view(member), least, most)
        return wrap(least), wrap(most)

    def excess(self, f: Tensor, low: Tensor, high: Tensor, unit: Tensor) -> tuple[Tensor, Tensor]:
        runs, size, n_obj = f.shape
        below, above = np.empty((2, runs, size))
        arguments = (*views((f, low, high)), 1 / view(unit), below, above)
        launch(excess_runs, runs, 3 * size * n_obj, *arguments)
        return wrap(below), wrap(above)

    def rescale(self, f: Tensor, low: Tensor, width: Tensor, tilt: float = 0.0) -> Tensor:
        runs, size, n_obj = f.shape
        places = np.empty((runs, size, n_obj), np.float32)
        arguments = (view(f), view(low), 1 / view(width), tilt, places)
        launch(rescale_runs, runs, 3 * size * n_obj, *arguments)
        return wrap(places)
