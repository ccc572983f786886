"""The Triton kernels, each compared with the torch backend the first time that a search uses it.

So the binaries that are checked are the ones that run, and no other is compiled.
"""

from collections.abc import Iterator
from typing import Any

import torch
from torch import Tensor

from torch_eral.kernels.cuda.backend import TritonBackend
from torch_eral.kernels.guard import Guard, in_torch
from torch_eral.ops.archive import Archive, copied
from torch_eral.ops.population import take_rows
from torch_eral.ops.variation import Space

MUTATION_ULPS = 64  # of a variable's bounds, by which exp and log may move it
DECODING_ERROR = 1e-10  # of a column's largest value

# The operations that have matched in this process, each with the kinds of its arguments.
checked: set[tuple[Any, ...]] = set()


class TritonGuard(Guard):
    def __init__(self) -> None:
        super().__init__(TritonBackend())

    def attempt(self, operation: str, arguments: tuple[Any, ...]) -> Any:
        method = getattr(self.kernels, operation)
        case = (operation, *map(_kind, _leaves(arguments)))
        if case in checked:
            return method(*arguments)
        # An archive is written in place, and torch's rows would hide any that a kernel left out.
        own = tuple(copied(each) if isinstance(each, Archive) else each for each in arguments)
        expected = _comparable(in_torch(operation, own), arguments)
        try:
            result = method(*arguments)
            if _agree(operation, _comparable(result, arguments), expected, arguments):
                checked.add(case)
                return result
            self.give_up(f"the Triton kernels differ from the torch backend in {operation}")
        except (torch.cuda.OutOfMemoryError, Warning):
            raise
        except Exception as error:  # a compiler, a driver or an old card may fail in any way
            self.give_up(f"the Triton kernels failed ({type(error).__name__}: {error})")
        return in_torch(operation, arguments)


def _leaves(value: Any) -> Iterator[Any]:
    if isinstance(value, tuple):
        for part in value:
            yield from _leaves(part)
    else:
        yield value


def _kind(argument: Any) -> Any:
    """All about an argument that can call for another binary. Numbers cannot."""
    if isinstance(argument, Tensor):
        return argument.device, argument.dtype, argument.shape[1:]
    return argument if isinstance(argument, torch.dtype) else argument is None


def _comparable(result: Any, arguments: tuple[Any, ...]) -> list[Tensor]:
    """A result's tensors. Of an archive, only the new rows, since the others may differ."""
    if isinstance(result, Archive):
        before, offspring = arguments[0].admitted.unsqueeze(1), arguments[2].x
        places = before + torch.arange(offspring.shape[1], device=before.device)
        new, slots = places < result.admitted.unsqueeze(1), places % result.x.shape[1]
        rings = (ring for ring in (result.x, result.f, result.outputs) if ring is not None)
        result = (result.admitted, result.tier, *(take_rows(ring, slots)[new] for ring in rings))
    return [part for part in _leaves(result) if part is not None]


def _agree(
    operation: str, found: list[Tensor], expected: list[Tensor], arguments: tuple[Any, ...]
) -> bool:
    if operation == "decode":  # exp, and the order in which shares are added, touch the last bits
        sizes = expected[0].abs().flatten(0, -2).amax(0)
        return bool(((found[0] - expected[0]).abs() <= DECODING_ERROR * sizes).all())
    if operation == "vary":
        return _near(found[0], expected[0], arguments[3])
    return all(
        ours.shape == theirs.shape
        and bool(((ours == theirs) | (ours.isnan() & theirs.isnan())).all())
        for ours, theirs in zip(found, expected, strict=True)
    )


def _near(found: Tensor, expected: Tensor, space: Space) -> bool:
    """A difference in the last bits can also round an integer the other way, but only rarely."""
    room = MUTATION_ULPS * torch.finfo(found.dtype).eps * (space.lower.abs() + space.upper.abs())
    apart = ~((found - expected).abs() <= room)
    return not (apart & ~space.integer).any() and int(apart.sum()) <= apart.numel() // 1000
