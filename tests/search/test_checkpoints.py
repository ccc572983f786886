"""Checkpoints and saved results: resuming, refusing, and the files of every format version."""

import json
import multiprocessing
import os
import random
import re
import shutil
import signal
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import torch
from support import LEVELS, arc, assert_same_result, drive, small_problem

import torch_eral as te
from torch_eral.problems.problem import user_function
from torch_eral.search import checkpoints
from torch_eral.search import solve as loop

DATA = Path(__file__).parents[1] / "data"
QUICK = {"pop_size": 12, "generations": 30, "seeds": [0, 1]}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.npz"


@pytest.mark.parametrize("trouble", [KeyboardInterrupt, ZeroDivisionError])
def test_an_exception_loses_no_generation(trouble, path, where):
    calls = []

    def fn(x):
        calls.append(len(x))
        if len(calls) == 22:
            raise trouble
        return arc(x)

    with pytest.raises(trouble) as caught:
        te.solve(small_problem(fn), *LEVELS, checkpoint=path, **QUICK, **where)
    assert caught.value.optimizer.result().generations == 20
    resumed = te.solve(small_problem(fn), *LEVELS, checkpoint=path, **QUICK, **where)
    assert len(calls) == 32
    assert_same_result(resumed, te.solve(small_problem(), *LEVELS, **QUICK, **where))
    assert_same_result(
        te.solve(small_problem(fn), *LEVELS, checkpoint=path, **QUICK, **where), resumed
    )
    assert len(calls) == 32


@pytest.mark.skipif(sys.platform != "linux", reason="forks and sends SIGKILL")
@pytest.mark.filterwarnings("ignore:.*use of fork:DeprecationWarning")
def test_a_run_killed_at_random_moments_ends_as_an_uninterrupted_one(path, monkeypatch):
    """It saves after every generation, so most kills fall inside a write."""
    options = QUICK | {"generations": 150, "device": "cpu"}
    expected = te.solve(small_problem(), *LEVELS, **options)
    monkeypatch.setattr(loop, "WORK_PER_SAVE", 0)
    context, moments, killed_at = multiprocessing.get_context("fork"), random.Random(0), []

    def work(reached, target):
        def callback(optimizer):
            if optimizer.generation >= target:
                reached.set()
            if optimizer.generation >= target + 10:
                signal.pause()

        torch.set_num_threads(1)
        te.solve(small_problem(), *LEVELS, checkpoint=path, callback=callback, **options)

    for target in range(10, 140, 15):
        reached = context.Event()
        process = context.Process(target=work, args=(reached, target))
        process.start()
        arrived = reached.wait(60)
        time.sleep(moments.uniform(0, 0.02))
        os.kill(process.pid, signal.SIGKILL)
        process.join()
        assert arrived
        killed_at.append(te.Optimizer.load(path, small_problem()).generation)
    assert killed_at == sorted(set(killed_at))
    assert_same_result(te.solve(small_problem(), *LEVELS, checkpoint=path, **options), expected)


def test_a_failed_write_keeps_the_old_file(path, monkeypatch):
    optimizer = te.Optimizer(small_problem(), *LEVELS, **QUICK)
    optimizer.save(path)
    before = path.read_bytes()

    def fill_the_disk(file, **arrays):
        file.write(b"PK")
        raise OSError("no space left")

    monkeypatch.setattr(np, "savez", fill_the_disk)
    with pytest.raises(OSError, match="no space"):
        optimizer.save(path)
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]


def assert_refused(path, message, problem=None, levels=LEVELS, **change):
    before = path.read_bytes()
    with pytest.raises(ValueError, match=message) as caught:
        te.solve(problem or small_problem(), *levels, checkpoint=path, **QUICK | change)
    assert str(path) in str(caught.value)
    assert path.read_bytes() == before


@pytest.mark.parametrize(
    ("change", "key"),
    [
        ({"seeds": [0, 2]}, "seeds"),
        ({"pop_size": 13}, "pop_size"),
        ({"generations": 31}, "generations"),
        ({"dtype": torch.float64}, "dtype"),
        ({"algorithm": "eral"}, "algorithm's name"),
        ({"algorithm": te.algorithms.FocusedERAL(p=0.5)}, "algorithm's p"),
        ({"initial": [[0, 0, 0, 0]]}, "initial"),
        ({"levels": ([0.3, 0.2], [0.6, None])}, "reservation"),
        ({"problem": small_problem(name="other")}, "problem's name"),
        ({"problem": te.Problem(arc, [0] * 4, [2] * 4, n_obj=2)}, "problem's upper"),
    ],
)
def test_the_checkpoint_of_another_call_is_refused(path, change, key):
    te.solve(small_problem(), *LEVELS, checkpoint=path, max_seconds=0, **QUICK)
    assert_refused(path, f"different call: its {key} is", **change)


def test_damaged_foreign_and_newer_files_are_refused(path, monkeypatch):
    result = te.solve(small_problem(), *LEVELS, checkpoint=path, **QUICK)
    whole = path.read_bytes()
    flipped = bytearray(whole)
    flipped[whole.index(b"NUMPY") + 200] ^= 1
    for content in (b"", whole[: len(whole) // 2], whole[:-1], flipped, b"my notes"):
        path.write_bytes(content)
        assert_refused(path, "truncated, damaged or not a torch_eral checkpoint")
    result.save(path)
    assert_refused(path, "is a torch_eral result, not a checkpoint")
    with monkeypatch.context() as future:
        future.setattr(checkpoints, "VERSION", checkpoints.VERSION + 1)
        te.Optimizer(small_problem(), *LEVELS, **QUICK).save(path)
    assert_refused(path, "newer than this release")


class Trap:
    def __init__(self, marker):
        self.marker = marker

    def __reduce__(self):
        return os.mkdir, (self.marker,)


def test_a_pickle_is_never_run(path):
    te.solve(small_problem(), *LEVELS, **QUICK).save(path)
    marker = path.parent / "ran"
    np.savez(path, **dict(np.load(path)) | {"x": np.array([Trap(str(marker))])})
    with pytest.raises(ValueError, match="damaged"):
        te.Result.load(path)
    assert not marker.exists()


def test_a_result_comes_back_whole(path, device):
    problem = small_problem(objective_names=["=SUM(A1)", "coût $_$"])
    result = te.solve(problem, [None, 0.2], [[0.6, 0.5], [0.1, 0.3]], device=device, **QUICK)
    result.save(path)
    assert_same_result(te.Result.load(path), result)
    assert str(te.Result.load(path, device)) == str(result)


def test_a_checkpoint_goes_on_with_another_device_and_backend(path, device):
    problem = small_problem()
    optimizer = te.Optimizer(problem, *LEVELS, device=device, backend="torch", generations=100)
    drive(optimizer, problem, until=70).save(path)
    moved = te.Optimizer.load(path, problem, "cpu", backend="numba")
    assert (moved.backend, moved.generation) == ("numba", 70)
    assert drive(moved, problem).result().in_region.all()


SAMPLES = sorted(DATA.glob("checkpoints_v*/*.npz"))


@pytest.mark.parametrize("sample", SAMPLES, ids=lambda file: f"{file.parent.name}/{file.stem}")
def test_checkpoints_of_every_version(sample):
    """Each was saved between ask and tell, in generation 20 of 30."""
    problem = small_problem()
    optimizer = te.Optimizer.load(sample, problem, "cpu")
    with np.load(sample) as stored:
        assert optimizer.ask().tolist() == stored["designs"][0].tolist()
    before = optimizer.result()
    assert (before.algorithm, before.generations) == (sample.stem, 19)
    assert torch.allclose(before.f, problem(before.x))
    after = drive(optimizer, problem).result()
    assert after.evaluations == 6 * 31
    assert torch.allclose(after.f, problem(after.x))


def test_a_result_of_version_1():
    result = te.Result.load(DATA / "result_v1.npz")
    assert (result.algorithm, result.seeds, result.evaluations) == ("focused-eral", (4, 9), 606)
    assert (result.objective_names, result.maximize) == (("cost", "loss"), (False, False))
    assert result.scenario.tolist() == [[3, 3], [1, 1]]
    assert result.aspiration.isnan().tolist() == [[False, False], [True, False]]
    assert torch.allclose(result.f, small_problem()(result.x))
    assert result.history_generations[-1] == 100
    assert "out of reach" in result[1, 0].verdict
    assert result.settled[1].all() and result.closing.isnan().all() and result.finished


def rewrite(path, header=None, **arrays):
    """Replace arrays and entries of the header in an archive; None drops an array."""
    with np.load(path) as archive:
        stored = dict(archive) | arrays
    text = json.dumps(json.loads(stored["header.json"].tobytes()) | (header or {}))
    stored["header.json"] = np.frombuffer(text.encode(), np.uint8)
    np.savez(path, **{name: array for name, array in stored.items() if array is not None})


@pytest.mark.parametrize(("n_var", "generations", "settled"), [(5, 300, True), (300, 40, False)])
def test_the_history_tells_whether_a_result_of_version_1_had_settled(
    path, n_var, generations, settled
):
    problem, options = te.get_problem("zdt1", n_var=n_var), {"algorithm": "eral", "seeds": [0, 1]}
    te.solve(problem, [0.1, 0.1], [0.2, 0.2], generations=generations, **options).save(path)
    rewrite(path, {"version": 1}, settled=None, closing=None, output_values=None)
    old = te.Result.load(path)
    assert old.settled.tolist() == [[settled] * 2]
    assert ("out of reach" in str(old)) == settled and ("not found yet" in str(old)) != settled


def test_a_stopped_result_of_version_1_says_what_it_found(path):
    te.solve(small_problem(), [0.3, 0.2], [2, 2], max_seconds=0).save(path)
    rewrite(
        path,
        {"version": 1},
        settled=None,
        closing=None,
        output_values=None,
        scenario=np.zeros((1, 1), np.int64),
    )
    answer = te.Result.load(path)[0, 0]
    assert answer.scenario == te.Scenario.UNDECIDED and not answer.settled
    assert "meet all reservation levels" in answer.verdict and "stopped early" in answer.verdict


def test_the_same_call_goes_on_from_a_checkpoint_of_version_1(path):
    shutil.copy(DATA / "checkpoints_v1" / "eral.npz", path)
    seen, options = [], {"algorithm": "eral", "pop_size": 6, "generations": 30, "device": "cpu"}
    te.solve(small_problem(), *LEVELS, checkpoint=path, callback=seen.append, **options)
    assert len(seen) == 11 and checkpoints.read(path)[0]["version"] == checkpoints.VERSION
    assert te.Optimizer.load(path, small_problem()).done


@pytest.mark.parametrize("generation", range(31))
def test_the_default_goes_on_from_version_1_at_any_generation(path, generation):
    """That release kept another state, so the sample's designs start one for each phase."""
    problem, sample = small_problem(), DATA / "checkpoints_v1" / "focused-eral.npz"
    shutil.copy(sample, path)
    rewrite(path, {"generation": generation, "asked": False}, designs=None)
    optimizer = te.Optimizer.load(path, problem, "cpu")
    optimizer.save(path)
    result = drive(optimizer, problem).result()
    assert result.generations == 30 and torch.allclose(result.f, problem(result.x))
    with np.load(sample) as stored:
        met = (stored["state.population.f"] <= LEVELS[1]).all(-1).any()
    assert met and (result.f <= torch.tensor(LEVELS[1])).all(-1).any()
    assert_same_result(drive(te.Optimizer.load(path, problem, "cpu"), problem).result(), result)


def shelf_problem(woods=("pine", "oak", "ash")):
    def fn(design):
        stiffness = 1 + woods.index(design["wood"]) + design["glue"][0]
        return {"cost": stiffness * design["depth"], "load": stiffness**2 * design["bolts"]}

    variables = {
        "wood": te.Choice(woods),
        "depth": te.Real(0.1, 10, log=True),
        "bolts": te.Integer(1, 4),
        "glue": te.Shares(["resin", "filler"]),
    }
    return te.Problem.from_variables(fn, variables, {"cost": "min", "load": "max"}, calls="each")


def test_files_of_version_2_keep_the_kinds_of_variables():
    problem, result = shelf_problem(), te.Result.load(DATA / "result_v2.npz")
    assert result.variables == problem.variables and result.remark == "A sample."
    assert result.scenario.tolist() == [[2, 2], [1, 1]] and result.settled[0].all()
    assert torch.allclose(result.f, problem(result.x))
    assert set(result.to_frame()["wood"]) <= {"pine", "oak", "ash"}
    sample = DATA / "checkpoint_variables_v2.npz"
    optimizer = te.Optimizer.load(sample, problem)
    stored = optimizer.result()
    assert torch.allclose(stored.f, problem(stored.x)), "its codes now mean other designs"
    assert drive_each(optimizer, problem).result().generations == 30
    with pytest.raises(ValueError, match="its problem's variables is"):
        te.Optimizer.load(sample, shelf_problem(("oak", "pine", "ash")))


def test_a_checkpoint_that_kept_only_total_violations_goes_on():
    def bracket(design):
        depth, width = design["depth"], design["width"]
        return {"cost": depth * width, "sag": 1 / depth, "thin": 2 - depth, "off": width - 1.5}

    variables = {"depth": te.Real(1, 5), "width": te.Real(1, 3)}
    options = {"constraints": ["thin"], "equalities": ["off"], "calls": "numpy"}
    problem = te.Problem.from_variables(
        bracket, variables, {"cost": "min", "sag": "min"}, **options
    )
    optimizer = te.Optimizer.load(DATA / "checkpoint_constraints_v2.npz", problem)
    stored = optimizer.result()
    assert torch.allclose(stored.violation, problem(stored.x)[1].clamp(min=0).sum(-1))
    while not optimizer.done:
        optimizer.tell(bracket(optimizer.ask()))
    answer = optimizer.result()[0]
    assert answer.scenario == 3 and answer.x[:, 0].min() >= 2
    assert (answer.x[:, 1] - 1.5).abs().max() <= 1e-4
    assert torch.allclose(answer.outputs["thin"], 2 - answer.x[:, 0])


def drive_each(optimizer, problem, until=None):
    while not optimizer.done and optimizer.generation != until:
        optimizer.tell(list(map(user_function(problem), optimizer.ask())))
    return optimizer


def distortions(path):
    """Each array but the later points of the history: absent, retyped, and with other axes."""
    with np.load(path) as archive:
        arrays = {name: archive[name] for name in archive.files if name != "header.json"}
    for name, array in arrays.items():
        if not re.match(r"history\.[1-9]", name):
            yield name, np.zeros(array.shape, np.int8)
            yield name, array[None]
            if array.ndim:
                yield name, np.concatenate([array, array], -1)
            if not name.endswith(("designs", "gaps")):
                yield name, None


@pytest.mark.parametrize(
    "sample",
    [
        "result_v1.npz",
        "result_v2.npz",
        "checkpoints_v1/eral.npz",
        "checkpoints_v2/eral.npz",
        "checkpoints_v2/cnsga3.npz",
    ],
)
def test_an_array_that_disagrees_with_its_file_is_refused(path, sample):
    for name, array in distortions(DATA / sample):
        shutil.copy(DATA / sample, path)
        rewrite(path, **{name: array})
        with pytest.raises(ValueError, match="damaged"):
            te.Result.load(path) if "result" in sample else te.Optimizer.load(path, small_problem())


@pytest.mark.parametrize(
    ("sample", "header"),
    [
        ("result_v2.npz", {"seeds": [1, 2, 3]}),
        ("result_v2.npz", {"maximize": [False]}),
        ("result_v2.npz", {"evaluations": "many"}),
        ("result_v2.npz", {"variables": [{"name": "a", "kind": "real", "lower": 0, "upper": 1}]}),
        ("checkpoints_v2/eral.npz", {"preferences": {"aspiration": [[0]], "reservation": [[1]]}}),
        ("checkpoints_v2/eral.npz", {"generation": -1}),
        ("checkpoints_v2/eral.npz", {"call": {}}),
    ],
)
def test_a_header_that_disagrees_is_refused_before_an_array_is_read(
    path, sample, header, monkeypatch
):
    shutil.copy(DATA / sample, path)
    rewrite(path, header)
    monkeypatch.setattr(torch, "from_numpy", lambda _: pytest.fail("an array was read"))
    with pytest.raises(ValueError, match="damaged"):
        te.Result.load(path) if "result" in sample else checkpoints.read(path)
