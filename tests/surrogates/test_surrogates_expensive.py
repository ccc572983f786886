"""The loop for expensive objectives."""

import math
import random
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch

import torch_eral as te
from torch_eral.surrogates import ExpensiveOptimizer, solve_expensive

DATA = Path(__file__).parents[1] / "data"
LEVELS = ([0.2, 0.2], [0.7, 0.7])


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


def test_models_are_fitted_under_inference_mode_too():
    with torch.inference_mode():
        result = solve_expensive(problem_of(), *LEVELS, budget=14)
    assert result.in_region[0, 0, 10:].sum() >= 3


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


def test_one_workers_exception_keeps_what_the_others_finished(tmp_path):
    def fn(x):
        if x[0] < 1 / 8:  # true for one of a Sobol sequence's first eight
            raise OSError("no licence")
        (tmp_path / str(x[0])).touch()
        return x

    problem = te.Problem.from_numpy(fn, [0, 0], [1, 1], n_obj=2, vectorized=False, workers=2)
    with pytest.raises(OSError, match="no licence") as caught:
        solve_expensive(problem, *LEVELS, budget=8)
    x, f = caught.value.optimizer.data
    assert len(x) == len(list(tmp_path.iterdir())) > 0 and torch.equal(x, f)


def test_chunks_and_a_callback_that_stops():
    sizes = []
    problem = problem_of(lambda x: sizes.append(len(x)) or bowl(x), chunk_size=4)
    solve_expensive(problem, *LEVELS, budget=10**6, callback=lambda o: o.evaluations == 10)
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
    with pytest.raises(ValueError, match="nan for variable 'x2'"):
        optimizer.tell([[0, 0]], x=[[0.5, math.nan]])
    with pytest.raises(ValueError, match="expected shape"):
        optimizer.tell(bowl(x))
    assert torch.equal(optimizer.ask(), x[[0, 2]])
    optimizer.tell(bowl(x[[0, 2]]))
    assert optimizer.done and torch.equal(optimizer.data[1].float(), bowl(x[[3, 1, 0, 2]]))


def test_designs_are_taken_as_they_were_really_made():
    optimizer = ExpensiveOptimizer(problem_of(None), *LEVELS, budget=30, start_size=4)
    x = optimizer.ask()
    for told, left in (
        (x[[2]].round(decimals=1), [0, 1, 3]),
        (x[[0, 0]], [1, 3]),  # a replicate
        (x[[0]], [1, 3]),
        (torch.tensor([[0.0, 1.0]]), [1, 3]),  # not asked for
    ):
        optimizer.tell(bowl(told), x=told)
        assert torch.equal(optimizer.ask(), x[left]) and torch.equal(
            optimizer.data[0][-1:], told[-1:]
        )
    coarse = x[[1, 3]].round()
    optimizer.tell(bowl(coarse), x=coarse)
    assert optimizer.evaluations == 7 and torch.cdist(optimizer.ask(), x).min() > 1e-3


def test_a_design_outside_the_bounds_is_evidence_but_no_answer():
    x = torch.tensor([[0.1, 0], [0.5, 0.31], [0.9, 0.1], [0.3, 0.2], [0.7, 0.05]])
    with pytest.warns(UserWarning, match="outside .* in row 1 "):
        optimizer = ExpensiveOptimizer(
            problem_of(None, (1, 0.3)), *LEVELS, budget=5, start_size=5, data=(x, bowl(x))
        )
    assert optimizer.result().feasible.flatten().tolist() == [True, False, True, True, True]
    assert len(optimizer.data[0]) == 5 and optimizer.ask()[:, 1].double().max() <= 0.3


def test_the_units_of_outputs_play_no_part():
    def run(unit):  # a power of two changes no digit
        problem = problem_of(lambda x: (bowl(x) * unit, (0.45 - x[:, :1]) * unit), n_constraints=1)
        return solve_expensive(problem, *torch.tensor(LEVELS) * unit, budget=20)

    plain, tiny = run(1), run(2.0**-30)
    assert tiny.scenario.item() == te.Scenario.IN_BOX and tiny.in_region[0, 0, 10:].sum() >= 7
    torch.testing.assert_close(tiny.x, plain.x)


def test_replicates_are_judged_by_the_models_mean_and_not_by_the_luckiest():
    x = torch.tensor([[0.2, 0.3], [0.5, 0.3], [0.8, 0.3]]).double().repeat_interleave(3, 0)
    f = bowl(x)
    f[:, 1] += torch.tensor([0.06, -0.06, 0]).repeat(3)
    options = {"aspiration": [0.51, 0.45], "reservation": [0.7, 0.7], "budget": 1, "data": (x, f)}
    optimizer = ExpensiveOptimizer(problem_of(None), **options)
    answer = optimizer.result()[0, 0]
    assert answer.scenario != te.Scenario.BEATABLE and torch.equal(optimizer.data[1], f)
    assert torch.equal(answer.f[:, 0], f[::3, 0])
    torch.testing.assert_close(answer.f, bowl(x[::3]), atol=0.02, rtol=0)
    assert "f2 are noisy" in answer.verdict and "model's mean" in answer.verdict
    trusting = ExpensiveOptimizer(problem_of(None), **options, noisy=False).result()[0, 0]
    assert trusting.scenario == te.Scenario.BEATABLE and "noisy" not in trusting.verdict


def test_noise_does_not_beat_an_impossible_aspiration():
    noise = torch.Generator().manual_seed(0)
    problem = problem_of(lambda x: bowl(x) + 0.08 * torch.randn(len(x), 2, generator=noise))
    told = []
    result = solve_expensive(
        problem, [0.46, 0.46], [0.6, 0.6], budget=50, callback=lambda o: told.append(o.data[1])
    )
    assert (told[-1] <= 0.46).all(1).any()  # a lucky measurement does
    assert result.scenario.item() == te.Scenario.IN_BOX and "are noisy" in str(result)


def test_one_repeat_tells_a_rough_function_from_a_noisy_one():
    def rough(x):
        return bowl(x) + 0.06 * (1e4 * x).sin()

    result = solve_expensive(problem_of(rough), *LEVELS, budget=50)
    assert len(result.x[0, 0].unique(dim=0)) == 49 and "noisy" not in str(result)
    assert torch.equal(result.f[0, 0].float(), rough(result.x[0, 0].float()))


KINDS = {
    "rate": te.Real(1e-3, 10, log=True),
    "layers": te.Integer(1, 8),
    "fibre": te.Choice(["glass", "flax", "carbon", "basalt"]),
    "wall": te.Choice([1, 1.5, 2, 3]),
    "mix": te.Shares(["resin", "filler", "hardener"], upper=[1, 0.6, 0.2]),
}
SENSES = {"cost": "min", "strength": "max"}


def panel(design):
    """The front has carbon, and a rate of 0.1."""
    size = design["layers"] + 2 * design["wall"]
    loss = (math.log10(design["rate"]) + 1) ** 2 + 4 * (design["fibre"] != "carbon")
    return {"strength": size - loss, "cost": size + design["mix"][0], "warp": size - 10}


def test_every_kind_of_variable_is_searched_and_stored(tmp_path):
    seen, path = [], tmp_path / "run.npz"
    problem = te.Problem.from_variables(
        lambda design: seen.append(design) or panel(design),
        KINDS,
        SENSES,
        constraints=["warp"],
        calls="each",
    )
    solve_expensive(problem, None, {"strength": 4}, budget=30, checkpoint=path)
    result = solve_expensive(problem, None, {"strength": 4}, budget=36, checkpoint=path)
    assert len(seen) == len({str(design) for design in seen}) == 36
    for design in seen:
        assert design["wall"] in (1, 1.5, 2, 3) and design["layers"] in range(1, 9)
        assert math.isclose(sum(design["mix"]), 1) and design["mix"][2] <= 0.2
    assert sum(d["fibre"] == "carbon" and 0.03 < d["rate"] < 0.3 for d in seen[26:]) >= 7
    assert set(result[0].to_frame().query("in_region")["fibre"]) == {"carbon"}


def test_data_and_tell_are_matched_by_name():
    variables = {"fibre": KINDS["fibre"], "wall": KINDS["wall"]}
    problem = te.Problem.from_variables(None, variables, SENSES)
    table = pd.DataFrame({"strength": [30.0], "wall": [1.5], "cost": [2.0], "fibre": ["flax"]})
    for data in (table, (table[["wall", "fibre"]], table[["strength", "cost"]])):
        optimizer = ExpensiveOptimizer(problem, budget=50, data=data)
        assert [part.tolist() for part in optimizer.data] == [[[1, 1.5]], [[2, 30]]]
    optimizer.tell({"strength": 7, "cost": 3}, x={"wall": 3, "fibre": "glass"})
    assert [part[-1].tolist() for part in optimizer.data] == [[0, 3], [3, 7]]
    with pytest.raises(ValueError, match="Did you mean 'carbon'"):
        optimizer.tell(table.assign(fibre="carbn"))
    while not optimizer.done:  # a shuffled frame carries its own designs
        asked = pd.DataFrame(optimizer.ask())[::-1]
        optimizer.tell(asked.assign(strength=10 * asked["wall"], cost=asked["wall"]))
    x, f = optimizer.data
    assert len(x.unique(dim=0)) == len(x) == 16 and torch.equal(f[2:, 1], 10 * x[2:, 1])


def test_a_version_2_file_goes_on():
    problem = te.Problem.from_variables(None, KINDS, SENSES, constraints=["warp"], calls="each")
    optimizer = ExpensiveOptimizer.load(DATA / "evaluations_v2.npz", problem)
    assert optimizer.evaluations == 3 and "noisy" in str(optimizer.result())
    assert [design["fibre"] in KINDS["fibre"].values for design in optimizer.ask()] == [True] * 2
    other = te.Problem.from_variables(
        None, KINDS | {"wall": te.Choice([1, 2.5, 3])}, SENSES, constraints=["warp"]
    )
    with pytest.raises(ValueError, match="different call"):
        ExpensiveOptimizer.load(DATA / "evaluations_v2.npz", other)


def test_a_record_whose_shapes_disagree_is_refused(tmp_path):
    arrays = dict(np.load(DATA / "evaluations_v1.npz"))
    np.savez(tmp_path / "run.npz", **arrays | {"ledger.known.f": arrays["ledger.known.f"][1:]})
    with pytest.raises(ValueError, match="damaged"):
        ExpensiveOptimizer.load(tmp_path / "run.npz", problem_of(None))


def test_a_version_1_file_goes_on():
    path = DATA / "evaluations_v1.npz"
    optimizer = ExpensiveOptimizer.load(path, problem_of(None))
    x, f = optimizer.data
    torch.testing.assert_close(f.float(), bowl(x.float()))
    assert (optimizer.evaluations, len(optimizer.ask())) == (3, 2)
    assert len(ExpensiveOptimizer.load(path, problem_of(None), budget=4).ask()) == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"budget": 0}, "budget"),
        ({"budget": 10**12}, "budget must be at most 5,000"),
        ({"noisy": "yes"}, "noisy"),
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
