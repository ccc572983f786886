"""Built-in problems by name."""

from functools import partial
from typing import Any

import torch
from torch import Tensor

from torch_eral.arguments import OptionError, brief, limits, unknown_name, whole_number
from torch_eral.arguments.memory import gigabytes, memory_room
from torch_eral.benchmarks import dtlz, engineering, uf, wfg, zdt
from torch_eral.benchmarks.catalog import CATALOG
from torch_eral.kernels.cpu.threads import crowded, run_alone
from torch_eral.problems.problem import Problem

THREADS_PAY_FROM = 2**16  # numbers in a batch of designs
_FAMILIES = {
    "zdt": zdt.build,
    "dtlz": dtlz.build,
    "wfg": wfg.build,
    "uf": uf.build,
    "re": engineering.build,
}


def get_problem(name: str, *, n_obj: int | None = None, n_var: int | None = None) -> Problem:
    """A built-in problem, such as ``zdt1``, ``dtlz2``, ``wfg4``, ``uf8`` or ``re21``.

    Args:
        name: In upper or lower case.
        n_obj: k. DTLZ and WFG take any k >= 2 and default to 3; the others have their own.
        n_var: n. Defaults to the usual size; the RE problems have no other.

    >>> problem = get_problem("dtlz2", n_obj=2)
    >>> problem.n_var, problem([0.0] + [0.5] * 10).tolist()
    (11, [1.0, 0.0])
    """
    if not isinstance(name, str):
        raise TypeError(f"name must be text such as 'dtlz2', not {brief(name)}")
    entry = CATALOG.get(name.lower())
    if entry is None:
        raise unknown_name("problem", name, CATALOG)
    if n_obj is None:
        n_obj = entry.n_obj or 3
    n_obj = whole_number("n_obj", n_obj, 2, limits.MOST_OBJECTIVES)
    if entry.n_obj not in (None, n_obj):
        raise OptionError(
            f"{entry.name} has {entry.n_obj} objectives, not `n_obj`={n_obj}: leave `n_obj` out, "
            "or choose a DTLZ or WFG problem"
        )
    if n_var is not None:
        n_var = whole_number("n_var", n_var, 1, limits.MOST_VARIABLES)
        if (needed := n_var * limits.BYTES_PER_VARIABLE) > (room := memory_room()).size:
            raise OptionError(
                f"`n_var`={n_var} would need about {gigabytes(needed)} of memory for the "
                f"smallest search, and {room}: lower it"
            )
    problem = _FAMILIES[entry.name.rstrip("0123456789")](entry.name, n_obj, n_var)
    problem.fn = partial(_thrifty, problem.fn)
    return problem


def _thrifty(fn: Any, x: Tensor) -> Any:
    """Torch shares out a sine of 100 numbers among its threads, which is slower than using one."""
    if torch.compiler.is_compiling() or not x.is_cpu:
        return fn(x)
    return run_alone(partial(fn, x)) if x.numel() < THREADS_PAY_FROM or crowded() else fn(x)
