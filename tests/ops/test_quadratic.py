"""The product and the solver of quadratic programmes, against NumPy and SciPy."""

import numpy as np
import pytest
import torch
from scipy.optimize import minimize

from torch_eral.kernels.cpu import quadratic as compiled
from torch_eral.ops import quadratic


def programmes(seed, count=30, rows=9, n_var=5):
    """Some have equalities, repeated rows, or constraints that contradict each other."""
    rng = np.random.default_rng(seed)
    a = rng.normal(size=(count, rows, n_var))
    a[::3, 1] = -2 * a[::3, 0]
    lower = rng.normal(-1, 1, (count, rows))
    upper = lower + rng.choice([0, 1, 3, np.inf], lower.shape)
    lower[rng.random(lower.shape) < 0.3] = -np.inf
    free = 2 * rng.normal(size=(count, n_var))
    start, penalty = (a @ free[..., None])[..., 0], rng.choice([0.5, 5, 50], lower.shape)
    return a, free, [*map(torch.tensor, (a @ a.transpose(0, 2, 1), start, lower, upper, penalty))]


@pytest.mark.parametrize("shape", [(3, 4, 1, 2), (2, 1, 37, 1), (5, 7, 12, 9)])
def test_the_product_is_numpys_and_has_the_same_bits_everywhere(shape):
    count, rows, inner, width = shape
    rng = np.random.default_rng(0)
    a, b = rng.normal(size=(count, rows, inner)), rng.normal(size=(count, inner, width))
    found = quadratic.product(torch.tensor(a), torch.tensor(b))
    assert np.allclose(found, a @ b, rtol=0, atol=1e-13)
    assert torch.equal(found, compiled.product(torch.tensor(a), torch.tensor(b)))


@pytest.mark.parametrize("seed", range(4))
def test_the_kernel_has_the_bits_of_the_definition_in_any_batch(seed):
    arguments = programmes(seed)[2]
    together = quadratic.pivot(*arguments)
    assert all(map(torch.equal, together, compiled.pivot(*arguments)))
    alone = quadratic.pivot(*(part[7:8] for part in arguments))
    assert all(torch.equal(one[0], many[7]) for one, many in zip(alone, together, strict=True))


def test_no_step_of_slsqp_has_a_lower_penalised_cost():
    a, free, arguments = programmes(5)
    multipliers, values = (part.numpy() for part in compiled.pivot(*arguments))
    lower, upper, penalty = (part.numpy().clip(-1e3, 1e3) for part in arguments[2:])
    for i in range(len(a)):
        step, n_var = free[i] - multipliers[i] @ a[i], free.shape[1]
        assert np.allclose(a[i] @ step, values[i], atol=1e-9)

        def cost(z, i=i, n_var=n_var):
            return np.square(z[:n_var] - free[i]).sum() / 2 + penalty[i] @ z[n_var:]

        def slack(z, i=i, n_var=n_var):
            rows = a[i] @ z[:n_var]
            return np.r_[upper[i] + z[n_var:] - rows, rows + z[n_var:] - lower[i], z[n_var:]]

        start = np.r_[np.zeros(n_var), np.full(len(lower[i]), 9.0)]
        rules = {"type": "ineq", "fun": slack}
        best = minimize(cost, start, method="SLSQP", constraints=rules, tol=1e-9)
        excess = np.maximum(values[i] - upper[i], lower[i] - values[i]).clip(0)
        assert cost(np.r_[step, excess]) == pytest.approx(best.fun, rel=1e-5, abs=1e-5)
