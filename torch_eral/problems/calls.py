"""How a user's function gets its designs: as tensors or arrays by name, or one at a time."""

from collections.abc import Callable, Sequence
from copy import copy
from functools import partial
from operator import or_
from typing import Any

import torch
from torch import Tensor, nn

from torch_eral.arguments import brief
from torch_eral.evaluation.modules import call_module
from torch_eral.evaluation.options import Options
from torch_eral.evaluation.pymoo import PymooObjective
from torch_eral.evaluation.signature import Signature
from torch_eral.evaluation.simulator import Simulator
from torch_eral.io.labels import labelled
from torch_eral.problems.context import Context
from torch_eral.problems.designs import to_arrays, to_columns, to_rows, to_tensors
from torch_eral.problems.outputs import Outputs
from torch_eral.problems.variables import Variables, columns, describe_variables

CALLS = ("torch", "numpy", "each")
_GOT = {
    "torch": 'as tensors. For arrays set calls="numpy", and for one design calls="each"',
    "numpy": 'as arrays. For one design set calls="each"',
}


def arguments_of(variables: Variables, calls: str, context: Context | None, x: Tensor) -> Any:
    """Designs ``[M, n]`` as the function gets them: a dict by name, or one for each design.

    The entries of the rows' context join them.
    """
    if calls == "each":
        rows = to_rows(variables, x)
        return rows if context is None else list(map(or_, rows, context.argument()))
    named = to_arrays(variables, x) if calls == "numpy" else to_tensors(variables, x)
    return named if context is None else named | context.to(x.device, x.dtype).argument()


def call(fn: Callable[..., Any], x: Tensor, context: Context | None, autograd: bool) -> Any:
    """What a problem's function, of whatever kind, returns for ``x [M, n]`` and their context.

    ``autograd`` says that it takes derivatives itself.
    """
    if autograd and not torch.is_grad_enabled():
        with torch.enable_grad():
            return call(fn, x, context, autograd)
    if isinstance(fn, NamedObjective):
        return fn(x, context, autograd)
    if isinstance(fn, nn.Module):
        return call_module(fn, x, partial(_beside, context), autograd)
    if context is not None and context.calls == "each":  # see `simulator_for`
        return fn(torch.column_stack([x.double(), context.rows.to(x.device).double()]))
    return fn(*_beside(context, x))


def _beside(context: Context | None, x: Tensor) -> tuple[Any, ...]:
    return (x,) if context is None else (x, context.to(x.device, x.dtype).argument())


class NamedObjective:
    """A function of many designs by name, as one of a tensor ``[M, n]``."""

    def __init__(
        self, fn: Callable[[Any], Any], variables: Variables, calls: str, outputs: Outputs
    ) -> None:
        self.fn, self._variables, self._calls = fn, variables, calls
        self._needs_names = outputs.named and not all(
            c.is_at_most_zero for c in outputs.constraints
        )

    def __call__(self, x: Tensor, context: Context | None = None, autograd: bool = False) -> Any:
        def arrange(x: Tensor) -> tuple[Any]:
            return (arguments_of(self._variables, self._calls, context, x),)

        try:
            if isinstance(self.fn, nn.Module) and self._calls == "torch":
                output = call_module(self.fn, x, arrange, autograd)
            else:
                output = self.fn(*arrange(x))
        except Exception as error:
            if hasattr(error, "add_note") and not isinstance(self.fn, PymooObjective):
                error.add_note(f"torch_eral: fn got {len(x)} designs at once, {_GOT[self._calls]}")
            raise
        if self._needs_names and labelled(output) is None:  # or each limit would be taken for 0
            raise TypeError(f"fn must return a dict or frame by output name, not {brief(output)}")
        return output


def simulator_for(simulator: Simulator, context: Context, named: bool) -> Simulator:
    """A copy whose designs have one more column: the index of their instance in ``context``.

    The context's cells join a design's, so that a record tells the instances apart.
    """
    other = copy(simulator)
    other.designs = partial(_with_instances, simulator.designs, context, named)
    other.variable_names = (*simulator.variable_names, *context.titles)
    return other


def _with_instances(
    designs: Callable[[Tensor], Any], context: Context, named: bool, x: Tensor
) -> tuple[list[Any], list[Any]]:
    arguments, cells = [], []
    for argument, row, index in zip(*designs(x[:, :-1]), x[:, -1].long().tolist(), strict=True):
        instance = context.instance(index)
        arguments.append(argument | instance if named else (argument, instance))
        cells.append((*row, *context.cells(index)))
    return arguments, cells


def simulator_of(
    fn: Callable[[Any], Any],
    variables: Variables,
    outputs: Outputs,
    maximize: Sequence[bool],
    name: str | None,
    options: Options,
) -> Simulator:
    """A function of one design as the problem's function."""
    return Simulator(
        fn,
        signature_of(variables, outputs, maximize, name),
        designs=partial(_single_designs, variables, outputs.named),
        variable_names=[column.name for column in columns(variables)],
        in_order=not outputs.named,
        options=options,
    )


def _single_designs(variables: Variables, named: bool, x: Tensor) -> tuple[list[Any], list[Any]]:
    """What the function gets for each design, and the design's cells in a record."""
    array = x.detach().cpu().double().numpy()
    if not named:  # a caller may evaluate between the whole numbers, so nothing is rounded
        return [row.copy() for row in array], array.tolist()
    cells = [column.tolist() for column in to_columns(variables, array).values()]
    return to_rows(variables, array), list(zip(*cells, strict=True))


def signature_of(
    variables: Variables, outputs: Outputs, maximize: Sequence[bool], name: str | None
) -> Signature:
    """The problem as a record describes it."""
    objectives: dict[str, Any] = {
        key: "max" if up else "min" for key, up in zip(outputs.objectives, maximize, strict=True)
    }
    objectives |= {key: {"target": target} for key, target in outputs.targets.items()}
    limits: dict[str, dict[str, Any]] = {
        c.name: {side: c.bound(side) for side in c.sides}
        | ({"tolerance": c.tolerance} if c.is_equality else {})
        for c in outputs.constraints
    }
    for c in outputs.constraints:
        if c.is_truth:
            limits[c.name] = {"equals": bool(c.upper)}
    return Signature(name, describe_variables(variables), objectives, limits)
