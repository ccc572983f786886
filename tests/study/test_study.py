"""Running a study: resuming, noticing changes, failing cells, and its file."""

import shutil
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
import torch

import torch_eral as te
from torch_eral.algorithms import ERAL
from torch_eral.cli import main
from torch_eral.study import Instance, Study, read_study, run_study, runner

BENCH = Path(__file__).parents[2] / "bench"
MODEL = """
import torch
import torch_eral as te

beam = te.Problem(lambda x: torch.cat([x, 1 - x], 1), [0], [1], n_obj=2)
"""
FILE = """
algorithms = ["eral", { name = "eral", label = "early", p = 0.2 }]
n_seeds = 2
pop_size = 8
generations = 3

[[problems]]
name = "model.py:beam"
aspiration = [0.2, "open"]
reservation = [0.7, 0.7]
"""


@pytest.fixture
def no_report(monkeypatch):
    """Spares the time that drawing takes."""
    monkeypatch.setattr(runner, "write_report", lambda out: Path(out))


def small(problems=("zdt1",), algorithms=("eral",), **changes):
    options = {"seeds": [0, 1], "n_pairs": 3, "pop_size": 8, "generations": 3} | changes
    problems = [te.get_problem(p) if isinstance(p, str) else p for p in problems]
    return Study(problems, algorithms, **options)


def files(folder):
    return {p: (p.stat().st_mtime_ns, p.read_bytes()) for p in folder.rglob("*") if p.is_file()}


def counts(outcome):
    return outcome.ran, outcome.kept, len(outcome.failed)


def study_file(folder, text=FILE):
    (folder / "model.py").write_text(MODEL)
    (folder / "study.toml").write_text(text)
    return folder / "study.toml"


def test_a_cell_is_what_solve_gives(tmp_path, no_report):
    run_study(small(), tmp_path)
    problem = te.get_problem("zdt1")
    pairs = te.study.draw_pairs(problem, 3)
    expected = te.solve(problem, *pairs, seeds=[0, 1], algorithm="eral", pop_size=8, generations=3)
    assert torch.equal(te.Result.load(tmp_path / "cells/eral/zdt1-k2.result.npz").x, expected.x)


def test_only_missing_cells_run(tmp_path, no_report):
    both = small(algorithms=["eral", "wasfga"])
    assert counts(run_study(both, tmp_path, algorithms=["eral"])) == (1, 0, 0)
    first = files(tmp_path / "cells")
    assert counts(run_study(both, tmp_path)) == (1, 1, 0)
    more = small(["zdt2", "zdt1"], ["wasfga", "eral"])
    assert counts(run_study(more, tmp_path, problems=["zdt1"])) == (0, 2, 0)
    assert counts(run_study(more, tmp_path)) == (2, 2, 0)
    assert counts(run_study(small(), tmp_path)) == (0, 1, 0)
    (tmp_path / "cells/wasfga/zdt2-k2.scores.npz").unlink()  # as if killed between its two files
    assert counts(run_study(more, tmp_path)) == (1, 3, 0)
    assert first.items() <= files(tmp_path / "cells").items()


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"generations": 4}, "generations was 3 and is now 4"),
        ({"seeds": [0, 2]}, r"seeds was \[0, 1\] and is now \[0, 2\]"),
        ({"pair_seed": 1}, "pair_seed was 0 and is now 1"),
        ({"dtype": "float64"}, "dtype was 'float32'"),
        ({"algorithms": [ERAL(p=0.5)]}, "algorithm's p was 0.6 and is now 0.5"),
        ({"problems": [te.get_problem("zdt1", n_var=5)]}, "problem's lower"),
        ({"problems": [Instance(te.get_problem("zdt1"), front=[[0, 1], [1, 0]])]}, "front was"),
    ],
)
def test_a_changed_setting_is_named_and_nothing_is_lost(tmp_path, no_report, change, named):
    run_study(small(), tmp_path)
    before = files(tmp_path)
    with pytest.raises(ValueError, match=named):
        run_study(small(**change), tmp_path)
    assert files(tmp_path) == before
    shutil.rmtree(tmp_path / "cells/eral")
    assert counts(run_study(small(**change), tmp_path)) == (1, 0, 0)


def test_a_changed_model_file_is_noticed(tmp_path, no_report):
    path = study_file(tmp_path)
    run_study(read_study(path), tmp_path / "out")
    assert counts(run_study(read_study(path), tmp_path / "out")) == (0, 2, 0)
    (tmp_path / "model.py").write_text(MODEL + "DENSITY = 7.8\n")
    with pytest.raises(ValueError, match=r"model file.*eral on beam \(k=2\) and 1 more"):
        run_study(read_study(path), tmp_path / "out")


def test_changed_weights_and_changed_functions_are_noticed(tmp_path, no_report):
    def run(fn, label):
        problem = te.Problem(fn, [0, 0], [1, 1], n_obj=2, name=label)
        return run_study(small([Instance(problem, reservation=[1, 1])]), tmp_path)

    layer = torch.nn.utils.skip_init(torch.nn.Linear, 2, 2, bias=False)
    torch.nn.init.eye_(layer.weight)
    run(layer, "net")
    assert counts(run(layer, "net")) == (0, 1, 0)
    torch.nn.init.ones_(layer.weight)
    with pytest.raises(ValueError, match="code or weights"):
        run(layer, "net")
    run(lambda x: x, "code")
    with pytest.raises(ValueError, match="code or weights"):
        run(lambda x: 2 * x, "code")


def test_a_failing_cell_stops_nothing_and_is_tried_again(tmp_path):
    faults = ["no licence"]

    def flaky(x):
        if faults:
            raise RuntimeError(faults.pop())
        return torch.cat([x, 1 - x], 1)

    problem = Instance(te.Problem(flaky, [0], [1], n_obj=2, name="flaky"), reservation=[1, 1])
    study = small([problem, "zdt1"], ["eral", "wasfga"])
    outcome = run_study(study, tmp_path)
    assert outcome.ran == 3
    assert outcome.failed == {"eral on flaky (k=2)": "RuntimeError: no licence"}
    assert "Failed or not yet run: eral on flaky (k=2)" in outcome.report.read_text()
    assert "in flaky" in (tmp_path / "cells/eral/flaky-k2.error.txt").read_text()
    assert counts(run_study(study, tmp_path)) == (1, 3, 0)
    assert not list(tmp_path.rglob("*.error.txt"))


def test_a_damaged_cell_is_named_and_left(tmp_path, no_report):
    run_study(small(), tmp_path)
    (tmp_path / "cells/eral/zdt1-k2.scores.npz").write_bytes(b"half")
    with pytest.raises(ValueError, match=r"zdt1-k2.scores.npz is truncated"):
        run_study(small(), tmp_path)


def test_labels_never_share_a_file_or_leave_the_folder(tmp_path, no_report):
    labels = ["a", "A", "a/", "../../a", ".."]
    run_study(small(algorithms=dict.fromkeys(labels, "eral")), tmp_path)
    assert len({p.parent.name.lower() for p in tmp_path.glob("cells/*/*.result.npz")}) == 5


def test_a_file_gives_labels_parameters_and_open_levels(tmp_path):
    study = read_study(study_file(tmp_path))
    assert study.algorithms == {"eral": ERAL(), "early": ERAL(p=0.2)}
    assert study.seeds == [0, 1]
    assert study.instances[0].preferences == ([[0.2, None]], [[0.7, 0.7]])


@pytest.mark.parametrize("name", ["front.csv", "front.txt", "front.npy"])
def test_a_front_comes_from_a_file(tmp_path, name):
    (tmp_path / "front.csv").write_text("mass,cost\n0,1\n1,0\n")
    (tmp_path / "front.txt").write_text("# measured\n0 1\n1.0\t0e0\n")
    np.save(tmp_path / "front.npy", [[0, 1], [1, 0]])
    study = read_study(study_file(tmp_path, f'{FILE}front = "{name}"'))
    assert study.instances[0].front.tolist() == [[0, 1], [1, 0]]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("generations", "generatons", "unknown key 'generatons'. Did you mean 'generations'"),
        ("aspiration", "aspirations", "problem 1: unknown key 'aspirations'"),
        ("p = 0.2", "rh = 0.2", "algorithm 2: unknown key 'rh'. Did you mean 'rho'"),
        ("p = 0.2", "p = 2", "p must be"),
        ("p = 0.2", "n_weights = 9", "exceeds pop_size"),
        ('["eral"', '["erl"', "unknown algorithm 'erl'"),
        ('label = "early", ', "", "'eral' is listed 2 times"),
        ("n_seeds = 2", "seeds = 2", "n_seeds = 2"),
        ("n_seeds = 2", "seeds = [1, 1]", "distinct"),
        ("n_seeds = 2", "n_seeds = ", "line 3"),
        ("n_seeds = 2", 'report.normalize_over = ["erly"]', "Did you mean 'early'"),
        ("n_seeds = 2", "report.figure_pair = 1", "has 1 pairs"),
        ("n_seeds = 2", "report.figure = 1", "unknown key 'figure'"),
        ("[[problems]]", "[problems]", "double brackets"),
        ('"open"', '"any"', '"open"'),
        ("n_seeds = 2", "n_seeds = 1_000_000_000_000", "at most"),
        ("n_seeds = 2", "n_seeds = 100_001", "n_seeds must be at most 100,000"),
        ("n_seeds = 2", "n_pairs = 3_000_000_000", "n_pairs must be at most"),
        ("generations = 3", "generations = 1_000_000_000_000", "generations must be at most"),
        ("[0.7, 0.7]", "[0.7, 0.7]\ngenerations = 1_000_000_000_000", "generations must be at"),
        ('"model.py:beam"', '"dtlz2"\nn_var = 1_000_000_000', "n_var must be at most"),
        ('"model.py:beam"', '"dtlz2"\nn_obj = 1_000_000_000', "n_obj must be at most"),
        ('"model.py:beam"', '"dtlz2"\nn_obj = 32', "n_obj=32 is too many for a study"),
        ("[0.7, 0.7]", "{ f3 = 0.7 }", "unknown objective 'f3'"),
        ("[0.7, 0.7]", "[0.1, 0.7]", "must be below its reservation"),
        ("[0.7, 0.7]", '[0.7, 0.7]\nfront = "lost.csv"', "no front file"),
        ("[0.7, 0.7]", '[0.7, 0.7]\nfront = "model.py"', "row of objective values"),
        (FILE[FILE.index("aspiration") :], "", "no known front to draw pairs from"),
    ],
)
def test_a_mistake_in_the_file_is_named(tmp_path, old, new, message):
    with pytest.raises(
        (TypeError, ValueError), match=f"study.toml( is not valid TOML)?: .*{message}"
    ):
        read_study(study_file(tmp_path, FILE.replace(old, new)))


def test_the_papers_file_has_the_papers_sizes():
    study = read_study(BENCH / "paper.toml")
    sizes = Counter((each.problem.n_obj, *study.budget(each)) for each in study.instances)
    assert sizes == {(2, 50, 400): 26, (3, 91, 600): 16, (5, 210, 800): 14}
    assert (study.n_pairs, len(study.seeds), len(study.report_options.normalize_over)) == (6, 10, 5)
    assert read_study(BENCH / "paper_quick.toml").algorithms == study.algorithms


def test_the_commands(tmp_path, capsys):
    path, out = str(study_file(tmp_path)), tmp_path / "out"
    assert main(["study", path, "--out", str(out), "--algorithms", "early"]) == 0
    printed = capsys.readouterr()
    assert "1 run, 0 kept, 0 failed" in printed.out
    assert "[1/1] early on beam (k=2)" in printed.err
    assert main(["report", str(out), "--out", str(tmp_path / "again")]) == 0
    assert (tmp_path / "again/report.md").read_text() == (out / "report/report.md").read_text()

    (tmp_path / "model.py").write_text(MODEL.replace("1 - x", "1 - y"))
    assert main(["study", path, "--out", str(tmp_path / "broken"), "--quiet"]) == 1
    assert "Failed: early on beam (k=2): NameError" in capsys.readouterr().err


def test_an_algorithm_may_have_its_own_size_and_gradient_steps(tmp_path):
    own = {"name": "eral", "label": "steep", "gradient": 0.25, "pop_size": 12}
    run_study(small(), tmp_path, progress=False)
    outcome = run_study(small(algorithms=["eral", own]), tmp_path, progress=False)
    assert (outcome.ran, outcome.kept) == (1, 1)
    assert "differ on zdt1 (k=2): eral 32; steep 48 with gradients" in outcome.report.read_text()
    stored = te.Result.load(tmp_path / "cells" / "steep" / "zdt1-k2.result.npz")
    options = {"algorithm": "eral", "seeds": [0, 1], "pop_size": 12, "generations": 3}
    alone = te.solve(
        te.get_problem("zdt1"), stored.aspiration, stored.reservation, gradient=0.25, **options
    )
    assert torch.equal(stored.x, alone.x.cpu())
    with pytest.raises(ValueError, match=r"gradient was 0\.25 and is now 0\.5"):
        run_study(small(algorithms=["eral", own | {"gradient": 0.5}]), tmp_path, progress=False)
    with pytest.raises(ValueError, match=r"cnsga3 on zdt1.*no gradient steps"):
        small(algorithms=[{"name": "cnsga3", "gradient": 0.5}])
