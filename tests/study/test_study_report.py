"""The report: its tests of significance, its tables, and the stored format."""

import csv
import shutil
from pathlib import Path

import numpy as np
import pytest
import torch
from scipy import stats

import torch_eral as te
from torch_eral.algorithms import ERAL
from torch_eral.study import Instance, Study, markup, run_study, write_report
from torch_eral.study.statistics import rank_sum, stratified_rank_sum

FROZEN = ERAL(crossover_probability=0, mutation_probability=0)  # it cannot improve


def rows(path, **wanted):
    with path.open(newline="", encoding="utf-8") as file:
        return [row for row in csv.DictReader(file) if wanted.items() <= row.items()]


def column(path, name, **wanted):
    return np.array([float(row[name]) for row in rows(path, **wanted)])


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    out = tmp_path_factory.mktemp("study")
    study = Study(
        [te.get_problem("zdt1", n_var=6), te.get_problem("dtlz2", n_obj=3)],
        {"eral": "eral", "frozen": FROZEN, "twin": "eral"},
        seeds=range(6),
        n_pairs=3,
        pop_size=20,
        generations=80,
        normalize_over=["eral", "frozen"],
    )
    run_study(study, out, device="cpu", progress=False)
    return out


def test_rank_sum_gives_the_exact_p_value_of_separated_samples():
    low, high = torch.arange(10.0).reshape(2, 1, 5)
    assert rank_sum(high, low) == ("win", pytest.approx(2 / 252))
    assert rank_sum(low, high).outcome == "loss"
    assert rank_sum(high[:, :3], low[:, :3]) == ("tie", pytest.approx(0.1))


@pytest.mark.parametrize("test", [rank_sum, stratified_rank_sum])
@pytest.mark.parametrize("value", [0.0, -torch.inf])
def test_equal_runs_tie(test, value):
    assert test(*torch.full((2, 3, 10), value)) == ("tie", 1)


def test_stratified_rank_sum_is_wilcoxons_on_one_pair_and_blind_to_a_pairs_level():
    a, b = np.random.default_rng(0).integers(0, 6, (2, 6, 10)) + np.array([1.0, 0])[:, None, None]
    expected = stats.mannwhitneyu(a[0], b[0], use_continuity=False, method="asymptotic").pvalue
    a, b, level = torch.tensor(a), torch.tensor(b), 100 * torch.arange(6.0)[:, None]
    assert stratified_rank_sum(a[:1], b[:1]).p_value == pytest.approx(expected)
    assert stratified_rank_sum(a + level, b + level) == stratified_rank_sum(a, b)
    assert stratified_rank_sum(a + level, b + level).outcome == "win"
    assert rank_sum(a + level, b + level).outcome == "tie"


def test_runs_csv_holds_the_public_indicators(folder):
    result = te.Result.load(folder / "cells/eral/zdt1-k2.result.npz")
    for name in ("hypervolume", "igd_plus", "share_in_region"):
        expected = getattr(te.study, name)(result, te.get_problem("zdt1")).flatten().tolist()
        found = column(folder / "report/runs.csv", name, problem="zdt1", algorithm="eral")
        assert found.tolist() == expected


@pytest.mark.parametrize(("page", "wanted"), [("report", {}), ("scenario-3", {"scenario": "3"})])
def test_tables_follow_from_the_runs(folder, page, wanted):
    runs, wanted = folder / "report/runs.csv", wanted | {"problem": "dtlz2"}
    eral, frozen = (column(runs, "hypervolume", algorithm=a, **wanted) for a in ("eral", "frozen"))
    best, second = (f"{np.mean(volume / (eral + frozen)):.6f}" for volume in (eral, frozen))
    markdown, latex = ((folder / f"report/{page}.{end}").read_text() for end in ("md", "tex"))
    italic = (f"*{second}*", rf"\textit{{{second}}}") if frozen.any() else (second, second)
    assert f"| dtlz2 | **{best}** | {italic[0]} | **{best}** |" in markdown
    assert rf"dtlz2 & \textbf{{{best}}} & {italic[1]} & \textbf{{{best}}} \\" in latex


def test_wins_and_losses_are_counted_and_listed(folder):
    text = (folder / "report/report.md").read_text()
    assert text.count("| all | eral | - | 2/0/0 | 0/2/0 |") == 2  # hypervolume and IGD+
    assert text.count("| all | frozen | 0/0/2 | - | 0/0/2 |") == 2
    assert "| zdt1 (k=2) | eral, twin | eral, twin |" in text.split("### frozen")[1]
    assert "### twin\n\nNo significant loss." in text
    losses = rows(folder / "report/comparisons.csv", scenario="all", outcome="loss")
    assert [row["algorithm"] for row in losses] == ["frozen"] * 8


def test_times_are_totalled(folder):
    cells = folder / "report/cells.csv"
    wall, cpu = (column(cells, f"{c}_seconds", algorithm="eral").sum() for c in ("wall", "cpu"))
    text = (folder / "report/report.md").read_text()
    assert f"| eral | numba on cpu | 2 | 36 | {wall:.1f} | {cpu:.1f} |" in text


def test_a_report_can_normalise_over_others_and_draw_another_problem(folder, tmp_path):
    write_report(folder, out=tmp_path, normalize_over=["eral", "twin"], figure_problem="dtlz2")
    assert set(column(tmp_path / "runs.csv", "normalized_hypervolume", algorithm="twin")) == {0.5}
    assert (tmp_path / "figure.png").read_bytes() != (folder / "report/figure.png").read_bytes()
    with pytest.raises(ValueError, match="Did you mean 'zdt1'"):
        write_report(folder, figure_problem="zdt2")
    with pytest.raises(ValueError, match="holds no study"):
        write_report(tmp_path)


def test_a_missing_part_of_the_sum_blanks_that_problem(folder, tmp_path):
    shutil.copytree(folder, tmp_path / "copy")
    (tmp_path / "copy/cells/frozen/zdt1-k2.result.npz").unlink()
    report = write_report(tmp_path / "copy")
    assert "a part of the sum is missing: zdt1 (k=2)" in report.read_text()
    found = rows(report.parent / "runs.csv", problem="zdt1")
    assert {row["normalized_hypervolume"] for row in found} == {""}


def test_without_a_front_all_algorithms_together_decide_the_scenario(tmp_path):
    zdt1, label = te.get_problem("zdt1", n_var=6), "=a|b_$x^$ 5%"
    own = te.Problem(zdt1.fn, zdt1.lower, zdt1.upper, n_obj=2, objective_names=["$_$", "b"])
    instance = Instance(own, label=label, aspiration=[0.3, 0.2], reservation=[0.6, 0.5])
    algorithms = {"frozen": FROZEN, "$\\no$": "eral"}
    study = Study([instance], algorithms, seeds=[0, 1], pop_size=20, generations=80)
    report = run_study(study, tmp_path, progress=False).report
    assert "pooled non-dominated set of all runs of frozen, " in report.read_text()
    frozen = rows(report.parent / "runs.csv", algorithm="frozen")
    assert {(row["problem"], row["scenario"], row["verdict"]) for row in frozen} == {
        (f"'{label}", "3", "1")
    }


def test_text_stays_text():
    table = markup.Tabular(["a|b\n<i>", "x"], [["[1] 5% a_b \\c", markup.Ranked("*$", 1)]])
    assert markup.markdown([table]).splitlines() == [
        r"| a\|b \<i\> | x |",
        "| --- | ---: |",
        r"| \[1\] 5% a\_b \\c | **\*\$** |",
    ]
    assert r"{[}1{]} 5\% a\_b \textbackslash{}c & \textbf{{*}\$} \\" in markup.latex([table])


def test_a_folder_of_format_version_1_opens(tmp_path):
    stored = Path(__file__).parents[1] / "data" / "study_v1"
    write_report(stored, out=tmp_path)
    result = te.Result.load(stored / "cells/eral/line-k2.result.npz")
    expected = te.study.hypervolume(result, [[0, 1], [0.4, 0.6], [0.6, 0.4], [1, 0]])
    assert expected.min() > 0
    assert column(tmp_path / "runs.csv", "hypervolume") == pytest.approx(expected.flatten())
