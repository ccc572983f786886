"""Random pairs of levels whose scenario is certain.

Each pair is built round one point z of the front. No point of a front dominates another, so
levels better than z in every objective are out of reach, and levels worse than z are met by z.
That holds however sparse the sample is.
"""

import random

import torch
from torch import Tensor

from torch_eral.arguments import brief, whole_number
from torch_eral.arguments.limits import MOST_PAIRS
from torch_eral.ops.scenario import Scenario
from torch_eral.problems.problem import Problem
from torch_eral.study.regions import FrontSample, find_region, minimised, sample_front

STEP = (0.05, 0.3)  # between z and a level, or two levels, in units of the front's range
ENOUGH_POINTS = 200  # of the sample in a region, for IGD+ to mean something
ATTEMPTS = 20
SCENARIOS = (Scenario.UNREACHABLE, Scenario.BEATABLE, Scenario.IN_BOX)


def draw_pairs(problem: Problem, n_pairs: int = 6, *, seed: int = 0) -> tuple[Tensor, Tensor]:
    """Aspirations and reservations ``[P, k]`` in scenarios 1, 2, 3, 1, 2, 3, ... of the front.

    They depend only on the problem and the seed, and more pairs leave the first ones as they are.

    >>> import torch_eral as te
    >>> aspiration, reservation = draw_pairs(te.get_problem("zdt1"))
    >>> tuple(aspiration.shape), bool((aspiration < reservation).all())
    ((6, 2), True)
    """
    if not isinstance(problem, Problem):
        raise TypeError(f"problem must be a Problem or from get_problem, not {brief(problem)}")
    count, seed = check_pair_count(n_pairs), whole_number("seed", seed, 0)
    return pairs_on(sample_front(problem), problem, count, seed)


def check_pair_count(n_pairs: object) -> int:
    count = whole_number("n_pairs", n_pairs, 3, MOST_PAIRS)
    if count % 3:
        raise ValueError(f"n_pairs={count} cannot cover three scenarios evenly: use 3, 6, 9, ...")
    return count


def pairs_on(front: FrontSample, problem: Problem, count: int, seed: int) -> tuple[Tensor, Tensor]:
    # Python promises the same random() for the same seed in every version; NumPy does not.
    streams = [random.Random(f"{seed} {problem.name} {problem.n_obj} {i}") for i in range(count)]
    pairs = [_roomy_pair(front, SCENARIOS[i % 3], stream) for i, stream in enumerate(streams)]
    aspiration, reservation = minimised(torch.stack(pairs, 1), problem.maximize)
    return aspiration, reservation


def _roomy_pair(front: FrontSample, scenario: Scenario, stream: random.Random) -> Tensor:
    """The first pair ``[2, k]`` whose region holds enough of the sample, else the fullest."""
    enough = min(ENOUGH_POINTS, 2 + len(front.points) // 100)
    tried = []
    for _ in range(ATTEMPTS):
        pair = _pair(front, scenario, stream)
        region = find_region(front, pair[0], pair[1])
        if int(region.scenario) == scenario and len(region.points) >= enough:
            return pair
        if int(region.scenario) == scenario:
            tried.append((len(region.points), pair))
    if not tried:
        raise ValueError(
            f"no pair in scenario {scenario.value} was found, as the problem's front holds "
            "dominated points: mend the front, or give aspiration and reservation levels"
        )
    return max(tried, key=lambda attempt: attempt[0])[1]


def _pair(front: FrontSample, scenario: Scenario, stream: random.Random) -> Tensor:
    z, extent = front.points[int(stream.random() * len(front.points))], front.extent
    shares = [[STEP[0] + (STEP[1] - STEP[0]) * stream.random() for _ in z] for _ in range(2)]
    near, far = z.new_tensor(shares) * extent
    levels = {
        Scenario.UNREACHABLE: (z - near - far, z - near),
        Scenario.BEATABLE: (z + near, z + near + far),
        Scenario.IN_BOX: (z - near, z + far),
    }[scenario]
    # Short decimals are easy to quote, and hide the last bits in which machines differ.
    digits = (3 - extent.log10().round()).int().tolist()
    return z.new_tensor([list(map(round, point.tolist(), digits)) for point in levels])
