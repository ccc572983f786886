"""The share of a search's time that goes to the model: an MLP, 60 runs in one batch.

Exits with 1 if it is below 80%.
"""

import argparse
import time
from statistics import median

import torch
from torch import Tensor, nn

import torch_eral as te

N_VAR, N_OBJ, PAIRS = 30, 3, 6
LEAST_SHARE = 0.8


class Timed(nn.Module):
    """Three hidden layers, and the time spent in them."""

    def __init__(self, width: int) -> None:
        super().__init__()
        hidden = [
            layer for n in (N_VAR, width, width) for layer in (nn.Linear(n, width), nn.ReLU())
        ]
        self.layers, self.seconds = nn.Sequential(*hidden, nn.Linear(width, N_OBJ)), 0.0

    def forward(self, x: Tensor) -> Tensor:
        begun = time.perf_counter()
        f = self.layers(x)
        self.seconds += time.perf_counter() - begun
        return f


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--width", type=int, default=512)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--generations", type=int, default=100)
    parser.add_argument("--repeats", type=int, default=3)
    args = parser.parse_args()

    torch.manual_seed(0)
    model = Timed(args.width)
    problem = te.Problem(model, [-1] * N_VAR, [1] * N_VAR, n_obj=N_OBJ)
    sample = problem(torch.rand(1000, N_VAR) * 2 - 1)
    # Boxes from 1 to 3.5 standard deviations better than a random design, and 5 wide.
    reservation = sample.mean(0) - torch.linspace(1, 3.5, PAIRS).unsqueeze(1) * sample.std(0)
    levels = (reservation - 5 * sample.std(0), reservation)
    options = {"device": "cpu", "progress": False}
    te.solve(problem, *levels, generations=args.generations, **options)  # compiles the kernels

    shares = []
    for _ in range(args.repeats):
        model.seconds, begun = 0.0, time.perf_counter()
        result = te.solve(
            problem, *levels, seeds=range(args.seeds), generations=args.generations, **options
        )
        seconds = time.perf_counter() - begun
        shares.append(model.seconds / seconds)
        print(f"{model.seconds:.2f} s of {seconds:.2f} s in the model")
    print(
        f"{result.algorithm}, {result.scenario.numel()} runs, {result.generations} generations, "
        f"{sum(p.numel() for p in model.parameters()):,} parameters, "
        f"{torch.get_num_threads()} thread(s): {median(shares):.1%} in the model"
    )
    return 0 if median(shares) >= LEAST_SHARE else 1


if __name__ == "__main__":
    raise SystemExit(main())
