"""The default's Newton steps, on problems whose fronts are known."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import torch
from pymoo.problems import get_problem
from scipy.optimize import minimize

import torch_eral as te
from torch_eral.algorithms.newton import passes, rows

DATA = Path(__file__).parent.parent / "data"
BOX = [0.1, 0.1], [0.6, 0.6]
SEEDS = range(3)
ALONG = np.linspace(0, 1, 1001)
PARABOLAS = np.stack([ALONG**2, (1 - ALONG) ** 2], 1)
TWIST = np.linalg.qr(np.random.default_rng(0).normal(size=(12, 12)))[0]


def valley(x):
    """`PARABOLAS` at the bottom of a slanted valley, whose curvatures span a factor of 400."""
    z = x @ TWIST
    walls = np.square((z[:, 1:] - 0.2) * np.geomspace(1, 20, 11)).sum(1)
    return np.stack([z[:, 0] ** 2 + walls, (z[:, 0] - 1) ** 2 + walls], 1)


def in_valley(fn, **options):
    return te.Problem.from_numpy(fn, [-3] * 12, [3] * 12, n_obj=2, **options)


def on_sphere(x):
    """With six variables, the front is the unit circle, or for more objectives the unit sphere."""
    return np.stack([np.square(x).sum(1) - 1.5, x[:, -1] * x[:, -2] - 0.25], 1)


def sphere(n_obj):
    def fn(x):
        return -x[:, :n_obj], None, on_sphere(x)

    size = n_obj + 4
    return te.Problem.from_numpy(fn, [0] * size, [2] * size, n_obj=n_obj, n_equalities=2)


def sphere_front(n_obj):
    points = np.abs(np.random.default_rng(0).normal(size=(6000, n_obj)))
    return -points / np.linalg.norm(points, axis=1, keepdims=True)


def worst_igd(result, front, values=None):
    """IGD+ in widths of the region, of the worst seed. ``values`` computes the true objectives."""
    low, high = result.aspiration[0].numpy(), result.reservation[0].numpy()
    inside = front[~((front < low) | (front > high)).any(1)]
    scores = []
    for seed in range(len(result.seeds)):
        answer = result[0, seed]
        f = answer.f.numpy() if values is None else values(answer.x.double().numpy())
        gaps = np.maximum(f[answer.feasible] - inside[:, None], 0) / np.ptp(inside, axis=0)
        scores.append(np.linalg.norm(gaps, axis=2).min(1).mean())
    return max(scores)


@pytest.fixture
def rows_taken(monkeypatch):
    """Counts the evaluations that go to Newton steps, over all runs."""
    counts, advance = [], passes.advance

    def counting(search, newton, offspring, rivals, generation):
        counts.append(int(rows.taken(search, newton, generation)[0].sum()))
        return advance(search, newton, offspring, rivals, generation)

    monkeypatch.setattr(passes, "advance", counting)
    return counts


class TestExact:
    def test_an_ill_conditioned_valley(self):
        assert worst_igd(te.solve(in_valley(valley), *BOX, seeds=SEEDS), PARABOLAS) < 0.007

    def test_the_middle_design_is_slsqps(self):
        def fn(x):
            stress = np.square(x - 0.3).cumsum(1)[:, 3:] - np.linspace(0.2, 0.5, 9)
            return valley(x), stress, np.sin(x).sum(1, keepdims=True) - 2

        def slack(z):
            f, g, _ = fn(z[None, :-1])
            return np.r_[z[-1] - f[0], -g[0]]

        rules = [
            {"type": "ineq", "fun": slack},
            {"type": "eq", "fun": lambda z: fn(z[None, :-1])[2][0]},
        ]
        best = minimize(lambda z: z[-1], np.r_[np.full(12, 0.2), 50], constraints=rules, tol=1e-10)
        problem = in_valley(fn, n_constraints=9, n_equalities=1)
        for scale, scenario in ((1.002, 3), (0.998, 1)):
            levels = [best.fun / 2] * 2, [best.fun * scale] * 2
            result = te.solve(problem, *levels, seeds=SEEDS, generations=150)
            assert (result.scenario == scenario).all() and result.settled.all()

    @pytest.mark.parametrize(
        ("n_obj", "levels", "bound"),
        [
            (2, ([-0.9] * 2, [-0.45] * 2), 0.007),
            (2, ([-0.6] * 2, [-0.1] * 2), 0.007),  # beatable: its region is not the box
            (2, (None, [-0.3, None]), 0.008),
            (2, (None, None), 0.009),
            (3, ([-0.8] * 3, [-0.3] * 3), 0.05),
            (3, (None, None), 0.05),
            (5, ([-0.7] * 5, [-0.2] * 5), 0.17),
        ],
    )
    def test_curved_equalities(self, n_obj, levels, bound):
        result = te.solve(sphere(n_obj), *levels, seeds=SEEDS, generations=120)
        if result[0].scenario == te.Scenario.BEATABLE:
            hoped = result.aspiration
            result = replace(result, aspiration=hoped * torch.nan, reservation=hoped)
        assert result.feasible.all() and worst_igd(result, sphere_front(n_obj)) < bound

    def test_more_variables_than_a_generation_has_rows(self):
        options = {"seeds": SEEDS, "pop_size": 10, "generations": 600}
        assert worst_igd(te.solve(in_valley(valley), *BOX, **options), PARABOLAS) < 0.035

    def test_the_continuous_part_of_a_mixed_problem(self):
        def fn(x):
            whole = np.square(x[:, 6:] - [2, 5]).sum(1, keepdims=True)
            return 0.1 * whole - x[:, :2], None, on_sphere(x[:, :6])

        integer = [False] * 6 + [True] * 2
        problem = te.Problem.from_numpy(
            fn, [0] * 8, [2] * 6 + [6] * 2, n_obj=2, n_equalities=2, integer=integer
        )
        result = te.solve(problem, [-0.9] * 2, [-0.45] * 2, seeds=SEEDS)
        assert worst_igd(result, sphere_front(2)) < 0.007

    def test_designs_skipped_beyond_a_curved_limit_that_binds(self):
        def fn(x):
            g = np.square(x).sum(1, keepdims=True) - 1
            return np.where(g > 0, np.nan, -x[:, :2]), g

        problem = te.Problem.from_numpy(fn, [-3] * 10, [3] * 10, n_obj=2, n_constraints=1)
        result = te.solve(problem, [-0.9] * 2, [-0.45] * 2, seeds=SEEDS)
        assert (result.failures == 0).all() and worst_igd(result, sphere_front(2)) < 0.008

    def test_more_limits_than_a_model_has_rows(self):
        """They are tangents of the unit circle, in the plane where the other variables are 0."""
        angles = np.linspace(0, np.pi / 2, 1000)

        def fn(x):
            walls = np.square(x[:, 2:]).sum(1, keepdims=True)
            return -x[:, :2], x[:, :2] @ [np.cos(angles), np.sin(angles)] + walls - 1

        problem = te.Problem.from_numpy(fn, [-2] * 8, [2] * 8, n_obj=2, n_constraints=1000)
        result = te.solve(problem, [-0.9] * 2, [-0.45] * 2, generations=110)
        assert worst_igd(result, sphere_front(2)) < 0.007

    def test_a_refusal_behind_an_infeasible_moat_is_overturned(self):
        def fn(x):
            walls = valley(x).sum(1, keepdims=True)
            return valley(x), (walls - 1.2) * (60 - walls)

        result = te.solve(in_valley(fn, n_constraints=1), *BOX, seeds=SEEDS)
        assert worst_igd(result, PARABOLAS) < 0.01

    def test_concessions_on_a_concave_front(self):
        levels = np.array([0.3, 0.4, 0.5])
        answer = te.solve(te.get_problem("dtlz2", n_obj=3), None, levels)[0]
        true = np.sqrt(1 - levels @ levels + levels**2)
        assert list(answer.concessions.values()) == pytest.approx(true, rel=1e-3)


class TestImperfectFunctions:
    def test_a_simulator_that_prints_six_digits(self):
        printed = np.vectorize(lambda value: float(f"{value:.6g}"))

        def fn(x):
            return printed(3 - x[:, :2]), None, printed(on_sphere(x) + 2) - 2

        problem = te.Problem.from_numpy(fn, [0] * 6, [2] * 6, n_obj=2, n_equalities=2)
        result = te.solve(problem, [2.1] * 2, [2.55] * 2, seeds=SEEDS, generations=100)
        assert worst_igd(result, 3 + sphere_front(2)) < 0.007

    def test_float32_behind_float64_arrays(self):
        problem = in_valley(lambda x: valley(x).astype(np.float32).astype(np.float64))
        assert worst_igd(te.solve(problem, *BOX, seeds=SEEDS), PARABOLAS) < 0.01

    def test_a_float32_function(self):
        problem = te.Problem(lambda x: valley(x.numpy()).astype("f4"), [-3] * 12, [3] * 12, n_obj=2)
        assert worst_igd(te.solve(problem, *BOX, seeds=SEEDS), PARABOLAS) < 0.01

    @pytest.mark.filterwarnings("ignore:the function is noisy")
    @pytest.mark.parametrize("kind", ["noisy", "flat", "multimodal"])
    def test_evolution_gets_the_budget_back(self, kind, rows_taken):
        rng = np.random.default_rng(0)
        spoil = {
            "noisy": lambda x: valley(x) * rng.normal(1, 0.1, (len(x), 2)),
            "flat": lambda x: valley(x.round()),
            "multimodal": lambda x: valley(x) + 20 * (1 - np.cos(20 * x)).sum(1, keepdims=True),
        }[kind]
        problem = in_valley(lambda x: (spoil(x), x[:, :1] - 2.9), n_constraints=1)
        result = te.solve(problem, *BOX, seeds=SEEDS)
        assert 0 < sum(rows_taken) / len(SEEDS) < 0.15 * result.evaluations

    def test_steps_give_up_at_a_local_minimum_of_the_violation(self):
        """On DAS-CMOP7 they creep there for hundreds of generations, if any gain counts."""
        problem = te.Problem.from_pymoo(get_problem("dascmop7", 8))
        optimizer = te.Optimizer(problem, [0.3, 0.6, 1], [0.6, 0.9, 1.4], seeds=range(8))
        while optimizer.generation < 150:
            optimizer.tell(*problem(optimizer.ask()))
        assert optimizer.runs.progress.state.newton.work is None

    def test_steps_go_on_while_they_close_in_on_curved_equalities(self):
        """An arm of three links follows a line. The violation falls slowly, but it is no stall."""
        links, path = np.array([0.5, 0.4, 0.3]), np.linspace(0.85 - 0.1j, 0.35 + 0.7j, 15)

        def arm(x):
            joints = x.reshape(-1, 3, 15).swapaxes(1, 2)
            ends = (links * np.exp(1j * joints.cumsum(2))).cumsum(2)
            torque, moves = 9.81 * ends.real @ [9, 5, 2], np.diff(joints, axis=1).reshape(-1, 42)
            f = np.stack([np.square(moves).sum(1), np.square(torque).mean(1)], 1)
            g = np.hstack([moves - 0.16, -0.16 - moves, -0.05 - ends.real[..., 0], torque - 90])
            miss = 1e3 * (ends[..., 2] - path)
            return f, g, np.hstack([miss.real, miss.imag])

        bounds = np.repeat([[0, -2.4, -2], [2.4, -0.1, 0.5]], 15, axis=1)
        counts = {"n_obj": 2, "n_constraints": 114, "n_equalities": 30}
        problem = te.Problem.from_numpy(arm, *bounds, **counts, tolerance=1e-2)
        box = [0.2846, 2029], [0.3685, 2318]
        result = te.solve(problem, *box, seeds=range(10), max_evaluations=2000)
        assert (result.scenario == te.Scenario.IN_BOX).all()

    def test_a_local_optimum_does_not_pass_for_the_front(self):
        problem = te.get_problem("zdt4")
        result = te.solve(problem, [0.3, 0.2], [0.6, 0.5], seeds=SEEDS, stop_at="settled")
        assert not (result.settled & (result.scenario == 1)).any()

    @pytest.mark.filterwarnings("ignore:the function is noisy")
    def test_a_noisy_search_may_go_on_after_its_means(self):
        """As it does under stop_at="settled", if its shortened plan ends unsettled."""
        rng = np.random.default_rng(0)
        optimizer = te.Optimizer(in_valley(valley), *BOX, generations=60)
        for planned in (60, 200):
            optimizer.runs.replan(generations=planned)
            while not optimizer.done:
                optimizer.tell(valley(optimizer.ask().numpy()) + rng.normal(0, 0.05, (50, 2)))
        assert optimizer.runs.progress.state.means.counts.min() == 5  # half of the last ten

    def test_a_noisy_answer_is_judged_by_its_means(self):
        rng = np.random.default_rng(0)

        def line(x):
            return np.hstack([x[:, :1], 1 - x[:, :1]]) + x[:, 1:] ** 2

        problem = te.Problem.from_numpy(
            lambda x: line(x) + rng.normal(0, 0.05, (len(x), 2)), [0, 0], [1, 1], n_obj=2
        )
        with pytest.warns(RuntimeWarning, match="noisy"):
            result = te.solve(problem, [0.2, 0.2], [0.47, 0.47], seeds=SEEDS)
        assert (result.scenario == 1).all() and "means of new evaluations" in result[0].verdict
        assert (
            abs(result.f.numpy().reshape(-1, 2) - line(result.x.numpy().reshape(-1, 2))).max()
            < 0.06
        )


class TestInvariants:
    OPTIONS = {"aspiration": [-0.9] * 2, "reservation": [-0.45] * 2, "generations": 110}  # noqa: RUF012

    def test_a_run_has_the_same_bits_alone_in_a_batch_and_on_the_torch_backend(self):
        batch = te.solve(sphere(2), seeds=range(4), backend="numba", **self.OPTIONS)
        alone = te.solve(sphere(2), seeds=2, backend="torch", **self.OPTIONS)
        assert torch.equal(batch.x[0, 2], alone.x[0, 0])

    @pytest.mark.parametrize("pop_size", [6, 20])
    def test_a_checkpoint_in_any_generation_changes_nothing(self, pop_size, tmp_path):
        problem, options = sphere(2), self.OPTIONS | {"pop_size": pop_size, "generations": 50}
        optimizer = te.Optimizer(problem, **options)
        while not optimizer.done:
            x = optimizer.ask().numpy()
            optimizer.tell(-x[:, :2], None, on_sphere(x))
            optimizer.save(tmp_path / "run.npz")
            optimizer = te.Optimizer.load(tmp_path / "run.npz", problem)
        whole = te.solve(problem, **options)
        assert whole.feasible.any() and torch.equal(optimizer.result().x, whole.x)

    def test_a_stored_pass_goes_on_to_an_exact_front(self):
        """The sample was saved while the corners were being solved."""
        optimizer = te.Optimizer.load(DATA / "checkpoint_newton_v3.npz", sphere(2))
        assert optimizer.runs.progress.state.newton.lanes.running.any()
        while not optimizer.done:
            x = optimizer.ask().numpy()
            optimizer.tell(-x[:, :2], None, on_sphere(x))
        assert worst_igd(optimizer.result(), sphere_front(2)) < 0.04  # ten designs give 0.03

    def test_work_in_blocks_changes_no_bit(self, monkeypatch):
        whole = te.solve(sphere(2), seeds=range(3), **self.OPTIONS)
        monkeypatch.setattr("torch_eral.algorithms.batches.block_size", lambda *_: 1)
        assert torch.equal(te.solve(sphere(2), seeds=range(3), **self.OPTIONS).x, whole.x)

    def test_the_units_of_constraints_change_no_bit(self):
        def designs(units):
            def fn(x):
                return valley(x), (np.square(x[:, :3]) - 0.01) * units

            return te.solve(in_valley(fn, n_constraints=3), *BOX, generations=100).x

        assert torch.equal(designs(np.ones(3)), designs(2.0 ** np.array([40, 0, -40])))

    def test_steering_gives_an_exact_front_in_the_new_box(self):
        optimizer = te.Optimizer(sphere(2), seeds=SEEDS, **self.OPTIONS)
        for levels in (None, ([-0.99, -0.5], [-0.87, -0.15])):
            if levels:
                optimizer.set_preferences(*levels, generations=30)
            while not optimizer.done:
                x = optimizer.ask().numpy()
                optimizer.tell(-x[:, :2], None, on_sphere(x))
        assert worst_igd(optimizer.result(), sphere_front(2)) < 0.007


class TestAutograd:
    def test_a_thousand_variables_with_a_balance_and_many_at_their_bounds(self):
        gain, risk = torch.linspace(0, 1, 1000).double(), torch.linspace(1, 3, 1000).double()

        def fn(w):
            f = torch.stack([(risk * w * w).sum(1) / 1000, -(w @ gain) / 1000], 1)
            return f, None, w.mean(1, keepdim=True) - 1

        # The optimal weights are max(0, a + b gain) / risk, with a found by bisection.
        slope = torch.linspace(2, 60, 300).double().unsqueeze(1)
        low, high = -100 + 0 * slope, 100 + 0 * slope
        for _ in range(50):
            weights = ((middle := (low + high) / 2) + slope * gain).clamp(min=0) / risk
            short = weights.mean(1, keepdim=True) < 1
            low, high = middle.where(short, low), high.where(short, middle)
        front = fn(weights)[0].numpy()[100:250]
        problem = te.Problem(fn, [0] * 1000, [20] * 1000, n_obj=2, n_equalities=1)
        options = {"gradient": 0.25, "generations": 100, "dtype": torch.float64}
        result = te.solve(problem, front.min(0), front.max(0), **options)
        assert worst_igd(result, front) < 0.01

    def test_a_backward_pass_may_be_used_only_once(self):
        class Once(torch.autograd.Function):
            """Like a compiled module, which gives its buffers away in the backward pass."""

            @staticmethod
            def forward(ctx, x):
                ctx.slopes = [2 * x]
                return x * x

            @staticmethod
            def backward(ctx, pull):
                return pull * ctx.slopes.pop()

        def fn(x):
            return Once.apply(x[:, None] - torch.eye(2, 5) / 2**0.5).sum(2)

        result = te.solve(
            te.Problem(fn, [-2] * 5, [2] * 5, n_obj=2), *BOX, gradient=0.25, generations=20
        )
        assert worst_igd(result, PARABOLAS) < 0.007


def test_a_share_that_has_gone_can_come_back():
    """Most parts of the best mixtures are absent, and which ones changes along the front."""
    gain, risk = np.linspace(1, 9, 30), np.linspace(3, 20, 30) ** 2

    def values(w):
        return np.stack([np.sqrt(w**2 @ risk), -w @ gain], 1)

    pull = np.linspace(5, 25, 400)[:, None] ** 2 * gain
    low, high = np.full((400, 1), -1e6), np.full((400, 1), 1e6)
    for _ in range(70):
        shares = (pull + (middle := (low + high) / 2)).clip(0) / risk
        short = shares.sum(1, keepdims=True) < 1
        low, high = np.where(short, middle, low), np.where(short, high, middle)
    front, objectives = values(shares), {"risk": "min", "loss": "min"}
    problem = te.Problem.from_variables(
        lambda design: dict(zip(objectives, values(design["part"]).T, strict=True)),
        {"part": te.Shares(30)},
        objectives,
        calls="numpy",
    )
    result = te.solve(problem, front.min(0), front.max(0), seeds=SEEDS, generations=200)
    assert worst_igd(result, front) < 0.007
