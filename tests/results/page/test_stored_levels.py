"""Levels that are moved on a page with no search behind it."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
import torch
from browsing import (
    downloaded,
    drag,
    enter,
    expect,
    field,
    flag,
    point_in,
    result_with_front,
    rows_in_sight,
    visiting,
)

import torch_eral as te
from torch_eral.results.concessions import concessions
from torch_eral.results.page import content
from torch_eral.results.page.document import result_page

pytest.importorskip("bokeh")

HEADLINES = {
    te.Scenario.UNREACHABLE: "Not met by these designs",
    te.Scenario.BEATABLE: "You can ask for more",
    te.Scenario.IN_BOX: "Within your levels",
    te.Scenario.MISSES_BOX: "Beside your levels",
}
# For each pair in turn: its headline, its concessions, and the CSV file that would be downloaded.
READ_PAIRS = """async () => {
  let file;
  URL.createObjectURL = (blob) => { file = blob; return "#"; };
  HTMLAnchorElement.prototype.click = () => {};
  const found = [];
  for (const step of document.querySelectorAll(".step")) {
    step.click();
    for (let frame = 0; frame < 2; frame++) await new Promise(requestAnimationFrame);
    document.querySelector("#actions button").click();
    const offers = [...document.querySelectorAll("#concessions button:not([hidden]) b")];
    const headline = document.querySelector("#headline").textContent;
    found.push([headline, offers.map((b) => Number(b.textContent)), await file.text()]);
  }
  return found;
}"""


def front_of(*pairs, **changes):
    """A result with no levels, whose pairs hold these objective values."""
    f = torch.tensor(pairs, dtype=torch.float64).unsqueeze(1)
    none = [[None] * f.shape[-1]] * len(f)
    problem = te.get_problem("dtlz2", n_obj=f.shape[-1])
    result = te.solve(problem, none, generations=0, backend="torch")
    every = torch.ones(f.shape[:-1], dtype=torch.bool)
    return replace(
        result,
        x=f[..., :1].expand(-1, -1, -1, problem.n_var) + f[..., 1:2] / 1000,
        f=f,
        violation=torch.zeros(every.shape),
        **dict.fromkeys(("feasible", "nondominated", "in_region"), every) | changes,
    )


def random_pair(random, signs):
    hopes = random.integers(-1, 6, 3) / 10
    points = (hopes, hopes + random.integers(1, 6, 3) / 10)
    return [[None if random.random() < 0.2 else v for v in (p * signs).tolist()] for p in points]


def test_the_browser_judges_as_python_does(browser, tmp_path):
    random, signs = np.random.default_rng(0), np.array([1, -1, 1])
    # The first designs lie on the levels' grid, so that some values equal a level.
    grid = [[0.1, 0.4, 0.5], [0.3, 0.3, 0.4], [0.5, 0.2, 0.3]]
    f = np.concatenate([grid, random.dirichlet([1, 1, 1], 12)]) * signs
    result = front_of(f.tolist(), maximize=(False, True, False))
    pairs = [random_pair(random, signs) for _ in range(50)]
    (tmp_path / "page.html").write_bytes(result_page(result, pairs))
    with visiting(browser, (tmp_path / "page.html").as_uri(), (700, 500)) as page:
        expect(page.locator(".step")).to_have_count(51)
        found = page.evaluate(READ_PAIRS)

    seen = Counter()
    for pair, (headline, offers, table) in zip(pairs, found, strict=False):
        hopes, limits = torch.tensor(np.array(pair, float)).unsqueeze(1)
        undecided = torch.zeros_like(result.scenario)
        answer = replace(result, aspiration=hopes, reservation=limits, scenario=undecided)[0]
        assert headline == HEADLINES[answer.scenario], pair
        assert offers == [entry.rounded for entry in concessions(answer)], pair
        inside = dict(zip(answer.f[:, 0].tolist(), answer.in_region.tolist(), strict=True))
        rows = [line.split(",") for line in table.splitlines()[1:]]
        assert [row[1] == "true" for row in rows] == [inside[float(row[3])] for row in rows]
        if answer.scenario != te.Scenario.UNREACHABLE:
            assert sum(row[1] == "true" for row in rows) == answer.in_region.sum()
        seen[headline] += 1
    assert seen.keys() == set(HEADLINES.values())


def test_a_concession_moves_its_level_and_the_search_s_verdict_comes_back(browser, tmp_path):
    limits = torch.tensor([[2, 0.25]], dtype=torch.float64)
    result = front_of(
        [[1.9, 0.5012], [3, 0.33], [4.003, 0.24]],
        reservation=limits,
        scenario=torch.tensor([[1]]),
        remark="A remark.",
    )
    result.to_html(tmp_path / "page.html")
    with visiting(browser, (tmp_path / "page.html").as_uri()) as page:
        expect(page.locator("#verdict")).to_contain_text("No search is running")
        offers = page.locator("#concessions").get_by_role("button")
        expect(offers).to_have_text(["Accept f1 4.01", "Accept f2 0.502"])
        offers.first.click()
        expect(field(page, "f1: reservation")).to_have_value("4.01")
        expect(field(page, "f2: reservation")).to_have_value("0.25")
        expect(page.locator("#verdict-text")).to_have_text(
            "Of the 3 best designs here, 1 meets all reservation levels. A remark."
        )
        expect(offers).to_have_count(0)
        expect(page.locator("#settled")).to_be_hidden()
        assert [row["f1"] for row in downloaded(page, "Download CSV")] == ["4.003"]
        page.locator(".step").click()
        expect(page.locator("#verdict-text")).to_have_text(result[0].verdict)


@pytest.mark.parametrize(
    ("context", "kept"), [(None, ["1", "2"]), ({"load": ("a", "b")}, ["1", "3"])]
)
def test_pairs_share_their_designs_unless_they_have_a_context(browser, tmp_path, context, kept):
    front_of([[1, 4], [3, 3]], [[2, 2], [6, 1]], context=context).to_html(tmp_path / "page.html")
    with visiting(browser, (tmp_path / "page.html").as_uri()) as page:
        enter(page, "f1: reservation", "5")
        expect(page.locator("#headline")).to_have_text("Within your levels")
        assert [row["f1"] for row in downloaded(page, "Download CSV")] == kept
        expect(page.locator("#context")).to_have_text("load a" if context else "")


def test_a_verdict_on_some_of_the_designs_says_so(browser, tmp_path, monkeypatch):
    monkeypatch.setattr(content, "MOST_DESIGNS", 20)
    result_with_front(50, 2).to_html(tmp_path / "page.html")
    with visiting(browser, (tmp_path / "page.html").as_uri()) as page:
        enter(page, "f1: reservation", "-1")
        expect(page.locator("#verdict-text")).to_contain_text("This leaves out 30 designs")


def test_an_axis_that_spans_decades_is_logarithmic_until_it_is_switched(browser, tmp_path):
    # The second objective has a tiny value too, but only because it reaches down to 0.
    front = [[10 ** (i / 2 - 2), 1 - i / 8 + 1e-12, i - 4] for i in range(9)]
    front_of(front).to_html(tmp_path / "page.html")
    with visiting(browser, (tmp_path / "page.html").as_uri()) as page:
        switches = page.locator("#parallel .log")
        expect(switches.nth(0)).to_have_attribute("aria-pressed", "true")
        expect(switches.nth(1)).to_have_attribute("aria-pressed", "false")
        expect(switches.nth(2)).to_be_disabled()
        handle = flag(page, "f1: reservation")
        drag(page, point_in(handle, 0), point_in(handle.locator(".."), 0.53))
        assert 1 < float(field(page, "f1: reservation").input_value()) < 2
        expect(rows_in_sight(page)).to_have_count(5)
        hope = flag(page, "f1: aspiration")
        drag(page, point_in(hope, 0.5), point_in(hope.locator(".."), 1))  # it stops at the other
        assert 1 < float(field(page, "f1: aspiration").input_value()) < 2
        hope.press("Delete")
        for _ in range(3):
            handle.press("PageDown")
        expect(rows_in_sight(page)).not_to_have_count(5)
        assert 0 < float(field(page, "f1: reservation").input_value()) < 1

        page.locator("#scatter .across .log").click()
        expect(switches.nth(0)).to_have_attribute("aria-pressed", "false")
        expect(page.locator("#parallel .ticks").first).to_contain_text("406080")
