"""The hot operations in plain torch. Other backends replace them one by one."""

from collections.abc import Callable

import torch
from torch import Tensor

from torch_eral.kernels.fast_path import FastPath
from torch_eral.ops import (
    archive,
    boxes,
    breeding,
    decoding,
    decomposition,
    dominance,
    history,
    niching,
    peeling,
    population,
    quadratic,
    scouting,
    subset,
    thinning,
    variation,
    violations,
)
from torch_eral.ops.archive import Archive
from torch_eral.ops.breeding import Breeders, Move
from torch_eral.ops.decoding import Codebook, Pins
from torch_eral.ops.decomposition import Neighbourhoods
from torch_eral.ops.history import Yardstick
from torch_eral.ops.limits import Limits
from torch_eral.ops.niching import Frame
from torch_eral.ops.peeling import Aim
from torch_eral.ops.population import Population, join
from torch_eral.ops.scenario import Levels
from torch_eral.ops.scouting import Scouts
from torch_eral.ops.subset import Recentred
from torch_eral.ops.tolerance import Tolerance, forgive
from torch_eral.ops.variation import Operators, Space
from torch_eral.ops.violations import OutputsSeen


class Backend:
    """Each method has the contract and the shapes of the function in `ops` that it calls."""

    name = "torch"
    # Operations whose kernels may differ in the last bits, since they use exp and log.
    inexact: tuple[str, ...] = ("vary", "vary_by_difference")
    # A faster way through plain generations than one operation at a time, if there is one.
    fast_path: Callable[..., FastPath | None] | None = None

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
        return variation.vary(x, keys, generation, space, operators, front_size)

    def breed(
        self,
        breeders: Breeders,
        keys: Tensor,
        generation: Tensor,
        space: Space,
        operators: Operators,
        moves: tuple[Move, ...],
    ) -> Tensor:
        return breeding.breed(breeders, keys, generation, space, operators, moves)

    def replace_scouts(self, scouts: Scouts, offspring: Population) -> Population:
        return scouting.replace_scouts(scouts, offspring)

    def survive_leniently(
        self,
        parents: Population,
        offspring: Population,
        aim: Aim,
        rho: float,
        precision: torch.dtype,
        tolerance: Tolerance,
    ) -> Population:
        """`survive` with N offspring and N weights, where small violations are forgiven."""
        pool = join(parents, offspring)
        forgiven = pool._replace(violation=forgive(pool, tolerance))
        return pool.take(peeling.peel(forgiven, aim, rho, parents.x.shape[1], precision))

    def admit(
        self,
        kept: Archive,
        parents: Population,
        offspring: Population,
        levels: Levels,
        precision: torch.dtype,
    ) -> Archive:
        """``precision`` holds every ``f`` exactly, so a kernel may compare in it."""
        return archive.admit(kept, parents, offspring, levels)

    def measure_violations(
        self, f: Tensor, outputs: Tensor, limits: Limits, seen: OutputsSeen | None, scaled: bool
    ) -> tuple[Tensor, OutputsSeen]:
        """`scaled_violations`, or unless ``scaled`` the plain sums in the user's own units."""
        seen = seen or violations.first_seen(outputs, limits)
        found, seen = self.scaled_violations(f, outputs, limits, seen)
        return found if scaled else population.total_violation(limits.excess(outputs)), seen

    def scaled_violations(
        self, f: Tensor, outputs: Tensor, limits: Limits, seen: OutputsSeen
    ) -> tuple[Tensor, OutputsSeen]:
        return violations.scaled_violations(f, outputs, limits, seen)

    def mark_failures(
        self,
        f: Tensor,
        violation: Tensor | None,
        sign: Tensor,
        failures: Tensor,
        keep_skipped: bool,
    ) -> tuple[Tensor, Tensor, Tensor]:
        return population.mark_failures(f, violation, sign, failures, keep_skipped)

    def peel(
        self,
        parents: Population,
        offspring: Population,
        aim: Aim,
        rho: float,
        count: int,
        precision: torch.dtype,
    ) -> tuple[Population, Tensor]:
        """The picked rows, and their indices ``[B, count]`` in parents and offspring joined."""
        pool = join(parents, offspring)
        picks = peeling.peel(pool, aim, rho, count, precision)
        return pool.take(picks), picks

    def undominated(
        self, points: Tensor, valid: Tensor, rivals: Tensor, rival_valid: Tensor
    ) -> Tensor:
        return dominance.undominated(points, valid, rivals, rival_valid)

    def thin(self, points: Tensor, valid: Tensor, count: int) -> tuple[Tensor, Tensor]:
        return thinning.thin(points, valid, count)

    def recentre(self, points: Tensor, filled: Tensor, chosen: Tensor) -> Recentred:
        return subset.recentre(points, filled, chosen)

    def take(self, pool: Population, index: Tensor) -> Population:
        return pool.take(index)

    def span(self, f: Tensor, member: Tensor) -> tuple[Tensor, Tensor]:
        return population.span(f, member)

    def excess(self, f: Tensor, low: Tensor, high: Tensor, unit: Tensor) -> tuple[Tensor, Tensor]:
        return boxes.excess(f, low, high, unit)

    def rescale(self, f: Tensor, low: Tensor, width: Tensor) -> Tensor:
        return boxes.rescale(f, low, width)

    def summarise(self, pool: Population, yardstick: Yardstick) -> tuple[Tensor, Tensor, Tensor]:
        return history.summarise(pool, yardstick)

    def hand_out(self, x: Tensor) -> Tensor:
        """A copy of ``x [B, N, n]`` as ``[B·N, n]``, which the objective may overwrite."""
        return x.flatten(0, 1).clone()

    def receive(
        self,
        x: Tensor,
        f: Tensor,
        violation: Tensor | None,
        outputs: Tensor | None,
        sign: Tensor,
        failures: Tensor,
        keep_skipped: bool = False,
    ) -> tuple[Population, Tensor]:
        """The designs ``x [B, N, n]`` as a population, and the new counts of ``failures [B]``.

        ``f [B·N, k]`` and ``outputs [B·N, m]`` are as the objective returned them, and
        ``violation [B, N]`` is float64. See `ops.population.mark_failures`.
        """
        runs, size, _ = x.shape
        f = f.detach().reshape(runs, size, -1)
        f, violation, failures = self.mark_failures(f, violation, sign, failures, keep_skipped)
        if outputs is not None:
            by_run = outputs.detach().reshape(runs, size, outputs.shape[-1])
            outputs = by_run.to(torch.float64, copy=True, memory_format=torch.contiguous_format)
        return Population(x, f, violation, outputs), failures

    def survive(
        self,
        parents: Population,
        offspring: Population,
        aim: Aim,
        rho: float,
        precision: torch.dtype,
    ) -> Population:
        """The next population ``[B, N]``, front by front: lines 6 to 20 of Algorithm 1."""
        size, front_size = parents.x.shape[1], aim.weights.shape[1]
        count = min(size + -size % front_size, size + offspring.x.shape[1])
        peeled, picks = self.peel(parents, offspring, aim, rho, count, precision)
        if count == size:
            return peeled
        return peeling.trim_last_front(peeled, picks, aim, rho, size, precision)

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
        return niching.select_by_niche(f, standing, frame, directions, keys, generation, precision)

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
        return decomposition.vary_by_difference(
            x, keys, generation, space, operators, neighbourhoods, scale_factor
        )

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
        return decomposition.replace_holders(
            f, standing, ideal, weights, keys, generation, neighbourhoods, limit
        )
