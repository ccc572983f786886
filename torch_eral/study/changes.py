"""The settings that decide a cell's numbers, and noticing when they have changed.

The device and the backend are not among them: a study may move to another machine.
"""

import hashlib
import inspect
import json
import reprlib
from collections.abc import Mapping

import torch
from torch import Tensor, nn

from torch_eral.algorithms.registry import describe_algorithm
from torch_eral.devices import dtype_name, read_dtype
from torch_eral.evaluation.numpy_code import NumpyObjective
from torch_eral.study.folder import Cell, Folder, Settings, Targets
from torch_eral.study.plan import Instance, Study

SHOWN = 6  # changes in one message, and cells for each


def target_settings(study: Study, instance: Instance) -> Settings:
    """What a problem's pairs and regions depend on."""
    problem, given = instance.problem, instance.preferences
    found = {f"problem's {key}": value for key, value in problem._description().items()}
    found["model file or revision"] = instance.revision
    found["model's code or weights"] = _fingerprint(problem.fn)
    own_front = None if problem.front is None else "the problem's own"
    found["front"] = own_front if instance.front is None else _digest(instance.front)
    drawn = {"n_pairs": study.n_pairs, "pair_seed": study.pair_seed}
    return _as_stored(found | (drawn if given is None else given._asdict()))


def cell_settings(
    study: Study, instance: Instance, label: str, shared: Settings, targets: Targets
) -> Settings:
    """Those of the problem, ``shared``, and what else one algorithm's runs depend on."""
    pop_size, generations = study.budget(instance)
    parameters = describe_algorithm(study.algorithms[label])
    search = {
        "seeds": study.seeds,
        "pop_size": pop_size,
        "generations": generations,
        "dtype": dtype_name(read_dtype(study.dtype, instance.problem._home())),
        "pairs' levels": _digest(targets.aspiration, targets.reservation),
    }
    return _as_stored(shared | search | {f"algorithm's {k}": v for k, v in parameters.items()})


def refuse_changes(folder: Folder, cells: Mapping[Cell, tuple[Settings, Settings]]) -> None:
    """Raise if any cell's stored settings differ from those now wanted."""
    changes: dict[str, list[Cell]] = {}
    for cell, (stored, wanted) in cells.items():
        names = [name for name in wanted | stored if stored.get(name) != wanted.get(name)]
        if len(names) > 1 and "pairs' levels" in names:  # only a consequence
            names.remove("pairs' levels")
        for name in names:
            before, now = (reprlib.repr(found.get(name)) for found in (stored, wanted))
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


def _as_stored(settings: Settings) -> Settings:
    return dict(json.loads(json.dumps(settings)))


def _digest(*tensors: Tensor) -> str:
    digest = hashlib.sha256()
    for tensor in tensors:
        digest.update(tensor.detach().cpu().contiguous().flatten().view(torch.uint8).numpy().data)
    return digest.hexdigest()[:16]


def _fingerprint(fn: object) -> str | None:
    """Of a module's weights, or of the source of a user's function where Python has it."""
    if isinstance(fn, NumpyObjective):
        fn = fn.fn
    if isinstance(fn, nn.Module):
        return _digest(*fn.parameters(), *fn.buffers())
    if not inspect.isfunction(fn) or (fn.__module__ or "").startswith("torch_eral."):
        return None
    try:
        return hashlib.sha256(inspect.getsource(fn).encode()).hexdigest()[:16]
    except OSError:  # typed at a prompt
        return None
