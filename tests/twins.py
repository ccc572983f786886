"""Awkward inputs on which kernels are compared with the torch backend."""

import math

import pytest
import torch
from torch.utils._pytree import tree_map_only

from torch_eral.kernels.backend import Backend
from torch_eral.ops.archive import Archive, archived
from torch_eral.ops.breeding import Breeders, Move, step_table
from torch_eral.ops.peeling import Aim
from torch_eral.ops.population import Population
from torch_eral.ops.random import seed_keys
from torch_eral.ops.scenario import Levels
from torch_eral.ops.scouting import Scouts
from torch_eral.ops.tolerance import Tolerance
from torch_eral.ops.variation import Operators, Space, blend_table, sample

DEVICE = torch.device("cuda" if torch.cuda.is_available() else "cpu")
both_dtypes = pytest.mark.parametrize("dtype", [torch.float32, torch.float64], ids=str)


def uniform(seed, *shape):
    generator = torch.Generator().manual_seed(seed)
    return torch.rand(shape, generator=generator, dtype=torch.float64).to(DEVICE)


def strided(tensor):
    """The same values, with gaps between them in memory."""
    return torch.stack([tensor, tensor], -1)[..., 0]


def population(seed, rows, n_obj, dtype, feasible):
    """A run for each share in ``feasible``, with ties, duplicates, failed and skipped rows."""
    runs = len(feasible)
    f = (uniform(seed, runs, rows, n_obj) * 5).floor() / 5
    f[:, ::3] = uniform(seed + 1, runs, rows, n_obj)[:, ::3]
    f[:, rows // 2 :: 4] = f[:, :1].clone()
    violation = (uniform(seed + 2, runs, rows) * 4).ceil() / 3
    violation[violation > 1] = math.inf
    violation *= 1 + (uniform(seed + 3, runs, rows) < 0.3).double() * 1e-12  # lost in float32
    violation[uniform(seed + 4, runs, rows) < f.new_tensor(feasible).unsqueeze(1)] = 0
    f[(uniform(seed + 6, runs, rows) < 0.3) & (violation > 0) & (violation < math.inf)] = math.inf
    x, outputs = uniform(seed + 5, runs, rows, 3).to(dtype), uniform(seed + 7, runs, rows, 9)
    return Population(*map(strided, (x, f, violation, outputs)))


def aim_for(runs, front_size, n_obj):
    weights = uniform(7, 1, front_size, n_obj).expand(runs, -1, -1) * 0.9 + 0.1
    return Aim(uniform(8, runs, n_obj), uniform(9, runs, n_obj) + 0.5, strided(weights))


def variation_inputs(size, dtype):
    """Reals, integers (one of them binary) and a fixed variable."""
    lower = torch.tensor([0, -3, -4, 0, 2, 1, -1], dtype=dtype, device=DEVICE)
    upper = torch.tensor([1, 5, 7, 1, 2, 1.5, 0], dtype=dtype, device=DEVICE)
    space = Space(lower, upper, torch.tensor([0, 0, 1, 1, 0, 0, 0], device=DEVICE) > 0)
    keys = seed_keys([0, 2**64 - 1]).to(DEVICE)
    return strided(sample(keys, size, space)), keys, space


def flags(*values):
    return strided(torch.tensor(values, device=DEVICE) > 0)


def clock(generation):
    return torch.tensor([generation], device=DEVICE)


def breeding_inputs(size, n_scouts, dtype, *, out=(1, 1), generation=1, mutation=0.0, repeats=1):
    """The arguments of `breed`, with twins among the parents and variables on their bounds."""
    _, keys, space = variation_inputs(1, dtype)
    space = Space(*(part.repeat(repeats) for part in space[:3]))
    x = strided(sample(keys, size + n_scouts, space))
    x[:, ::5, ::2], x[:, 1::5, 1::2] = space.lower[::2], space.upper[1::2]
    x[1, : size // 2] = x[1, 0].clone()
    breeders = Breeders(x[:, :size], x[:, size:], flags(*out), max(1, size // 4))
    operators = Operators(blend_table(2).to(x), 0.7, 5.0, mutation, step_table(5).to(x))
    return breeders, keys, clock(generation), space, operators, tuple(Move)


def permutation_inputs(size, items, dtype, generation=1):
    """The arguments of `breed` for a real and two permutations, some of whose keys are equal."""
    _, keys, clock, _, *settings = breeding_inputs(2, 1, dtype, generation=generation)
    order = torch.tensor([1] * items + [0] + [2] * 3, dtype=torch.int32, device=DEVICE)
    space = Space((order * 0).to(dtype), (order * 0 + 1).to(dtype), order < 0, None, order)
    x = sample(keys, size + size // 2, space)
    x[1] = (x[1] * 6).round() / 6
    return Breeders(x[:, :size], x[:, size:], flags(0, 1), 1), keys, clock, space, *settings


def scouting_inputs(size, count, n_obj, dtype):
    """Scouts and their offspring, some of them infeasible or failed. Run 1's are not out."""
    feasible = [0.5, 0.8, 0.0]
    holders, offspring = (population(*p, n_obj, dtype, feasible) for p in ((0, count), (10, size)))
    offspring.f[:, size - count :: 4] = holders.f[:, ::4]
    offspring.violation[offspring.f[..., 0].isinf() & (offspring.violation == 0)] = 0.5
    return Scouts(holders, aim_for(3, count, n_obj), flags(1, 0, 1)), offspring


def lenience_inputs(size, n_obj, dtype, passed, start=1):
    """The arguments of `survive_leniently`, after that many of a period's 40 generations. At first
    the runs forgive some, no and every finite violation."""
    parents, offspring = (population(seed, size, n_obj, dtype, [0.2, 0.3, 0.0]) for seed in (0, 10))
    initial = strided(parents.f.new_tensor([1.0, 0.0, 1e9]))
    tolerance = Tolerance(initial, clock(start + passed), range(start, start + 40))
    return parents, offspring, aim_for(3, size, n_obj), 0.001, dtype, tolerance


def admission_inputs(size, n_parents, n_obj, dtype, admitted, seed=0):
    """The arguments of `admit`, for a ring of 3N rows. Run r can reach tier r; the last has seen
    a better tier than it is offered. Values lie on levels, and are exact in ``dtype``."""
    feasible = [0.0, 0.7, 0.9, 0.9, 1.0]
    ring, parents, offspring = (
        rows._replace(f=rows.f.to(dtype).double())
        for first, count in ((0, 3 * size), (10, n_parents), (20, size))
        for rows in [population(seed + first, count, n_obj, dtype, feasible)]
    )
    for rivals in (ring.f, parents.f):  # or a few rivals would match every child
        rivals.clamp_(max=1).add_(0.5)
        rivals[:, 1::2] = (
            offspring.f[:, 1::2]
            .clamp(max=1)
            .repeat(1, rivals.shape[1], 1)[:, : rivals.shape[1] // 2]
        )
    edge = torch.tensor(0.6, dtype=dtype).item()
    reservation, aspiration = ring.f.new_full((5, n_obj), math.inf), ring.f.new_ones(5, n_obj)
    reservation[:, 0] = ring.f.new_tensor([1, -1, edge, 1, 1])
    aspiration[:, 0] = ring.f.new_tensor([0, -2, -math.inf, edge, -1])
    tier = torch.tensor([0, 1, 1, 0, 3], device=DEVICE)
    x, f, _, outputs = ring.map(torch.Tensor.contiguous)
    kept = Archive(x, f, tier * 0 + admitted, tier, outputs)
    return kept, parents, offspring, Levels(aspiration, reservation, True, None, None), dtype


def readable(archive, size):
    """A copy of all that can be read of an archive."""
    rows = archived(archive, size)
    x, f, _, outputs = rows.map(lambda part: part[rows.violation == 0])
    return x, f, outputs, archive.admitted.clone(), archive.tier.clone()


def for_backend(backend, arguments):
    """A copy of the arguments, on a device that the backend runs on."""
    device = "cpu" if backend.name == "numba" else DEVICE
    return tree_map_only(torch.Tensor, lambda tensor: tensor.to(device, copy=True), arguments)


def assert_twin(operation, *arguments, backend, atol=0):
    if backend.name == "numba":
        arguments = tree_map_only(torch.Tensor, torch.Tensor.cpu, arguments)
    expected = getattr(Backend(), operation)(*arguments)
    found = getattr(backend, operation)(*arguments)
    torch.testing.assert_close(found, expected, rtol=0, atol=atol, equal_nan=True)
    return found


def without_newton_steps(monkeypatch):
    """Then which generations are plain does not depend on how the steps fare."""
    monkeypatch.setattr("torch_eral.algorithms.newton.passes.begin", lambda _, newton, *__: newton)


def share_every_launch(monkeypatch):
    """Every launch is shared out among threads, however small."""
    monkeypatch.setattr("torch_eral.kernels.cpu.launch.NANOSECONDS_PER_THREAD", 1)
    monkeypatch.setattr("torch_eral.kernels.cpu.launch.crowded", lambda: False)
    monkeypatch.setattr("numba.config.NUMBA_NUM_THREADS", 2)
    monkeypatch.setattr("torch_eral.kernels.cpu.launch._cores", lambda: 2)
    monkeypatch.setattr(torch, "get_num_threads", lambda: 2)
