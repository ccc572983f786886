"""Ask and tell around a simulator that is another program and sometimes fails.

The optimizer is saved after every generation, to pipe.npz in the working folder. Stop this
script at any moment and run it again: it goes on from there. Delete the file to start afresh.
"""

import subprocess
import sys
from pathlib import Path

import numpy as np

import torch_eral as te

CHECKPOINT = Path("pipe.npz")

# Stands in for your solver: an insulated hot pipe. It reads one design a line, and answers each
# with the cost and the heat loss per metre, or with "diverged".
SIMULATOR = """
import math, sys
for line in sys.stdin:
    thickness, conductivity = map(float, line.split())
    if thickness > 0.11 and conductivity < 0.03:
        print("diverged")
        continue
    inner, outer = 0.05, 0.05 + thickness
    resistance = (math.log(outer / inner) / conductivity + 1 / (10 * outer)) / (2 * math.pi)
    print(math.pi * (outer**2 - inner**2) * (300 + 0.8 / conductivity**2), 130 / resistance)
"""


def simulate(designs: np.ndarray) -> np.ndarray:
    """Designs [M, 2] to objectives [M, 2]. NaN tells the optimizer that a design failed."""
    request = "\n".join(" ".join(map(str, design)) for design in designs)
    command = [sys.executable, "-S", "-c", SIMULATOR]
    reply = subprocess.check_output(command, input=request, text=True)
    rows = [["nan", "nan"] if line == "diverged" else line.split() for line in reply.splitlines()]
    return np.array(rows, dtype=float)


problem = te.Problem(
    None,
    lower=[0.01, 0.02],
    upper=[0.15, 0.06],
    n_obj=2,
    variable_names=["thickness", "conductivity"],
    objective_names=["cost", "heat loss"],
)

if __name__ == "__main__":
    if CHECKPOINT.exists():
        optimizer = te.Optimizer.load(CHECKPOINT, problem)
        print(f"Resuming after generation {optimizer.generation}")
    else:
        optimizer = te.Optimizer(
            problem, aspiration=[20, 22], reservation=[45, 38], pop_size=24, generations=30
        )
    while not optimizer.done:
        optimizer.tell(simulate(optimizer.ask().cpu().numpy()))
        optimizer.save(CHECKPOINT)
    result = optimizer.result()
    print(result[0, 0].representatives(5))
