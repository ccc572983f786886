"""Files of designs hold the user's own values, and what a result writes reads back."""

import numpy as np
import pytest

import torch_eral as te
from torch_eral.cli.inputs import read_initial_file

pytestmark = pytest.mark.filterwarnings("error")
AWKWARD = ["max", "mean", "=1+1", "-", "mm", "Source: x", 'a,"b"\nc', "316", "ß", "SS", "ss", " x"]
VARIABLES = {
    "finish": te.Choice(AWKWARD),
    "rate": te.Real(1e-6, 1e3, log=True),
    "gap": te.Real(0, 2, step=0.125),
    "wall": te.Choice([1, 1.125, 2.5]),
    "coat": te.Choice([None, "auto", -2, 2.5, True]),
    "dry": te.Choice([False, True]),
    "seed": te.Integer(-4, 8, step=2),
    "mix": te.Shares(["resin", "filler"], upper=[1, 0.4]),
}
HEADER = "finish,rate,gap,wall,coat,dry,seed,resin,filler"
ROW = "mm,0.5,0.25,2.5,auto,true,2,0.7,0.3"


def problem():
    def fn(designs):
        return {"cost": designs["mix"][:, 0], "wear": designs["mix"][:, 1]}

    return te.Problem.from_variables(fn, VARIABLES, {"cost": "min", "wear": "min"}, calls="numpy")


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "designs.csv").write_text(text, encoding="utf-8")
        return read_initial_file(tmp_path / "designs.csv", problem(), 9)

    return read


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_what_is_written_reads_back(tmp_path, dtype):
    options = {"pop_size": 60, "generations": 0, "dtype": dtype, "backend": "torch"}
    result = te.solve(problem(), seeds=[0, 1], algorithm="eral", **options)
    path = tmp_path / "designs.csv"
    result[0].to_csv(path)
    assert read_initial_file(path, problem(), 120) == result[0].x.tolist()
    assert len(set(result[0].x[:, 0].tolist())) == len(AWKWARD)
    result.to_csv(path)
    both = result[0, 0].x.tolist() + result[0, 1].x.tolist()
    assert read_initial_file(path, problem(), 120) == both


def test_values_as_a_person_types_them(read):
    expected = [[4, 0.5, 0.25, 2.5, 1, 1, 2, 0.7, 0.3]]
    assert read(f"{HEADER}\n{ROW}\n") == expected
    typed = read(HEADER.replace(",", ";") + "\nMM ;0,5;0,25;2,5;Auto;TRUE;2,0;70%;30 %\n")
    assert np.allclose(typed, expected, rtol=1e-15)
    assert read(f"{HEADER}\n316.0,1,0,1,none,0,2,1,0\n")[0][:6] == [7, 1, 0, 1, 0, 0]


def test_variables_as_rows(read):
    pairs = zip(HEADER.split(","), ROW.split(","), strict=True)
    lines = "".join(f"{name},{value}\n" for name, value in pairs)
    assert read(f"variable,value\n{lines}") == read(f"{HEADER}\n{ROW}\n")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("mm", "maen", r"column 1 \(finish\): unknown value 'maen'. Did you mean 'mean'"),
        ("mm", "3", "unknown value '3'"),
        ("mm", "Ss", "may mean any of 'ß', 'SS', 'ss'"),
        ("0.25", "0.3", r"column 3 \(gap\).*in steps of 0.125"),
        ("2.5", "2", r"column 4 \(wall\).*one of \(1, 1.125, 2.5\)"),
        ("true", "yes", r"column 6 \(dry\)"),
        ("0.5", "50%", "without %"),
        ("0.7,0.3", "0.5,0.5", r"column 9 \(filler\).*outside the bounds"),
        ("0.7,0.3", "0.7,0.2", "the shares of 'mix' add up to 0.9"),
    ],
)
def test_a_value_that_the_variable_cannot_take(read, old, new, message):
    with pytest.raises(ValueError, match=f"line 3.*{message}"):
        read(f"{HEADER}\n{ROW}\n{ROW.replace(old, new)}\n")
