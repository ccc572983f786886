"""The one loop: a batch of runs goes from generation to generation, whatever the algorithm."""

import warnings
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor

from torch_eral.algorithms.base import Algorithm, Search
from torch_eral.algorithms.descent import Differentiate, descend
from torch_eral.ops.population import Population
from torch_eral.results.settling import Yardstick, make_yardstick
from torch_eral.search.progress import Progress, record

RECORDS = 40  # points of history per set of preferences, so that memory stays flat


class Runs:
    """B runs on coded designs. Names, kinds of variable and checks are `Optimizer`'s business.

    ``sign [k]`` is -1 for maximised objectives, and ``first_designs`` are ``[B, N, n]``.
    """

    def __init__(
        self,
        algorithm: Algorithm[Any],
        search: Search,
        sign: Tensor,
        first_designs: Tensor,
        *,
        gradient_steps: int,
        differentiate: Differentiate,
    ) -> None:
        self.algorithm, self.search, self.sign = algorithm, search, sign
        self.gradient_steps, self._differentiate = gradient_steps, differentiate
        runs, self.size, _ = first_designs.shape
        self.progress = Progress(0, None, first_designs, False, search.keys.new_zeros(runs), ())
        self.warned = False

    @property
    def last_generation(self) -> int:
        return self.search.start + self.search.generations

    @property
    def done(self) -> bool:
        generation, state = self.progress[:2]
        return generation >= self.last_generation and state is not None

    def ask(self) -> Tensor:
        """A copy of the designs to evaluate, ``[B·N, n]``."""
        designs = self.progress.designs
        if designs is None:
            designs = self._offspring()
        self.progress = self.progress._replace(designs=designs, asked=True)
        return self.search.backend.hand_out(designs)

    def tell(self, f: Tensor, g: Tensor | None) -> None:
        """Take checked ``f [B·N, k]`` and ``g [B·N, c]``, in the user's sense.

        Everything is computed aside and assigned at once, so an interrupt tears nothing.
        """
        generation, state, x, _, failures, history, yardstick = self.progress
        assert x is not None
        search = self.search
        if f.dtype == torch.float64 != search.precision:
            search = replace(search, precision=f.dtype)
        f, violation, failures = search.backend.take_in(f, g, self.sign, failures)
        offspring = Population(x, f, violation)
        if state is None:
            state = self.algorithm.begin(search, offspring)
        else:
            generation += 1
            state = self.algorithm.advance(search, state, offspring, generation)
        stride = max(1, -(-search.generations // RECORDS))
        if (generation - search.start) % stride == 0 or generation == self.last_generation:
            yardstick = yardstick or _first_yardstick(search, offspring)
            history += (record(state.population, generation, yardstick),)
        self.search = search
        self.progress = Progress(generation, state, None, False, failures, history, yardstick)

    def steer(self, search: Search) -> None:
        """Pursue that search's levels from here on."""
        progress = self.progress
        if progress.state is not None:
            progress = progress._replace(state=self.algorithm.steer(search, progress.state))
        if progress.yardstick is not None:
            yardstick = make_yardstick(search.levels, progress.yardstick.unit)
            progress = progress._replace(yardstick=yardstick)
        self.search, self.progress = search, progress

    def conclude(self) -> tuple[Population, Tensor]:
        """The populations ``[B, N]`` to return now, and their scenarios ``[B]``."""
        generation, state = self.progress[:2]
        if state is None:
            raise ValueError("nothing is evaluated yet: call ask() and tell() first")
        failed, evaluated = self.count_failures()
        if failed and not self.warned:
            self.warned = True
            warnings.warn(
                f"{failed} of {evaluated} evaluations failed (NaN or infinity); "
                "they are left out of the answers",
                RuntimeWarning,
                stacklevel=3,
            )
        return self.algorithm.conclude(self.search, state, generation)

    def count_failures(self) -> tuple[int, int]:
        """Failed and all evaluations; an error if they are the same. Reads from the device."""
        failed = int(self.progress.failures.sum())
        evaluated = len(self.progress.failures) * self.size * (self.progress.generation + 1)
        if failed == evaluated:
            raise ValueError(
                f"all {evaluated} evaluations failed (NaN or infinity): check the function and "
                "the bounds, or give designs that work as initial="
            )
        return failed, evaluated

    def _offspring(self) -> Tensor:
        algorithm, search, state = self.algorithm, self.search, self.progress.state
        generation, steps = self.progress.generation + 1, self.gradient_steps
        x = algorithm.propose(search, state, generation)
        if steps and (rho := algorithm.gradient_rho) is not None:
            x = descend(search, state, x, generation, steps, rho, self._differentiate)
        return x


def _first_yardstick(search: Search, population: Population) -> Yardstick:
    least, most = search.backend.span(population.f, population.violation < torch.inf)
    return make_yardstick(search.levels, most - least)
