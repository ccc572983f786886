"""One learned model, a thousand operating conditions, one search.

A network predicts a chip's temperature and its cooling's power from three settings, the room's
temperature and the chip's load. The last two are not ours to choose, so they are the context:
each of a thousand conditions gets its own trade-off and its own verdict. A formula stands in for
the test rig that would give the training data, and checks the answers at the end.
"""

import torch
from torch import Tensor, nn

import torch_eral as te

SETTINGS = {"fan": te.Real(0.2, 1), "pump": te.Real(0.2, 1), "chiller": te.Real(0, 1)}
CONDITIONS = {"room": (15, 40), "load": (100, 400)}  # °C and W
ASPIRATION, RESERVATION = {"temperature": 55, "power": 15}, {"temperature": 70, "power": 50}


def rig(design: dict[str, Tensor]) -> dict[str, Tensor]:
    fan, pump, chiller, room, load = (design[name] for name in (*SETTINGS, *CONDITIONS))
    resistance = 0.04 + 0.05 / fan**0.8 + 0.03 / pump**0.8  # K/W
    return {
        "temperature": room - 15 * chiller + load * resistance,
        "power": 40 * fan**3 + 25 * pump**3 + chiller * load * (0.1 + 0.2 * chiller),
    }


class Network(nn.Module):
    """Takes the settings and the conditions by name. It learns the outputs' logarithms."""

    def __init__(self) -> None:
        super().__init__()
        self.layers = nn.Sequential(
            nn.Linear(5, 32), nn.SiLU(), nn.Linear(32, 32), nn.SiLU(), nn.Linear(32, 2)
        )

    def forward(self, design: dict[str, Tensor]) -> dict[str, Tensor]:
        inputs = [4 * design[name] - 2 for name in SETTINGS]
        inputs += [4 * (design[name] - a) / (b - a) - 2 for name, (a, b) in CONDITIONS.items()]
        temperature, power = (self.layers(torch.stack(inputs, -1)) + 4).exp().unbind(-1)
        return {"temperature": temperature, "power": power}


def drawn(ranges: dict[str, tuple[float, float]], count: int) -> dict[str, Tensor]:
    return {name: torch.empty(count).uniform_(*ends) for name, ends in ranges.items()}


def trained(steps: int) -> Network:
    tried = drawn({name: (v.lower, v.upper) for name, v in SETTINGS.items()} | CONDITIONS, 1000)
    network, measured = Network(), rig(tried)
    optimizer = torch.optim.Adam(network.parameters(), lr=0.02)
    cooling = torch.optim.lr_scheduler.CosineAnnealingLR(optimizer, steps)
    for _ in range(steps):
        optimizer.zero_grad()
        predicted = network(tried)
        sum((predicted[n] / measured[n]).log().square().mean() for n in measured).backward()
        optimizer.step()
        cooling.step()
    return network


def main(instances: int = 1000, steps: int = 1500) -> tuple[te.Result, float]:
    torch.manual_seed(0)
    problem = te.Problem.from_variables(trained(steps), SETTINGS, dict.fromkeys(ASPIRATION, "min"))
    conditions = drawn(CONDITIONS, instances)
    result = te.solve(
        problem, ASPIRATION, RESERVATION, context=conditions, pop_size=20, generations=60
    )

    met = result.scenario[:, 0] > te.Scenario.UNREACHABLE
    print(f"By the model, {int(met.sum())} of {instances} conditions have acceptable settings.")
    hardest = int((conditions["room"] + conditions["load"] / 8).argmax())
    room, load = (float(conditions[name][hardest]) for name in CONDITIONS)
    print(f"\nAt {room:.0f} °C and {load:.0f} W:\n{result[hardest].representatives(3)}")

    designs = dict(zip(SETTINGS, result.x.unbind(-1), strict=True))
    true = rig(designs | {name: values[:, None, None] for name, values in conditions.items()})
    error = float((result.f / torch.stack(list(true.values()), -1) - 1).abs().median())
    print(f"\nOn the rig, the predictions for the designs found are typically off by {error:.1%}.")
    return result, error


if __name__ == "__main__":
    main()
