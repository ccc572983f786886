"""No design that breaks a rule reaches the function, or comes out of ask."""

import numpy as np
import pytest
import torch
from support import assert_same_result

import torch_eral as te

VARIABLES = {"width": te.Real(1, 50), "wall": te.Real(1, 9), "metal": te.Choice(["tin", "zinc"])}
OBJECTIVES = {"width": "max", "wall": "max"}
RULES = ["width + 2 * wall <= 40", "if metal == tin then wall >= 5"]
SMALL = {"pop_size": 12, "generations": 30, "seeds": [0, 1]}


def tube(design):
    width, wall = design["width"], design["wall"]
    is_tin = design["metal"] == (0 if isinstance(width, torch.Tensor) else "tin")
    assert np.size(width.tolist() if hasattr(width, "tolist") else width) > 0
    assert not torch.as_tensor((width + 2 * wall > 40.0001) | (is_tin & (wall < 5))).any()
    return {"width": width, "wall": wall, "load": wall * design.get("force", 1)}


def tubes(calls="numpy", fn=tube, rules=RULES, **options):
    limits = {"load": {"max": 8}}
    return te.Problem.from_variables(
        fn, VARIABLES, OBJECTIVES, constraints=limits, rules=rules, calls=calls, **options
    )


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("problem", "options"),
    [
        (tubes(), {}),
        (tubes("each"), {}),
        (tubes("torch", chunk_size=5), {}),
        (tubes("torch"), {"gradient": 0.25}),
    ],
)
def test_the_front_lies_on_the_rule(problem, options):
    answer = te.solve(problem, **SMALL | options)[0]
    total = answer.f[:, 0] + 2 * answer.f[:, 1]
    assert total.max() <= 40.0001 and total.median() > 39 and answer.f[:, 1].max() <= 8


@pytest.mark.parametrize("calls", ["numpy", "each"])
def test_ask_leaves_out_what_breaks_a_rule(calls):
    options, counts = SMALL | {"context": {"force": [1, 2]}}, set()
    optimizer = te.Optimizer(tubes(calls, None), **options)
    while not optimizer.done:
        designs = optimizer.ask()
        optimizer.tell(tube(designs) if calls == "numpy" else list(map(tube, designs)))
        counts.add(len(designs["wall"] if calls == "numpy" else designs))
    result = optimizer.result()
    assert min(counts) < 48 and 3.5 < result[1].f[:, 1].max() <= 4
    assert torch.equal(result.x, te.solve(tubes(calls), **options).x)


def test_generations_that_break_the_rules_throughout_are_not_asked():
    letters = dict.fromkeys("abcd", te.Choice(["p", "q", "r"]))
    calls = []

    def fn(design):
        assert all((design[name] == "p").all() for name in letters)
        calls.append(len(size := design["size"]))
        return {"size": size, "rest": 1 - size, "parts": np.multiply.outer(size, [1, 2])}

    def make():
        return te.Problem.from_variables(
            fn,
            letters | {"size": te.Real(0, 1)},
            {"size": "min", "rest": "min"},
            constraints={"parts": {"max": 1}},
            rules=[f"{name} == p" for name in letters],
            calls="numpy",
        )

    optimizer = te.Optimizer(make(), pop_size=6, generations=60)
    while not optimizer.done:
        optimizer.tell(fn(optimizer.ask()))
    assert len(calls) < 61 and min(calls[:-1]) > 0
    assert_same_result(optimizer.result(), te.solve(make(), pop_size=6, generations=60))
    assert optimizer.result()[0].outputs["parts"].max() <= 1


def test_a_design_that_breaks_a_rule_is_neither_evaluated_nor_started_from():
    design = {"width": [39], "wall": [1], "metal": ["zinc"]}
    f, g = tubes()(design)
    assert f.isnan().all() and g[0, 1] == 1
    with pytest.raises(ValueError, match=r"initial row 0 .* breaks the rule 'width \+ 2"):
        te.solve(tubes(), initial=design)


def test_a_checkpoint_knows_its_rules(tmp_path):
    te.solve(tubes(), checkpoint=tmp_path / "run.npz", **SMALL)
    for rules in (RULES[:1], ()):
        with pytest.raises(ValueError, match="different call: its problem's rules"):
            te.solve(tubes(rules=rules), checkpoint=tmp_path / "run.npz", **SMALL)
