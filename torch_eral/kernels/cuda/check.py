"""The kernels against the torch backend on a small input, before `auto` trusts a device."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any

import torch
from torch import Tensor

from torch_eral.kernels.backend import Backend
from torch_eral.kernels.cuda.backend import TritonBackend
from torch_eral.ops.archive import Archive, archived, empty_archive
from torch_eral.ops.breeding import Breeders, Move, step_table
from torch_eral.ops.peeling import Aim
from torch_eral.ops.population import Population, total_violation
from torch_eral.ops.random import Stream, random_bits, seed_keys, unit_interval
from torch_eral.ops.scenario import Levels
from torch_eral.ops.scouting import Scouts
from torch_eral.ops.tolerance import Tolerance
from torch_eral.ops.variation import Operators, Space, blend_table, sample

SIZE, FRONT_SIZE, N_OBJ = 37, 10, 3  # the pool spans several warps, and its last front is cut
MUTATION_ULPS = 64  # exp and log differ in their last bits; all else must be equal


def first_difference(device: torch.device) -> str | None:
    """The operation whose kernels disagree with the torch backend, if there is one."""
    for backend, operation, arguments in _cases(device):
        found, expected = (_outcome(side, operation, arguments) for side in (backend, Backend()))
        if operation == "vary":
            same = (found - expected).abs().max() <= MUTATION_ULPS * torch.finfo(found.dtype).eps
        elif isinstance(found, Tensor):
            same = torch.equal(found, expected)
        else:
            same = all(map(torch.equal, found, expected))
        if not same:
            return operation
    return None


def _outcome(backend: Backend, operation: str, arguments: tuple[Any, ...]) -> Any:
    outcome = getattr(backend, operation)(*arguments)
    if not isinstance(outcome, Archive):
        return outcome
    rows = archived(outcome, SIZE)  # copied, and only the rows that are ever read
    return *rows.map(lambda part: part[rows.violation == 0]), outcome.admitted, outcome.tier


def _cases(device: torch.device) -> Iterator[tuple[Backend, str, tuple[Any, ...]]]:
    backend, keys = TritonBackend(), seed_keys([1, 2]).to(device)
    tensor = partial(torch.tensor, device=device)

    def uniform(draw: int, *shape: int) -> Tensor:
        return unit_interval(random_bits(keys, draw, Stream.INITIAL, *shape), torch.float64)

    coarse = (uniform(1, 2 * SIZE, N_OBJ) * 7).floor() / 7  # so that there are ties
    raw = coarse.masked_fill(uniform(2, 2 * SIZE, 1) < 0.1, math.nan)
    g = uniform(3, 2 * SIZE, 1) - tensor([0.9, 0.3]).view(2, 1, 1)  # the second run is short
    sign, failures = tensor([1, -1, 1], dtype=torch.float64), tensor([0, 5])
    marking = (total_violation(g), sign, failures, True)
    f, violation, _ = Backend().mark_failures(raw, *marking)
    aim = Aim(uniform(4, N_OBJ), uniform(5, N_OBJ) + 0.5, uniform(6, FRONT_SIZE, N_OBJ))
    levels, clock = Levels(uniform(8, N_OBJ) - 1, uniform(9, N_OBJ), False, None, None), tensor([3])

    for dtype in (torch.float32, torch.float64):
        bounds = tensor([[0, -1, -2], [1, 1, 2]], dtype=dtype)
        space = Space(bounds[0], bounds[1], tensor([False, False, True]))
        blend, steps = (table.to(device, dtype) for table in (blend_table(30), step_table(20)))
        operators = Operators(blend, 0.9, 20.0, 0.3, steps)
        x = sample(keys, 2 * SIZE, space)
        yield backend, "vary", (x[:, :SIZE], keys, 1, space, operators, FRONT_SIZE)
        yield backend, "mark_failures", (raw.to(dtype), *marking)
        halves = zip(*(part.chunk(2, 1) for part in (x, f, violation, g.double())), strict=True)
        parents, offspring = (Population(*half) for half in halves)
        scouts = Scouts(parents.head(FRONT_SIZE), aim, tensor([True, False]))
        breeders = Breeders(parents.x, scouts.population.x, scouts.out, FRONT_SIZE)
        yield backend, "breed", (breeders, keys, clock, space, operators, tuple(Move))
        yield backend, "replace_scouts", (scouts, offspring)
        lenient = (aim._replace(weights=uniform(6, SIZE, N_OBJ)), 0.001, dtype)
        tolerance = Tolerance(uniform(10), clock, range(1, 99))
        yield backend, "survive_leniently", (parents, offspring, *lenient, tolerance)
        yield backend, "admit", (empty_archive(parents), parents.head(5), offspring, levels, dtype)
        survival = (parents, offspring, aim, 0.001, dtype)
        yield backend, "survive", survival
        yield TritonBackend(peel_tile=64), "survive", survival
        yield backend, "undominated", (f.to(dtype), violation == 0) * 2
    chosen = torch.arange(4, device=device).repeat(2, 1)
    yield backend, "recentre", (uniform(7, SIZE, N_OBJ).float(), tensor([SIZE, 20]), chosen)
