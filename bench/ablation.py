"""What each mechanism and constant of the default is worth: `python bench/ablation.py [WORDS]`.

Each row of the Markdown table changes one thing. Its columns are:

Right:    the share of runs that say "in the box" on a fixed part of `outside`, where the front is.
Outside:  their IGD+, as in verdicts.py.
the rest: IGD+ inside the region on built-in problems, see `BUILT_IN`.

IGD+ is a geometric mean over runs, divided by that of the first row, so above 1 is worse. The
second row changes only the seeds: a difference no larger than that row's is chance.

--many prints a second table, for the aims that matter only with many objectives: see `many`.
--thin prints a third, for the tolerance: see `thin_band`.

Needs pymoo and moocore. Rows are kept as they end, so an interrupted call resumes; any change to
the package or to this script starts afresh.
"""

import argparse
import hashlib
import multiprocessing
import sys
import warnings
from dataclasses import replace
from functools import partial
from importlib import import_module
from pathlib import Path
from unittest.mock import patch

import numpy as np
import torch
from outside.cache import DEFAULT_CACHE, cached
from outside.cases import ON_FRONT, load_cases
from outside.scores import score, summarise

import torch_eral as te
from torch_eral import study
from torch_eral.algorithms import FocusedERAL
from torch_eral.algorithms.focused import aims
from torch_eral.ops.breeding import Move

SEEDS = 4  # for each box
OUTSIDE = (
    *("mw1", "mw5", "mw9", "mw11", "mw12", "dascmop1", "dascmop4", "ctp4", "osy", "welded_beam"),
    *("lircmop2", "lircmop7", "lircmop10", "cf2", "cf4", "cf6", "reactors", "synthesis"),
)
ARC = [[0.3, 0.2], [0.0, 0.5]], [[0.6, 0.5], [0.25, 1.0]]  # two boxes on f2 = 1 - sqrt(f1)
# A column's problems, each with its aspiration and reservation points.
BUILT_IN = {
    "Multimodal": [
        ("zdt4", *ARC),
        ("dtlz3", [0.4] * 2, [0.9] * 2),
        ("dtlz1", [0.1] * 2, [0.4] * 2),
    ],
    "Coupled": [("uf1", *ARC), ("uf2", *ARC)],
    "Smooth": [("zdt1", [0.6, 0.4], [0.8, 0.6]), ("zdt1", *ARC), ("dtlz2", [0.35] * 3, [0.75] * 3)],
    "Broken": [("zdt3", [0.1, -0.6], [0.9, 0.7]), ("dtlz7", [0.1, 0.1, 3], [0.9, 0.9, 5.5])],
    "Wide box": [("zdt1", [-1000, 0.2], [1000, 0.8]), ("dtlz1", [-100, 0], [100, 0.4])],
    "Open levels": [("zdt1", [[None, None], [0.1, 0.2]], [[0.5, None], [None, None]])],
    "No levels": [(name, None, None) for name in ("zdt2", "zdt3", "dtlz1")],
    "Far ends": [("mean", None, None)],
    "Five objectives": [("dtlz2", [0.3] * 5, [0.6] * 5)],
    "Narrow box": [("dtlz2", [0.4] + [0.2] * 5, [0.42] + [0.6] * 5)],
    "Barely beatable": [("dtlz2", [0.37, 0.47, 0.56, 0.63], [0.6, 0.8, 0.8, 0.9])],
    "Refusal": [("zdt1", [0.0, 0.0], [0.2, 0.3]), ("dtlz2", [0.1] * 3, [0.4] * 3)],
}
IGD_LIMITS = 1e-4, 1.0  # so that no one run rules a geometric mean


def recalled(state):
    return state._replace(scouts=state.scouts._replace(out=torch.zeros_like(state.scouts.out)))


class NoScouts(FocusedERAL):
    def begin(self, search, population):
        return recalled(super().begin(search, population))


class EarlyRecall(FocusedERAL):
    def _tested(self, search, state):
        return recalled(super()._tested(search, state))


class NoSpread(FocusedERAL):
    def _spread(self, search, state):
        return recalled(state)


class NoTolerance(FocusedERAL):
    def begin(self, search, population):
        state = super().begin(search, population)
        return state._replace(tolerance=torch.zeros_like(state.tolerance))


class NoSharedWeights(FocusedERAL):
    def leaders(self, search):
        return search.size


def without_move(move):
    others = tuple(other for other in Move if other != move)

    class Variant(FocusedERAL):
        """The other moves take the free turn by rotation, which a fast path would not follow."""

        def propose(self, search, state, generation):
            Variant.moves = (*others, others[generation % len(others)])
            return super().propose(search, state, generation)

    patch("torch_eral.search.runs.enter_fast_path", return_value=None).start()
    return Variant()


def with_function(name, replacement):
    patch(f"torch_eral.algorithms.{name}", replacement).start()
    return FocusedERAL()


def with_constant(home, name, value):
    """Set it in every module that has imported it. The kernels are compiled with it later."""
    assert "torch_eral.kernels.cpu.backend" not in sys.modules
    original = getattr(import_module(f"torch_eral.{home}"), name)
    for module_name, module in sys.modules.items():
        if module_name.startswith("torch_eral.") and vars(module).get(name) is original:
            setattr(module, name, value)
    return FocusedERAL()


CONSTANTS = [
    ("algorithms.focused.algorithm", "SCOUTS", 0.25),
    ("algorithms.focused.survey", "SAMPLE", 6),
    ("algorithms.extent", "MARGIN", 0.0),
    ("algorithms.newton.curvature", "GROWTH", 1),
    ("algorithms.newton.sqp", "STRAIGHT", 0),
    ("algorithms.newton.sqp", "PATIENCE", 4),
    ("ops.archive", "CAPACITY", 8),
    ("ops.scouting", "SCOUT_RHO", FocusedERAL().rho),
    ("ops.breeding", "LEAST_FACTOR", 0.0),
]
AS_IT_IS, OTHER_SEEDS = "As it is", "As it is, other seeds"
# Each makes its row's algorithm, and may patch the package: a row has a process of its own.
ROWS = {
    AS_IT_IS: FocusedERAL,
    OTHER_SEEDS: FocusedERAL,
    "No Newton steps": partial(with_function, "newton.passes.resting", lambda *_: None),
    "No scouts": NoScouts,
    "Scouts always recalled at p": EarlyRecall,
    "No tolerance": NoTolerance,
    **{f"No {move.name.lower().replace('_', ' ')}": partial(without_move, move) for move in Move},
    "No shared weights": NoSharedWeights,
    "No refits of the box": partial(with_constant, "algorithms.focused.schedule", "REFITS", 0),
    "Rays not spread at the end": NoSpread,
    "Rays not drawn in": partial(with_function, "focused.aims.drawn_in", lambda weights: weights),
    "No turn to the diagonal": partial(
        with_function, "focused.aims.along_diagonal", aims.from_reservation
    ),
    "No local search in the choice": partial(
        with_constant, "algorithms.focused.survey", "ROUNDS", 0
    ),
    **{f"`{entry[1]}` = {entry[2]:g}": partial(with_constant, *entry) for entry in CONSTANTS},
}


def far_ends():
    """A mean of 200 variables and its complement: the first population sees only the middle."""

    def both(mean):
        return torch.stack([mean, 1 - mean], 1)

    def front(size):
        return both(torch.linspace(0, 1, size, dtype=torch.float64))

    return te.Problem(lambda x: both(x.mean(1)), [0] * 200, [1] * 200, n_obj=2, front=front)


def built_in_igd(name, aspiration, reservation, **options):
    n_obj = 2 if reservation is None else np.shape(reservation)[-1]
    problem = far_ends() if name == "mean" else te.get_problem(name, n_obj=n_obj)
    # Without its ideal and nadir points, which would stand in for open levels. Users know neither.
    bare = te.Problem(problem.fn, problem.lower, problem.upper, n_obj=n_obj, name=problem.name)
    result = te.solve(bare, aspiration, reservation, dtype="float32", progress=False, **options)
    return study.igd_plus(result, problem).flatten().numpy().clip(*IGD_LIMITS)


def measure(row, fronts):
    warnings.filterwarnings("ignore", "(?s).*evaluations? failed")  # CTP divides 0 by 0 on a bound
    first_seed = SEEDS * (row == OTHER_SEEDS)
    seeds = range(first_seed, first_seed + SEEDS)
    options = {"algorithm": ROWS[row](), "seeds": seeds, "device": "cpu", "backend": "numba"}
    cases = (
        replace(
            case, aspiration=case.aspiration[:ON_FRONT], reservation=case.reservation[:ON_FRONT]
        )
        for case in load_cases(OUTSIDE, fronts)
    )
    outside = summarise([score(case, **options) for case in cases])
    figures = {"Right": outside.right, "Outside": outside.igd}
    for column, problems in BUILT_IN.items():
        igd = np.concatenate([built_in_igd(*problem, **options) for problem in problems])
        figures[column] = np.exp(np.log(igd).mean())
    return figures


def many(row):
    """The right verdicts in two hard boxes on DTLZ2."""

    def solve(aspiration, reservation, **options):
        problem = te.get_problem("dtlz2", n_obj=len(aspiration))
        return te.solve(problem, aspiration, reservation, algorithm=algorithm, **options)

    algorithm, point = ROWS[row](), np.linspace(1, 2, 9) / np.linalg.norm(np.linspace(1, 2, 9))
    narrow = solve(
        [0.4] + [0.2] * 5, [0.42] + [0.6] * 5, seeds=range(16), pop_size=100, generations=400
    )
    beatable = solve(1.04 * point, point + 0.3, seeds=range(12))
    return (
        f"{(narrow.scenario == 3).sum()} of 16",
        f"{(beatable.scenario == 2).sum()} of 12",
    )


def thin_band(row):
    """The right verdicts on a thin shell of whole numbers, where Newton steps cannot help."""

    def fn(x):
        return -x[:, :2] / 1000, np.abs(np.square(x / 1000).sum(1, keepdims=True) - 1) - 2e-3

    options = {"n_obj": 2, "n_constraints": 1, "integer": True}
    problem = te.Problem.from_numpy(fn, [-1500] * 6, [1500] * 6, **options)
    options = {"seeds": range(20), "algorithm": ROWS[row](), "backend": "numba"}
    result = te.solve(problem, [-0.9] * 2, [-0.6] * 2, **options)
    return f"{(result.scenario == 3).sum()} of 20"


def apart(function, *arguments):
    with multiprocessing.Pool(1) as pool:
        return pool.apply(function, arguments)


def source_digest():
    files = [Path(__file__), *sorted(Path(te.__file__).parent.rglob("*.py"))]
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()[:12]


def print_row(*cells):
    print("|", " | ".join(cells), "|", flush=True)


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("words", nargs="*", help="only the rows whose names hold one of these")
    parser.add_argument("--cache", type=Path, default=DEFAULT_CACHE, help="(default: out/verdicts)")
    parser.add_argument("--many", action="store_true", help="the table for many objectives")
    parser.add_argument("--thin", action="store_true", help="the table for a thin band")
    arguments = parser.parse_args()
    if arguments.thin:
        print("| Change | Thin band of integers |\n|---|--:|")
        for row in (AS_IT_IS, "No tolerance"):
            print_row(row, apart(thin_band, row))
        return
    if arguments.many:
        print_row("Change", "Narrow side, k = 6", "Barely beatable, k = 9")
        print("|---|--:|--:|")
        for row in (AS_IT_IS, "Rays not drawn in", "No turn to the diagonal"):
            print_row(row, *apart(many, row))
        return
    if unknown := [word for word in arguments.words if not any(word in row for row in ROWS)]:
        parser.error(f"no row's name holds {unknown}: choose from {list(ROWS)}")

    folder, columns = arguments.cache / f"ablation-{source_digest()}", ["Outside", *BUILT_IN]
    print_row("Change", "Right", *columns)
    print("|---|" + "--:|" * (1 + len(columns)))
    measured = {}
    for index, row in enumerate(ROWS):
        if row == AS_IT_IS or any(word in row for word in arguments.words or [""]):
            make = partial(apart, measure, row, arguments.cache)
            figures = measured[row] = cached(folder / f"{index}.npz", make)
            ratios = (f"{figures[column] / measured[AS_IT_IS][column]:.2f}" for column in columns)
            print_row(row, f"{figures['Right']:.1%}", *ratios)


if __name__ == "__main__":
    main()
