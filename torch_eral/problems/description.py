"""How checkpoints and studies recognise the problem that they were made for."""

from typing import Any

from torch_eral.arguments import plain
from torch_eral.evaluation.pymoo import PymooObjective
from torch_eral.problems.problem import Problem, user_function
from torch_eral.problems.variables import describe_variables


def describe_problem(problem: Problem) -> dict[str, Any]:
    """What a stored file records to recognise the problem, as JSON holds it."""
    outputs = problem.outputs
    keys = ("name", "n_obj", "n_constraints", "lower", "upper", "ideal", "nadir")
    lists = ("maximize", "integer", "variable_names", "objective_names")
    description = {key: plain(getattr(problem, key)) for key in keys}
    description |= {key: list(getattr(problem, key)) for key in lists}
    # An array counts once, since its size is not known before the first evaluation.
    description["n_constraints"] = sum(len(c.sides) for c in outputs.constraints)
    equalities = [c for c in outputs.constraints if c.is_equality]
    tolerances = [c.tolerance for c in equalities]
    tolerance = tolerances if len(set(tolerances)) > 1 else next(iter(tolerances), None)
    if problem.named:
        inequalities = [c for c in outputs.constraints if outputs.named and not c.is_equality]
        description |= {
            "variables": describe_variables(problem.variables),
            "constraint_names": [label for c in inequalities for label in c.labels],
            "equality_names": [c.labels[0] for c in equalities if outputs.named],
            "tolerance": tolerance if outputs.named else None,
        }
    # A pymoo problem's name says as much, and its stored files have no such entries.
    if equalities and not outputs.named and not isinstance(user_function(problem), PymooObjective):
        description |= {"n_equalities": len(equalities), "tolerance": tolerance}
    if outputs.targets:
        description["targets"] = dict(outputs.targets)
    if outputs.rules:
        description["rules"] = list(outputs.rules.texts)
    return description


def describe_for_resuming(problem: Problem) -> dict[str, Any]:
    """`describe_problem`, as a checkpoint compares it."""
    # Without these, a problem would accept the checkpoint of one that has them besides.
    optional = dict.fromkeys(("variables", "n_equalities", "targets", "rules"))
    description = optional | describe_problem(problem)
    return {f"problem's {key}": value for key, value in description.items()}
