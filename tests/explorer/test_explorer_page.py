"""The live page in a browser, and the command that serves it."""

import os
import re
import signal
import subprocess
import sys
import sysconfig
import threading
from contextlib import ExitStack

import pytest
import torch
from browsing import (
    PHONE,
    downloaded,
    drag,
    enter,
    expect,
    field,
    flag,
    point_in,
    rows_in_sight,
    visiting,
)
from live_sessions import PATIENCE, explored, one_by_one, seesaw

import torch_eral as te
from torch_eral.cli import main
from torch_eral.kernels.cpu import background

MODEL = """
import torch
import torch_eral as te

problem = te.Problem(lambda x: torch.cat([x, -x], 1), [0], [1], n_obj=2)
"""


@pytest.fixture
def live(browser):
    with explored(seesaw()) as client, visiting(browser, client.address) as page:
        expect(page.locator("#activity")).to_contain_text("Finished")
        yield page


def slide(page, name, place):
    drag(page, point_in(flag(page, name), 0.5), point_in(flag(page, name).locator(".."), place))


def finished(page, text):
    """Wait until the search is over for the levels on the page, and its verdict has the text."""
    expect(page.locator("#verdict:not(.outdated):has([data-phase=finished])")).to_contain_text(text)


def test_dragging_changes_the_verdict_and_the_designs(live):
    expect(live.locator("#headline")).to_have_text("The whole front")
    slide(live, "cost: reservation", 0.35)
    finished(live, "meet all reservation levels")
    limit = float(field(live, "cost: reservation").input_value())
    assert 0.2 < limit < 0.4
    assert max(float(row["cost"]) for row in downloaded(live, "Download CSV")) <= limit

    slide(live, "gain: reservation", 0.3)  # its axis runs backwards
    finished(live, "The closest misses")
    assert 0.6 < float(field(live, "gain: reservation").input_value()) < 0.9
    expect(live.locator(".step")).to_have_count(3)

    slide(live, "gain: aspiration", 0.9)  # it stops short of the other flag
    expect(live.locator(".step")).to_have_count(4)
    levels = [float(field(live, f"gain: {k}").input_value()) for k in ("aspiration", "reservation")]
    assert 0 < levels[0] - levels[1] < 0.01

    slide(live, "cost: reservation", 1.08)
    expect(flag(live, "cost: reservation")).to_have_attribute("aria-valuetext", "open")
    enter(live, "cost: aspiration", "1")
    finished(live, "can be beaten")

    live.locator(".step").nth(1).click()
    expect(field(live, "cost: reservation")).to_have_value(str(limit))
    expect(field(live, "gain: reservation")).to_have_value("")
    finished(live, "meet all reservation levels")


def test_levels_are_typed_and_moved_by_keys(live):
    enter(live, "gain: reservation", "5e-1")
    expect(live.locator("#command")).to_contain_text("--reservation=none,0.5")
    for text, complaint in (("0,7", "is not a number"), ("0.4", "above its reservation, 0.5")):
        enter(live, "gain: aspiration", text)
        expect(live.locator("#hint")).to_contain_text(complaint)
    field(live, "gain: aspiration").press("Escape")
    expect(live.locator("#hint")).to_contain_text("Drag a flag")

    for key in ("ArrowLeft", "ArrowUp", "PageUp"):
        flag(live, "gain: reservation").press(key)
    expect(live.locator("#command")).to_contain_text("none,none --reservation=none,0.62")
    expect(live.locator(".step")).to_have_count(3)
    flag(live, "gain: reservation").press("Delete")
    finished(live, "The whole front")


def test_a_reload_keeps_levels_pins_and_the_viewpoint(live):
    enter(live, "cost: reservation", "0.5")
    finished(live, "Within your levels")
    live.locator("#table thead").get_by_role("button", name="cost").click()
    area = live.locator("#parallel .above")
    drag(live, point_in(area, 0.2, 0.01), point_in(area, 0.9, 0.01))
    expect(live.locator(".chip")).to_have_count(1)
    for row in (0, 3):
        with live.expect_response("**/pins"):
            rows_in_sight(live).nth(row).get_by_role("button").click()
    expect(live.locator("#comparison .better, #comparison .worse")).to_have_count(2)
    views = [live.locator(view) for view in ("#verdict", "#designs", "#comparison", "#steps")]
    before = [view.inner_text() for view in views]
    live.reload()
    for view, text in zip(views, before, strict=True):
        expect(view).to_have_text(text, use_inner_text=True)
    expect(field(live, "cost: reservation")).to_have_value("0.5")


def test_the_page_counts_a_simulators_designs_and_pauses_it(browser):
    permits = threading.Semaphore(14)

    def slow(x):
        permits.acquire(timeout=PATIENCE)
        return x[0], x[0]

    with (
        explored(one_by_one(slow), generations=1) as client,
        visiting(browser, client.address) as page,
    ):
        expect(page.locator("#activity")).to_contain_text("14 evaluations · design 2 of 12")
        page.get_by_role("button", name="Pause").click()
        expect(page.locator("#activity")).to_contain_text("Pausing")
        permits.release(100)
        expect(page.locator("#activity")).to_contain_text(re.compile("Paused.*design 3 of"))
        page.get_by_role("button", name="Resume").click()
        finished(page, "24 evaluations")


def test_a_concession_steers_the_search_out_of_a_refusal(browser):
    variables = {"x": te.Choice([1, 2, 4])}
    problem = te.Problem.from_variables(
        lambda d: {"cost": d["x"], "sag": 1 / d["x"]}, variables, {"cost": "min", "sag": "min"}
    )
    with explored(problem, None, [2, 0.25]) as client, visiting(browser, client.address) as page:
        finished(page, "Accept 4 in place of 2")
        offers = page.locator("#concessions").get_by_role("button")
        expect(offers).to_have_text(["Accept cost 4", "Accept sag 0.5"])
        offers.last.click()
        finished(page, "Within your levels")
        expect(page.locator("#command")).to_contain_text("--reservation=2,0.5")
        expect(offers).to_have_count(0)


def test_the_wait_for_a_compile_is_named_and_an_arrays_columns_follow(browser):
    compiled = threading.Event()

    def model(design):
        with background.waiting():
            compiled.wait(PATIENCE)
        x = design["x"]
        return {"cost": x, "gain": x, "level": torch.stack([x, 2 * x, 3 * x], 1)}

    objectives, limits = {"cost": "min", "gain": "max"}, {"level": {"max": 2}}
    problem = te.Problem.from_variables(model, {"x": te.Real(0, 1)}, objectives, constraints=limits)
    with explored(problem) as client, visiting(browser, client.address) as page:
        expect(page.locator("#headline")).to_have_text("Waiting for the first compile")
        compiled.set()
        finished(page, "The whole front")
        expect(page.locator("#verdict")).not_to_contain_text("compile")
        expect(page.locator(".constraint-row:visible .name")).to_have_text(
            ["level1", "level2", "level3"]
        )
        with page.expect_response("**/pins") as pinned:
            rows_in_sight(page).first.get_by_role("button").click()
        assert pinned.value.ok


def test_an_error_is_shown_as_text_and_so_is_the_servers_end(browser):
    errors = [ValueError("<b>no licence</b>")]

    def model(x):
        if errors:
            raise errors.pop()
        return torch.cat([x, x], 1)

    problem = seesaw(model, objective_names=["</script>", "<b>gain"], name="</title><b>")
    with ExitStack() as server:
        client = server.enter_context(explored(problem))
        with visiting(browser, client.address, PHONE) as page:
            expect(page.get_by_role("alert")).to_contain_text("ValueError: <b>no licence</b>")
            page.get_by_role("button", name="Try again").click()
            finished(page, "The whole front")
            expect(page.locator("#alerts")).to_be_empty()
            expect(flag(page, "</script>: aspiration")).to_be_visible()
            assert page.title().startswith("</title><b>")
            assert page.evaluate("document.documentElement.scrollWidth") == PHONE[0]
            server.close()
            expect(page.get_by_role("alert")).to_contain_text("The server has stopped")
            assert downloaded(page, "Download CSV")


@pytest.mark.skipif(os.name == "nt", reason="uses a POSIX shell and signals")
def test_the_command_serves_the_page_and_its_copied_command_runs(browser, tmp_path):
    folder = tmp_path / "it's $HOME; `a` model"
    folder.mkdir()
    (folder / "model.py").write_text(MODEL)
    options = "--seeds 0-1 --pop-size 8 --generations 9 --backend torch --checkpoint run.npz"
    command = [sys.executable, "-m", "torch_eral", "explore", "model.py:problem", *options.split()]
    opened = tmp_path / "opened"
    os.mkfifo(opened)
    environment = os.environ | {"BROWSER": f"sh -c 'echo \"$0\" > {opened}' %s"}
    with subprocess.Popen(command, cwd=folder, env=environment, stdout=subprocess.PIPE) as server:
        try:
            address = server.stdout.readline().split()[-1].decode()
            assert opened.read_text().strip() == address
            with visiting(
                browser, address, permissions=["clipboard-read", "clipboard-write"]
            ) as page:
                enter(page, "f2: reservation", "-0.25")
                finished(page, "Within your levels")
                page.get_by_role("button", name="Copy command").click()
                expect(page.locator("#copy")).to_have_text("Copied")
                copied = page.evaluate("navigator.clipboard.readText()")
        finally:
            server.send_signal(signal.SIGTERM)
        assert server.wait(PATIENCE) == 0
    assert sorted(file.name for file in folder.glob("run*")) == ["run.npz", "run.npz.explorer"]

    environment["PATH"] = sysconfig.get_path("scripts") + os.pathsep + environment["PATH"]
    subprocess.run(f"{copied} --out out", shell=True, check=True, cwd=tmp_path, env=environment)
    result = te.Result.load(tmp_path / "out" / "result.npz")
    assert (result.seeds, result.generations, result.x.shape[2]) == ((0, 1), 9, 8)
    assert result.reservation.nan_to_num(7).tolist() == [[7, -0.25]]


def test_a_taken_port_and_a_missing_extra_are_named(capsys, monkeypatch):
    with explored(seesaw()) as client:
        assert main(["explore", "zdt1", "--backend=torch", f"--port={client.port}"]) == 1
    assert "choose another with --port" in capsys.readouterr().err
    monkeypatch.setitem(sys.modules, "tornado", None)
    assert main(["explore", "zdt1"]) == 1
    assert "[explore] extra" in capsys.readouterr().err
