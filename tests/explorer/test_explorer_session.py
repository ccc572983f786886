"""Steering, pausing, errors and restarts, as the page sees them through the server."""

import shutil
import threading
from dataclasses import replace
from pathlib import Path

import pytest
import torch
from live_sessions import PATIENCE, costs, explored, one_by_one, seesaw

import torch_eral as te
from torch_eral.explorer import backdrop, journal

DATA = Path(__file__).parents[1] / "data"
BOX = [0.1, 0.9], [0.6, 0.3]


def headlines(state):
    return [step["headline"] for step in state["journal"]["steps"]]


def test_it_opens_on_the_whole_front_and_follows_the_levels():
    with explored(seesaw(), seeds=[0, 1]) as client:
        whole = client.until("finished")
        assert min(costs(whole)) < 0.1 < 0.9 < max(costs(whole))
        assert whole["activity"]["evaluations"] == 2 * 12 * 21
        client.steer(*BOX)
        state = client.until("finished")
        assert 0.3 <= min(costs(state)) < max(costs(state)) <= 0.6
        assert max(cost for cost, _ in state["findings"]["backdrop"]) > 0.9
        assert headlines(state) == ["The whole front", "Within your levels"]
        assert state["journal"]["command"].endswith("--aspiration=0.1,0.9 --reservation=0.6,0.3")

        client.post("step", number=0)
        state = client.until("finished")
        assert (state["journal"]["current"], len(headlines(state))) == (0, 2)
        assert max(costs(state)) > 0.9


def test_given_levels_follow_the_whole_front():
    with explored(seesaw(), None, [[0.6, 0.3], [0.2, 0.1]]) as client:
        state = client.until("finished")
    assert headlines(state) == ["The whole front", "Within your levels", "Given levels"]
    assert state["findings"]["answer"]["reservation"] == [0.6, 0.3]


def test_one_gesture_is_one_step_and_a_long_session_stays_small(monkeypatch):
    monkeypatch.setattr(journal, "MOST_STEPS", 4)
    with explored(seesaw(), generations=3) as client:
        for gesture in range(8):
            for level in (0.7, 0.5 + gesture / 100):
                client.steer([None, None], [level, None], gesture)
            state = client.until("finished")
        limits = [step["reservation"][0] for step in state["journal"]["steps"]]
        assert limits == pytest.approx([None, 0.55, 0.56, 0.57])
        assert len(client.search.optimizer.result().history_generations) <= 4


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_a_records_other_outputs_are_columns(tmp_path, dtype):
    problem = te.Problem.from_variables(
        lambda d: {"cost": d["x"], "gain": d["x"], "double": 2 * d["x"]},
        {"x": te.Real(0.1, 1.3)},
        {"cost": "min", "gain": "max"},
        calls="each",
        record=tmp_path / "runs.csv",
    )
    with explored(problem, generations=2, dtype=dtype) as client:
        state = client.until("finished")
    assert state["journal"]["titles"][-1] == "double"
    doubles = [design[-1] for design in state["findings"]["answer"]["designs"]]
    assert doubles == pytest.approx([2 * cost for cost in costs(state)])


def test_a_finished_search_goes_further():
    with explored(seesaw(), generations=3) as client:
        client.until("finished")
        client.post("search", order="resume")
        assert client.until("finished")["activity"]["evaluations"] == 12 * 7


def test_a_slow_simulator_shows_progress_and_pauses_and_steers_between_designs():
    calls, third, go_on = [], threading.Event(), threading.Event()

    def slow(x):
        calls.append(x)
        if len(calls) == 12 + 3:
            third.set()
            go_on.wait(PATIENCE)
        return x[0], x[0]

    with explored(one_by_one(slow), generations=2) as client:
        third.wait(PATIENCE)
        client.post("search", order="pause")
        client.until("pausing", done=2, total=12)
        go_on.set()
        client.until("paused", done=3)
        client.steer(*BOX)
        while (state := client.state())["findings"]["answer"]["reservation"] != BOX[1]:
            client.request(f"/state?after={state['version']}")
        assert len(calls) == 15
        client.post("search", order="resume")
        assert client.until("finished")["activity"]["evaluations"] == len(calls) == 36


@pytest.mark.parametrize("error", [RuntimeError("no licence"), SystemExit("no licence")])
def test_a_models_exception_is_shown_and_trying_again_loses_nothing(error):
    calls = []

    def model(x):
        calls.append(x)
        if len(calls) == 5:
            raise error
        return torch.cat([x, x], 1)

    with explored(seesaw(model)) as client:
        state = client.until("failed")
        assert "test_explorer_session.py, line" in state["activity"]["error"]
        assert "no licence" in state["activity"]["error"]
        assert costs(state)
        client.post("search", order="resume")
        resumed = client.until("finished")
    with explored(seesaw()) as client:
        assert costs(client.until("finished")) == costs(resumed)


@pytest.mark.filterwarnings("ignore:.*evaluations failed")
@pytest.mark.parametrize(("each", "failures"), [(True, 1), (False, 12)])
def test_what_always_raises_can_be_counted_as_failed(each, failures):
    calls = []

    def model(x):
        calls.append(x.tolist())
        if len(calls) > 1 and calls[-1] == calls[1]:
            raise ZeroDivisionError
        return (x[0], x[0]) if each else torch.cat([x, x], 1)

    with explored(
        one_by_one(model) if each else seesaw(model), generations=0 if each else 1
    ) as client:
        client.until("failed")
        client.post("search", order="resume")
        client.until("failed", skippable=True)
        client.post("search", order="skip")
        assert client.until("finished")["activity"]["failures"] == failures


def test_a_model_that_never_works_is_reported():
    with explored(seesaw(lambda x: torch.full((len(x), 2), torch.nan))) as client:
        activity = client.until("failed")["activity"]
    assert "evaluations failed" in activity["error"]
    assert not activity["skippable"]


def without_versions(state):
    return [state[part] | {"version": 0} for part in ("journal", "findings", "activity")]


def test_a_restart_keeps_everything(tmp_path):
    with explored(seesaw(), *BOX, tmp_path / "run.npz") as client:
        client.post("pins", pins=client.until("finished")["findings"]["answer"]["designs"][:2])
        client.post("step", number=0)
        before = client.until("finished")
    with explored(seesaw(), *BOX, tmp_path / "run.npz") as client:
        assert without_versions(client.until("finished")) == without_versions(before)


def test_a_checkpoint_that_lags_behind_its_journal_is_steered_on(tmp_path):
    path = tmp_path / "run.npz"
    with explored(seesaw(), checkpoint=path) as client:
        client.until("finished")
        earlier = path.read_bytes()
        client.steer(*BOX)
        client.until("finished")
    path.write_bytes(earlier)
    with explored(seesaw(), checkpoint=path) as client:
        assert client.until("finished")["findings"]["answer"]["reservation"] == BOX[1]


def test_files_of_another_search_are_refused_and_left(tmp_path):
    path, beside = tmp_path / "run.npz", tmp_path / "run.npz.explorer"
    with explored(seesaw(), checkpoint=path) as client:
        client.until("finished")

    def refused(problem, cause):
        files = {file: file.read_bytes() for file in tmp_path.iterdir()}
        with pytest.raises(ValueError, match=cause), explored(problem, checkpoint=path):
            pass
        assert {file: file.read_bytes() for file in tmp_path.iterdir()} == files

    refused(seesaw(name="other"), "different call")
    replace(journal.Journal.load(beside, seesaw()), backdrop=torch.zeros(1, 3)).save(beside)
    refused(seesaw(), "not of a problem with 2 objectives")
    beside.write_bytes(beside.read_bytes()[:-40])
    refused(seesaw(), "damaged")
    path.unlink()
    refused(seesaw(), "which is gone")


@pytest.mark.parametrize(
    "change", [{"number": "1"}, {"aspiration": 3}, {"reservation": [0, 1]}, {"tone": torch.nan}]
)
def test_a_journal_with_an_impossible_step_is_refused(tmp_path, change):
    kept = journal.Journal.load(DATA / "explorer_journal_v1.npz", seesaw())
    vars(kept.steps[1]).update(change)
    kept.save(tmp_path / "journal")
    with pytest.raises(ValueError, match="damaged"):
        journal.Journal.load(tmp_path / "journal", seesaw())


def test_the_first_version_of_the_journal_opens(tmp_path):
    te.Optimizer(seesaw(), pop_size=12, generations=20, backend="torch").save(tmp_path / "run.npz")
    shutil.copy(DATA / "explorer_journal_v1.npz", tmp_path / "run.npz.explorer")
    with explored(seesaw(), checkpoint=tmp_path / "run.npz") as client:
        state = client.until("finished")
    assert state["journal"]["pins"] == [[True, True, 0.0, 0.5, 0.5, 0.5]]
    assert headlines(state) == ["The whole front", "Within your levels"]
    assert state["findings"]["answer"]["aspiration"] == BOX[0]
    assert sorted(state["findings"]["backdrop"]) == [[0.0, 0.0], [1.0, 1.0]]


def test_the_backdrop_is_a_bounded_front():
    moocore = pytest.importorskip("moocore")
    generator, sign = torch.Generator().manual_seed(0), torch.tensor([1.0, 1.0, -1.0]).double()
    points = torch.empty(0, 3, dtype=torch.float64)
    for radius in (1.02, 1.0, 1.01):
        found = torch.rand(500, 3, generator=generator).double()
        points = backdrop.merged(points, radius * sign * found / found.norm(dim=1)[:, None], sign)
    assert len(points) == backdrop.MOST_POINTS
    assert moocore.is_nondominated((points * sign).numpy()).all()
