"""The file that `Result.to_html` writes, as text and in a browser."""

import html
import json
import re
import sys
from dataclasses import replace

import pytest
import torch
from browsing import (
    PHONE,
    downloaded,
    drag,
    expect,
    point_in,
    read_csv,
    result_with_front,
    rows_in_sight,
    visiting,
)

import torch_eral as te
from torch_eral.results.page import content

pytest.importorskip("bokeh")

COST, GAIN = "</script><b>cost", '=gain, "net" $$x$$ <!--'
FIBRES = ["<img src=x>", "$$a$$", "@SUM(1)"]


def laminate(design):
    price = design["wall"] * (1 + design["fibre"]) + design["plies"] / 100
    return {COST: price, GAIN: price.sqrt()}


@pytest.fixture(scope="module")
def result():
    variables = {"wall": te.Real(0.001, 1, log=True), "plies": te.Integer(1, 8)}
    variables["fibre"] = te.Choice(FIBRES)
    objectives = {COST: "min", GAIN: "max"}
    problem = te.Problem.from_variables(laminate, variables, objectives, name="<i>$title</i>")
    levels = [[0.1, 1.5], [0.1, 1.9]], [[2.5, 0.2], [0.2, 1.8]]
    return te.solve(problem, *levels, seeds=[0, 1], generations=20, pop_size=12, backend="torch")


@pytest.fixture(scope="module")
def saved(result, tmp_path_factory):
    path = tmp_path_factory.mktemp("page") / "designs.html"
    result.to_html(path)
    return path


def as_numbers(rows):
    return [{key: as_number(cell) for key, cell in row.items()} for row in rows]


def as_number(cell):
    try:
        return float(cell)
    except ValueError:
        return cell


def test_the_verdicts_and_names_are_text_in_the_file(result, saved):
    text = saved.read_text(encoding="utf-8")
    for words in (result[0].verdict, result[1].verdict, COST, GAIN, result.problem_name):
        assert html.escape(words) in text
    assert text.count("</script>") == 3
    assert "<!--" not in text


def test_without_the_extra_the_error_names_it_and_no_file_is_left(result, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "bokeh", None)
    with pytest.raises(ImportError, match=r"\[explore\]"):
        result.to_html(tmp_path / "designs.html")
    assert list(tmp_path.iterdir()) == []


def test_a_subset_keeps_the_best_of_each_objective(tmp_path, monkeypatch):
    monkeypatch.setattr(content, "MOST_DESIGNS", 20)
    result = result_with_front(500, 3)
    result.to_html(tmp_path / "page.html")
    data = re.search(
        r'application/json">(.*?)</script>', (tmp_path / "page.html").read_text("utf-8")
    )
    (answer,) = json.loads(data[1])["answers"]
    shown = torch.tensor([row[3:6] for row in answer["designs"]], dtype=torch.float64)
    assert (len(shown.unique(dim=0)), answer["found"]) == (20, 500)
    assert shown.amin(0).equal(result[0].f.amin(0))


def test_each_pair_shows_its_verdict_and_downloads_its_csv(browser, result, saved, tmp_path):
    with visiting(browser, saved.as_uri(), offline=True) as page:
        for pair, answer in enumerate(result):
            page.locator(".step").nth(pair).click()
            expect(page.locator("#verdict-text")).to_have_text(answer.verdict)
            answer.to_csv(tmp_path / "own.csv")
            own = read_csv(tmp_path / "own.csv")
            assert as_numbers(downloaded(page, "Download CSV")) == as_numbers(own)


def test_names_stay_text_in_every_view(browser, saved):
    with visiting(browser, saved.as_uri()) as page:
        rows_in_sight(page).first.get_by_role("button").click()
        page.get_by_label("Horizontal axis").select_option(label="fibre")
        page.get_by_label("Vertical axis").select_option(label="wall")
        page.get_by_label("Colour").select_option(label="fibre")
        expect(page.locator("#scatter .chooser.up small")).to_be_empty()
        page.mouse.move(*point_in(page.locator("#scatter .pin-badge circle"), 0.5))
        for view in ("#tooltip", "#parallel", "#table thead", "#comparison"):
            expect(page.locator(view)).to_contain_text(COST)
            expect(page.locator(view)).to_contain_text(GAIN)
        expect(page.locator("h1")).to_have_text("<i>$title</i>")
        assert page.locator("#tooltip dd").last.inner_text() in FIBRES
        assert page.locator("img, h1 i, b:has-text('cost')").count() == 0


def test_the_plots_and_the_table_are_linked(browser, result, saved):
    costs = sorted(result[0].f[:, 0].tolist())
    with visiting(browser, saved.as_uri()) as page:
        for _ in range(2):  # the second click reverses the order
            page.locator("#table thead").get_by_role("button", name=GAIN).click()
        expect(page.locator("#table th").nth(2)).to_have_attribute("aria-sort", "descending")
        rows = downloaded(page, "Download CSV")
        assert [float(row[COST]) for row in rows] == pytest.approx(costs[::-1])

        rows_in_sight(page).first.hover()
        place = point_in(page.locator("#scatter circle.hovered"), 0.5)
        expect(page.locator("#parallel .traced")).to_have_count(1)
        page.mouse.click(*place)
        expect(rows_in_sight(page).first.get_by_role("button")).to_have_text("1")
        assert downloaded(page, "Download pinned") == rows[:1]

        for layer, ends in (("#parallel", (0.1, 0.1)), ("#scatter", (0.01, 0.99))):
            area = page.locator(f"{layer} .above")
            drag(page, point_in(area, 0.01, ends[0]), point_in(area, 0.5, ends[1]))
            chosen = sorted(float(row[COST]) for row in downloaded(page, "Download selected"))
            assert 0 < len(chosen) < len(costs)
            assert chosen == pytest.approx(costs[: len(chosen)])
            expect(page.locator("#count")).to_have_text(f"{len(chosen)} of {len(costs)} designs")
            page.locator(".chip").first.click()


def test_ticks_name_the_values_at_their_places_also_on_a_log_scale(browser, result, tmp_path):
    x = result.x.clone()
    x[..., 0] = 10 ** -(torch.arange(x.shape[2]) % 4).double()
    replace(result, x=x).to_html(tmp_path / "page.html")
    with visiting(browser, (tmp_path / "page.html").as_uri()) as page:
        page.get_by_label("Horizontal axis").select_option(label="wall")
        ticks = page.locator(".ticks.across span")
        expect(ticks).to_have_text(["0.001", "0.003", "0.01", "0.03", "0.1", "0.3", "1"])
        rows_in_sight(page).filter(has=page.get_by_text("0.01", exact=True)).first.hover()
        across, _ = point_in(page.locator("#scatter circle.hovered"), 0.5)
        assert across == pytest.approx(point_in(ticks.nth(2), 0.5)[0], abs=1)


def test_many_designs_and_objectives_fit_a_phone(browser, tmp_path):
    result = result_with_front(10_050, 8)
    result.to_html(tmp_path / "page.html")
    with visiting(browser, (tmp_path / "page.html").as_uri(), PHONE) as page:
        expect(page.locator("#left-out")).to_contain_text("10,000 designs of 10,050")
        assert page.evaluate("document.documentElement.scrollWidth") == PHONE[0]
        assert rows_in_sight(page).count() < 50
        page.locator("#table").evaluate("table => table.scrollTo(0, table.scrollHeight)")
        last = rows_in_sight(page).last.locator("td").nth(1)
        expect(last).to_have_text(f"{result[0].f[:, 0].max():.4f}")
