"""Many instances of a problem: one search with ``context=``, beside loops over fcmaes and SLSQP.

An instance has two sites in a box and a weight for each variable. Its objectives are the weighted
squared distances from the sites, scaled so that every front is (t², (1 - t)²). All three methods
call the same NumPy function, without its derivatives. Needs the bench extra.
"""

import argparse
from functools import partial

import numpy as np
import torch
from fcmaes.modecpp import MODE_C
from scipy.optimize import Bounds, minimize
from timing import seconds

import torch_eral as te

N_VAR, REACH, SIZE = 10, 3.0, 52  # fcmaes needs a multiple of 4 for its population
ASPIRATION, RESERVATION = np.array([0.15, 0.15]), np.array([0.38, 0.38])
T = np.linspace(1 - 0.38**0.5, 0.38**0.5, 200)
FRONT = np.stack([T**2, (1 - T) ** 2], 1)  # within the levels


def draw(count):
    """``[count, 3, n]``: the two sites, and the weights."""
    rng = np.random.default_rng(0)
    sites = rng.uniform(-1, 1, (count, 2, N_VAR))
    weights = 10 ** rng.uniform(0, 2, (count, N_VAR))
    weights /= (weights * (sites[:, 0] - sites[:, 1]) ** 2).sum(1, keepdims=True)
    return np.concatenate([sites, weights[:, None]], 1)


def distances(x, instance):
    return (instance[..., 2:, :] * (x[..., None, :] - instance[..., :2, :]) ** 2).sum(-1)


def batch(instances, generations, **options):
    problem = te.Problem.from_numpy(distances, [-REACH] * N_VAR, [REACH] * N_VAR, n_obj=2)
    options |= {"pop_size": SIZE, "generations": generations, "progress": False}
    result = te.solve(problem, ASPIRATION, RESERVATION, context=instances, **options)
    return result.f[:, 0].numpy(), result.evaluations


def fcmaes_loop(instances, generations):
    """The reservation levels are its constraints, which draws its population into the box."""
    fronts, bounds = [], Bounds([-REACH] * N_VAR, [REACH] * N_VAR)
    for instance in instances:
        mode = MODE_C(2, 2, bounds, popsize=SIZE, rg=np.random.default_rng(0))
        for _ in range(generations + 1):
            f = distances(mode.ask(), instance)
            mode.tell(np.hstack([f, f - RESERVATION]))
        fronts.append(distances(mode.population(), instance))
    return fronts, SIZE * (generations + 1)


def slsqp_loop(instances, _):
    """A ray for each of as many designs, across the box. Each starts where the last one ended."""
    fronts, calls, width = [], 0, RESERVATION - ASPIRATION
    bounds, last = [(-REACH, REACH)] * N_VAR + [(None, None)], np.eye(N_VAR + 1)[-1]

    def slack(z, instance, direction):
        nonlocal calls
        calls += 1
        return z[-1] * direction - (distances(z[:-1], instance) - RESERVATION) / width

    for instance in instances:
        z, front = np.zeros(N_VAR + 1), []
        for share in (np.arange(SIZE) + 0.5) / SIZE:
            direction = np.array([share, 1 - share])
            below = {"type": "ineq", "fun": partial(slack, instance=instance, direction=direction)}
            options = {"jac": lambda z: last, "bounds": bounds, "constraints": below}
            z = minimize(lambda z: z[-1], z, method="SLSQP", tol=1e-4, **options).x
            front.append(distances(z[:-1], instance))
        fronts.append(np.array(front))
    return fronts, calls // len(instances)


def igd_plus(f):
    """In box widths."""
    beyond = np.maximum(f[None] - FRONT[:, None], 0) / (RESERVATION - ASPIRATION)
    return np.linalg.norm(beyond, axis=2).min(1).mean()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--instances", type=int, default=1000)
    parser.add_argument("--generations", type=int, default=100)
    args = parser.parse_args()
    instances = draw(args.instances)
    batch(instances[:2], args.generations)  # compiles the kernels
    methods = {
        "`solve(context=)`": batch,
        '`solve(context=, stop_at="settled")`': partial(batch, stop_at="settled"),
        "A loop over fcmaes MODE": fcmaes_loop,
        "A loop over SLSQP": slsqp_loop,
    }
    print(f"{args.instances} instances, on {torch.get_num_threads()} thread(s)\n")
    print("| Method | Seconds | Evaluations of each | Median IGD+ | Worst IGD+ |")
    print("|---|---|---|---|---|")
    for name, method in methods.items():
        found = []
        spent = seconds(lambda: found.extend(method(instances, args.generations)))  # noqa: B023
        errors = [igd_plus(f) for f in found[0]]
        print(
            f"| {name} | {spent:.1f} | {found[1]} | {np.median(errors):.4f} | {max(errors):.4f} |"
        )


if __name__ == "__main__":
    main()
