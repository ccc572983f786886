"""Train networks on real data, then search them for designs within given ranges.

The data are chemical analyses of 178 Italian wines by Forina et al. (PARVUS, Genoa), from the UCI
Machine Learning Repository, as scikit-learn ships them. The networks predict colour intensity and
hue from the other measurements, and we want both high. They learn correlations, not causes.
"""

import torch
from sklearn.datasets import load_wine
from torch import Tensor, nn

import torch_eral as te
from torch_eral.surrogates import from_ensemble

TARGETS = ["color_intensity", "hue"]
ASPIRATION, RESERVATION = [10.0, 1.3], [6.0, 1.0]


class Network(nn.Module):
    """Takes and returns the data's own units, so that bounds and levels are in those too."""

    def __init__(self, x: Tensor, y: Tensor) -> None:
        super().__init__()
        self.layers = nn.Sequential(
            nn.Linear(x.shape[1], 32), nn.Tanh(), nn.Dropout(0.1), nn.Linear(32, y.shape[1])
        )
        self.register_buffer("x_mean", x.mean(0))
        self.register_buffer("x_std", x.std(0))
        self.register_buffer("y_mean", y.mean(0))
        self.register_buffer("y_std", y.std(0))

    def forward(self, x: Tensor) -> Tensor:
        return self.layers((x - self.x_mean) / self.x_std) * self.y_std + self.y_mean


def trained(x: Tensor, y: Tensor, epochs: int) -> Network:
    network, rows = Network(x, y), torch.randint(len(x), [len(x)])  # a bootstrap sample
    optimizer = torch.optim.AdamW(network.parameters(), lr=0.01, weight_decay=0.5)
    for _ in range(epochs):
        optimizer.zero_grad()
        ((network(x[rows]) - y[rows]) / network.y_std).square().mean().backward()
        optimizer.step()
    return network


def main(members: int = 8, epochs: int = 200, generations: int = 200) -> dict[str, te.Result]:
    torch.manual_seed(0)
    wine = load_wine()
    inputs = [name for name in wine.feature_names if name not in TARGETS]
    table = torch.tensor(wine.data, dtype=torch.float32)[torch.randperm(len(wine.data))]
    x, y = (table[:, [*map(wine.feature_names.index, names)]] for names in (inputs, TARGETS))
    networks = [trained(x[30:], y[30:], epochs) for _ in range(members)]

    # A module is a problem as it stands. The bounds keep to where most of the data lie.
    single = te.Problem(
        networks[0],
        x.quantile(0.05, 0),
        x.quantile(0.95, 0),
        n_obj=2,
        maximize=True,
        variable_names=inputs,
        objective_names=TARGETS,
        name="wine",
    )
    mean = from_ensemble(networks, single)
    errors = (mean(x[:30]) - y[:30]).square().mean(0).sqrt()
    for name, error, spread in zip(TARGETS, errors, y[:30].std(0), strict=True):
        print(f"{name}: error {error:.2f} on 30 held-out wines, whose spread is {spread:.2f}")

    # The search seeks out the places where a model errs in our favour. Others do not err alike.
    others = from_ensemble([trained(x[30:], y[30:], epochs) for _ in range(members)], single)
    cautious = from_ensemble(networks, single, kappa=1.0)
    results = {}
    for label, problem in (("One network", single), ("Ensemble, kappa=1", cautious)):
        results[label] = te.solve(problem, ASPIRATION, RESERVATION, generations=generations)
        answer = results[label][0, 0]
        print(f"\n{label}\n{answer}")
        claimed, checked = answer.f.mean(0), others(answer.x).mean(0)
        for name, own, second in zip(TARGETS, claimed, checked, strict=True):
            print(f"  mean {name}: {own:.2f} as scored, {second:.2f} by networks not searched")
    return results


if __name__ == "__main__":
    main()
