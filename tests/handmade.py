"""Results made from given values, with no search."""

import torch

import torch_eral as te


def made_of(runs, scenarios, aspiration=(2, 2), reservation=(6, 6), violation=0.0, **more):
    """One pair's result from each run's values, with only the first release's arguments."""
    f = torch.tensor([runs], dtype=torch.float64)
    violation = torch.as_tensor(violation).double().expand(f.shape[:3])
    seeds = len(runs)
    arguments = {
        "x": f.clone(),
        "f": f,
        "violation": violation,
        "feasible": violation == 0,
        "nondominated": violation == 0,
        "in_region": violation == 0,
        "scenario": torch.tensor([scenarios]),
        "failures": torch.zeros(1, seeds, dtype=torch.int64),
        "aspiration": torch.tensor([aspiration], dtype=torch.float64),
        "reservation": torch.tensor([reservation], dtype=torch.float64),
        "history_generations": torch.zeros(0, dtype=torch.int64),
        "history_best": f[:, :, :0],
        "history_worst": f[:, :, :0],
        "evaluations": 1,
        "gradient_evaluations": 0,
        "generations": 0,
        "seeds": tuple(range(seeds)),
        "algorithm": "eral",
        "problem_name": None,
        "variable_names": ("a", "b"),
        "objective_names": ("f", "g"),
        "maximize": (False, False),
        "integer": (False, False),
    }
    return te.Result(**arguments | more)
