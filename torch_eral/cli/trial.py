"""``torch-eral solve --try``: one design, with everything that was run and read for it."""

import argparse
import math
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor

from torch_eral.arguments import brief, shortened, unknown_name
from torch_eral.cli.request import read_problem
from torch_eral.evaluation.program import Program
from torch_eral.evaluation.record_file import as_number
from torch_eral.evaluation.simulator import Simulator
from torch_eral.evaluation.task import OK
from torch_eral.problems.designs import check_designs, from_columns, middle_design, to_columns
from torch_eral.problems.evaluating import evaluate, read_output, with_autograd_if_needed
from torch_eral.problems.problem import Problem, home_tensor
from torch_eral.problems.variables import Column, Shares, Variables, columns


def try_design(args: argparse.Namespace) -> int:
    problem = read_problem(args)
    x = _design(problem, args.trial)
    _show("design", {n: v.tolist()[0] for n, v in to_columns(problem.variables, x).items()})
    if problem.outputs.rules:
        problem.outputs.rules.check("--try", x[0])
    if isinstance(problem.fn, Simulator):
        return _try_simulator(problem, problem.fn, x)
    home = home_tensor(problem)
    x = x if home is None or problem.named else x.to(home)
    f, outputs = with_autograd_if_needed(problem, lambda: evaluate(problem, x.clone()))
    _show_outputs(problem, f, outputs)
    return int(not f.isfinite().all())


def _try_simulator(problem: Problem, simulator: Simulator, x: Tensor) -> int:
    simulator.check_program()
    if isinstance(program := simulator.fn, Program):
        simulator.fn = replace(program, keep=True)
        print(f"command\n  {shlex.join(program.arguments(simulator.designs(x)[0][0]))}", flush=True)
    evaluation = simulator.try_design(x)
    if evaluation.outputs:
        as_given = simulator.signature.columns([replace(evaluation, status=OK)])
        _show_outputs(problem, *read_output(problem, as_given, x))
    _show("other outputs", evaluation.extras)
    if evaluation.failed:
        raise ValueError(f"the evaluation failed: {evaluation.message}")
    print(f"It took {evaluation.seconds:.3g} s.")
    return 0


def _design(problem: Problem, settings: Sequence[str]) -> Tensor:
    """``[1, n]``: the middle of the space, but for the values that are given."""
    variables = problem.variables
    layout = {column.name: column for column in columns(variables)}
    middle = to_columns(variables, middle_design(variables)[None])
    values = {name: column.tolist() for name, column in middle.items()}
    given = set()
    for setting in settings:
        name, equals, text = setting.partition("=")
        if not equals:
            raise ValueError(f"--try takes NAME=VALUE with spaces between, not {brief(setting)}")
        if name in layout:
            values[name] = [_value(layout[name], text)]
            given.add(name)
        elif name in variables:  # a whole array, order or subset
            parts = [column.name for column in layout.values() if column.key == name]
            entries = [_entry(word) for word in text.split(",") if word]
            own = from_columns("--try", {name: entries}, {name: variables[name]})
            whole = to_columns({name: variables[name]}, own[None]).values()
            values |= {part: column.tolist() for part, column in zip(parts, whole, strict=True)}
            given.update(parts)
        else:
            raise unknown_name("variable", name, [*layout, *variables])
    _share_the_rest(variables, values, given)
    x = from_columns("--try", values, variables)
    return torch.from_numpy(check_designs("--try", x[0], variables))[None]


def _share_the_rest(variables: Variables, values: dict[str, list[Any]], given: set[str]) -> None:
    """The parts of a mixture that were not given take what is left, in step with their ranges."""
    for key, shares in variables.items():
        if not isinstance(shares, Shares):
            continue
        parts = [column for column in columns(variables) if column.key == key]
        free = [part for part in parts if part.name not in given]
        if room := sum(part.upper - part.lower for part in free):
            fixed = sum(values[p.name][0] if p.name in given else p.lower for p in parts)
            fill = min(max((shares.total - fixed) / room, 0), 1)
            values |= {p.name: [p.lower + fill * (p.upper - p.lower)] for p in free}


def _value(column: Column, text: str) -> Any:
    if column.labels is not None:
        return text
    if (number := as_number(text)) is None:
        raise ValueError(
            f"--try has {brief(text)} for {column.name!r}: give a number such as 1.5e3"
        )
    return number


def _entry(word: str) -> Any:
    """An index, a number or an item's name."""
    number = int(word) if word.isdecimal() else as_number(word)
    return word if number is None else number


def _show_outputs(problem: Problem, f: Tensor, outputs: Tensor | None) -> None:
    """Of one design: ``f [1, k]`` and ``outputs [1, m]``."""
    objectives = dict(zip(problem.objective_names, f[0].tolist(), strict=True))
    verdicts = {}
    if outputs is not None:
        truths = {c.name for c in problem.outputs.constraints if c.is_truth}
        excesses = problem.outputs.limits(outputs.device).excess(outputs[0])
        for name, value, excess in zip(
            problem.outputs.names, outputs[0].tolist(), excesses.tolist(), strict=True
        ):
            if name in problem.outputs.targets:
                objectives[name] = f"{value}, which is {objectives[name]:.6g} from its target"
            if name in truths and not math.isnan(value):
                verdicts[name] = f"{bool(round(value))}: {'met' if excess <= 0 else 'missed'}"
            elif excess > -math.inf:
                met = f"met, with {-excess + 0:.6g} to spare"
                verdicts[name] = f"{value:.6g}: {met if excess <= 0 else f'missed by {excess:.6g}'}"
    _show("objectives", objectives)
    _show("constraints", verdicts)


def _show(title: str, entries: Mapping[str, Any]) -> None:
    if entries:
        width = max(map(len, entries))
        lines = (f"  {name:<{width}}  {shortened(str(v), 300)}" for name, v in entries.items())
        print(title, *lines, sep="\n", flush=True)
