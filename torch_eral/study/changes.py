"""The settings that decide a cell's numbers, and noticing when they have changed.

The device and the backend are not among them: a study may move to another machine.
"""

import hashlib
import inspect
import json
import os
from collections.abc import Mapping
from dataclasses import MISSING, fields
from functools import partial
from typing import Any

import torch
from torch import Tensor, nn

from torch_eral.algorithms.base import Algorithm
from torch_eral.algorithms.registry import describe_algorithm
from torch_eral.arguments import brief
from torch_eral.devices import dtype_name, read_dtype
from torch_eral.evaluation.program import Program
from torch_eral.problems.description import describe_problem
from torch_eral.problems.problem import Problem, home_tensor, user_function
from torch_eral.study.folder import Cell, Folder, Goals, Settings
from torch_eral.study.plan import Instance, Study

SHOWN = 6  # changes in one message, and cells for each
OWN = "set by the algorithm"  # lists the settings in which a cell may differ from its rivals


def goal_settings(study: Study, instance: Instance) -> Settings:
    """What a problem's pairs and regions depend on."""
    problem, given = instance.problem, instance.preferences
    found = {f"problem's {key}": value for key, value in describe_problem(problem).items()}
    found["model file or revision"] = instance.revision
    found["model's code or weights"] = _fingerprint(problem)
    own_front = None if problem.front is None else "the problem's own"
    found["front"] = own_front if instance.front is None else _digest(instance.front)
    drawn = {"n_pairs": study.n_pairs, "pair_seed": study.pair_seed}
    return _as_stored(found | (drawn if given is None else given._asdict()))


def cell_settings(
    study: Study, instance: Instance, label: str, shared: Settings, goals: Goals
) -> Settings:
    """Those of the problem, ``shared``, and what else one algorithm's runs depend on."""
    pop_size, generations = study.budget(instance, label)
    parameters = describe_algorithm(study.algorithms[label])
    search: Settings = {
        "seeds": study.seeds,
        "pop_size": pop_size,
        "generations": generations,
        "dtype": dtype_name(read_dtype(study.dtype, home_tensor(instance.problem))),
        "pairs' levels": _digest(goals.aspiration, goals.reservation),
    }
    if gradient := study.gradient(label):
        search["gradient"] = gradient
    search[OWN] = list(study.own_settings[label])
    return _as_stored(shared | search | {f"algorithm's {k}": v for k, v in parameters.items()})


def updated(stored: Settings, algorithm: Algorithm[Any]) -> Settings:
    """A cell's settings with today's parameters: a gained one at its default, no lost one."""
    defaults = {f"algorithm's {field.name}": field.default for field in fields(algorithm)}
    known = {*defaults, "algorithm's name"}
    gained = {k: v for k, v in defaults.items() if v is not MISSING and not callable(v)}
    kept = {k: v for k, v in stored.items() if k in known or not k.startswith("algorithm's")}
    return _as_stored(gained) | kept


def refuse_changes(folder: Folder, cells: Mapping[Cell, tuple[Settings, Settings]]) -> None:
    """Raise if any cell's stored settings differ from those now wanted."""
    changes: dict[str, list[Cell]] = {}
    for cell, (stored, wanted) in cells.items():
        names = [name for name in wanted | stored if stored.get(name) != wanted.get(name)]
        names = [name for name in names if name != OWN]
        if len(names) > 1 and "pairs' levels" in names:  # only a consequence
            names.remove("pairs' levels")
        for name in names:
            before, now = map(brief, _differing(stored.get(name), wanted.get(name)))
            changes.setdefault(f"{name} was {before} and is now {now}", []).append(cell)
    if not changes:
        return
    lines = []
    for change, stale in list(changes.items())[:SHOWN]:
        others = f" and {len(stale) - 1} more" if len(stale) > 1 else ""
        lines.append(f"  {change}, for {stale[0]}{others}:")
        lines += [f"    {folder.cell_file(cell, '*')}" for cell in stale[:SHOWN]]
        lines += ["    ..."] * (len(stale) > SHOWN)
    if len(changes) > SHOWN:
        lines.append(f"  and {len(changes) - SHOWN} more changes")
    raise ValueError(
        "\n".join([f"{folder.path} holds cells that ran with other settings:", *lines])
        + "\nNothing was changed. Restore the settings, use another folder, "
        "or delete those cells' files to run them again"
    )


def _differing(before: Any, now: Any) -> tuple[Any, Any]:
    """Of two lists of variables, the first entry that differs: a message has room for no more."""
    if isinstance(before, list) and isinstance(now, list):
        for old, new in zip(before, now, strict=False):
            if old != new and isinstance(old, dict) and isinstance(new, dict):
                keys = [key for key in old | new if key == "name" or old.get(key) != new.get(key)]
                return {key: old.get(key) for key in keys}, {key: new.get(key) for key in keys}
    return before, now


def _as_stored(settings: Settings) -> Settings:
    return dict(json.loads(json.dumps(settings)))


def _digest(*tensors: Tensor) -> str:
    digest = hashlib.sha256()
    for tensor in tensors:
        digest.update(tensor.detach().cpu().contiguous().flatten().view(torch.uint8).numpy().data)
    return digest.hexdigest()[:16]


def _fingerprint(problem: Problem) -> str | None:
    """Of a program, a module's weights, or the source of a user's function where Python has it."""
    fn = user_function(problem)
    if isinstance(fn, Program):
        return _program_fingerprint(fn, problem)
    # Existing folders hold no fingerprint for other problems' partial functions and methods.
    while problem.named and (isinstance(fn, partial) or inspect.ismethod(fn)):
        fn = fn.func if isinstance(fn, partial) else fn.__func__
    if isinstance(fn, nn.Module):
        return _digest(*fn.parameters(), *fn.buffers())
    if not inspect.isfunction(fn) or (fn.__module__ or "").startswith("torch_eral."):
        return None
    try:
        return hashlib.sha256(inspect.getsource(fn).encode()).hexdigest()[:16]
    except OSError:  # typed at a prompt
        return None


def _program_fingerprint(program: Program, problem: Problem) -> str:
    """Of its command, templates and way of reading outputs, and of the scripts that it names."""
    readings = program.readings
    outputs = {
        name: [s.file, s.key, s.pattern and s.pattern.pattern, *["every"] * s.every]
        for name, s in readings.sources.items()
    }
    limits = {
        label: [constraint.name, -1 if side == "min" else 1, constraint.bound(side)]
        for constraint in problem.outputs.constraints
        for side, label in zip(constraint.sides, constraint.labels, strict=True)
    }
    described = [program.revision, outputs, limits, readings.file]
    digest = hashlib.sha256(json.dumps(described, sort_keys=True).encode())
    for word in program.command:
        name = word.removeprefix("./")
        script = program.files.get(name, program.home / name.rpartition("}}/")[2])
        # An installed program may differ from machine to machine, as the backend does.
        if not os.path.isabs(word) and os.path.isfile(script):
            digest.update(script.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:16]
