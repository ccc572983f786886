"""Problems from ensembles and BoTorch models, and the examples."""

import runpy
from pathlib import Path

import numpy as np
import pytest
import torch
from botorch.models import GenericDeterministicModel, ModelList, ModelListGP, SingleTaskGP
from botorch.models.transforms.input import Normalize
from botorch.models.transforms.outcome import (
    Bilog,
    ChainedOutcomeTransform,
    Log,
    Power,
    Standardize,
)
from torch import nn
from torch.utils._python_dispatch import TorchDispatchMode

import torch_eral as te
from torch_eral.surrogates import from_botorch, from_ensemble

EXAMPLES = Path(__file__).parents[2] / "examples"
SQUARE = te.Problem(None, [0, 0], [1, 1], n_obj=2)
MIXED = te.Problem(None, [0, 0], [1, 1], n_obj=2, n_constraints=1, maximize=[False, True])


def designs(rows, seed=0):
    return torch.from_numpy(np.random.default_rng(seed).random((rows, 2)))


def outputs(x):
    return torch.stack([x[:, 0] + x[:, 1] ** 2, x[:, 0] - x[:, 1], x[:, 0] - 0.8], 1)


class Member(nn.Module):
    def __init__(self, factor):
        super().__init__()
        self.factor, self.dropout = nn.Parameter(torch.tensor(factor).double()), nn.Dropout()

    def forward(self, x):
        return self.dropout(outputs(x.mul_(self.factor))).split([2, 1], 1)


def one_model():
    return SingleTaskGP(designs(15), outputs(designs(15)))


def model_list():
    return ModelListGP(*(SingleTaskGP(designs(15), y) for y in outputs(designs(15)).split(1, 1)))


@pytest.mark.parametrize("kappa", [0, 2, -1.5, [1, 0.5, -2]])
def test_an_ensemble_is_made_worse_by_kappa_in_each_sense(kappa):
    factors, x = [0.5, 1.0, 1.25], designs(9, 1)
    members = [Member(factor) for factor in factors]
    predictions = np.stack([outputs(x * factor) for factor in factors])
    expected = predictions.mean(0) + np.multiply(kappa, [1, -1, 1]) * predictions.std(0, ddof=1)
    np.testing.assert_allclose(
        torch.cat(from_ensemble(members, MIXED, kappa=kappa)(x), 1), expected
    )
    assert all(member.dropout.training for member in members)


def test_members_that_agree_still_have_a_gradient():
    problem = from_ensemble([Member(1.0), Member(1.0)], MIXED, kappa=1)
    x = designs(4).requires_grad_()
    problem(x)[0][:, 1].sum().backward()
    assert x.grad.tolist() == [[1, -1]] * 4


def test_a_surrogate_keeps_the_description_but_not_the_true_front():
    true = te.get_problem("zdt1", n_var=3)
    true.chunk_size = 5
    surrogate = from_ensemble([nn.Linear(3, 2).half() for _ in range(2)], true, kappa=1)
    assert (surrogate.name, surrogate.front, surrogate.chunk_size) == ("surrogate of zdt1", None, 5)
    assert te.solve(surrogate, [0, 0], generations=2, gradient=0.2).feasible.all()


@pytest.mark.parametrize("make", [one_model, model_list])
def test_a_botorch_model_is_scored_by_its_own_posterior(make):
    model, x = make(), designs(150, 1)
    scored = torch.cat(from_botorch(model, MIXED, kappa=2)(x), 1)
    assert model.training
    posterior = model.posterior(x.unsqueeze(1))
    expected = posterior.mean + torch.tensor([2, -2, 2]) * posterior.variance.sqrt()
    torch.testing.assert_close(scored, expected.squeeze(1))


@pytest.mark.parametrize("joined", [ModelListGP, ModelList])
def test_a_model_with_several_sets_of_hyperparameters_is_scored_by_its_mixture(joined):
    saas = pytest.importorskip("botorch.models.map_saas", reason="this BoTorch has no such model")
    if not hasattr(saas, "EnsembleMapSaasSingleTaskGP"):
        pytest.skip("this BoTorch has no such model")
    with torch.random.fork_rng():
        torch.manual_seed(0)
        parts = [saas.EnsembleMapSaasSingleTaskGP(designs(9), y) for y in designs(9, 1).split(1, 1)]
    model, x = joined(*parts).eval(), designs(5, 4)
    posterior = ModelListGP(*parts).posterior(x)
    expected = posterior.mixture_mean + posterior.mixture_variance.sqrt()
    torch.testing.assert_close(from_botorch(model, SQUARE, kappa=1)(x), expected)


def test_a_deterministic_model_has_no_deviation():
    exact, x = GenericDeterministicModel(lambda x: x.square(), num_outputs=2), designs(5, 1)
    torch.testing.assert_close(from_botorch(exact, SQUARE, kappa=2)(x), x.square())
    mixed = ModelList(exact, model_list().models[2])
    torch.testing.assert_close(from_botorch(mixed, MIXED, kappa=2)(x)[0], x.square())


@pytest.mark.parametrize(("dtype", "unit"), [(torch.float64, 1e-7), (torch.float32, 1e-4)])
@pytest.mark.filterwarnings("ignore:The model inputs are of type torch.float32")
def test_small_outputs_keep_their_own_deviation(dtype, unit):
    def score(unit):
        x = designs(15).to(dtype)
        f, g = from_botorch(SingleTaskGP(x, outputs(x) * unit), MIXED, kappa=1)(designs(6, 1))
        return torch.cat([f, g], 1) / unit

    torch.testing.assert_close(score(unit), score(1), rtol=0, atol=1e-3)


@pytest.mark.parametrize(
    "transform",
    [
        Bilog(),
        Log(),
        Power(0.5),
        Power(2.0),
        ChainedOutcomeTransform(first=Bilog(), then=Standardize(2)),
    ],
)
@pytest.mark.filterwarnings("ignore:Data .* is not standardized")
def test_a_transformed_outcome_has_the_moments_of_its_samples(transform):
    model = SingleTaskGP(designs(12), designs(12) + 0.7, outcome_transform=transform)
    x = designs(4, 1).requires_grad_()
    with torch.random.fork_rng():
        torch.manual_seed(0)
        samples = model.posterior(x).rsample(torch.Size([40_000])).nan_to_num(0.0)
    scored = from_botorch(model, SQUARE, kappa=1)(x)
    torch.testing.assert_close(scored, samples.mean(0) + samples.std(0), rtol=0.02, atol=0)
    assert torch.autograd.grad(scored.sum(), x)[0].isfinite().all()


def test_a_surrogate_keeps_the_kinds_of_variable():
    variables = {"rate": te.Real(0.01, 1, log=True), "wall": te.Choice([0.25, 0.5, 1])}
    problem = te.Problem.from_variables(
        None, variables, {"a": "min", "b": "max"}, constraints=["c"]
    )
    surrogate = from_botorch(one_model().eval(), problem)
    frame = te.solve(surrogate, generations=3, pop_size=12)[0].to_frame()
    assert set(frame["wall"]) <= {0.25, 0.5, 1} and surrogate.constraint_names == ("c",)


def test_a_botorch_model_is_differentiable_and_left_alone():
    model = one_model().eval()
    problem = from_botorch(model, MIXED, kappa=1)
    result = te.solve(problem, [0.3, 0.7], [0.7, 0.2], generations=10, pop_size=12, gradient=0.25)
    assert result.feasible.all() and result.x.dtype == torch.float64
    assert all(parameter.grad is None for parameter in model.parameters())
    assert model.prediction_strategy is not None  # its caches survive the calls
    assert torch.autograd.gradcheck(problem, designs(3, 1).requires_grad_())


def test_no_tensor_grows_faster_than_the_rows():
    sizes = []

    class Sizes(TorchDispatchMode):
        def __torch_dispatch__(self, func, types, args=(), kwargs=None):
            result = func(*args, **kwargs or {})
            sizes.append(result.numel() if isinstance(result, torch.Tensor) else 0)
            return result

    problem = from_botorch(one_model().eval(), MIXED, kappa=1)
    with Sizes():
        problem(designs(2000))
    assert 2000 <= max(sizes) < 2000**2 / 10


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: from_ensemble(nn.Sequential(Member(1.0), Member(1.0)), MIXED), "list of modules"),
        (lambda: from_ensemble([Member(1.0)], MIXED), "at least 2"),
        (lambda: from_ensemble([Member(1.0), outputs], MIXED), "nn.Module"),
        (lambda: from_ensemble([Member(1.0), Member(1.0).half()], MIXED), "make them alike"),
        (lambda: from_ensemble([Member(1.0)] * 2, [0, 0]), "must be a Problem"),
        (lambda: from_ensemble([Member(1.0)] * 2, MIXED, kappa=[1, 1]), "3 of them"),
        (lambda: from_ensemble([Member(1.0)] * 2, MIXED, kappa=float("nan")), "finite"),
        (lambda: from_ensemble([Member(1.0)] * 2, SQUARE)(designs(4)), "n_constraints"),
        (lambda: from_botorch(Member(1.0), MIXED), "BoTorch model"),
        (lambda: from_botorch(one_model(), SQUARE), "has 3 outputs"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()


def example(name):
    return runpy.run_path(str(EXAMPLES / f"{name}.py"))["main"]


def test_the_learned_model_example():
    with torch.random.fork_rng():
        results = example("learned_model")(members=2, epochs=40, generations=25)
    assert [result.in_region.any().item() for result in results.values()] == [True, True]


def test_the_gradient_example():
    stepped, plain = example("gradient_steps")(n_var=200, generations=50)
    assert stepped.in_region.any() and not (plain.f[..., 1] < 0.45).any()


def test_the_expensive_example():
    result = example("expensive_loop")(budget=32)
    assert result.evaluations == 32 and result.scenario.item() == te.Scenario.IN_BOX


class ByName(nn.Module):
    def __init__(self, shift):
        super().__init__()
        self.shift = nn.Parameter(torch.tensor(shift).double())

    def forward(self, design):
        depth = design["depth"] + self.shift + design.get("load", 0)
        level = torch.stack([depth, -depth], 1)
        return {"cost": depth + design["wood"], "pH": 2 * depth, "level": level, "other": depth}


def test_members_work_by_name_and_kappa_pushes_towards_targets_and_limits():
    problem = te.Problem.from_variables(
        None,
        {"wood": te.Choice(["pine", "oak"]), "depth": te.Real(1, 5)},
        {"cost": "min", "pH": {"target": 7}},
        constraints={"level": {"min": -4, "max": 4}},
    )
    members, x = [ByName(-1.0), ByName(0.0), ByName(1.0)], {"wood": ["oak"], "depth": [2.0]}
    f, g = from_ensemble(members, problem, kappa=1)(x)
    assert f.tolist() == [[4, 5]] and g.tolist() == [[-7, -1, -1, -7]]
    assert from_ensemble(members, problem, kappa=-2)(x)[0].tolist() == [[1, 0]]
    options = {"generations": 2, "pop_size": 8, "backend": "torch"}
    result = te.solve(from_ensemble(members, problem), context={"load": [0, 2]}, **options)
    load = torch.tensor([0, 2]).view(2, 1, 1)
    torch.testing.assert_close(result.outputs["pH"], 2 * (result.x[..., 1] + load))


def test_a_botorch_models_outputs_are_in_their_own_units_and_may_be_named():
    variables, senses = {"u": te.Real(0, 1), "v": te.Real(0, 1)}, {"a": "min", "b": "max"}
    problem = te.Problem.from_variables(None, variables, senses, constraints={"c": {"min": 2}})
    model, x = GenericDeterministicModel(outputs, num_outputs=3), designs(4)
    assert torch.equal(from_botorch(model, problem)(x)[1], 2 - outputs(x)[:, 2:])
    f, g = from_botorch(model, problem, outputs=["c", "b", "a"])(x)
    assert torch.equal(f, outputs(x)[:, [2, 1]]) and torch.equal(g, 2 - outputs(x)[:, :1])


def test_a_model_of_a_problem_file_predicts_the_broken_limits_as_it_did_in_earlier_releases():
    problem = te.Problem.from_file(EXAMPLES / "filter" / "filter.toml")
    model = GenericDeterministicModel(lambda x: x / 1000 - 2, num_outputs=4)
    x = torch.tensor([[1000, 2200, 10, 1], [4700, 1000, 22, 15]], dtype=torch.float64)
    with pytest.warns(RuntimeWarning, match="name them in outputs="):
        f, g = from_botorch(model, problem)(x)
    assert torch.allclose(torch.cat([f, g], 1), x / 1000 - 2)


@pytest.mark.parametrize("mode", ["train", "eval"])
def test_a_verdict_is_called_a_prediction_and_counts_designs_outside_the_data(mode):
    x = 10 + designs(60)
    x = x[(x - 10.5).norm(dim=1) > 0.4]  # a ring
    model = getattr(SingleTaskGP(x, x, input_transform=Normalize(2)), mode)()
    problem = from_botorch(model, te.Problem(None, [9, 9], [11, 11], n_obj=2))
    tried = torch.cat([x[:2] + 0.01, x.new_tensor([[10.5, 10.5], [9.8, 10.5]])])
    assert problem.outside_data(tried).tolist() == [False, False, True, True]
    result = te.solve(problem, [0, 0], [20, 20], generations=3, pop_size=8, backend="torch")
    assert "predict" in result[0].verdict and "outside" in result[0].verdict
    members = [Member(1.0), Member(1.1)]
    assert from_ensemble(members, MIXED).outside_data is None
    assert from_ensemble(members, MIXED, trained_on=x).outside_data(tried)[2:].all()
