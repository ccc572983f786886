"""`kernels.cycle.Cycle` on NumPy arrays."""

from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from torch_eral.kernels.cpu import calls
from torch_eral.kernels.cpu.calls import Arrays
from torch_eral.kernels.cpu.launch import Call
from torch_eral.kernels.cycle import Course
from torch_eral.ops.archive import Archive
from torch_eral.ops.population import Population
from torch_eral.ops.scouting import Scouts


class _Buffers(NamedTuple):
    """What a generation changes, besides the archive's rows."""

    population: Arrays
    scouts: Arrays
    tally: Arrays  # the archive's count and tier
    failures: Any


class _Generation(NamedTuple):
    """The kernels that lead from one set of buffers to the other."""

    breed: Call
    clean: Call
    forgive: Call | None
    select: tuple[Call, ...]


def _copies(*tensors: Tensor) -> Arrays:
    """Views could go stale: torch moves a tensor's memory to share it with another process."""
    return tuple(tensor.numpy().copy() for tensor in tensors)


class NumbaCycle:
    """A generation reads one set of buffers, writes the other, and only then counts as done. So
    an interrupt leaves the last whole generation."""

    def __init__(
        self,
        course: Course,
        population: Population,
        scouts: Scouts,
        archive: Archive,
        failures: Tensor,
    ) -> None:
        self.generations, self.generation = course.generations, course.generations.start - 1
        self._bred = self.generation
        self._ring = archive.x.numpy(), archive.f.numpy()
        given = (population, scouts.population, archive[2:])
        first, second = (
            _Buffers(*(_copies(*part) for part in given), *_copies(failures)) for _ in range(2)
        )
        self._buffers = first, second
        runs, size, n_obj = population.f.shape
        offspring = calls.rows_like(first.population, size)
        raw, excess = np.empty((runs, size, n_obj)), np.zeros((runs, size))
        self._designs, self._flat = offspring[0], (raw, excess)
        picks = np.empty((runs, size), np.int64)

        operators, precision = course.operators, course.precision
        keys, sign, out = _copies(course.keys, course.sign, scouts.out)
        tolerance, forgiven = course.tolerance, np.empty((2, runs, size))
        space, tables = _copies(*course.space), _copies(operators.blend, operators.steps)
        aim, scout_aim, levels = (_copies(*p) for p in (course.aim, scouts.aim, course.levels[:2]))

        def generation(old: _Buffers, new: _Buffers) -> _Generation:
            settings = (keys, space, tables, operators, course.leaders, course.moves)
            kept = (*self._ring, *old.tally)
            ranked, forgive = (old.population, offspring), None
            if tolerance is not None and tolerance.initial.any():
                (initial,) = _copies(tolerance.initial)
                forgive = calls.forgive(*ranked, initial, tolerance.period, forgiven)
                ranked = (*old.population[:2], forgiven[0]), (*offspring[:2], forgiven[1])
            select = [
                calls.admit(kept, old.population, offspring, levels, precision, new.tally),
                calls.peel(*ranked, aim, course.rho, precision, picks),
                calls.gather(old.population, offspring, picks, new.population),
            ]
            if out.any():
                select.append(
                    calls.replace_scouts(old.scouts, offspring, scout_aim, out, new.scouts)
                )
            return _Generation(
                calls.breed((old.population[0], old.scouts[0], out), offspring[0], *settings),
                calls.clean(raw, excess, sign, old.failures, (*offspring[1:], new.failures)),
                forgive,
                tuple(select),
            )

        self._kernels = generation(first, second), generation(second, first)

    @property
    def asked(self) -> bool:
        return self._bred > self.generation

    def ask(self) -> Any:
        generation = self.generation + 1
        if self._bred < generation:
            self._kernels[self.generation & 1].breed(generation)
            self._bred = generation
        return self._designs.reshape(-1, self._designs.shape[2]).copy()

    def tell(self, f: Any, violation: Any) -> None:
        raw, excess = self._flat
        raw.reshape(f.shape)[...] = f
        if violation is not None:
            excess[...] = violation
        _, clean, forgive, select = self._kernels[self.generation & 1]
        clean()
        if forgive is not None:
            forgive(self.generation + 1)
        for call in select:
            call()
        self.generation += 1

    def designs(self) -> Tensor:
        return torch.from_numpy(self._designs)

    def population(self) -> Population:
        return Population(*map(torch.from_numpy, self._current.population))

    def scouts(self) -> Population:
        return Population(*map(torch.from_numpy, self._current.scouts))

    def archive(self) -> Archive:
        return Archive(*map(torch.from_numpy, (*self._ring, *self._current.tally)))

    def failures(self) -> Tensor:
        return torch.from_numpy(self._current.failures)

    @property
    def _current(self) -> _Buffers:
        return self._buffers[self.generation & 1]
