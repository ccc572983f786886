"""The weight adaptations and their protocol, and the invariants of the paper's other algorithms."""

import dataclasses
import warnings
from functools import partial

import numpy as np
import pytest
import torch
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist
from torch.utils._pytree import tree_map_only

import torch_eral as te
from torch_eral.algorithms import ERAL, AdaptERAL, AdaWERAL
from torch_eral.algorithms.adaptive.adapt import least_scattered
from torch_eral.algorithms.adaptive.adaw import thin
from torch_eral.algorithms.base import Search
from torch_eral.ops import population

VARIANTS = ["adapt-eral", "adaw-eral", "cnsga3", "cmoead-de"]
ZDT1 = te.get_problem("zdt1", n_var=4)
BOX = ([0.3, 0.2], [0.6, 0.5])
SMALL = {"pop_size": 10, "generations": 50, "seeds": range(3)}


def awkward(n_obj):
    """Constrained, with an integer, and failing in part of the space."""

    def fn(x):
        u = x.narrow(1, 0, 1)
        f = torch.cat([(u - i / (n_obj - 1)).square() for i in range(n_obj)], 1)
        f = f + 0.1 * x.narrow(1, 1, 1)
        return f.masked_fill(x.narrow(1, 2, 1) > 0.8, torch.nan), 0.4 - x.narrow(1, 2, 1)

    return te.Problem(
        fn, [0, 0, 0], [1, 3, 1], n_obj=n_obj, n_constraints=1, integer=[False, True, False]
    )


@pytest.fixture(autouse=True)
def _failures_are_expected():
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*evaluations failed")
        yield


def test_least_scattered_is_the_plain_greedy_rule():
    points = np.random.default_rng(0).random((60, 3), dtype=np.float32)
    useful = torch.ones(1, 60, dtype=torch.bool)
    _, removed = least_scattered(torch.from_numpy(points)[None], useful, 40)
    left = list(range(60))
    for row in removed:
        scattering = np.sort(cdist(points[left], points[left]))[:, 1:4].prod(1)
        assert scattering[left.index(int(row))] < 1.005 * scattering.min()
        left.remove(int(row))


def test_thinning_takes_the_urgent_then_the_crowded():
    line = torch.tensor([0, 0.01, 0.02, 0.25, 0.5, 0.51, 0.75, 1, 0.9, 0.37])
    points, rows = torch.stack([line, 1 - line], 1)[None], torch.arange(10)[None]
    kept = thin(points, rows != 9, (rows == 8).long(), 5)
    assert (line[kept[0]] * 4).round().tolist() == [0, 1, 2, 3, 4]


@pytest.mark.parametrize("algorithm", VARIANTS[:2])
def test_adapting_evens_out_a_disconnected_front(algorithm):
    problem = te.get_problem("dtlz7", n_obj=3, n_var=5)
    front = problem.front(1000).numpy()
    low, width = front.min(0), np.ptp(front, axis=0)

    def gap(name):
        box = (low - 0.05 * width, low + 1.05 * width)
        runs = te.solve(problem, *box, seeds=range(5), algorithm=name, generations=200).f[0]
        return np.median([KDTree(f.numpy() / width).query(front / width)[0].mean() for f in runs])

    assert gap(algorithm) < 0.9 * gap("eral")


def test_an_adaptation_is_called_once_and_cannot_touch_the_search():
    calls = []

    def vandal(snapshot):
        calls.append((snapshot.generation, snapshot.f.shape, snapshot.weights.shape))
        with pytest.raises(dataclasses.FrozenInstanceError):
            snapshot.f = None
        weights = snapshot.weights.clone()
        for value in vars(snapshot).values():
            if isinstance(value, torch.Tensor):
                value.zero_()
        return weights

    spoilt, clean = (
        te.solve(ZDT1, *BOX, algorithm=ERAL(adaptation=code), **SMALL)
        for code in (vandal, lambda snapshot: snapshot.weights.numpy())
    )
    assert calls == [(32, (3, 40, 2), (3, 10, 2))]
    assert torch.equal(spoilt.x, clean.x)
    assert torch.equal(spoilt.scenario, clean.scenario)


def test_returned_weights_steer_the_search():
    def prefer_the_first(snapshot):
        return torch.tensor([2e300, 1e299], dtype=torch.float64).expand_as(snapshot.weights)

    plain, bent = (
        te.solve(ZDT1, *BOX, algorithm=algorithm, pop_size=10, generations=200).f[0, 0, :, 0]
        for algorithm in (ERAL(), ERAL(adaptation=prefer_the_first))
    )
    assert bent.max() < plain.median()


@pytest.mark.parametrize(
    ("code", "error", "words"),
    [
        (lambda s: None, TypeError, "must return the weights"),
        (lambda s: s.weights[0], ValueError, r"shape \[10, 2\]: return \[3, 10, 2\]"),
        (lambda s: s.weights > 0, TypeError, "real numbers"),
        (lambda s: s.weights * 0, ValueError, r"0.0 at \[0, 0, 0\]"),
        (lambda s: -s.weights, ValueError, "positive and finite"),
        (lambda s: s.weights / 0, ValueError, "returned inf"),
        (lambda s: s.weights * torch.nan, ValueError, "returned nan"),
    ],
)
def test_wrong_weights_are_refused_and_nothing_is_lost(code, error, words):
    with pytest.raises(error, match=words) as caught:
        te.solve(ZDT1, *BOX, algorithm=ERAL(adaptation=code), **SMALL)
    assert caught.value.optimizer.result().generations == 31


def test_bad_parameters_are_named():
    with pytest.raises(TypeError, match="adaw-eral"):
        ERAL(adaptation="adaw")
    with pytest.raises(ValueError, match="share"):
        AdaptERAL(share=2)


def test_a_checkpoint_asks_for_the_adaptation_again(tmp_path):
    algorithm, path = ERAL(adaptation=lambda snapshot: snapshot.weights), tmp_path / "run"
    te.Optimizer(ZDT1, *BOX, algorithm=algorithm).save(path)
    with pytest.raises(ValueError, match="your own adaptation"):
        te.Optimizer.load(path, ZDT1)
    assert te.Optimizer.load(path, ZDT1, algorithm=algorithm).generation == 0


@pytest.mark.parametrize("backend", ["torch", "numba"])
@pytest.mark.parametrize("algorithm", VARIANTS)
def test_a_run_belongs_to_its_seed(algorithm, backend, tmp_path, monkeypatch):
    problem, path = awkward(3), tmp_path / "run"
    options = {"algorithm": algorithm, "backend": backend, "pop_size": 13, "generations": 30}
    aspiration, reservation = [[-2] * 3, [0, None, 0]], [[-1] * 3, [0.6, 0.6, None]]
    batch = te.solve(problem, aspiration, reservation, seeds=range(3), **options)
    monkeypatch.setattr(population, "CHUNK_ELEMENTS", 100)
    options |= {"seeds": 2, "checkpoint": path}
    alone = (problem, aspiration[1], reservation[1])
    te.solve(*alone, callback=lambda optimizer: optimizer.generation == 18, **options)
    assert torch.equal(te.solve(*alone, **options).x[0, 0], batch.x[1, 2])
    assert batch.feasible.all()
    assert torch.equal(batch.x[..., 1], batch.x[..., 1].round())


@pytest.mark.parametrize("backend", ["torch", "numba"])
@pytest.mark.parametrize(
    "algorithm", [*VARIANTS, AdaptERAL(n_weights=3, share=1), AdaWERAL(n_weights=1, normalize=True)]
)
def test_tiny_searches_and_steering(algorithm, backend):
    for n_obj, generations in ((2, 0), (2, 1), (7, 2), (3, 9)):
        problem = awkward(n_obj)
        options = {"algorithm": algorithm, "backend": backend, "generations": generations}
        optimizer = te.Optimizer(problem, [0] * n_obj, None, pop_size=4, seeds=range(4), **options)
        for _ in range(2):
            while not optimizer.done:
                optimizer.tell(*problem(optimizer.ask()))
            result = optimizer.result()
            optimizer.set_preferences(None, [0.5] * n_obj)
        assert result.generations == 2 * generations
        f, g = problem(result.x)
        torch.testing.assert_close(result.f, f, equal_nan=True)
        assert torch.equal(result.feasible, (g[..., 0] <= 0) & f.isfinite().all(-1))


@pytest.mark.parametrize("algorithm", VARIANTS)
def test_nothing_feasible_gives_the_least_violation(algorithm):
    problem = te.Problem(lambda x: (x, 2 - x[:, :1]), [0, 0], [1, 1], n_obj=2, n_constraints=1)
    result = te.solve(problem, *BOX, algorithm=algorithm, **SMALL)
    assert (result.scenario == 0).all()
    assert result.violation.max() < 1.05


@pytest.mark.parametrize("algorithm", VARIANTS)
def test_no_generation_reads_from_the_device(algorithm):
    """Tensors on the meta device have no values to read."""
    options = {"algorithm": algorithm, "backend": "torch", "pop_size": 4, "generations": 2}
    optimizer = te.Optimizer(ZDT1, *BOX, **options)
    optimizer.tell(ZDT1(optimizer.ask()))
    hollow = partial(tree_map_only, torch.Tensor, lambda tensor: tensor.to("meta"))
    search = Search(**hollow(vars(optimizer.runs.search)))
    state = hollow(optimizer.runs.progress.state)
    for generation in (1, 2):
        x = optimizer.runs.algorithm.propose(search, state, generation)
        offspring = state.population._replace(x=x)
        state = optimizer.runs.algorithm.advance(search, state, offspring, generation)
    assert state.population.x.is_meta
