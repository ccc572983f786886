"""`kernels.fast_path.FastPath` on NumPy arrays."""

from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from torch_eral.kernels.cpu import calls
from torch_eral.kernels.cpu.calls import Arrays, as_population, view, views
from torch_eral.kernels.cpu.launch import Call, prepare
from torch_eral.kernels.fast_path import Settings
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

    breed: list[Call]
    clean: Call
    forgive: Call | None
    select: tuple[Call, ...]


def _copied(arrays: Arrays) -> Arrays:
    return tuple([array.copy() for array in arrays])


class NumbaFastPath:
    """A generation reads one set of buffers, writes the other, and only then counts as done. So
    an interrupt leaves the last whole generation. Views of the search's tensors hold, since nothing
    else may touch those on the fast path."""

    def __init__(
        self,
        settings: Settings,
        population: Population,
        scouts: Scouts,
        archive: Archive,
        failures: Tensor,
    ) -> None:
        self.generations, self.generation = settings.generations, settings.generations.start - 1
        self._bred = self.generation
        self._archive = archive
        rows, scouting, tally = map(views, (population, scouts.population, archive[2:4]))
        first, second = (
            _Buffers(_copied(rows), _copied(scouting), _copied(tally), failures.numpy().copy())
            for _ in range(2)
        )
        self._buffers = first, second
        runs, size, n_obj = population.f.shape
        offspring = calls.rows_like(first.population, size)
        raw, excess = np.empty((runs, size, n_obj)), np.zeros((runs, size))
        self._offspring, self._excess = offspring, excess
        self._rows, self._raw = offspring[0].reshape(runs * size, -1), raw.reshape(-1, n_obj)
        picks = np.empty((runs, size), np.int64)

        precision = settings.precision
        sign, out = views((settings.sign, scouts.out))
        tolerance, forgiven = settings.tolerance, np.empty((2, runs, size))
        aim, scout_aim, levels = map(views, (settings.aim, scouts.aim, settings.levels[:2]))

        ring, ring_outputs = views(archive[:2]), view(archive.outputs)

        def generation(old: _Buffers, new: _Buffers) -> _Generation:
            breeding = (
                settings.keys,
                settings.space,
                settings.operators,
                settings.leaders,
                settings.moves,
            )
            kept = (*ring, *old.tally, ring_outputs)
            cleaned = (*offspring[1:3], new.failures)
            ranked, forgive = (old.population, offspring), None
            if tolerance is not None and (initial := tolerance.initial.numpy()).any():
                forgive = calls.forgive(*ranked, initial, tolerance.period, forgiven)
                ranked = (*old.population[:2], forgiven[0]), (*offspring[:2], forgiven[1])
            select = [
                calls.admit(kept, old.population, offspring, levels, precision, new.tally),
                calls.peel(*ranked, aim, settings.rho, precision, picks),
                calls.gather(old.population, offspring, picks, new.population),
            ]
            if out.any():
                select.append(
                    calls.replace_scouts(old.scouts, offspring, scout_aim, out, new.scouts)
                )
            return _Generation(
                calls.breed((old.population[0], old.scouts[0], out), offspring[0], *breeding),
                calls.clean(raw, excess, sign, old.failures, settings.keep_skipped, cleaned),
                forgive,
                tuple(select),
            )

        self._kernels = generation(first, second), generation(second, first)
        # A kernel that is not to be had must show now, and not halfway through a generation.
        breed, clean, forgive, select = self._kernels[0]
        for call in filter(None, (*breed, forgive)):
            prepare(call, 0)
        for call in (clean, *select):
            prepare(call)

    @property
    def asked(self) -> bool:
        return self._bred > self.generation

    def ask(self) -> Any:
        generation = self.generation + 1
        if self._bred < generation:
            for call in self._kernels[self.generation & 1].breed:
                call(generation)
            self._bred = generation
        return self._rows.copy()

    def tell(self, f: Any, violation: Any, outputs: Any) -> None:
        self._raw[...] = f
        if violation is not None:
            self._excess[...] = violation
        if outputs is not None:
            self._offspring[3][...] = outputs.reshape(self._offspring[3].shape)
        _, clean, forgive, select = self._kernels[self.generation & 1]
        clean()
        if forgive is not None:
            forgive(self.generation + 1)
        for call in select:
            call()
        self.generation += 1

    def designs(self) -> Tensor:
        return torch.from_numpy(self._offspring[0])

    def population(self) -> Population:
        return as_population(self._current.population)

    def scouts(self) -> Population:
        return as_population(self._current.scouts)

    def archive(self) -> Archive:
        admitted, tier = map(torch.from_numpy, self._current.tally)
        return self._archive._replace(admitted=admitted, tier=tier)

    def failures(self) -> Tensor:
        return torch.from_numpy(self._current.failures)

    @property
    def _current(self) -> _Buffers:
        return self._buffers[self.generation & 1]
