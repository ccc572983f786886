"""How much faster workers make a search whose simulator only waits, their start included.

python bench/workers.py [--workers 8] [--seconds 0.5] [--generations 3]
"""

import argparse
import time

import torch

import torch_eral as te

POP_SIZE = 48


def timed(seconds, generations, **options):
    def simulate(design):
        time.sleep(seconds)
        return {"cost": design["a"], "mass": 1 - design["a"] + design["b"]}

    problem = te.Problem.from_variables(
        simulate,
        {"a": te.Real(0, 1), "b": te.Real(0, 1)},
        {"cost": "min", "mass": "min"},
        calls="each",
        **options,
    )
    begun = time.perf_counter()
    result = te.solve(problem, pop_size=POP_SIZE, generations=generations, progress=False)
    return time.perf_counter() - begun, result


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--workers", type=int, default=8)
    parser.add_argument("--seconds", type=float, default=0.5, help="of one evaluation")
    parser.add_argument("--generations", type=int, default=3)
    args = parser.parse_args()

    timed(0, args.generations)  # loads the kernels
    serial, expected = timed(args.seconds, args.generations)
    parallel, result = timed(args.seconds, args.generations, workers=args.workers)
    print(f"{result.evaluations} evaluations of {args.seconds} s")
    print(f"in this process: {serial:.2f} s")
    print(f"{args.workers} workers: {parallel:.2f} s, {serial / parallel:.2f} times the speed")
    print("the same designs:", torch.equal(result.x, expected.x))


if __name__ == "__main__":
    main()
