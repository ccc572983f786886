"""Outputs, targets and context: by name, in tables, in print and in saved results."""

import csv
import json
import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import torch
from handmade import made_of

import torch_eral as te
from torch_eral.results.data import Output
from torch_eral.results.tables import write_solutions

DATA = Path(__file__).parents[1] / "data"
COLUMNS = (
    Output("level1", 0, 100, array="level"),
    Output("level2", 0, 90, array="level"),
    Output("fits", 1, 1, 0.5, kind="bool"),
    Output("a", upper=250),  # also a variable
    Output("f", upper=99),  # also an objective
    Output("g"),  # an objective's target
    Output("a + b <= 40", upper=0, kind="rule"),
)


def two_pairs(**more):
    one = made_of([[[1, 7], [3, 5]], [[5, 3], [8, 8]]], [3, 3])
    inside = torch.tensor([[[False, True], [True, False]]])
    one = replace(one, in_region=inside, nondominated=one.f[..., 0] < 8)
    doubled = {
        name: torch.cat([value, value])
        for name, value in vars(one).items()
        if isinstance(value, torch.Tensor) and value.dim() > 1
    }
    return replace(one, **doubled | more)


def everything():
    f, g = two_pairs().f.unbind(-1)
    values = torch.stack([10 * f, 10 * g, f * 0 + 1, f + 100, f, 7 - g, f + g - 40], -1)
    return two_pairs(
        output_columns=COLUMNS,
        output_values=values,
        targets={"g": 7.0},
        bounds=((0.0, 10.0), (0.0, 10.0)),
        context={"site": ("=Oslo", None), "b": torch.tensor([4, 5]), "load": torch.eye(2)},
        predicted=True,
        outside_data=f > 4,
        nearest_outputs=values[:, :, 0],
        output_scales=values[:, :, 0].abs(),
        multipliers=torch.full((2, 2, 7, 2), math.nan),
    )


def test_outputs_come_by_name_and_follow_their_designs():
    result = everything()
    assert list(result.outputs) == ["level", "fits", "a", "f", "g"]
    assert result.outputs["level"].shape == (2, 2, 2, 2) and result.outputs["a"].shape == (2, 2, 2)
    for answer in (result[1], result[0, 1], result[0].representatives(2)):
        assert torch.equal(answer.outputs["level"], 10 * answer.f)
        assert answer.outputs["fits"].dtype == torch.bool and answer.outputs["fits"].all()


def test_a_table_has_each_output_and_the_context_after_the_released_columns():
    result = everything()
    frame = result.to_frame()
    assert list(frame)[6:] == [
        *("f", "g_distance", "a", "b"),
        *("level1", "level2", "fits", "a_output", "g"),
        *("site", "b_context", "load1", "load2"),
    ]
    assert (frame["g"] == 7 - frame["g_distance"]).all() and frame["fits"].dtype == bool
    assert frame["site"].tolist() == ["=Oslo"] * 3 + [None] * 3
    assert (frame["b_context"] == 4 + frame["pair"]).all() and frame["b_context"].dtype == np.int64
    assert list(result[1].to_frame()) == list(frame)[3:]
    assert "g (distance from 7)" in str(result) and "level2" in str(result[0])


def test_a_long_context_stays_out_of_tables():
    for width, columns in ((2, ["context1", "context2"]), (512, [])):
        result = two_pairs(context=torch.ones(2, width, dtype=torch.bfloat16))
        assert list(result.to_frame())[10:] == columns and result[1].context.shape == (width,)


@pytest.mark.parametrize("context", [everything().context, torch.rand(2, 3, 4), None])
def test_a_saved_result_keeps_all_of_it(tmp_path, context):
    result = replace(everything(), context=context)
    result.save(tmp_path / "r.npz")
    loaded = te.Result.load(tmp_path / "r.npz")
    for name, value in vars(result).items():
        assert repr(getattr(loaded, name)) == repr(value), name
    assert loaded.to_frame().equals(result.to_frame())


def test_files_of_version_3_keep_outputs_limits_and_context():
    result = te.Result.load(DATA / "result_v3.npz")
    level, frame = result.x.cumsum(-1), result.to_frame()
    assert torch.allclose(result.outputs["level"], level) and result.outputs["primed"].all()
    assert torch.allclose((result.outputs["pH"] - 7).abs(), result.f[..., 1])
    assert set(zip(frame["site"], frame["price"], strict=True)) == {("Oslo", 1), ("Rome", 2.5)}
    assert result[1].concessions == pytest.approx({"pH": 3}, rel=0.01)
    assert "level2 <= 6" in result[1].verdict and result.multipliers.shape == (2, 2, 5, 2)


def test_older_files_have_no_outputs():
    result = te.Result.load(DATA / "result_v2.npz")
    assert result.outputs == result[0].outputs == {} and result.context is None
    assert [limit.text for limit in result[0].binding] == ["bolts <= 4"]


@pytest.mark.parametrize(
    "change",
    [
        {"bounds": [[0, 1]]},
        {"bounds": [[0, 1], [2, 1]]},
        {"targets": {"g": "seven"}},
        {"seeds": [0, 2**64]},
        {"outputs": []},
        {"outputs": [{"name": 3}] * 7},
        {"outputs": [{"name": "a", "upper": "3"}] * 7},
        {"outputs": [{"name": "a", "kind": "other"}] * 7},
        {"context": []},
        {"context": [{"name": "site", "values": ["Oslo"]}, {"name": "b"}, {"name": "load"}]},
    ],
)
def test_a_damaged_header_is_refused(tmp_path, change):
    everything().save(path := tmp_path / "r.npz")
    with np.load(path) as archive:
        arrays = dict(archive)
    header = json.loads(arrays["header.json"].tobytes()) | change
    np.savez(path, **arrays | {"header.json": np.frombuffer(json.dumps(header).encode(), np.uint8)})
    with pytest.raises(ValueError, match="damaged"):
        te.Result.load(path)


def test_the_commands_table_leads_with_the_designs_in_the_region(tmp_path):
    result = everything()
    write_solutions(result, tmp_path / "solutions.csv")
    result.to_csv(tmp_path / "all.csv")
    led, by_run = (
        list(csv.DictReader((tmp_path / name).read_text().splitlines()))
        for name in ("solutions.csv", "all.csv")
    )
    assert by_run[0]["in_region"] == "false"
    assert led == sorted(by_run, key=lambda row: row["in_region"] == "false")


def test_only_a_file_for_excel_has_a_byte_order_mark(tmp_path):
    result = two_pairs(objective_names=("µ", "°C"))
    for source in (result, result[0]):
        source.to_csv(tmp_path / "plain.csv")
        source.to_csv(tmp_path / "excel.csv", excel=True)
        plain = (tmp_path / "plain.csv").read_bytes()
        assert (
            plain[:1].isalpha() and (tmp_path / "excel.csv").read_bytes() == b"\xef\xbb\xbf" + plain
        )


def test_the_summary_of_many_pairs_counts_them():
    one = made_of([[[3, 5]]], [3])
    many = {
        name: torch.cat([value] * 100)
        for name, value in vars(one).items()
        if isinstance(value, torch.Tensor) and value.dim() > 1
    }
    many["reservation"][70:], many["scenario"][70:] = 2.5, 1
    text = str(replace(one, **many, context={"load": torch.arange(100) / 2}))
    assert (
        "scenario 3, not settled: 70 pairs" in text and "scenario 1, not settled: 30 pairs" in text
    )
    assert "Pair 70 (load = 35): scenario 1" in text and text.count("\nPair ") == 2
