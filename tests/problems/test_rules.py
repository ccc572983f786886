import itertools
import math
from copy import deepcopy

import numpy as np
import pytest
import torch
from scipy.optimize import linprog, minimize

import torch_eral as te
from torch_eral.ops.random import seed_keys
from torch_eral.problems.coding import Coding
from torch_eral.problems.designs import check_designs, to_rows
from torch_eral.problems.rules import Rules
from torch_eral.problems.variables import Permutation, Subset

CPU = torch.device("cpu")
VARIABLES = {
    "width": te.Real(0, 50),
    "wall": te.Real(1, 9, step=0.1),
    "tube ID (mm)": te.Choice([1, 2.5, 4]),
    "2-propanol": te.Integer(0, 20),
    "solvent": te.Choice(["water", "ethyl acetate", "DMF"]),
    "solvent B": te.Choice(["DMF", "water"]),
    "base": te.Choice(["NaH", "n-BuLi", "it's"]),
    "mix": te.Shares(["resin", "filler", "hardener"], total=100),
    "flow": te.Real(0, 5, size=4),
    "sites": Subset(["north", "south", "east"], count=2),
    "order": Permutation(3),
}


def designs(variables=VARIABLES, count=300):
    coding = Coding(variables, torch.float64, CPU)
    return coding.decode(coding.sample(seed_keys([0]), count))[0]


MEANINGS = {
    "width + 2 * wall <= 40": lambda d: d["width"] + 2 * d["wall"] <= 40,
    "10 ≤ width − wall / 2 ≤ 2e1": lambda d: 10 <= d["width"] - d["wall"] / 2 <= 20,
    "wall < 2-propanol <= width": lambda d: d["wall"] < d["2-propanol"] <= d["width"],
    "-(width - 3) * 2 >= -40": lambda d: d["width"] <= 23,
    "tube ID (mm) >= wall": lambda d: d["tube ID (mm)"] >= d["wall"],
    "tube ID != 2.5 AND `width` > 9": lambda d: d["tube ID (mm)"] != 2.5 and d["width"] > 9,
    "tube ID not in [1, 4]": lambda d: d["tube ID (mm)"] == 2.5,
    "resin >= 2 * mix.filler": lambda d: d["mix"][0] >= 2 * d["mix"][1],
    "sum(flow) <= 9": lambda d: sum(d["flow"]) <= 9,
    "sum([1, 2] * flow[:2]) >= flow[-1] + flow3": lambda d: (
        d["flow"][0] + 2 * d["flow"][1] >= d["flow"][3] + d["flow"][2]
    ),
    "-2 <= flow[1:] - flow[:-1] <= 2": lambda d: np.abs(np.diff(d["flow"])).max() <= 2,
    "not (north and south)": lambda d: d["sites"] != ["north", "south"],
    "solvent != solvent B": lambda d: d["solvent"] != d["solvent B"],
    "if solvent = ethyl acetate then width <= 9": lambda d: (
        d["solvent"] != "ethyl acetate" or d["width"] <= 9
    ),
    "not (solvent == water and base in [n-BuLi, 'it''s'])": lambda d: (
        d["solvent"] != "water" or d["base"] == "NaH"
    ),
    "not 10 <= width <= 30 or wall > 8": lambda d: not 10 <= d["width"] <= 30 or d["wall"] > 8,
}


@pytest.mark.parametrize("text", MEANINGS)
def test_a_rule_means_what_it_says(text):
    x = designs()
    expected = [bool(MEANINGS[text](design)) for design in to_rows(VARIABLES, x)]
    assert deepcopy(Rules(text, VARIABLES)).met(x).tolist() == expected
    assert len(set(expected)) == 2


def test_a_dict_forbids_a_combination_and_its_text_rebuilds_it():
    rules = Rules([{"solvent": "water", "base": ["n-BuLi", "it's"], "tube ID (mm)": 4}], VARIABLES)
    x = designs()
    expected = (x[:, 4] != 0) | (x[:, 6] == 0) | (x[:, 2] != 4)
    assert torch.equal(Rules(rules.texts, VARIABLES).met(x), expected) and not expected.all()


def test_columns_are_signed_and_in_the_rules_own_units():
    rules = Rules(["10 <= width + 2 * wall + 1 <= 40", "flow[:2] == 1", "base != NaH"], VARIABLES)
    x, limits = designs(), rules.limits(CPU)
    assert rules.names[1:3] == ("flow[:2] == 1 (1)", "flow[:2] == 1 (2)")
    assert limits.lower.tolist() == [9, 1, 1, -math.inf] and limits.upper.tolist() == [39, 1, 1, 0]
    assert torch.equal(rules.outputs(x)[:, 1:3], x[:, 10:12])
    assert torch.equal(rules.outputs(x)[:, 0], x[:, 0] + 2 * x[:, 1])


def test_rounding_breaks_no_rule_and_meets_no_strict_one():
    variables = {"a": te.Real(0, 1), "b": te.Real(0, 1)}
    x = torch.tensor([[0.1, 0.2], [0.1, 0.2 + 1e-13]], dtype=torch.float64)
    assert Rules("a + b <= 0.3", variables).met(x).tolist() == [True, False]
    assert not Rules("a + b > 0.3", variables).met(x[0])
    with pytest.raises(ValueError, match=r"initial row 1 .* breaks the rule 'a \+ b <= 0.3'"):
        Rules("a + b <= 0.3", variables).check("initial", x.numpy())


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("widht <= 3", "Did you mean 'width'"),
        ("width * wall <= 3", "not linear"),
        ("width / wall <= 3", "a <= 2 \\* b"),
        ("width ** 2 <= 3", "power"),
        ("width + wall", "comparison is missing"),
        ("2 wall <= 3", "sign such as .* before 'wall <= 3'"),
        ("width <=", "at the end"),
        ("(width <= 3", "'\\)' is due"),
        ("1 <= 2", "no variable"),
        ("width / 0 <= 1", "divides by 0"),
        ("width <= 1e999", "too large"),
        ("solvent == watr", "Did you mean 'water'"),
        ("solvent + 1 <= 2", "no number"),
        ("solvent == base", "no value in common"),
        ("tube ID == 3", "never 3"),
        ("flow[4] <= 1", "count from 0"),
        ("flow <= mix", "4 and 3 entries"),
        ("order[0] == 1", "an order"),
        ("__import__('os').getcwd() <= 1", "only function is sum"),
        ("(" * 999 + "width", "too deeply"),
        ("width + wall >= 60", "meets the rule 'width \\+ wall >= 60': ease"),
        ("resin + filler >= 101", "no design"),
        (["width >= 30", "wall <= 8", "width + wall <= 20"], "<= 20' and those before it"),
        ([lambda d: True], "give text"),
    ],
)
def test_errors_name_the_cause(text, message):
    with pytest.raises((ValueError, TypeError), match=message):
        Rules(text, VARIABLES)


@pytest.mark.parametrize(
    "texts",
    [
        ["sum(flow) == 17", "-0.5 <= flow[1:] - flow[:-1] <= 0.5"],
        ["resin == 2 * filler", "hardener + width <= 30"],
        ["width + 2 * wall + tube ID + 2-propanol == 40"],
        ["10 * wall + 2-propanol == 50", "north + south <= 1"],
        ["if solvent == water then width == 0", "flow[0] == 0 or flow[1] == 0"],
    ],
)
def test_repair_gives_valid_designs_that_meet_the_rules_with_the_same_bits_alone(texts):
    rules, x = Rules(texts, VARIABLES), designs()
    repaired = rules.repair(x)
    assert rules.met(repaired).all() and not rules.met(x).all()
    assert np.array_equal(check_designs("x", repaired.numpy(), VARIABLES), repaired)
    assert torch.equal(rules.repair(repaired), repaired)
    for row in (0, 77, 299):
        assert torch.equal(rules.repair(x[row]), repaired[row])
        assert torch.equal(rules.outputs(x[row]), rules.outputs(x)[row])


def test_repair_puts_shares_on_steps():
    variables = {"mix": te.Shares(4, total=200, lower=0.004)}
    rules = Rules("mix1 + mix2 <= 50", variables)
    x = rules.repair(designs(variables), dict.fromkeys(range(4), 0.01))
    assert torch.equal(x, (100 * x).round() / 100) and rules.met(x).all() and x.min() == 0.01
    assert ((100 * x).round().sum(1) == 20000).all()


def test_repair_finds_the_nearest_design_and_its_slope():
    variables = {"x": te.Real(0, 1, size=5)}
    rules = Rules(["sum(x) == 1", "x1 == 2 * x2"], variables)
    matrix, limit = np.array([[1, 1, 1, 1, 1], [1, -2, 0, 0, 0]]), [1, 0]
    x = designs(variables, 6)
    on_rules = {"type": "eq", "fun": lambda z: matrix @ z - limit}
    for start, found in zip(x.numpy(), rules.repair(x), strict=True):
        nearest = minimize(
            lambda z, start=start: ((z - start) ** 2).sum(),
            start,
            bounds=[(0, 1)] * 5,
            constraints=on_rules,
            tol=1e-12,
        )
        assert np.allclose(found, nearest.x, atol=1e-5)
    assert torch.autograd.gradcheck(rules.repair, x[:2].requires_grad_(), atol=1e-4)


def test_random_systems_are_refused_or_repaired_as_a_linear_programme_has_it():
    rng, refused = np.random.default_rng(0), 0
    for n, r in itertools.product((2, 5, 12), (1, 2, 3, 5, 8, 12)):
        widths = 10.0 ** rng.integers(-3, 4, n)
        variables = {f"v{j}": te.Real(0, width) for j, width in enumerate(widths)}
        matrix = rng.normal(size=(r, n)) * 10.0 ** rng.integers(-1, 2, (r, n)) / widths
        limit, equal = matrix @ (widths * rng.uniform(-0.2, 1.2, n)), rng.random(r) < 0.4
        limit += ~equal * rng.uniform(-0.02, 0.2, r)
        texts = [
            " + ".join(f"{c} * v{j}" for j, c in enumerate(row)) + f" {'==' if e else '<='} {b}"
            for row, b, e in zip(matrix, limit, equal, strict=True)
        ]
        sides = matrix[~equal], limit[~equal], matrix[equal], limit[equal]
        if linprog(np.zeros(n), *sides, bounds=[(0, w) for w in widths]).success:
            rules = Rules(texts, variables)
            assert rules.met(rules.repair(designs(variables, 50))).all(), (n, r)
        else:
            refused += 1
            with pytest.raises(ValueError, match="no design"):
                Rules(texts, variables)
    assert 3 < refused < 15
