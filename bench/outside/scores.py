"""How right a method's verdicts are on a case, and how near its designs come to the front."""

from typing import NamedTuple

import moocore
import numpy as np

import torch_eral as te

IGD_FLOOR = 1e-3  # so that hitting a lone optimum to many digits does not rule a geometric mean


class Score(NamedTuple):
    """The runs ``[P, S]`` of one case. ``igd`` has only the boxes on the front, which are first."""

    scenario: np.ndarray
    settled: np.ndarray
    igd: np.ndarray

    @property
    def contradicts(self):
        """Whether a run found what the reference front says that no design reaches."""
        on_front, out_of_reach = np.split(self.scenario, [len(self.igd)])
        beaten = (on_front == te.Scenario.BEATABLE).any()
        return bool(beaten or (out_of_reach > te.Scenario.UNREACHABLE).any())


class Summary(NamedTuple):
    """Shares of runs, and the geometric mean of IGD+. NaN where there is no such run."""

    # With the front in the box:
    right: float
    false_refusals: float  # "out of reach", or no feasible design
    settled_false_refusals: float
    igd: float
    # With the box out of reach:
    settled_true_refusals: float


def igd_plus(case, box, f):
    """From the front in that box to feasible ``f [M, k]``, in box widths, at most 1."""
    width = case.reservation[box] - case.aspiration[box]
    return min(1.0, moocore.igd_plus(f / width, case.points[box] / width)) if len(f) else 1.0


def score(case, seeds=range(5), **options):
    """Run `torch_eral.solve` on every box, with ``options`` such as ``algorithm=``."""
    problem = te.Problem.from_pymoo(case.benchmark.problem)
    with np.errstate(all="ignore"):
        result = te.solve(
            problem, case.aspiration, case.reservation, seeds=seeds, progress=False, **options
        )
    f, feasible = result.f.cpu().double().numpy(), result.feasible.cpu().numpy()
    igd = [
        [igd_plus(case, box, f[box, s][feasible[box, s]]) for s in range(f.shape[1])]
        for box in range(len(case.points))
    ]
    return Score(result.scenario.cpu().numpy(), result.settled.cpu().numpy(), np.array(igd))


def summarise(scores):
    """One `Summary` of a list of scores. Each run counts once."""
    scenario = np.concatenate([one.scenario for one in scores])
    settled = np.concatenate([one.settled for one in scores])
    on_front = np.concatenate([np.arange(len(one.scenario)) < len(one.igd) for one in scores])
    refused = scenario <= te.Scenario.UNREACHABLE
    igd = np.concatenate([one.igd for one in scores])
    return Summary(
        right=(scenario[on_front] == te.Scenario.IN_BOX).mean(),
        false_refusals=refused[on_front].mean(),
        settled_false_refusals=(refused & settled)[on_front].mean(),
        igd=np.exp(np.log(igd.clip(min=IGD_FLOOR)).mean()),
        settled_true_refusals=np.nan if on_front.all() else (refused & settled)[~on_front].mean(),
    )
