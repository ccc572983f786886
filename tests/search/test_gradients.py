"""Gradient steps, and the ASF as a loss."""

import math

import numpy as np
import pytest
import torch
from pymoo.decomposition.asf import ASF
from scipy.special import logsumexp

import torch_eral as te
from torch_eral.algorithms.registry import ALGORITHMS

N_VAR = 60
LEVELS = ([0.2, 0.2], [0.8, 0.8])
VARIANTS = [name for name, kind in ALGORITHMS.items() if kind().gradient_rho is not None]


def excess(x, target=0.3):
    return (x[..., 1:] - target).square().sum(-1)


def bowl(x, target=0.3):
    """The front is f1 + f2 = 1, where all variables but the first are at the target."""
    return torch.stack([x[:, 0], 1 - x[:, 0]], 1) + excess(x, target).unsqueeze(1)


def problem_of(fn=bowl, upper=(1,) * N_VAR, **options):
    return te.Problem(fn, [0] * N_VAR, upper, n_obj=2, **options)


def search(problem, levels=LEVELS, **options):
    return te.solve(
        problem, *levels, **{"pop_size": 16, "generations": 40, "gradient": 0.25} | options
    )


@pytest.mark.parametrize("algorithm", VARIANTS)
def test_steps_beat_twice_the_generations_without(algorithm):
    stepped = search(problem_of(), algorithm=algorithm)
    plain = search(problem_of(), algorithm=algorithm, gradient=0, generations=80)
    assert excess(stepped.x).median() < excess(plain.x).median() / 10


@pytest.mark.parametrize("algorithm", ["focused-eral", "eral"])
def test_passes_are_counted_as_the_function_saw_them(algorithm):
    rows = {False: 0, True: 0}

    def counted(x):
        rows[x.requires_grad] += len(x)
        return bowl(x)

    result = search(problem_of(counted), generations=5, algorithm=algorithm)
    assert rows == {False: result.evaluations, True: result.gradient_evaluations}
    assert f"{rows[True]} gradient passes" in str(result)


def test_maximising_the_negative_is_the_same_search():
    sign = torch.tensor([1.0, -1.0])
    turned = problem_of(lambda x: bowl(x) * sign, maximize=[False, True])
    assert torch.equal(search(turned, ([0.2, -0.2], [0.8, -0.8])).x, search(problem_of()).x)


def test_every_design_keeps_to_bounds_and_integers():
    integer = [False] * 30 + [True] * 30
    target = torch.tensor([2.0] * 29 + [7.2] * 30)  # beyond the bound, and between two integers
    upper = torch.tensor([1.0] * 30 + [20.0] * 30)

    def guarded(x):
        assert ((x >= 0) & (x <= upper)).all() and torch.equal(x[:, 30:], x[:, 30:].round())
        return bowl(x, target)

    x = search(problem_of(guarded, upper, integer=integer), ([30, 30], [31, 31]), generations=100).x
    assert (x[..., 1:30] > 0.99).float().mean() > 0.8
    assert (x[..., 30:] == 7).float().mean() > 0.8


def test_steps_reach_a_small_feasible_set_and_then_its_best_edge():
    problem = problem_of(lambda x: (bowl(x), excess(x, 0.4).unsqueeze(1) - 0.1), n_constraints=1)
    result = search(problem, ([0.4, 0.4], [1, 1]), generations=160)
    least = (0.1 * math.sqrt(N_VAR - 1) - math.sqrt(0.1)) ** 2
    assert result.feasible.all()
    assert least <= excess(result.x).median() < 1.25 * least
    assert not search(problem, ([0.4, 0.4], [1, 1]), gradient=0).feasible.any()


@pytest.mark.parametrize("poison", [math.nan, math.inf])
def test_a_non_finite_gradient_leaves_the_child_of_crossover(poison):
    def poisoned(x):
        if x.requires_grad:
            x.register_hook(lambda grad: grad.index_fill(1, torch.tensor([5]), poison))
        return bowl(x)

    options = {"generations": 10, "algorithm": "eral"}
    plain = search(problem_of(), gradient=0, **options)
    assert torch.equal(search(problem_of(poisoned), **options).x, plain.x)
    # A Newton step goes on with the other slopes.
    assert (search(problem_of(poisoned)).x[..., 6:] - 0.3).abs().median() < 1e-3


def test_failed_evaluations_do_not_spoil_the_other_steps():
    problem = problem_of(lambda x: bowl(x) + 0 * (0.6 - x[:, 1:2]).sqrt())
    with pytest.warns(RuntimeWarning, match="failed"):
        result = search(problem, seeds=range(9))
    assert result.x.isfinite().all() and excess(result.x).median() < 0.02  # near 2 without steps


@pytest.mark.parametrize(
    ("problem", "message"),
    [
        (problem_of(None), "needs a differentiable fn"),
        (te.Problem.from_numpy(lambda x: x, [0, 0], [1, 1], n_obj=2), "needs a differentiable fn"),
        (problem_of(lambda x: bowl(x).detach()), "no gradient"),
        (problem_of(lambda x: x.numpy()[:, :2]), "leaves torch"),
        (problem_of(lambda x: bowl(x.detach()) * torch.ones(2, requires_grad=True)), "no gradient"),
        (
            problem_of(lambda x: torch.stack([x[:, 0], excess(x).detach()], 1)),
            "'f2' has no gradient",
        ),
    ],
)
def test_a_function_without_a_gradient_is_refused(problem, message):
    with pytest.raises(ValueError, match=f"{message}.*gradient=0"):
        search(problem)


def test_a_constant_objective_is_not_mistaken_for_a_detached_one():
    problem = problem_of(lambda x: torch.stack([excess(x), (x[:, 0] - 2).relu()], 1))
    assert excess(search(problem, ([0, 0], [1, 1])).x).min() < 0.05


@pytest.mark.parametrize(
    "options", [{"gradient": 1.5}, {"gradient": -0.1}, {"algorithm": "cnsga3"}]
)
def test_bad_options_are_refused(options):
    with pytest.raises(ValueError, match="gradient"):
        search(problem_of(), **options)


def test_no_grad_and_chunks_change_nothing():
    expected = search(problem_of(), seeds=[0, 1], generations=8).x
    with torch.no_grad():
        assert torch.equal(search(problem_of(), seeds=[0, 1], generations=8).x, expected)
    assert torch.equal(search(problem_of(chunk_size=3), seeds=[0, 1], generations=8).x, expected)
    with torch.inference_mode(), pytest.raises(ValueError, match="use no_grad"):
        search(problem_of())


@pytest.mark.parametrize("backend", ["torch", "numba"])
def test_a_run_has_the_same_bits_in_any_batch(backend):
    problem = problem_of(lambda x: (bowl(x), excess(x, 0.4).unsqueeze(1) - 3), n_constraints=1)
    alone = search(problem, seeds=7, generations=15, backend=backend)
    pairs = ([[0, 0.5], LEVELS[0]], [[0.3, 2], LEVELS[1]])
    batched = search(problem, pairs, seeds=[1, 2, 7], generations=15, backend=backend)
    assert torch.equal(alone.x[0, 0], batched.x[1, 2])


def test_ask_and_tell_across_a_save_and_load_equals_solve(tmp_path):
    problem, path = problem_of(), tmp_path / "run.npz"
    optimizer = te.Optimizer(problem, *LEVELS, pop_size=16, generations=8, gradient=0.25)
    while not optimizer.done:
        x = optimizer.ask()
        assert not x.requires_grad
        optimizer.save(path)
        optimizer = te.Optimizer.load(path, problem)
        optimizer.tell(bowl(x))
    assert torch.equal(optimizer.result().x, search(problem, generations=8).x)


def test_the_asf_agrees_with_pymoo_and_its_smooth_form_with_scipy():
    rng = np.random.default_rng(0)
    f, point, weights = rng.normal(size=(20, 4)), rng.normal(size=4), rng.uniform(0.1, 1, 4)
    expected = ASF().do(f, 1 / weights, utopian_point=point).ravel()
    terms = weights * (f - point)
    values = te.asf(torch.tensor(f), point, weights, rho=0.1)
    np.testing.assert_allclose(values, expected + 0.1 * terms.sum(1))
    smooth = te.smooth_asf(torch.tensor(f), point, weights, rho=0, temperature=0.3)
    np.testing.assert_allclose(smooth, 0.3 * logsumexp(terms / 0.3, 1))
    assert (expected <= smooth.numpy()).all() and (
        smooth.numpy() <= expected + 0.3 * np.log(4)
    ).all()


@pytest.mark.parametrize("function", [te.asf, te.smooth_asf])
def test_the_asf_broadcasts_and_is_differentiable_in_every_argument(function):
    generator = torch.Generator().manual_seed(0)
    arguments = [
        torch.rand(*shape, generator=generator, dtype=torch.float64, requires_grad=True)
        for shape in ((5, 1, 3), (3,), (4, 3))
    ]
    assert function(*arguments).shape == (5, 4)
    assert torch.autograd.gradcheck(function, arguments)


@pytest.mark.parametrize("reference", [[0, 0], torch.zeros(2, dtype=torch.float16)])
def test_the_smooth_asf_does_not_overflow_in_half_precision(reference):
    f = torch.tensor([2000.0, 1.0], dtype=torch.float16, requires_grad=True)
    loss = te.smooth_asf(f, reference, torch.ones(2, dtype=torch.float16), rho=0)
    loss.backward()
    assert loss.item() == pytest.approx(2000) and f.grad.tolist() == [1, 0]


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        (([1.0, 2.0], [0, 0], [1, 1]), {}, "f must be"),
        ((torch.ones(2), [0], [1, 1]), {}, "reference has shape"),
        ((torch.ones(2), [0, None], [1, 1]), {}, "reference must hold numbers"),
        ((torch.ones(2), [0, 0], 1), {}, "weights has shape"),
        ((torch.ones(2), [0, 0], [1, 1]), {"temperature": 0}, "temperature"),
        ((torch.ones(2), [0, 0], [1, 1]), {"rho": -1}, "rho"),
    ],
)
def test_bad_asf_arguments_are_refused(arguments, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        te.smooth_asf(*arguments, **options)
