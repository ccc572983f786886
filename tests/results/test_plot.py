"""The figures show the result's own numbers, and render whatever the names and levels."""

import io
import sys
from dataclasses import replace

import matplotlib
import numpy as np
import pytest
import torch
from handmade import made_of

import torch_eral as te

NAMES = ("cost $_$", "=SUM(A1)", r"_a\$b^", "d", "e", "f")
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def solved(k, *, feasible=True, generations=10):
    """Two pairs, the second with open levels; objective 1 is maximised."""
    sphere, sign = te.get_problem("dtlz2", n_obj=k, n_var=k), torch.tensor([1, -1] + [1] * (k - 2))
    problem = te.Problem(
        lambda x: (sphere(x) * sign, x[:, :1] + (-2 if feasible else 1)),
        [0] * k,
        [1] * k,
        n_obj=k,
        n_constraints=1,
        maximize=(sign < 0).tolist(),
        objective_names=NAMES[:k],
        name="$^$",
    )
    hope, limit = (0.1 * sign).tolist(), (0.9 * sign).tolist()
    levels = [hope, [None, *hope[1:]]], [limit, None]
    options = {"pop_size": 12, "generations": generations, "backend": "torch", "device": "cpu"}
    return te.solve(problem, *levels, seeds=[0, 1], **options)


@pytest.fixture(scope="module")
def results():
    """The first pair's designs are put on a line, of which the box holds a part."""

    def half_outside(result):
        sign = torch.tensor([-1.0 if maximize else 1.0 for maximize in result.maximize])
        spread = torch.linspace(0.5, 1.15, 24).view(2, 12, 1).expand(-1, -1, len(sign)).clone()
        spread[..., 1] = 1.3 - spread[..., 1]
        f, everything = result.f.clone(), torch.ones_like(result.nondominated)
        f[0] = spread * sign
        return replace(result, f=f, x=f.abs(), nondominated=everything)

    return {k: half_outside(solved(k)) for k in (2, 3, 6)}


def drawn(axes, label):
    return [artist for artist in axes.get_children() if artist.get_label() == label]


def designs(result, inside):
    f = result.f[0].flatten(0, 1)
    return f[(f.abs() <= 0.9).all(1) == inside].numpy()


def rendered_text(figure):
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        figure.savefig(svg := io.StringIO(), format="svg")
    return svg.getvalue()


def test_scatter(results):
    result = results[2]
    closed, opened = result.plot().axes
    for label, inside in (("in the region", True), ("outside the region", False)):
        (points,) = drawn(closed, label)
        assert np.array_equal(points.get_offsets(), designs(result, inside))
    assert drawn(closed, "aspiration")[-1].get_xydata()[0] == pytest.approx([0.1, -0.1])
    assert drawn(closed, "reservation")[-1].get_xydata()[0] == pytest.approx([0.9, -0.9])
    (line,) = drawn(opened, "aspiration")
    assert line.get_ydata() == pytest.approx([-0.1, -0.1]) and not drawn(opened, "reservation")


def test_scatter_in_three_dimensions(results):
    closed, opened = results[3].plot().axes
    (points,) = drawn(closed, "outside the region")
    assert np.array_equal(points.get_offsets(), designs(results[3], False)[:, :2])
    assert np.ravel(drawn(closed, "aspiration")[0].get_data_3d()) == pytest.approx([0.1, -0.1, 0.1])
    corner = np.ravel(drawn(opened, "aspiration (open)")[0].get_data_3d())
    assert corner == pytest.approx([opened.get_xlim()[0], -0.1, 0.1])


def test_parallel_coordinates_put_better_values_lower(results):
    (axes,) = results[6].plot(0).axes
    hope, limit = (drawn(axes, kind)[0].get_ydata() for kind in ("aspiration", "reservation"))
    assert (hope < limit).all()
    heights = np.array(drawn(axes, "in the region")[0].get_segments())[..., 1]
    values = 0.1 + 0.8 * (heights - hope) / (limit - hope)
    np.testing.assert_allclose(values, abs(designs(results[6], True)), atol=1e-6)


def test_progress_is_the_median_of_the_seeds(results):
    result = results[2]
    axes = result.plot_progress(-1).axes[1]
    generations, best = drawn(axes, "best")[0].get_data()
    assert list(generations) == result.history_generations.tolist()
    np.testing.assert_allclose(best, np.median(result.history_best[1, :, :, 1], 0), atol=1e-6)
    assert drawn(axes, "aspiration") and not drawn(axes, "reservation")


@pytest.mark.parametrize("k", [2, 3, 6])
def test_names_are_drawn_as_text(results, k):
    for figure in (results[k].plot(1), results[k].plot_progress(1)):
        text = rendered_text(figure)
        assert all(f">{name}" in text for name in NAMES[:k])
        assert "=SUM(A1) (max)" in text and "levels open" in text and "Pair 1" in text


@pytest.mark.parametrize("k", [2, 3, 6])
def test_nothing_feasible(k):
    result = solved(k, feasible=False, generations=0)
    figure = result.plot(0)
    assert drawn(figure.axes[0], "infeasible") and not drawn(figure.axes[0], "in the region")
    assert "no feasible design" in rendered_text(figure)
    assert "nothing feasible" in rendered_text(result.plot_progress(0))


@pytest.mark.parametrize("k", [2, 3, 6])
def test_without_levels_there_is_no_box(k):
    result = te.solve(te.get_problem("dtlz2", n_obj=k), pop_size=12, generations=3, backend="torch")
    figure = result.plot()
    assert drawn(figure.axes[0], "non-dominated")
    text = rendered_text(figure) + rendered_text(result.plot_progress())
    assert "the whole front" in text
    assert not any(word in text for word in (" box", "region", "aspiration", "levels"))


def test_the_title_is_the_verdict_of_all_seeds_together(results):
    result = results[2]
    f = result.f.clone()
    f[0, 1] += torch.tensor([2, -2])
    stuck = replace(result, f=f, scenario=torch.tensor([[3, 1], [3, 3]]))
    (axes,) = stuck.plot(0).axes
    assert "runs through the box" in axes.get_title("left")
    assert np.array_equal(drawn(axes, "in the region")[0].get_offsets(), f[0, 0])


def test_shows_in_a_notebook_and_changes_nothing_global(results, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    before = dict(dict.items(matplotlib.rcParams))
    assert results[2].plot(0)._repr_png_().startswith(b"\x89PNG")
    assert dict(dict.items(matplotlib.rcParams)) == before


def test_refusals(results, monkeypatch):
    with pytest.raises(ValueError, match="choose from 0 to 1"):
        results[2].plot(2)
    with pytest.raises(TypeError, match="pair must be a whole number"):
        results[2].plot_progress("0")
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match="pip install matplotlib"):
        results[2].plot()


@pytest.mark.parametrize("k", [2, 3, 6])
def test_the_designs_behind_concessions_are_marked(k):
    f = [[[9] + [5] * (k - 1), [7] * k, [5] * (k - 1) + [8]]]
    names = {"objective_names": NAMES[:k], "variable_names": NAMES[:k], "integer": (False,) * k}
    result = made_of(f, [1], [2] * k, [6] * k, maximize=(False,) * k, **names)
    figure = result.plot()
    (marks,) = drawn(figure.axes[0], "concession")
    assert "concession" in rendered_text(figure)
    assert len(marks.get_segments() if k > 3 else marks.get_offsets()) == 2
