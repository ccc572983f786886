"""Calling an ``nn.Module`` without changing it."""

import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from itertools import chain, islice
from types import FunctionType, MethodType, ModuleType
from typing import Any

import torch
from torch import Tensor, nn

MOST_VISITED = 200  # objects among which a function's modules are sought


def module_tensor(module: nn.Module) -> Tensor | None:
    """The module's first floating-point parameter or buffer, which gives its device and dtype."""
    return next(
        (t for t in chain(module.parameters(), module.buffers()) if t.is_floating_point()), None
    )


def call_module(
    module: nn.Module, x: Tensor, arrange: Callable[[Tensor], tuple[Any, ...]], autograd: bool
) -> Any:
    """One forward pass on ``[M, n]`` in eval mode, leaving modes and buffers as they were.

    ``arrange`` makes the module's inputs from the designs, once they have its device and dtype.
    A graph is kept only for the designs' gradient, or if the module needs ``autograd`` itself.
    """
    if (own := module_tensor(module)) is not None:
        x = x.to(own.device, own.dtype)
    recording = torch.is_grad_enabled() and (autograd or x.requires_grad)
    with evaluating(module), torch.set_grad_enabled(recording):
        return module(*arrange(x))


@contextmanager
def evaluating(fn: object) -> Iterator[None]:
    """If ``fn`` is a module, put it in eval mode, and afterwards restore its modes and buffers."""
    parts = list(fn.modules()) if isinstance(fn, nn.Module) else []
    # Frozen TorchScript has no mode.
    modes = [(part, getattr(part, "training", False)) for part in parts]
    # Through the dicts, since setattr would run registration hooks.
    tables = [part._buffers for part in parts]  # noqa: SLF001, RUF100
    buffers = [
        (slots, name, buffer)
        for slots in tables
        for name, buffer in slots.items()
        # A lazy buffer has nothing to keep until the first forward pass gives it a shape.
        if buffer is not None and not nn.parameter.is_lazy(buffer)
    ]
    try:
        for part, _ in modes:
            _set_mode(part, False)
        # Some layers, such as quantisation observers, write their buffers in eval mode too.
        copies: dict[int, Tensor] = {}
        for slots, name, buffer in buffers:
            slots[name] = copies.setdefault(id(buffer), buffer.clone())
        yield
    finally:
        for slots, name, buffer in buffers:
            slots[name] = buffer
        for part, training in modes:  # parents come first
            _set_mode(part, training)


@contextmanager
def keeping_statistics(fn: object) -> Iterator[None]:
    """Undo, with a warning, what a function's calls do to BatchNorm layers in training mode.

    A module that ``fn`` only refers to is not ours to put in eval mode: it may be in training.
    A layer whose weights change too is being trained, and is left alone.
    """
    layers = [
        (layer, {name: value.clone() for name, value in layer.state_dict().items()})
        for module in _modules_of(fn)
        for layer in module.modules()
        if getattr(layer, "training", False)
        and isinstance(mean := getattr(layer, "running_mean", None), Tensor)
        and not nn.parameter.is_lazy(mean)
    ]
    try:
        yield
    finally:
        for layer, before in layers:
            now = layer.state_dict()
            changed = {name for name in before if not torch.equal(before[name], now[name])}
            if changed and not changed & {"weight", "bias"}:
                layer.load_state_dict(before)
                warnings.warn(
                    f"the function calls a {type(layer).__name__} in training mode, so a design's "
                    "values depended on the others in its batch: call .eval() on the model, and "
                    "search again. The layer's running statistics were restored",
                    RuntimeWarning,
                    stacklevel=4,
                )


def _modules_of(fn: object) -> list[nn.Module]:
    """The modules that a function refers to, nearest first."""
    queue, seen = [fn], {id(fn)}
    for thing in queue:
        for other in _referents(thing):
            if id(other) not in seen and len(queue) < MOST_VISITED and _may_hold_modules(other):
                seen.add(id(other))
                queue.append(other)
    return [thing for thing in queue if isinstance(thing, nn.Module)]


def _may_hold_modules(thing: object) -> bool:
    if isinstance(thing, ModuleType | type | Tensor):
        return False
    return isinstance(thing, list | tuple | dict) or hasattr(thing, "__dict__")


def _referents(thing: object) -> Iterable[object]:
    if isinstance(thing, FunctionType):
        codes = [thing.__code__, *(c for c in thing.__code__.co_consts if hasattr(c, "co_names"))]
        used = [thing.__globals__.get(name) for code in codes for name in code.co_names]
        for cell in thing.__closure__ or ():
            with suppress(ValueError):  # the variable has no value yet
                used.append(cell.cell_contents)
        return [*used, thing.__defaults__, thing.__kwdefaults__]
    if isinstance(thing, MethodType):
        return [thing.__self__, thing.__func__]
    if isinstance(thing, partial):
        return [thing.func, thing.args, thing.keywords]
    if isinstance(thing, nn.Module):
        return ()
    if not isinstance(thing, list | tuple | dict):
        thing = getattr(thing, "__dict__", {})
    return list(islice(thing.values() if isinstance(thing, dict) else thing, MOST_VISITED))


def _set_mode(module: nn.Module, training: bool) -> None:
    """By ``train()`` rather than the flag, since layers may do and undo work in it."""
    if getattr(module, "training", training) != training:
        try:
            module.train(training)
        except NotImplementedError:  # torch.export fixed the mode in the graph
            module.training = training
