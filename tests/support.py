"""What several test files share."""

from dataclasses import fields

import torch

import torch_eral as te

LEVELS = ([0.3, 0.2], [0.6, 0.5])  # a box around the middle of the front of `arc`


def arc(x):
    """ZDT1 with a plain sum. Its front is f2 = 1 - sqrt(f1)."""
    g = 1 + sum(x.unbind(1)[1:])
    return torch.stack([x[:, 0], g - (g * x[:, 0]).sqrt()], 1)


def small_problem(fn=arc, **options):
    return te.Problem(fn, [0] * 4, [1] * 4, **{"n_obj": 2} | options)


def drive(optimizer, problem, until=None):
    """Ask and tell up to that generation, or to the end."""
    while not optimizer.done and optimizer.generation != until:
        values = problem(optimizer.ask())
        optimizer.tell(*values) if problem.n_constraints else optimizer.tell(values)
    return optimizer


def assert_same_result(found, expected):
    for field in fields(expected):
        ours, theirs = getattr(found, field.name), getattr(expected, field.name)
        if isinstance(theirs, torch.Tensor):
            torch.testing.assert_close(ours.cpu(), theirs.cpu(), rtol=0, atol=0, equal_nan=True)
        else:
            assert ours == theirs, field.name
