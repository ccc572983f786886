"""The loop for expensive objectives."""

import math
import random
from pathlib import Path

import numpy as np
import pytest
import torch

import torch_eral as te
from torch_eral.surrogates import ExpensiveOptimizer, proposal, solve_expensive

LEVELS = ([0.2, 0.2], [0.7, 0.7])


@pytest.fixture(autouse=True)
def short_searches(monkeypatch):
    monkeypatch.setattr(proposal, "GENERATIONS", 10)


def bowl(x):
    """The front is f1 + f2 = 1, at x2 = 0.3."""
    return torch.stack([x[:, 0], 1 - x[:, 0]], 1) + 3 * (x[:, 1:] - 0.3).square()


class Simulator:
    """Remembers the designs it finished, and can raise in place of one of them."""

    def __init__(self, fn=bowl, error=None, after=None):
        self.fn, self.error, self.after, self.seen = fn, error, after, []

    def __call__(self, x):
        if len(self.seen) == self.after:
            self.after = None
            raise self.error
        self.seen += x.tolist()
        return self.fn(x)


def problem_of(fn=bowl, upper=(1, 1), **options):
    return te.Problem(fn, [0, 0], upper, n_obj=2, **options)


def test_the_region_is_filled_evenly_with_true_and_distinct_evaluations(tmp_path):
    simulator = Simulator()
    states = (torch.get_rng_state().tolist(), np.random.get_state()[1].tolist(), random.getstate())
    with torch.no_grad():
        result = solve_expensive(problem_of(simulator), *LEVELS, budget=37)
    assert states[0] == torch.get_rng_state().tolist()
    assert states[1:] == (np.random.get_state()[1].tolist(), random.getstate())
    assert result.x[0, 0].tolist() == simulator.seen
    assert result.evaluations == len(set(map(tuple, simulator.seen))) == 37
    assert torch.equal(result.f[0, 0], bowl(result.x[0, 0].float()).double())
    answer = result[0, 0]
    good = answer.f[answer.in_region & (answer.f.sum(1) < 1.005), 0]
    assert answer.scenario == te.Scenario.IN_BOX and len(good) >= 15
    assert torch.cat([torch.tensor([0.3]), good, torch.tensor([0.7])]).diff().max() < 0.06
    result.save(tmp_path / "result.npz")
    assert str(te.Result.load(tmp_path / "result.npz")) == str(result)
    result.to_csv(tmp_path / "result.csv")
    assert len((tmp_path / "result.csv").read_text().splitlines()) == len(answer) + 1


def test_constraints_senses_integers_open_levels_and_tiny_units_together():
    def fn(x):
        f = bowl(x / torch.tensor([1, 10])) * torch.tensor([1e-12, -1])
        return f, 0.45 - x[:, :1]

    problem = problem_of(
        fn, (1, 10), n_constraints=1, maximize=[False, True], integer=[False, True]
    )
    result = solve_expensive(problem, [None, -0.2], [0.7e-12, None], budget=30)
    assert torch.equal(result.x[..., 1], result.x[..., 1].round())
    x = result[0, 0].x[result[0, 0].in_region]
    assert (x[:, 1] == 3).sum() >= 10 and 0.45 <= x[:, 0].min() < 0.48


def test_pairs_share_the_budget():
    result = solve_expensive(problem_of(), [[0, 0.6], [0.6, 0]], [[0.3, 1], [1, 0.3]], budget=24)
    assert result.x.shape == (2, 1, 24, 2) and (result.in_region[..., 10:].sum(-1) >= 5).all()


def test_the_loop_learns_where_evaluations_fail():
    problem = problem_of(lambda x: bowl(x).masked_fill(x[:, :1] > 0.45, math.nan))
    with pytest.warns(RuntimeWarning, match="true evaluations failed"):
        result = solve_expensive(problem, *LEVELS, budget=30)
    assert result.evaluations == 30 and result.feasible[0, 0, 10:].sum() >= 14
    assert result[0, 0].f.isfinite().all() and result[0, 0].in_region.sum() >= 6


def test_a_function_that_always_fails_does_not_get_the_whole_budget():
    simulator = Simulator(lambda x: x * math.nan)
    with pytest.raises(ValueError, match="all 30 evaluations failed"):
        solve_expensive(problem_of(simulator), *LEVELS, budget=200)
    assert len(simulator.seen) == 30


def test_a_small_integer_space_ends_the_loop_once_it_is_exhausted():
    simulator = Simulator(lambda x: bowl(x / 3))
    solve_expensive(problem_of(simulator, (3, 3), integer=True), *LEVELS, budget=50)
    assert sorted(simulator.seen) == [[i, j] for i in range(4) for j in range(4)]


def test_fixed_variables_constant_outputs_and_repeated_data_can_be_fitted():
    def fn(x):
        return bowl(x), torch.tensor([[-1.0, -math.inf]]).expand(len(x), 2)

    x = torch.tensor([[0.1, 0], [0.1, 0], [0.9, 0]])
    problem = problem_of(fn, (1, 0), n_constraints=2)
    result = solve_expensive(problem, [0.5, 0.5], [1, 1], budget=6, start_size=5, data=(x, *fn(x)))
    assert result.in_region[0, 0, 5:].sum() >= 3


def test_data_replaces_the_start_and_costs_no_budget():
    x = np.random.default_rng(0).random((20, 2))
    simulator, data = Simulator(), (x, bowl(torch.from_numpy(x)).numpy())
    result = solve_expensive(problem_of(simulator), *LEVELS, budget=5, data=data)
    assert result.evaluations == len(simulator.seen) == 5
    assert np.array_equal(result.x[0, 0, :20], x) and result.in_region[0, 0, 20:].sum() >= 4


@pytest.fixture
def uninterrupted():
    return solve_expensive(problem_of(), *LEVELS, budget=16, seed=5).x


def test_interrupts_in_the_middle_of_batches_lose_and_repeat_nothing(tmp_path, uninterrupted):
    simulator, path = Simulator(), tmp_path / "run.npz"
    problem, options = problem_of(simulator), {"budget": 16, "seed": 5, "checkpoint": path}
    for simulator.error, after in ((KeyboardInterrupt, 3), (OSError, 13)):
        simulator.after = after
        with pytest.raises(simulator.error) as caught:
            solve_expensive(problem, *LEVELS, **options)
        for kept in (caught.value.optimizer, ExpensiveOptimizer.load(path, problem)):
            assert kept.evaluations == after and kept.data[0].tolist() == simulator.seen
    assert torch.equal(solve_expensive(problem, *LEVELS, **options).x, uninterrupted)
    assert len(simulator.seen) == 16


def test_each_evaluation_is_on_disk_before_the_next_begins(tmp_path):
    path, stored = tmp_path / "run.npz", []

    def fn(x):
        stored.append(ExpensiveOptimizer.load(path, problem).evaluations if path.exists() else 0)
        return bowl(x)

    problem = problem_of(fn)
    solve_expensive(problem, *LEVELS, budget=4, checkpoint=path)
    solve_expensive(problem, [0, 0], budget=6, checkpoint=path)  # other levels, a larger budget
    assert stored == [0, 1, 2, 3, 4, 5]
    before = path.read_bytes()
    with pytest.raises(ValueError, match="its seed is 0, not 1"):
        solve_expensive(problem, *LEVELS, budget=8, checkpoint=path, seed=1)
    with pytest.raises(ValueError, match="problem's upper"):
        ExpensiveOptimizer.load(path, problem_of(upper=(2, 2)))
    assert path.read_bytes() == before


def test_one_workers_exception_keeps_the_rest_of_its_batch():
    def fn(x):
        if x[0] < 1 / 8:  # true for one of a Sobol sequence's first eight
            raise OSError("no licence")
        return x

    problem = te.Problem.from_numpy(fn, [0, 0], [1, 1], n_obj=2, vectorized=False, workers=2)
    with pytest.raises(OSError, match="no licence") as caught:
        solve_expensive(problem, *LEVELS, budget=8)
    x, f = caught.value.optimizer.data
    assert len(x) == 7 and torch.equal(x, f)


def test_chunks_and_a_callback_that_stops():
    sizes = []
    problem = problem_of(lambda x: sizes.append(len(x)) or bowl(x), chunk_size=4)
    solve_expensive(problem, *LEVELS, budget=50, callback=lambda o: o.evaluations == 10)
    assert sizes == [4, 4, 2]


def test_ask_and_tell_across_saves_equals_the_loop(tmp_path, uninterrupted):
    problem, path = problem_of(None), tmp_path / "run.npz"
    optimizer = ExpensiveOptimizer(problem, *LEVELS, budget=16, seed=5)
    while not optimizer.done:
        x = optimizer.ask()
        optimizer.save(path)
        optimizer = ExpensiveOptimizer.load(path, problem)
        optimizer.tell(bowl(x))
    assert torch.equal(optimizer.result().x, uninterrupted)
    with pytest.raises(ValueError, match="nothing is left to ask"):
        optimizer.ask()
    other = ExpensiveOptimizer(problem, *LEVELS, budget=16, seed=6).ask()
    assert not torch.equal(other.double(), uninterrupted[0, 0, :10])


def test_telling_in_parts_and_refused_tells():
    optimizer = ExpensiveOptimizer(problem_of(None), *LEVELS, budget=4)
    with pytest.raises(ValueError, match="call ask"):
        optimizer.tell(torch.zeros(4, 2))
    x = optimizer.ask()
    optimizer.tell(bowl(x[[3, 1]]), x=x[[3, 1]].numpy().round(6))
    for told in (x[[3]], x[[0, 0]], x[[0]] * 0.9):
        with pytest.raises(ValueError, match="not a design that is waiting"):
            optimizer.tell(bowl(told), x=told)
    with pytest.raises(ValueError, match="expected shape"):
        optimizer.tell(bowl(x))
    assert torch.equal(optimizer.ask(), x[[0, 2]])
    optimizer.tell(bowl(x[[0, 2]]))
    assert optimizer.done and torch.equal(optimizer.data[1].float(), bowl(x[[3, 1, 0, 2]]))


def test_a_version_1_file_goes_on():
    path = Path(__file__).parents[1] / "data" / "evaluations_v1.npz"
    optimizer = ExpensiveOptimizer.load(path, problem_of(None))
    x, f = optimizer.data
    torch.testing.assert_close(f.float(), bowl(x.float()))
    assert (optimizer.evaluations, len(optimizer.ask())) == (3, 2)
    assert len(ExpensiveOptimizer.load(path, problem_of(None), budget=4).ask()) == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"budget": 0}, "budget"),
        ({"batch_size": 2.5}, "batch_size"),
        ({"start_size": 1}, "start_size"),
        ({"seed": range(3)}, "seed"),
        ({"kappa": "high"}, "kappa"),
        ({"callback": 3}, "callback"),
        ({"checkpoint": "no/such/folder.npz"}, "does not exist"),
        ({"data": np.zeros((2, 2))}, "must be a tuple"),
        ({"data": ([[0, 2]], [[0, 0]])}, "data's x row 0 .* within its bounds"),
        ({"data": ([[0, 1]], [[0, 0, 0]])}, "expected shape"),
    ],
)
def test_bad_input_is_refused_before_any_evaluation(options, message):
    simulator = Simulator()
    with pytest.raises((TypeError, ValueError), match=message):
        solve_expensive(problem_of(simulator), *LEVELS, **{"budget": 20} | options)
    assert simulator.seen == []
