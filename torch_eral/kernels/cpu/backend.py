"""The numba backend: hands tensors to the kernels as NumPy views."""

import numpy as np
import torch
from torch import Tensor

from torch_eral.kernels.backend import Backend
from torch_eral.kernels.cpu import calls, quadratic
from torch_eral.kernels.cpu.boxes import excess_runs, rescale_runs, span_runs
from torch_eral.kernels.cpu.calls import as_population, view, views
from torch_eral.kernels.cpu.decomposition import difference_runs, replace_runs
from torch_eral.kernels.cpu.dominance import undominated_runs
from torch_eral.kernels.cpu.fast_path import NumbaFastPath
from torch_eral.kernels.cpu.history import summarise_runs
from torch_eral.kernels.cpu.lanes import unrolled
from torch_eral.kernels.cpu.launch import launch
from torch_eral.kernels.cpu.niching import niche_runs
from torch_eral.kernels.cpu.subset import recentre_runs
from torch_eral.kernels.cpu.thinning import thin_runs
from torch_eral.kernels.cpu.variation import vary_runs
from torch_eral.kernels.cpu.violations import violation_runs
from torch_eral.ops.archive import Archive
from torch_eral.ops.breeding import Breeders, Move
from torch_eral.ops.decomposition import Neighbourhoods
from torch_eral.ops.history import Yardstick
from torch_eral.ops.limits import Limits
from torch_eral.ops.niching import Frame
from torch_eral.ops.peeling import Aim
from torch_eral.ops.population import Population
from torch_eral.ops.random import threshold
from torch_eral.ops.scenario import Levels
from torch_eral.ops.scouting import Scouts
from torch_eral.ops.subset import Recentred
from torch_eral.ops.thinning import spread_table
from torch_eral.ops.tolerance import Tolerance
from torch_eral.ops.variation import Operators, Space
from torch_eral.ops.violations import OutputsSeen

wrap = torch.from_numpy


class NumbaBackend(Backend):
    name = "numba"
    fast_path = NumbaFastPath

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
            views(space[:3]),
            view(operators.blend),
            threshold(operators.crossover_probability),
            parents.dtype.type(operators.mutation_index + 1),
            threshold(operators.mutation_probability),
            front_size,
        )
        return wrap(children)

    def breed(
        self,
        breeders: Breeders,
        keys: Tensor,
        generation: Tensor,
        space: Space,
        operators: Operators,
        moves: tuple[Move, ...],
    ) -> Tensor:
        arrays = views(breeders[:3])
        children = np.empty_like(arrays[0])
        for call in calls.breed(arrays, children, keys, space, operators, breeders.leaders, moves):
            call(int(generation))
        return wrap(children)

    def replace_scouts(self, scouts: Scouts, offspring: Population) -> Population:
        holders = views(scouts.population)
        new = calls.rows_like(holders, holders[0].shape[1])
        calls.replace_scouts(holders, views(offspring), views(scouts.aim), view(scouts.out), new)()
        return as_population(new)

    def survive_leniently(
        self,
        parents: Population,
        offspring: Population,
        aim: Aim,
        rho: float,
        precision: torch.dtype,
        tolerance: Tolerance,
    ) -> Population:
        older, newer = views(parents), views(offspring)
        picks, out = np.empty(older[2].shape, np.int64), calls.rows_like(older, older[2].shape[1])
        forgiven = np.empty((2, *picks.shape))
        forgive = calls.forgive(older, newer, view(tolerance.initial), tolerance.period, forgiven)
        forgive(int(tolerance.generation))
        ranked = (*older[:2], forgiven[0]), (*newer[:2], forgiven[1])
        calls.peel(*ranked, views(aim), rho, precision, picks)()
        calls.gather(older, newer, picks, out)()
        return as_population(out)

    def admit(
        self,
        kept: Archive,
        parents: Population,
        offspring: Population,
        levels: Levels,
        precision: torch.dtype,
    ) -> Archive:
        out = tuple(np.empty((2, len(kept.admitted)), np.int64))
        calls.admit(
            views(kept), views(parents), views(offspring), views(levels[:2]), precision, out
        )()
        return kept._replace(admitted=wrap(out[0]), tier=wrap(out[1]))

    def hand_out(self, x: Tensor) -> Tensor:
        return wrap(view(x).reshape(-1, x.shape[2]).copy())

    def scaled_violations(
        self, f: Tensor, outputs: Tensor, limits: Limits, seen: OutputsSeen
    ) -> tuple[Tensor, OutputsSeen]:
        values = [np.ascontiguousarray(part.numpy(force=True), np.float64) for part in (f, outputs)]
        runs, size, n_outputs = outputs.shape
        nearest, least = view(seen.nearest).copy(), view(seen.excess).copy()
        violation = np.empty((runs, size))
        arguments = (*values, views(limits), (view(seen.scale), nearest, least), violation)
        launch(violation_runs, runs, 3 * size * n_outputs, *arguments)
        return wrap(violation), OutputsSeen(seen.scale, wrap(nearest), wrap(least))

    def mark_failures(
        self,
        f: Tensor,
        violation: Tensor | None,
        sign: Tensor,
        failures: Tensor,
        keep_skipped: bool,
    ) -> tuple[Tensor, Tensor, Tensor]:
        raw, counts = np.ascontiguousarray(f.numpy(force=True), np.float64), view(failures)
        runs, size, _ = raw.shape
        excess = np.empty((runs, 0)) if violation is None else view(violation)
        out = np.empty(raw.shape), np.empty((runs, size)), np.empty_like(counts)
        calls.clean(raw, excess, view(sign), counts, keep_skipped, out)()
        return wrap(out[0]), wrap(out[1]), wrap(out[2])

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
        picks, out = np.empty((len(older[0]), count), np.int64), calls.rows_like(older, count)
        calls.peel(older, newer, views(aim), rho, precision, picks)()
        calls.gather(older, newer, picks, out)()
        return as_population(out), wrap(picks)

    def undominated(
        self, points: Tensor, valid: Tensor, rivals: Tensor, rival_valid: Tensor
    ) -> Tensor:
        runs, size, n_obj = points.shape
        out = np.empty((runs, size), np.bool_)
        cost = size * rivals.shape[1] * n_obj // 8
        launch(
            undominated_runs,
            runs,
            cost,
            *views((points, valid, rivals, rival_valid)),
            unrolled(n_obj),
            out,
        )
        return wrap(out)

    def thin(self, points: Tensor, valid: Tensor, count: int) -> tuple[Tensor, Tensor]:
        runs, size, n_obj = points.shape
        rows, filled = np.zeros((runs, count), np.int64), np.empty(runs, np.int64)
        table = np.array(spread_table(n_obj), np.int64)
        launch(thin_runs, runs, 30 * size, view(points), view(valid), table, rows, filled)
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
        rows = views(pool)
        out = calls.rows_like(rows, index.shape[1])
        calls.gather(rows, rows, view(index), out)()
        return as_population(out)

    def summarise(self, pool: Population, yardstick: Yardstick) -> tuple[Tensor, Tensor, Tensor]:
        f, violation, points, unit = views((pool.f, pool.violation, *yardstick))
        runs, size, n_obj = f.shape
        best, worst, gaps = np.empty((runs, n_obj)), np.empty((runs, n_obj)), np.empty((runs, 3))
        launch(
            summarise_runs, runs, 3 * size * n_obj, f, violation, points, unit, best, worst, gaps
        )
        return wrap(best), wrap(worst), wrap(gaps)

    def span(self, f: Tensor, member: Tensor) -> tuple[Tensor, Tensor]:
        runs, size, n_obj = f.shape
        least, most = np.empty((2, runs, n_obj))
        launch(span_runs, runs, 2 * size * n_obj, view(f), view(member), least, most)
        return wrap(least), wrap(most)

    def excess(self, f: Tensor, low: Tensor, high: Tensor, unit: Tensor) -> tuple[Tensor, Tensor]:
        runs, size, n_obj = f.shape
        below, above = np.empty((2, runs, size))
        arguments = (*views((f, low, high, unit)), below, above)
        launch(excess_runs, runs, 3 * size * n_obj, *arguments)
        return wrap(below), wrap(above)

    def rescale(self, f: Tensor, low: Tensor, width: Tensor) -> Tensor:
        runs, size, n_obj = f.shape
        places = np.empty((runs, size, n_obj), np.float32)
        arguments = (view(f), view(low), view(width), places)
        launch(rescale_runs, runs, 3 * size * n_obj, *arguments)
        return wrap(places)

    def product(self, a: Tensor, b: Tensor) -> Tensor:
        return quadratic.product(a, b)

    def pivot(
        self, gram: Tensor, start: Tensor, lower: Tensor, upper: Tensor, penalty: Tensor
    ) -> tuple[Tensor, Tensor]:
        return quadratic.pivot(gram, start, lower, upper, penalty)

    def select_by_niche(
        self,
        f: Tensor,
        standing: Tensor,
        frame: Frame,
        directions: Tensor,
        keys: Tensor,
        generation: int,
        precision: torch.dtype,
    ) -> tuple[Tensor, Frame]:
        runs, total, n_obj = f.shape
        picks = np.empty((runs, len(directions)), np.int64)
        updated = [part.copy() for part in views(frame)]
        inputs = views((f, standing, directions, directions.float(), keys))
        real = np.empty(0, np.float32 if precision == torch.float32 else np.float64)
        cost = total * (60 + total * n_obj // 16)
        launch(niche_runs, runs, cost, *inputs, generation, real, *updated, picks)
        return wrap(picks), Frame(*map(wrap, updated))

    def vary_by_difference(
        self,
        x: Tensor,
        keys: Tensor,
        generation: int,
        space: Space,
        operators: Operators,
        neighbourhoods: Neighbourhoods,
        scale_factor: float,
    ) -> Tensor:
        parents = view(x)
        children = np.empty_like(parents)
        runs, size, n_var = parents.shape
        launch(
            difference_runs,
            runs,
            size * (40 + 3 * n_var),
            parents,
            children,
            view(keys),
            generation,
            *views(space[:3]),
            view(neighbourhoods.members),
            threshold(neighbourhoods.probability),
            parents.dtype.type(scale_factor),
            threshold(operators.crossover_probability),
            parents.dtype.type(operators.mutation_index + 1),
            threshold(operators.mutation_probability),
        )
        return wrap(children)

    def replace_holders(
        self,
        f: Tensor,
        standing: Tensor,
        ideal: Tensor,
        weights: Tensor,
        keys: Tensor,
        generation: int,
        neighbourhoods: Neighbourhoods,
        limit: int,
    ) -> tuple[Tensor, Tensor]:
        size, n_obj = weights.shape
        holders, updated = np.empty((len(f), size), np.int64), view(ideal).copy()
        inputs = views((f, standing, weights, neighbourhoods.members, keys))
        settings = (generation, threshold(neighbourhoods.probability), min(limit, size))
        cost = size * (30 + size * n_obj // 5)
        launch(replace_runs, len(f), cost, *inputs, *settings, updated, holders)
        return wrap(holders), wrap(updated)
