"""`suggest` beside BayBE and random choice, on simulated coatings. Needs `pip install baybe`.

A coating is a mixture of four parts, cured at some temperature. It is acceptable if its pH is near
a target, its residue is under a limit, and it is hard enough; about 1 in 200 is. Each seed has its
own chemistry. All methods start from the same six unacceptable coatings, and go on in rounds of
three. The score is the number of experiments up to the end of the first round with an acceptable
one. Delete --out to start afresh.
"""

import argparse
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import torch
from resume import remembered

PARTS, HEAT = ["resin", "filler", "amine", "water"], (40, 120)
START, COUNT, MOST = 6, 3, 45
TARGET, WITHIN, ACCEPTABLE = 7.0, 0.25, 1 / 200


class Chemistry:
    """Smooth responses to the parts and the heat. Harder coatings leave more residue."""

    def __init__(self, seed: int) -> None:
        self.random = np.random.default_rng(seed)
        self.basicity = self.random.normal([-1, 0, 3, -1], 0.7)
        self.stiffness = self.random.uniform(20, 60, 4)
        self.synergy = np.triu(self.random.normal(30, 60, (4, 4)), 1)
        self.best_heat = self.random.uniform(0.4, 0.9)
        self.dirt = self.stiffness / 20 + self.random.normal(0, 0.5, 4)
        sample = self.run(self.draw(100_000))
        self.limit = sample["residue"].quantile(0.4)
        met = sample[((sample["pH"] - TARGET).abs() <= WITHIN) & (sample["residue"] <= self.limit)]
        self.hardness = met["hardness"].nlargest(int(ACCEPTABLE * len(sample))).min()
        self.spread = sample.std()

    def draw(self, count: int) -> pd.DataFrame:
        parts = pd.DataFrame(100 * self.random.dirichlet(np.ones(4), count), columns=PARTS)
        return parts.assign(heat=self.random.uniform(*HEAT, count))

    def run(self, designs: pd.DataFrame) -> pd.DataFrame:
        shares = designs[PARTS].to_numpy() / 100
        heat = (designs["heat"].to_numpy() - HEAT[0]) / (HEAT[1] - HEAT[0])
        blend = shares @ self.stiffness + ((shares @ self.synergy) * shares).sum(1)
        return designs[[*PARTS, "heat"]].assign(
            pH=TARGET + 3 * np.tanh(shares @ self.basicity - 0.4 * heat),
            hardness=blend * np.exp(-2 * (heat - self.best_heat) ** 2),
            residue=np.exp(0.5 * shares @ self.dirt + 0.8 * heat**2),
        )

    def accepts(self, table: pd.DataFrame) -> pd.Series:
        on_target = (table["pH"] - TARGET).abs() <= WITHIN
        return on_target & (table["residue"] <= self.limit) & (table["hardness"] >= self.hardness)


Method = Callable[[Chemistry, pd.DataFrame, int], pd.DataFrame]


def ours(chemistry: Chemistry, table: pd.DataFrame, seed: int) -> pd.DataFrame:
    import torch_eral as te
    from torch_eral.surrogates import suggest

    return suggest(
        table,
        {"pH": {"target": TARGET}, "hardness": "max"},
        reservation={"pH": WITHIN, "hardness": chemistry.hardness},
        constraints={"residue": {"max": chemistry.limit}},
        variables={"mixture": te.Shares(PARTS, 100), "heat": te.Real(*HEAT)},
        count=COUNT,
        seed=seed,
    ).to_frame()


def baybe(chemistry: Chemistry, table: pd.DataFrame, seed: int) -> pd.DataFrame:
    """Its default recommender. It has no limits on outputs, so the three demands are joined in a
    desirability, whose soft edges lie at the same levels."""
    from baybe import Campaign
    from baybe.constraints import ContinuousLinearConstraint
    from baybe.objectives import DesirabilityObjective
    from baybe.parameters import NumericalContinuousParameter
    from baybe.searchspace import SearchSpace
    from baybe.targets import NumericalTarget

    def edge(name: str, level: float, sign: int) -> NumericalTarget:
        width = sign * 0.25 * chemistry.spread[name]
        anchors = sorted([(level - width, 0.1), (level + width, 0.9)])
        return NumericalTarget.normalized_sigmoid(name, anchors)

    parameters = [NumericalContinuousParameter(part, (0, 100)) for part in PARTS]
    parameters.append(NumericalContinuousParameter("heat", HEAT))
    mixture = ContinuousLinearConstraint(PARTS, "=", rhs=100)
    targets = [
        NumericalTarget.match_bell("pH", TARGET, WITHIN),
        edge("hardness", chemistry.hardness, 1),
        edge("residue", chemistry.limit, -1),
    ]
    torch.manual_seed(seed)
    space = SearchSpace.from_product(parameters, [mixture])
    planner = Campaign(space, DesirabilityObjective(targets))
    planner.add_measurements(table)
    return planner.recommend(COUNT)


def at_random(chemistry: Chemistry, table: pd.DataFrame, seed: int) -> pd.DataFrame:
    return chemistry.draw(COUNT)


def campaign(method: Method, seed: int) -> int | None:
    """The experiments that it took; None if `MOST` were not enough."""
    chemistry = Chemistry(seed)
    table = chemistry.run(chemistry.draw(10 * START))
    table = table[~chemistry.accepts(table)][:START]
    while len(table) < MOST:
        batch = chemistry.run(method(chemistry, table, seed))
        table = pd.concat([table, batch], ignore_index=True)
        if chemistry.accepts(batch).any():
            return len(table)
    return None


def main() -> None:
    methods = {"suggest": ours, "baybe": baybe, "random": at_random}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--methods", nargs="+", choices=methods, default=list(methods))
    parser.add_argument("--out", type=Path, default=Path("out/formulation.json"))
    args = parser.parse_args()
    warnings.filterwarnings("ignore", module="baybe|botorch|gpytorch|linear_operator")
    print(f"| Method | Found within {MOST} | Mean, a failure as {MOST} | By seed |")
    print("|---|---|---|---|")
    for name in args.methods:
        counts = [
            remembered(args.out, f"{name} {seed}", partial(campaign, methods[name], seed))
            for seed in range(args.seeds)
        ]
        found, mean = sum(map(bool, counts)), np.mean([count or MOST for count in counts])
        each = ", ".join(str(count or "none") for count in counts)
        print(f"| {name} | {found} of {len(counts)} | {mean:.1f} | {each} |", flush=True)


if __name__ == "__main__":
    main()
