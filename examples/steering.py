"""Three rounds with a decision maker who changes their mind about a truss.

Each round goes on from the population of the one before, so it needs fewer generations.
"""

import torch_eral as te

problem = te.get_problem("re21")  # minimises volume and displacement


def finish_round(optimizer: te.Optimizer, title: str) -> te.Answer:
    while not optimizer.done:
        optimizer.tell(problem(optimizer.ask()))
    result = optimizer.result()
    print(f"{title} ({result.evaluations:,} evaluations so far)")
    print(result[0, 0].representatives(4), "\n")
    return result[0, 0]


if __name__ == "__main__":
    optimizer = te.Optimizer(problem, [1300, 0.005], [1600, 0.012], generations=100)
    first = finish_round(optimizer, "Round 1: light and stiff")

    optimizer.set_preferences([1500, 0.008], [2200, 0.024], generations=50)
    second = finish_round(optimizer, "Round 2: conceding on both")

    liked = second.representatives(1).f[0]  # the design in the middle of the region
    optimizer.set_preferences(0.95 * liked, 1.05 * liked, generations=50)
    third = finish_round(optimizer, "Round 3: within 5% of the design they liked")
