"""Calling NumPy code on all designs at once."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from copy import copy
from typing import Any

import numpy as np
from torch import Tensor

ONE_DESIGN = (
    "fn seems to take one design [n], but it is given all of them as [M, n]: pass vectorized=False"
)


class NumpyObjective:
    """A NumPy function as one of a tensor ``[M, n]``, and of a context if there is one."""

    def __init__(self, fn: Callable[..., Any], n_obj: int) -> None:
        self.fn, self.n_obj = fn, n_obj
        self._proven = False  # whether fn has shown that it takes many designs

    def __call__(self, x: Tensor, *context: Any) -> Any:
        return self.on_array(x.detach().cpu().double().numpy(), *context)

    def on_array(self, designs: Any, *context: Any) -> Any:
        """What ``fn`` returns for float64 ``[M, n]``."""
        if self._proven or len(designs) == 0:
            return self.fn(designs, *context)
        first = _rows((designs, *context), slice(1))  # fn may overwrite its arguments
        try:
            output = self.fn(designs, *context)
        except (TypeError, ValueError, IndexError) as error:
            if self._takes_one_design(first):
                raise ValueError(ONE_DESIGN) from error
            raise
        fits = hasattr(output, "keys") or self._has_shape(output, len(designs))
        if not fits and self._takes_one_design(first):
            raise ValueError(ONE_DESIGN)
        self._proven = True
        return output

    def _takes_one_design(self, arguments: list[Any]) -> bool:
        """Whether ``fn`` works on that design as ``[n]``, and not as ``[1, n]``."""
        with suppress(Exception):
            if self._has_shape(self.fn(*_rows(arguments, slice(1))), 1):
                return False
        with suppress(Exception):
            return self._has_shape(self.fn(*_rows(arguments, 0)))
        return False

    def _has_shape(self, output: Any, *rows: int) -> bool:
        for f in (output, output[0]) if isinstance(output, tuple) and output else (output,):
            with suppress(ValueError, TypeError):  # ragged
                if np.shape(f) == (*rows, self.n_obj):
                    return True
        return False


def _rows(arguments: Iterable[Any], rows: int | slice) -> list[Any]:
    """Copies of those rows of arrays, and of dicts of arrays."""
    return [
        dict(zip(each, _rows(each.values(), rows), strict=True))
        if isinstance(each, dict)
        else copy(each[rows])
        for each in arguments
    ]
