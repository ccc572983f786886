"""The Triton backend: allocates the outputs and picks each kernel's launch shape."""

from dataclasses import dataclass

import torch
from torch import Tensor

from torch_eral.kernels.backend import Backend
from torch_eral.kernels.cuda import decoding
from torch_eral.kernels.cuda.archive import admit_runs
from torch_eral.kernels.cuda.breeding import breed_tiles
from torch_eral.kernels.cuda.dominance import undominated_tiles
from torch_eral.kernels.cuda.launch import float_bits, launch, power_of_two, tiles
from torch_eral.kernels.cuda.peeling import peel_runs, trim_runs
from torch_eral.kernels.cuda.population import clean_runs, take_tiles
from torch_eral.kernels.cuda.reversal import reverse_rows
from torch_eral.kernels.cuda.scouting import scout_tiles
from torch_eral.kernels.cuda.subset import recentre_runs, tie_tiles
from torch_eral.kernels.cuda.tolerance import forgive_tiles
from torch_eral.kernels.cuda.variation import vary_tiles
from torch_eral.kernels.cuda.violations import violation_runs
from torch_eral.ops.archive import Archive
from torch_eral.ops.breeding import Breeders, Move, packed
from torch_eral.ops.decoding import Codebook, Pins
from torch_eral.ops.limits import Limits
from torch_eral.ops.peeling import Aim
from torch_eral.ops.population import Population
from torch_eral.ops.random import threshold
from torch_eral.ops.scenario import Levels
from torch_eral.ops.scouting import Scouts
from torch_eral.ops.subset import Recentred, member_table
from torch_eral.ops.tolerance import Tolerance
from torch_eral.ops.variation import Operators, Space
from torch_eral.ops.violations import OutputsSeen

ELEMENTS, ROWS = 256, 128  # per program of 128 threads, where a lane has a number or a whole row
WARP = 32  # threads
RESIDENT_BYTES = 2**16  # of a run's offsets: a quarter of a multiprocessor's registers
REGISTERS = 168  # per thread; left to itself, the assembler spills a few to fit more programs


@dataclass(frozen=True)
class TritonBackend(Backend):
    """Peeling holds a pool of up to ``peel_tile`` rows in registers, and tiles a larger one."""

    name = "triton"

    peel_tile: int = 1024

    def decode(self, codes: Tensor, book: Codebook) -> Tensor:
        return decoding.decode(codes, book)

    def restore_pinned(self, codes: Tensor, x: Tensor, pins: Pins) -> Tensor:
        return decoding.restore_pinned(codes, x, pins)

    def vary(
        self,
        x: Tensor,
        keys: Tensor,
        generation: int,
        space: Space,
        operators: Operators,
        front_size: int,
    ) -> Tensor:
        runs, size, n_var = x.shape
        children = x.new_empty(x.shape)
        launch(
            vary_tiles,
            runs * tiles(size * n_var, ELEMENTS),
            *(x, children, keys, *space[:3], operators.blend),
            *(size, n_var, front_size, generation),
            threshold(operators.crossover_probability),
            threshold(operators.mutation_probability),
            float_bits(operators.mutation_index + 1),
            TILE=ELEMENTS,
        )
        return children

    def breed(
        self,
        breeders: Breeders,
        keys: Tensor,
        generation: Tensor,
        space: Space,
        operators: Operators,
        moves: tuple[Move, ...],
    ) -> Tensor:
        (x, scouts, out, leaders), (runs, size, n_var) = breeders, breeders.population.shape
        children, n_scouts = x.new_empty(x.shape), scouts.shape[1]
        columns = 8 if n_var <= 64 else ELEMENTS  # a wide design has a program to itself
        launch(
            breed_tiles,
            runs * tiles(size, ELEMENTS // columns),
            *(x, scouts, out, children, keys, generation, *space[:3]),
            *(operators.blend, operators.steps, size, n_scouts, n_var, leaders, packed(moves)),
            threshold(operators.crossover_probability),
            threshold(operators.mutation_probability),
            TILE=ELEMENTS // columns,
            COLUMNS=columns,
            maxnreg=REGISTERS,
        )
        if space.order is not None:
            tensors = (x, scouts, out, children, keys, generation, space.order)
            sizes = (size, n_scouts, n_var, packed(moves))
            launch(reverse_rows, runs * size, *tensors, *sizes, TILE=WARP, num_warps=1)
        return children

    def replace_scouts(self, scouts: Scouts, offspring: Population) -> Population:
        (holders, aim, out), (runs, count, n_obj) = scouts, scouts.population.f.shape
        picks = holders.f.new_empty((runs, count), dtype=torch.int64)
        arguments = (*holders[1:3], *offspring[1:3], *aim, out, picks, count, offspring.f.shape[1])
        launch(scout_tiles, runs * tiles(count, ROWS), *arguments, K=n_obj, TILE=ROWS)
        return _take(holders, offspring, picks)

    def survive_leniently(
        self,
        parents: Population,
        offspring: Population,
        aim: Aim,
        rho: float,
        precision: torch.dtype,
        tolerance: Tolerance,
    ) -> Population:
        (initial, generation, period), (runs, size) = tolerance, parents.violation.shape
        older, newer = initial.new_empty(runs, size), initial.new_empty(runs, size)
        launch(
            forgive_tiles,
            runs * tiles(size, ROWS),
            *(*parents[1:3], *offspring[1:3], initial, generation, older, newer),
            *(size, parents.f.shape[2], period.stop - 1, float_bits(1 / len(period))),
            TILE=ROWS,
        )
        ranked = parents._replace(violation=older), offspring._replace(violation=newer)
        return _take(parents, offspring, self._picks(*ranked, aim, rho, size, precision))

    def admit(
        self,
        kept: Archive,
        parents: Population,
        offspring: Population,
        levels: Levels,
        precision: torch.dtype,
    ) -> Archive:
        (runs, size, n_var), (_, capacity, n_obj) = offspring.x.shape, kept.f.shape
        count, tier = kept.admitted.new_empty(2, runs)
        launch(
            admit_runs,
            runs,
            *(*kept[:4], _outputs(kept), *parents[1:3], *offspring[:3], _outputs(offspring)),
            *(levels.aspiration, levels.reservation, count, tier),
            *(parents.f.shape[1], size, capacity, n_var, _n_outputs(kept, offspring)),
            K=n_obj,
            TILE=ROWS,
            maxnreg=REGISTERS,
        )
        return kept._replace(admitted=count, tier=tier)

    def scaled_violations(
        self, f: Tensor, outputs: Tensor, limits: Limits, seen: OutputsSeen
    ) -> tuple[Tensor, OutputsSeen]:
        runs, size, n_outputs = outputs.shape
        violation = seen.scale.new_empty(runs, size)
        nearest, least = seen.scale.new_empty(2, runs, n_outputs)
        tensors = (f, outputs, *limits, *seen, violation, nearest, least)
        launch(violation_runs, runs, *tensors, size, f.shape[2], n_outputs, TILE=ROWS)
        return violation, OutputsSeen(seen.scale, nearest, least)

    def mark_failures(
        self,
        f: Tensor,
        violation: Tensor | None,
        sign: Tensor,
        failures: Tensor,
        keep_skipped: bool,
    ) -> tuple[Tensor, Tensor, Tensor]:
        runs, size, n_obj = f.shape
        out = sign.new_empty(f.shape), sign.new_empty(runs, size), failures.new_empty(runs)
        constrained, excess = violation is not None, sign if violation is None else violation
        arguments = (f, excess, sign, failures, *out, size, int(keep_skipped))
        launch(clean_runs, runs, *arguments, K=n_obj, CONSTRAINED=constrained, TILE=ROWS)
        return out

    def peel(
        self,
        parents: Population,
        offspring: Population,
        aim: Aim,
        rho: float,
        count: int,
        precision: torch.dtype,
    ) -> tuple[Population, Tensor]:
        picks = self._picks(parents, offspring, aim, rho, count, precision)
        return _take(parents, offspring, picks), picks

    def survive(
        self,
        parents: Population,
        offspring: Population,
        aim: Aim,
        rho: float,
        precision: torch.dtype,
    ) -> Population:
        (runs, size, n_obj), added = parents.f.shape, offspring.f.shape[1]
        front_size = aim.weights.shape[1]
        count = min(size + -size % front_size, size + added)
        picks = self._picks(parents, offspring, aim, rho, count, precision)
        if count == size:
            return _take(parents, offspring, picks)
        scratch, kept = picks.new_empty(picks.shape, dtype=precision), picks.new_empty(runs, size)
        launch(
            trim_runs,
            runs,
            *(parents.f, parents.violation, offspring.f, offspring.violation, *aim),
            *(scratch, picks, kept, size, added, front_size, count, float_bits(rho)),
            K=n_obj,
            maxnreg=REGISTERS,
        )
        return _take(parents, offspring, kept)

    def undominated(
        self, points: Tensor, valid: Tensor, rivals: Tensor, rival_valid: Tensor
    ) -> Tensor:
        runs, size, n_obj = points.shape
        out = valid.new_empty(runs, size)
        arguments = (points, valid, rivals, rival_valid, out, size, rivals.shape[1])
        launch(undominated_tiles, runs * tiles(size, ROWS), *arguments, K=n_obj, TILE=ROWS)
        return out

    def recentre(self, points: Tensor, filled: Tensor, chosen: Tensor) -> Recentred:
        (runs, size, n_obj), width = points.shape, chosen.shape[1]
        owners, distances = chosen.new_empty(runs, 2 * size), points.new_empty(runs, 2 * size)
        arguments = (points, chosen, owners, distances, size, width)
        launch(tie_tiles, runs * tiles(size, ROWS), *arguments, K=n_obj, TILE=ROWS)
        members = member_table(owners, filled, width)
        found = Recentred(
            chosen=chosen.clone(memory_format=torch.contiguous_format),
            loss=points.new_empty(runs, width),
            worst=chosen.new_empty(runs, width),
            gain=points.new_empty(runs, width),
        )
        tensors = (points, members, distances, *found)
        launch(recentre_runs, runs, *tensors, size, width, K=n_obj, num_warps=8, maxnreg=REGISTERS)
        return found

    def _picks(
        self,
        parents: Population,
        offspring: Population,
        aim: Aim,
        rho: float,
        count: int,
        precision: torch.dtype,
    ) -> Tensor:
        (runs, size, n_obj), added = parents.f.shape, offspring.f.shape[1]
        fitting = max(32, RESIDENT_BYTES // (power_of_two(n_obj) * precision.itemsize))
        tile = min(max(128, power_of_two(size + added)), fitting, self.peel_tile)
        resident = size + added <= tile
        lengths = [aim.weights.numel(), 0 if resident else runs * (1 + n_obj) * (size + added)]
        rounded, scratch = aim.weights.new_empty(sum(lengths), dtype=precision).split(lengths)
        picks = parents.f.new_empty((runs, count), dtype=torch.int64)
        launch(
            peel_runs,
            runs,
            *(parents.f, parents.violation, offspring.f, offspring.violation, *aim),
            *(rounded, scratch, picks, size, added, aim.weights.shape[1], count, float_bits(rho)),
            K=n_obj,
            TILE=tile,
            RESIDENT=resident,
            num_warps=4 if tile <= 256 else 8,
            maxnreg=REGISTERS if tile <= 256 else 255,  # eight warps of those fit only once anyway
        )
        return picks


def _outputs(rows: Population | Archive) -> Tensor:
    """Without outputs, a kernel needs some pointer of their type, which it never follows."""
    return rows.f if rows.outputs is None else rows.outputs


def _n_outputs(*sides: Population | Archive) -> int:
    return min(0 if rows.outputs is None else rows.outputs.shape[2] for rows in sides)


def _take(parents: Population, offspring: Population, picks: Tensor) -> Population:
    (runs, count), (_, size, n_var), n_obj = picks.shape, parents.x.shape, parents.f.shape[2]
    taken = parents.map(lambda part: part.new_empty(runs, count, *part.shape[2:]))
    n_outputs = _n_outputs(parents, offspring)
    launch(
        take_tiles,
        runs * tiles(count * (n_var + n_obj + 1 + n_outputs), ELEMENTS),
        picks,
        *(part for rows in (parents, offspring, taken) for part in (*rows[:3], _outputs(rows))),
        *(size, offspring.x.shape[1], count, n_var, n_obj, n_outputs),
        TILE=ELEMENTS,
    )
    return taken
