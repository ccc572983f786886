"""Constraints, targets, orders and subsets on the page."""

import pytest
from browsing import PHONE, downloaded, expect, point_in, read_csv, rows_in_sight, visiting

import torch_eral as te

pytest.importorskip("bokeh")

STRESS = "von Mises stress in the <b>upper</b> flange of the rear cross member, load case"
SMALL = {"generations": 10, "pop_size": 12, "backend": "torch"}


def frame(design):
    wall = design["wall"]
    stresses = {f"{STRESS} {case}": (10 + 7 * case % 39) / wall for case in range(39)}
    return {"mass": wall, "pH": 5 + wall, "fits": wall < 4, **stresses}


def saved(path, most):
    variables = {
        "wall": te.Real(1, 3),
        "order": te.Permutation(["cut", "weld", "paint"]),
        "depots": te.Subset(["north", "<i>south", "east"], count=2),
    }
    limits = {f"{STRESS} {case}": {"max": most} for case in range(39)}
    limits |= {"fits": {"equals": True}, "mass": {"max": 2.5}}
    objectives = {"mass": "min", "pH": {"target": 7}}
    result = te.solve(
        te.Problem.from_variables(frame, variables, objectives, constraints=limits), **SMALL
    )
    result.to_html(path)
    return result[0]


def test_the_tightest_of_many_constraints_have_axes_with_their_limits(browser, tmp_path):
    saved(tmp_path / "page.html", 40)
    with visiting(browser, (tmp_path / "page.html").as_uri()) as page:
        rows = page.locator(".constraint-row:visible")
        expect(rows.locator(".name")).to_have_text([f"{STRESS} {case}" for case in (11, 22, 33)])
        expect(page.locator("#table th.constraint small")).to_have_text(["≤ 40"] * 39 + ["= true"])
        tick = rows.first.locator(".ticks").get_by_text("40", exact=True)
        edge = point_in(rows.first.locator(".forbidden:visible"), 0)
        assert edge[0] == pytest.approx(point_in(tick, 0.5)[0], abs=1)
        expect(page.locator(".objective-row .forbidden:not([hidden])")).to_have_count(1)

        page.locator("#constraints summary").click()
        page.locator("#constraints").get_by_label("fits").check()
        expect(rows).to_have_count(4)
        page.get_by_label("Vertical axis").select_option(label=f"{STRESS} 11")
        expect(page.locator("#scatter .limit")).to_have_count(2)
        assert page.locator("b:has-text('upper')").count() == 0


def test_broken_constraints_are_marked_and_fit_a_phone(browser, tmp_path):
    answer = saved(tmp_path / "page.html", 10)
    broken = sum(bool(answer.outputs[f"{STRESS} {case}"][0] > 10) for case in range(39))
    with visiting(browser, (tmp_path / "page.html").as_uri(), PHONE) as page:
        expect(rows_in_sight(page).first.locator(".constraint.broken")).to_have_count(broken)
        expect(page.locator("#constraints summary")).to_contain_text(f"{broken} broken")
        page.locator("#constraints summary").click()
        assert page.evaluate("document.documentElement.scrollWidth") == PHONE[0]


def test_an_order_and_a_subset_are_spelt_out_but_downloaded_as_in_the_csv(browser, tmp_path):
    saved(tmp_path / "page.html", 40).to_csv(tmp_path / "own.csv")
    own = read_csv(tmp_path / "own.csv")[0]
    order = " → ".join(own[f"order{place}"] for place in (1, 2, 3))
    depots = ", ".join(name for name in ("north", "<i>south", "east") if own[name] == "true")
    with visiting(browser, (tmp_path / "page.html").as_uri()) as page:
        assert list(downloaded(page, "Download CSV")[0]) == list(own)
        assert rows_in_sight(page).first.locator(".variable").all_inner_texts()[1:] == [
            order,
            depots,
        ]
        expect(page.locator("#table th.objective").last).to_have_text("pH distancefrom 7")
        expect(page.locator("#table th.output")).to_have_text("pH")
