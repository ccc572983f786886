"""Calling an ``nn.Module`` without changing it."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import chain
from typing import Any

import torch
from torch import Tensor, nn


def module_tensor(module: nn.Module) -> Tensor | None:
    """The module's first floating-point parameter or buffer, which gives its device and dtype."""
    return next(
        (t for t in chain(module.parameters(), module.buffers()) if t.is_floating_point()), None
    )


def call_module(
    module: nn.Module, x: Tensor, arrange: Callable[[Tensor], Any] | None = None
) -> Any:
    """One forward pass on ``[M, n]`` in eval mode, leaving modes and buffers as they were.

    ``arrange`` makes the module's input from the designs, once they have its device and dtype.
    """
    if (own := module_tensor(module)) is not None:
        x = x.to(own.device, own.dtype)
    with evaluating(module), torch.set_grad_enabled(torch.is_grad_enabled() and x.requires_grad):
        return module(x if arrange is None else arrange(x))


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


def _set_mode(module: nn.Module, training: bool) -> None:
    """By ``train()`` rather than the flag, since layers may do and undo work in it."""
    if getattr(module, "training", training) != training:
        try:
            module.train(training)
        except NotImplementedError:  # torch.export fixed the mode in the graph
            module.training = training
