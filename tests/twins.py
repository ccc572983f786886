"""Awkward inputs on which kernels are compared with the torch backend."""

import math

import pytest
import torch
from torch.utils._pytree import tree_map_only

from torch_eral.kernels.backend import Backend
from torch_eral.ops.peeling import Aim
from torch_eral.ops.population import Population
from torch_eral.ops.random import seed_keys
from torch_eral.ops.variation import Space, sample

DEVICE = torch.device("cuda" if torch.cuda.is_available() else "cpu")
both_dtypes = pytest.mark.parametrize("dtype", [torch.float32, torch.float64], ids=str)


def uniform(seed, *shape):
    generator = torch.Generator().manual_seed(seed)
    return torch.rand(shape, generator=generator, dtype=torch.float64).to(DEVICE)


def strided(tensor):
    """The same values, with gaps between them in memory."""
    return torch.stack([tensor, tensor], -1)[..., 0]


def population(seed, rows, n_obj, dtype, feasible):
    """A run for each share in ``feasible``, with ties, duplicates and failed evaluations."""
    runs = len(feasible)
    f = (uniform(seed, runs, rows, n_obj) * 5).floor() / 5
    f[:, ::3] = uniform(seed + 1, runs, rows, n_obj)[:, ::3]
    f[:, rows // 2 :: 4] = f[:, :1].clone()
    violation = (uniform(seed + 2, runs, rows) * 4).ceil() / 3
    violation[violation > 1] = math.inf
    violation *= 1 + (uniform(seed + 3, runs, rows) < 0.3).double() * 1e-12  # lost in float32
    violation[uniform(seed + 4, runs, rows) < f.new_tensor(feasible).unsqueeze(1)] = 0
    return Population(*map(strided, (uniform(seed + 5, runs, rows, 3).to(dtype), f, violation)))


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


def assert_twin(operation, *arguments, backend, atol=0):
    if backend.name == "numba":
        arguments = tree_map_only(torch.Tensor, torch.Tensor.cpu, arguments)
    expected = getattr(Backend(), operation)(*arguments)
    found = getattr(backend, operation)(*arguments)
    torch.testing.assert_close(found, expected, rtol=0, atol=atol)
    return found
