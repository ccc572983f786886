"""The evaluations that `set_preferences` saves over starting again.

A search with the default budget moves on to a second box. It and a fresh search get the same
rising budgets for that box, until their median IGD+ is within a fifth of a full fresh search's.
"""

import tempfile
from pathlib import Path

import torch

import torch_eral as te
from torch_eral import study

SEEDS, TOLERANCE = range(10), 1.2
SHARES = [2 ** (-i / 2) for i in range(14, -1, -1)]  # of the default generations
PROBLEMS = [("zdt1", 2), ("re21", 2), ("dtlz1", 3), ("dtlz2", 3), ("wfg4", 3), ("dtlz2", 5)]
MOVES = {"Overlapping box": 0.45, "Separate box": 0.1}  # the first box lies at 0.55


def box(front, place):
    """Levels round the point of the front whose first objective is at that share of its range,
    and whose others are most alike."""
    low, width = front.amin(0), front.amax(0) - front.amin(0)
    unit = (front - low) / width
    centre = front[((unit[:, 0] - place).abs() + unit[:, 1:].std(1, correction=0)).argmin()]
    return centre - 0.15 * width, centre + 0.15 * width


def finish(optimizer, problem):
    while not optimizer.done:
        optimizer.tell(problem(optimizer.ask()))
    return optimizer.result()


def evaluations_needed(problem, front, second, checkpoint):
    """Per run: by steering, and by starting again."""
    full = te.solve(problem, *second, seeds=SEEDS, progress=False)
    goal, size = TOLERANCE * study.igd_plus(full, front).median(), full.x.shape[2]

    def steered(generations):
        optimizer = te.Optimizer.load(checkpoint, problem)
        optimizer.set_preferences(*second, generations=generations)
        return finish(optimizer, problem)

    def restarted(generations):
        return te.solve(problem, *second, seeds=SEEDS, generations=generations, progress=False)

    def needed(search):
        budgets = (round(share * full.generations) for share in SHARES)
        return next((g for g in budgets if study.igd_plus(search(g), front).median() <= goal), None)

    return (needed(steered) or torch.inf) * size, (needed(restarted) + 1) * size


def main():
    print(f"| Evaluations, steered / restarted | {' | '.join(MOVES)} |\n|---|--:|--:|")
    for name, n_obj in PROBLEMS:
        problem, cells = te.get_problem(name, n_obj=n_obj), []
        if problem.front is None:
            whole = te.solve(problem, reservation=problem.nadir, pop_size=2000, progress=False)
            front = whole[0, 0].f.double().cpu()
        else:
            front = problem.front(100_000)
        with tempfile.TemporaryDirectory() as folder:
            checkpoint = Path(folder) / "first.npz"
            te.solve(problem, *box(front, 0.55), seeds=SEEDS, checkpoint=checkpoint, progress=False)
            for place in MOVES.values():
                steered, anew = evaluations_needed(problem, front, box(front, place), checkpoint)
                cells.append(f"{steered:,} / {anew:,} ({1 - steered / anew:.0%} saved)")
        print(f"| {name}, k={n_obj} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
