"""pymoo's NSGA-II and GDE3, with the default's population and number of evaluations.

They know nothing of levels, so one run for the whole front serves every box. Their verdict is the
scenario that the final population shows, and they never call one unsettled.
"""

from functools import partial
from pathlib import Path

import moocore
import numpy as np
import pymoo
from pymoo.algorithms.moo.gde3 import GDE3
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.optimize import minimize

from outside.cache import cached
from outside.scores import Score, igd_plus
from torch_eral import Scenario
from torch_eral.search.options import BUDGETS

# GDE3 changes few variables at a time, which suits these mostly separable problems.
PEERS = {"NSGA-II": NSGA2, "GDE3": partial(GDE3, CR=0.2, F=0.5)}


def final_front(benchmark, peer, seed, cache):
    """The feasible, non-dominated values ``[M, k]`` that a run ends with."""
    size, generations = BUDGETS[benchmark.problem.n_obj]
    evaluations = size * (generations + 1)

    def run():
        algorithm = PEERS[peer](pop_size=size)
        with np.errstate(all="ignore"):
            ended = minimize(benchmark.problem, algorithm, ("n_eval", evaluations), seed=seed)
        f, violation = benchmark.evaluate(ended.pop.get("X"))
        f = f[violation == 0]
        return {"f": moocore.filter_dominated(f) if len(f) else f}

    name = f"{benchmark.name}-{benchmark.fingerprint()}-{size}x{generations}-{seed}.npz"
    return cached(Path(cache, f"pymoo-{pymoo.__version__}", peer, name), run)["f"]


def shown_scenario(f, aspiration, reservation):
    acceptable = f[(f <= reservation).all(1)]
    if len(acceptable) == 0:
        return Scenario.UNREACHABLE if len(f) else Scenario.UNDECIDED
    if (acceptable <= aspiration).all(1).any():
        return Scenario.BEATABLE
    return Scenario.IN_BOX if (acceptable >= aspiration).all(1).any() else Scenario.MISSES_BOX


def score_peer(case, peer, seeds, cache):
    fronts = [final_front(case.benchmark, peer, seed, cache) for seed in seeds]
    boxes = zip(case.aspiration, case.reservation, strict=True)
    scenario = np.array([[shown_scenario(f, *box) for f in fronts] for box in boxes])
    igd = [[igd_plus(case, box, f) for f in fronts] for box in range(len(case.points))]
    return Score(scenario, np.ones_like(scenario, bool), np.array(igd))
