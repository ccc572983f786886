"""A problem: its function, bounds, senses and names."""

import math
import numbers
from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor, nn

from torch_eral.arguments import plain, whole_number
from torch_eral.evaluation.modules import call_module, module_tensor
from torch_eral.evaluation.numpy_code import NumpyObjective
from torch_eral.evaluation.pymoo import PymooObjective
from torch_eral.problems.outputs import checked_values, split_output


class Problem:
    """What to optimise.

    Args:
        fn: Maps designs ``[M, n]`` to objectives ``[M, k]``, or to ``(f, g [M, c])`` where
            ``g <= 0`` is feasible. Any callable or ``nn.Module``; it may return NumPy arrays.
            ``None`` is for ask and tell.
        lower, upper: The variables' bounds, ``[n]``.
        n_obj, n_constraints: k and c.
        maximize, integer: One bool, or one per objective and per variable.
        ideal, nadir: The best and worst value of each objective on the Pareto front, ``[k]``,
            where known. They stand in for open levels.
        name: Identifies the problem in results, checkpoints and studies.
        front: Maps a size to a sample ``[about size, k]`` of the true front, where known.
        chunk_size: The most rows that ``fn`` gets in one call.

    >>> problem = Problem(lambda x: torch.cat([x, 1 - x], 1), [0], [1], n_obj=2)
    >>> problem([[0.25]]).tolist()
    [[0.25, 0.75]]
    """

    def __init__(
        self,
        fn: Callable[[Tensor], Any] | None,
        lower: Any,
        upper: Any,
        *,
        n_obj: int,
        n_constraints: int = 0,
        maximize: bool | Sequence[bool] = False,
        integer: bool | Sequence[bool] = False,
        variable_names: Sequence[str] | None = None,
        objective_names: Sequence[str] | None = None,
        ideal: Any = None,
        nadir: Any = None,
        name: str | None = None,
        front: Callable[[int], Tensor] | None = None,
        chunk_size: int | None = None,
    ) -> None:
        if fn is not None and not callable(fn):
            raise TypeError(f"fn must be callable, or None for ask and tell, not {fn!r}")
        if name is not None and not isinstance(name, str):
            raise TypeError(f"name must be text, not {name!r}")
        self.fn, self.name, self.front = fn, name, front
        self.n_obj = whole_number("n_obj", n_obj, 2)
        self.n_constraints = whole_number("n_constraints", n_constraints, 0)
        self.chunk_size = None if chunk_size is None else whole_number("chunk_size", chunk_size, 1)
        self.n_var = len(_entries("lower", lower))
        self.variable_names = _names("variable_names", variable_names, "x", self.n_var)
        self.objective_names = _names("objective_names", objective_names, "f", self.n_obj)
        self.maximize = _flags("maximize", maximize, self.n_obj)
        self.integer = _flags("integer", integer, self.n_var)
        self.lower = _finite("lower", lower, self.variable_names)
        self.upper = _finite("upper", upper, self.variable_names)
        self.ideal = None if ideal is None else _finite("ideal", ideal, self.objective_names)
        self.nadir = None if nadir is None else _finite("nadir", nadir, self.objective_names)
        self._bounds_tensor = next((b for b in (lower, upper) if isinstance(b, Tensor)), None)
        self._bounds = (self.lower.tolist(), self.upper.tolist())
        self._check_order()

    @classmethod
    def from_numpy(
        cls,
        fn: Callable[[Any], Any],
        lower: Any,
        upper: Any,
        *,
        n_obj: int,
        n_constraints: int = 0,
        maximize: bool | Sequence[bool] = False,
        integer: bool | Sequence[bool] = False,
        variable_names: Sequence[str] | None = None,
        objective_names: Sequence[str] | None = None,
        ideal: Any = None,
        nadir: Any = None,
        name: str | None = None,
        vectorized: bool = True,
        workers: int = 1,
    ) -> "Problem":
        """Wrap NumPy code. It gets float64 arrays, and the search defaults to float64 on the CPU.

        With ``vectorized=False``, ``fn`` maps one design ``[n]`` to ``[k]`` or ``([k], [c])``,
        in ``workers`` processes.
        """
        return cls(
            NumpyObjective(fn, n_obj, n_constraints, vectorized, workers),
            lower,
            upper,
            n_obj=n_obj,
            n_constraints=n_constraints,
            maximize=maximize,
            integer=integer,
            variable_names=variable_names,
            objective_names=objective_names,
            ideal=ideal,
            nadir=nadir,
            name=name,
        )

    @classmethod
    def from_pymoo(cls, problem: Any) -> "Problem":
        """Wrap a pymoo problem with its constraints. An equality holds within 1e-4, as there."""
        objective = PymooObjective(problem)
        return cls.from_numpy(
            objective,
            problem.xl,
            problem.xu,
            n_obj=problem.n_obj,
            n_constraints=problem.n_ieq_constr + problem.n_eq_constr,
            integer=objective.integer,
            name=type(problem).__name__,
        )

    def __call__(self, x: Any) -> Any:
        """Evaluate designs ``[..., n]``: ``f [..., k]``, or ``(f, g [..., c])`` if constrained."""
        if not isinstance(x, Tensor):
            x = torch.tensor(plain(x), dtype=torch.float64)
        if x.shape[-1:] != (self.n_var,):
            raise ValueError(f"x must have shape [M, {self.n_var}], not {list(x.shape)}")
        rows = x.reshape(-1, self.n_var)
        f, g = self._evaluate(rows.clone() if rows.is_floating_point() else rows.double())
        f = f.reshape(*x.shape[:-1], self.n_obj)
        return f if g is None else (f, g.reshape(*x.shape[:-1], self.n_constraints))

    def __repr__(self) -> str:
        return (
            f"Problem(name={self.name!r}, n_var={self.n_var}, n_obj={self.n_obj}, "
            f"n_constraints={self.n_constraints})"
        )

    def _evaluate(self, x: Tensor) -> tuple[Tensor, Tensor | None]:
        """Checked ``f [M, k]`` and ``g [M, c]`` of designs ``[M, n]``, which fn may overwrite."""
        if self.fn is None:
            raise ValueError("this problem has fn=None: give it a function, or use ask and tell")
        if self.chunk_size is not None and len(x) > self.chunk_size:
            # Copied at once, since fn may reuse its output buffer for the next chunk.
            parts = [
                [part.clone() for part in self._evaluate(rows.clone()) if part is not None]
                for rows in x.split(self.chunk_size)
            ]
            f, *g = (torch.cat(column) for column in zip(*parts, strict=True))
            return f, g[0] if g else None
        fn = self.fn
        output = call_module(fn, x) if isinstance(fn, nn.Module) else fn(x)
        return self._checked(*split_output(output, self.n_obj), x)

    def _checked(self, f: object, g: object, x: Tensor) -> tuple[Tensor, Tensor | None]:
        return checked_values(f, g, x.shape[0], self.n_obj, self.n_constraints, x.device)

    def _home(self) -> Tensor | None:
        """A tensor whose device and dtype the search takes by default."""
        if isinstance(self.fn, nn.Module) and (own := module_tensor(self.fn)) is not None:
            return own
        if self._bounds_tensor is None and isinstance(self.fn, NumpyObjective):
            return self.lower
        return self._bounds_tensor

    def _description(self) -> dict[str, Any]:
        """What a stored file records to recognise the problem."""
        keys = ("name", "n_obj", "n_constraints", "lower", "upper", "ideal", "nadir")
        lists = ("maximize", "integer", "variable_names", "objective_names")
        return {key: plain(getattr(self, key)) for key in keys} | {
            key: list(getattr(self, key)) for key in lists
        }

    def _check_order(self) -> None:
        bounds = (self.variable_names, *self._bounds, self.integer)
        for name, low, high, integer in zip(*bounds, strict=True):
            if low > high:
                raise ValueError(
                    f"variable {name!r} has lower bound {low} above upper bound {high}: swap them"
                )
            if integer and math.ceil(low) > math.floor(high):
                raise ValueError(
                    f"variable {name!r} is an integer, but none lies between its bounds "
                    f"{low} and {high}: widen them"
                )
        if self.ideal is not None and self.nadir is not None:
            points = (self.objective_names, self.ideal.tolist(), self.nadir.tolist(), self.maximize)
            for name, best, worst, maximize in zip(*points, strict=True):
                if best < worst if maximize else best > worst:
                    raise ValueError(
                        f"objective {name!r} has ideal {best} worse than nadir {worst}: swap them"
                    )


def _entries(argument: str, values: Any, count: int | None = None) -> list[Any]:
    entries = plain(values)
    if isinstance(entries, str) or not isinstance(entries, Sequence):
        raise TypeError(f"{argument} must be a list with one entry each, not {values!r}")
    if not entries or (count is not None and len(entries) != count):
        raise ValueError(f"{argument} has {len(entries)} entries: give {count or 'at least one'}")
    return [plain(entry) for entry in entries]


def _finite(argument: str, values: Any, names: tuple[str, ...]) -> Tensor:
    entries = _entries(argument, values, len(names))
    for name, entry in zip(names, entries, strict=True):
        if not isinstance(entry, numbers.Real) or not math.isfinite(entry):
            raise ValueError(f"{argument} is {entry!r} for {name!r}: give a finite number")
    return torch.tensor([float(entry) for entry in entries], dtype=torch.float64, device="cpu")


def _flags(argument: str, values: Any, count: int) -> tuple[bool, ...]:
    values = plain(values)
    flags = [values] * count if isinstance(values, bool) else _entries(argument, values, count)
    if not all(isinstance(flag, bool) for flag in flags):
        raise TypeError(f"{argument} must be True, False or {count} of them, not {values!r}")
    return tuple(flags)


def _names(argument: str, values: Any, letter: str, count: int) -> tuple[str, ...]:
    if values is None:
        return tuple(f"{letter}{i + 1}" for i in range(count))
    names, seen = _entries(argument, values, count), set()
    for name in names:
        if not isinstance(name, str) or not name.strip():
            raise TypeError(f"{argument} must hold text that is not blank, not {name!r}")
        if name in seen:
            raise ValueError(f"{argument} holds {name!r} twice: make the names distinct")
        seen.add(name)
    return tuple(names)
