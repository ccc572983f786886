"""How a user's function gets its designs: as tensors or arrays by name, or one at a time."""

from collections.abc import Callable
from functools import partial
from typing import Any

from torch import Tensor, nn

from torch_eral.arguments import brief
from torch_eral.evaluation.modules import call_module
from torch_eral.evaluation.pymoo import PymooObjective
from torch_eral.evaluation.simulator import Simulator
from torch_eral.io.labels import labelled
from torch_eral.problems.designs import Array, to_arrays, to_columns, to_rows
from torch_eral.problems.outputs import Outputs
from torch_eral.problems.variables import Choice, Variables, columns, describe_variables, places

CALLS = ("torch", "numpy", "each")
_GOT = {
    "torch": 'as tensors. For arrays set calls="numpy", and for one design calls="each"',
    "numpy": 'as arrays. For one design set calls="each"',
}


def arguments_of(variables: Variables, calls: str, x: Tensor) -> Any:
    """Designs ``[M, n]`` as the function gets them: a dict by name, or one for each design."""
    if calls != "torch":
        return (to_arrays if calls == "numpy" else to_rows)(variables, x)
    tensors = {}
    for (name, variable), place in zip(variables.items(), places(variables), strict=True):
        is_index = isinstance(variable, Choice) and not variable.ordered
        tensors[name] = x[:, place].long() if is_index else x[:, place].clone()
    return tensors


class NamedObjective:
    """A function of many designs by name, as one of a tensor ``[M, n]``."""

    def __init__(
        self, fn: Callable[[Any], Any], variables: Variables, calls: str, outputs: Outputs
    ) -> None:
        self.fn, self._calls = fn, calls
        self._needs_names = outputs.named and not Outputs((), outputs.constraints).plain
        self._arguments = partial(arguments_of, variables, calls)

    def __call__(self, x: Tensor) -> Any:
        try:
            if isinstance(self.fn, nn.Module) and self._calls == "torch":
                output = call_module(self.fn, x, self._arguments)
            else:
                output = self.fn(self._arguments(x))
        except Exception as error:
            if hasattr(error, "add_note") and not isinstance(self.fn, PymooObjective):
                error.add_note(f"torch_eral: fn got {len(x)} designs at once, {_GOT[self._calls]}")
            raise
        if self._needs_names and labelled(output) is None:  # or each limit would be taken for 0
            raise TypeError(f"fn must return a dict or frame by output name, not {brief(output)}")
        return output


def simulator_of(
    fn: Callable[[Any], Any],
    variables: Variables,
    outputs: Outputs,
    name: str | None,
    options: dict[str, Any],
) -> Simulator:
    """A function of one design as the problem's function."""
    return Simulator(
        fn,
        designs=partial(_single_designs, variables, outputs.named),
        variable_names=[column.name for column in columns(variables)],
        output_names=outputs.needed,
        finish=partial(_by_name, outputs.needed),
        identity={"name": name, "variables": describe_variables(variables)},
        n_obj=len(outputs.objectives),
        in_order=not outputs.named,
        **options,
    )


def _single_designs(variables: Variables, named: bool, x: Tensor) -> tuple[list[Any], list[Any]]:
    """What the function gets for each design, and the design's cells in a record."""
    array = x.detach().cpu().double().numpy()
    if not named:  # a caller may evaluate between the whole numbers, so nothing is rounded
        return [row.copy() for row in array], array.tolist()
    cells = [column.tolist() for column in to_columns(variables, array).values()]
    return to_rows(variables, array), list(zip(*cells, strict=True))


def _by_name(names: tuple[str, ...], values: Array) -> dict[str, Array]:
    return dict(zip(names, values.T, strict=True))
