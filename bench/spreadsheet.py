"""`suggest` beside BoTorch's qLogNEHVI and random choice, on simulated reaction screens.

Each screen has 2,400 reactions, with its own catalysts and solvents. A campaign runs ten at random,
then eight rounds of five. Its score is IGD+ in widths of the box, at most 1, from the acceptable
part of the screen's front to the reactions run. Delete --out to start afresh.
"""

import argparse
import itertools
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import torch
from resume import remembered

from torch_eral.surrogates import suggest

FACTORS = {
    "catalyst": [f"catalyst {letter}" for letter in "ABCDEFGH"],
    "solvent": [f"solvent {letter}" for letter in "ABCDE"],
    "temperature": [40, 60, 80, 100, 120],
    "loading": [1, 2, 3, 4],
    "hours": [4, 10, 16],
}
OBJECTIVES, SIGN = {"yield": "max", "cost": "min"}, np.array([1, -1])
START, ROUNDS, COUNT = 10, 8, 5
MC_SAMPLES = 32  # for qLogNEHVI
Levels = tuple[np.ndarray, np.ndarray]
Method = Callable[[pd.DataFrame, list[int], Levels, int], list[int]]


def simulated_screen(seed: int) -> pd.DataFrame:
    """First-order kinetics, a product that decomposes in the heat, and a yield that is noisy."""
    random = np.random.default_rng(seed)
    screen = pd.DataFrame(itertools.product(*FACTORS.values()), columns=list(FACTORS))
    catalyst, solvent = (screen[name].factorize()[0] for name in ("catalyst", "solvent"))
    heat, loading, hours = _unit(screen[["temperature", "loading", "hours"]]).T
    activity = random.normal(0, 1, 8)[catalyst] + random.normal(0, 0.6, 5)[solvent]
    activity += random.normal(0, 0.5, (8, 5))[catalyst, solvent]
    converted = 1 - np.exp(-np.exp(activity + 2 * heat + 1.2 * loading + hours - 2.8))
    intact = np.exp(-random.uniform(0.1, 0.9, 8)[catalyst] * heat**2 * (0.5 + hours))
    screen["yield"] = 100 * converted * intact + random.normal(0, 1.5, len(screen))
    prices = np.exp(random.normal(0, 0.7, 8))[catalyst] * (0.5 + 2 * loading)
    screen["cost"] = prices + random.uniform(0.2, 1.5, 5)[solvent] + 0.8 * heat * (0.5 + hours)
    return screen


def _unit(numbers: pd.DataFrame) -> np.ndarray:
    return ((numbers - numbers.min()) / (numbers.max() - numbers.min())).to_numpy()


def outcomes(screen: pd.DataFrame) -> np.ndarray:
    """``[M, 2]``, to be maximised."""
    return screen[list(OBJECTIVES)].to_numpy() * SIGN


def wanted_front(screen: pd.DataFrame) -> np.ndarray:
    """The part of the front with at least half of the best yield."""
    f = outcomes(screen)
    front = f[(f[:, None] <= f).all(-1).sum(1) == 1]
    return front[front[:, 0] > front[:, 0].max() / 2]


def ours(screen: pd.DataFrame, done: list[int], levels: Levels, seed: int) -> list[int]:
    listed = screen[list(FACTORS)].assign(id=screen.index)
    points = (point * SIGN for point in levels)
    batch = suggest(
        screen.loc[done], OBJECTIVES, *points, count=COUNT, candidates=listed, seed=seed
    )
    return batch.to_frame()["id"].tolist()


def at_random(screen: pd.DataFrame, done: list[int], levels: Levels, seed: int) -> list[int]:
    return screen.drop(done).sample(COUNT, random_state=seed).index.tolist()


def qlognehvi(screen: pd.DataFrame, done: list[int], levels: Levels, seed: int) -> list[int]:
    """On BoTorch's default process with one-hot categories, from the reservation point."""
    from botorch.acquisition.multi_objective.logei import qLogNoisyExpectedHypervolumeImprovement
    from botorch.fit import fit_gpytorch_mll
    from botorch.models import SingleTaskGP
    from botorch.optim import optimize_acqf_discrete
    from botorch.sampling import SobolQMCNormalSampler
    from gpytorch.mlls import ExactMarginalLogLikelihood

    x = torch.tensor(_unit(pd.get_dummies(screen[list(FACTORS)]).astype(float)))
    torch.manual_seed(seed)
    model = SingleTaskGP(x[done], torch.tensor(outcomes(screen)[done]))
    fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
    acquisition = qLogNoisyExpectedHypervolumeImprovement(
        model,
        ref_point=levels[1].tolist(),
        X_baseline=x[done],
        sampler=SobolQMCNormalSampler(torch.Size([MC_SAMPLES]), seed=seed),
        prune_baseline=True,
    )
    batch, _ = optimize_acqf_discrete(acquisition, COUNT, x[screen.drop(done).index.tolist()])
    return torch.cdist(batch, x).argmin(1).tolist()


def campaign(method: Method, seed: int) -> dict[str, float]:
    screen = simulated_screen(seed)
    front = wanted_front(screen)
    levels = front.max(0), front.min(0) - 0.05 * np.ptp(front, axis=0)
    done = np.random.default_rng(seed).choice(len(screen), START, replace=False).tolist()
    begun = time.process_time()
    for _ in range(ROUNDS):
        done += method(screen, done, levels, seed)
    seconds = (time.process_time() - begun) / ROUNDS
    gaps = np.maximum(front[:, None] - outcomes(screen)[done], 0) / (levels[0] - levels[1])
    return {"igd": min(1.0, np.linalg.norm(gaps, axis=-1).min(1).mean()), "seconds": seconds}


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--screens", type=int, default=12)
    parser.add_argument("--out", type=Path, default=Path("out/spreadsheet.json"))
    args = parser.parse_args()
    warnings.filterwarnings("ignore", module="botorch|gpytorch|linear_operator")
    print("| Method | IGD+, mean | Median | Worst | CPU seconds a round |")
    print("|---|---|---|---|---|")
    for label, method in (("`suggest`", ours), ("qLogNEHVI", qlognehvi), ("Random", at_random)):
        runs = pd.DataFrame(
            remembered(args.out, f"{method.__name__} {seed}", partial(campaign, method, seed))
            for seed in range(10, 10 + args.screens)  # the method was chosen on screens 1 to 3
        )
        scores = " | ".join(f"{v:.3f}" for v in runs["igd"].agg(["mean", "median", "max"]))
        print(f"| {label} | {scores} | {runs['seconds'].median():.1f} |", flush=True)


if __name__ == "__main__":
    main()
