"""Draws the pictures of the README and of docs/algorithms.md into docs/images."""

from pathlib import Path

import torch_eral as te
from torch_eral.results.plots import canvas, panels

IMAGES = Path(__file__).parent.parent / "docs" / "images"


def truss():
    return te.solve(te.get_problem("re21"), [1600, 0.011], [2100, 0.022]).plot()


def tight_box():
    figure, problem = canvas.new_figure(10, 5), te.get_problem("dtlz2", n_obj=3)
    for place, algorithm in enumerate(("eral", "focused-eral"), 1):
        result = te.solve(problem, [0.3] * 3, [0.63] * 3, algorithm=algorithm)
        axes = figure.add_subplot(1, 2, place, projection="3d")
        panels.scatter_3d(axes, canvas.pair_view(result, 0))
        axes.set(xlim=(0.25, 0.8), ylim=(0.25, 0.8), zlim=(0.25, 0.8))
        inside = f"{result.in_region.sum()} of {result.in_region.numel()}"
        axes.set_title(f"{algorithm}: {inside} designs in the box")
    canvas.add_legend(figure)
    return figure


if __name__ == "__main__":
    IMAGES.mkdir(exist_ok=True)
    for draw in (truss, tight_box):
        draw().savefig(IMAGES / f"{draw.__name__}.png", dpi=90)
