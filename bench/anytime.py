"""IGD+ in the box against CPU time, for one run on DTLZ2: `python bench/anytime.py`.

Each point is a whole search with a share of the default generations: the median of a few seeds.
IGD+ is from the front in the box to the final population, in widths of the box. The peers that
take no levels spread over the whole front. Writes a plot to --out. Needs the bench extra.
"""

import argparse
import time
from functools import partial
from pathlib import Path

import moocore
import numpy as np
import torch
from matplotlib.figure import Figure
from resume import remembered
from speed import BUDGETS, OFFSETS, SERIAL

import torch_eral as te

SHARES = [1 / 32, 1 / 16, 1 / 8, 1 / 4, 1 / 2, 1]  # of the generations
WIDTH = 0.3


def curve(prepare, n_obj, seeds, most_seconds):
    """Points of CPU seconds and IGD+, until a search takes longer than ``most_seconds``."""
    (size, generations), aspiration = BUDGETS[n_obj], n_obj**-0.5 + OFFSETS[0]
    front = te.get_problem("dtlz2", n_obj=n_obj).front(200_000).numpy()
    inside = front[((front >= aspiration) & (front <= aspiration + WIDTH)).all(1)]
    reference, points = inside[:: max(1, len(inside) // 2000)] / WIDTH, []
    for share in SHARES:
        runs = []
        for seed in range(1, seeds + 1):
            job = prepare(n_obj, size, round(share * generations), seed)
            begun = time.process_time()
            f = job()
            runs.append((time.process_time() - begun, moocore.igd_plus(f / WIDTH, ref=reference)))
        points.append(np.median(runs, 0).tolist())
        if points[-1][0] > most_seconds:
            break
    return points


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--most-seconds", type=float, default=0.5)
    parser.add_argument("--out", type=Path, default=Path("out/anytime"))
    args = parser.parse_args()
    torch.set_num_threads(1)
    figure = Figure(figsize=(12, 3.8), layout="constrained")
    for axes, n_obj in zip(figure.subplots(1, len(BUDGETS)), BUDGETS, strict=True):
        for label, prepare in SERIAL.items():
            measure = partial(curve, prepare, n_obj, args.seeds, args.most_seconds)
            key = f"{label} k={n_obj} {args.seeds} {args.most_seconds}"
            points = remembered(args.out / "curves.json", key, measure)
            axes.plot(*zip(*points, strict=True), "o-" if "eral" in label else "s--", label=label)
            print(f"k={n_obj} {label}: IGD+ {points[-1][1]:.4f} after {points[-1][0]:.3f} s")
        axes.set(xscale="log", yscale="log", title=f"k = {n_obj}", xlabel="CPU seconds")
        axes.grid(alpha=0.3)
    figure.axes[0].set_ylabel("IGD+ in the box")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside center right", frameon=False)
    figure.savefig(args.out / "anytime.png", dpi=90)


if __name__ == "__main__":
    main()
