"""Each pair has its own instance of the problem."""

import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from support import assert_same_result
from torch import nn

import torch_eral as te

LEVELS = ([0.15, 0.15], [0.38, 0.38])
SITES = torch.tensor([[1.0, 0, 0], [0, -1, 0], [0, 0.6, 0.8]])
SMALL = {"pop_size": 12, "generations": 8, "seeds": [3, 4]}
LOADS = {"load": [2, 3, 4], "wood": ["oak", "pine", "oak"], "wind": [[0, 1], [1, 1], [2, 0.5]]}


def bowls(x, site):
    """The front is the line from the origin to the site."""
    stack = torch.stack if isinstance(x, torch.Tensor) else np.stack
    return stack([(x**2).sum(-1), ((x - site) ** 2).sum(-1)], -1)


class Bowls(nn.Module):
    def __init__(self):
        super().__init__()
        self.scale = nn.Parameter(torch.ones((), dtype=torch.float64))

    def forward(self, x, site):
        assert site.dtype == x.dtype
        return self.scale * bowls(x, site)


def in_a_box(kind="torch", **options):
    box = ([-2] * 3, [2] * 3)
    if kind in ("numpy", "each"):
        return te.Problem.from_numpy(bowls, *box, n_obj=2, vectorized=kind == "numpy", **options)
    return te.Problem({"torch": bowls, "module": Bowls()}[kind], *box, n_obj=2, **options)


def beam(design):
    price = np.where(np.asarray(design["wood"]) == "oak", 5.0, 2.0)
    wind = np.asarray(design["wind"])[..., 1]
    depth, load = np.asarray(design["depth"]), np.asarray(design["load"])
    return {"cost": price * depth, "sag": (load + wind) / depth}


def beams(calls="numpy", fn=beam, **options):
    objectives = {"cost": "min", "sag": "min"}
    return te.Problem.from_variables(
        fn, {"depth": te.Real(1, 5)}, objectives, calls=calls, **options
    )


@pytest.mark.parametrize(
    ("problem", "options"),
    [
        *((in_a_box(kind), {}) for kind in ("torch", "module", "numpy", "each")),
        (in_a_box(chunk_size=7), {}),
        (in_a_box(chunk_size=7), {"gradient": 0.25}),
        (in_a_box(), {"gradient": 0.25, "algorithm": "eral"}),
    ],
)
def test_an_instance_has_its_own_values_and_the_same_bits_alone(problem, options):
    result = te.solve(problem, *LEVELS, context=SITES, **SMALL | options)
    torch.testing.assert_close(result.f, bowls(result.x, SITES[:, None, None].to(result.x)))
    assert torch.equal(result.context, SITES.double())
    alone = te.solve(problem, *LEVELS, context=SITES[2:], **SMALL | options | {"seeds": 4})
    assert torch.equal(alone.x[0, 0], result.x[2, 1])


def test_each_instance_is_solved():
    result = te.solve(in_a_box(), *LEVELS, context=SITES, generations=60)
    assert (torch.cosine_similarity(result.x, SITES[:, None, None], dim=3) > 0.98).all()


@pytest.mark.parametrize("calls", ["torch", "numpy", "each"])
@pytest.mark.parametrize("form", [dict, pd.DataFrame, lambda d: pd.DataFrame(d).to_dict("records")])
def test_named_entries_join_the_design(calls, form):
    result = te.solve(beams(calls), context=form(LOADS), **SMALL)
    depth = result.x[..., 0].double().flatten(1)
    expected = torch.tensor([[5, 3], [2, 4], [5, 4.5]])[:, None] * torch.stack(
        [depth, 1 / depth], 2
    )
    torch.testing.assert_close(result.f.double().flatten(1, 2), expected, rtol=1e-6, atol=0)
    assert result.context["wood"] == ("oak", "pine", "oak")


def test_ask_and_tell_through_a_checkpoint(tmp_path):
    problem, path = in_a_box(), tmp_path / "run.npz"
    optimizer = te.Optimizer(problem, *LEVELS, context=SITES, **SMALL)
    while not optimizer.done:
        x = optimizer.ask()
        optimizer.save(path)
        optimizer = te.Optimizer.load(path, problem)
        assert torch.equal(optimizer.context, SITES.repeat_interleave(24, 0))
        optimizer.tell(problem(x, optimizer.context))
    assert_same_result(optimizer.result(), te.solve(problem, *LEVELS, context=SITES, **SMALL))
    with pytest.raises(ValueError, match="different call: its context"):
        te.solve(problem, *LEVELS, context=SITES.flip(0), checkpoint=path, **SMALL)


def test_named_designs_are_asked_with_their_context(tmp_path):
    te.Optimizer(beams(fn=None), context=LOADS, **SMALL).save(tmp_path / "run.npz")
    optimizer = te.Optimizer.load(tmp_path / "run.npz", beams(fn=None))
    while not optimizer.done:
        designs = optimizer.ask()
        optimizer.tell(beam(designs), x=designs)
    assert torch.equal(optimizer.result().f, te.solve(beams(), context=LOADS, **SMALL).f)


def test_a_record_tells_the_instances_apart(tmp_path):
    calls = []
    problem = beams("each", lambda d: calls.append(d) or beam(d), record=tmp_path / "record.csv")
    result = te.solve(problem, context=LOADS, **SMALL)
    assert torch.equal(result.f, te.solve(beams(), context=LOADS, **SMALL).f)
    paid = len(calls)
    second = te.solve(problem, context={name: LOADS[name][1:2] for name in LOADS}, **SMALL)
    assert torch.equal(second.f[0], result.f[1]) and len(calls) == paid
    assert {"load", "wood", "wind1", "wind2"} <= set(pd.read_csv(tmp_path / "record.csv"))


def test_one_instance_serves_several_pairs():
    result = te.solve(in_a_box(), None, [[1, 1], [2, 2]], context=SITES[1:2], **SMALL)
    torch.testing.assert_close(result.f, bowls(result.x, SITES[1]))


@pytest.mark.parametrize(
    ("problem", "context", "message"),
    [
        (in_a_box(), SITES, "3 instances, and there are 2 pairs of levels"),
        (in_a_box(), 3, "for each instance"),
        (in_a_box(), [], "lengths"),
        (in_a_box(), [[1, 2], [3]], "of one shape"),
        (in_a_box(), [None, 1], "for each instance"),
        (te.get_problem("zdt1"), [1, 2], r"called as fn\(x, context\)"),
        (beams(), [1, 2], "must be a dict or frame"),
        (beams(), {"depth": [1, 2]}, "a name that no variable has"),
        (beams(), {"load": [1, 2], "wood": ["oak"]}, "lengths"),
    ],
)
def test_a_context_that_does_not_fit_is_refused(problem, context, message):
    with pytest.raises((TypeError, ValueError), match=message):
        te.solve(problem, None, [[1, 1], [2, 2]], context=context)


def test_the_example_with_a_learned_model(capsys):
    example = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "many_instances.py"))
    result, error = example["main"](instances=40, steps=300)
    met = result.scenario[:, 0] > 1
    assert error < 0.1 and result.context["load"][met].mean() < result.context["load"][~met].mean()
    assert f"{int(met.sum())} of 40 conditions" in capsys.readouterr().out


def test_a_table_of_results_starts_another_search():
    def fn(design):
        return beam(design) | {"levels": np.multiply.outer(design["depth"], [1, 2])}

    def make():
        objectives, limits = {"cost": "min", "sag": {"target": 1}}, {"levels": {"max": 9}}
        return te.Problem.from_variables(
            fn,
            {"depth": te.Real(1, 5)},
            objectives,
            constraints=limits,
            rules=["depth >= 2"],
            calls="numpy",
        )

    table = te.solve(make(), context=LOADS, **SMALL)[1, 0].to_frame()
    assert {"wood", "wind2", "levels2", "sag", "sag_distance"} <= set(table)
    optimizer = te.Optimizer(make(), context=LOADS, initial=table, **SMALL)
    assert optimizer.ask()["depth"][: len(table)].tolist() == table["depth"].tolist()
