"""From a search's codes to the user's designs and their values."""

from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from torch_eral.problems.coding import Coding
from torch_eral.problems.context import Context
from torch_eral.problems.evaluating import evaluate
from torch_eral.problems.outputs import Values
from torch_eral.problems.problem import Problem, coding_of, takes_tensors


class Screened(NamedTuple):
    """Of ``designs [M, n]``, those that break no rule, with their rows and their context."""

    allowed: Tensor
    designs: Tensor
    rows: Tensor | None  # None without rules
    context: Context | None


class Evaluator:
    """A problem as B runs see it. ``context`` has a row for each run.

    ``pinned [R, n]`` are designs of the user's own, which their codes give back bit for bit.
    """

    def __init__(
        self, problem: Problem, context: Context | None, dtype: torch.dtype, device: torch.device
    ) -> None:
        self.problem, self.coding = problem, coding_of(problem, dtype, device)
        self.context = context and context.to(device, dtype)
        self.dtype = dtype if takes_tensors(problem) else None  # that of the function's designs
        self.pinned = np.empty((0, problem.n_var))

    def __call__(self, codes: Tensor, runs: Tensor | None = None) -> Values:
        """``f [M, k]`` and ``outputs [M, m]`` of ``codes [M, n]``, which may be overwritten.

        ``runs [M]`` are those that the rows belong to. By default each run has equally many
        rows, in order.
        """
        context = self._context_of(len(codes), runs)
        return evaluate(self.problem, self.coding.decode(codes), context, self.dtype)

    def screen(self, codes: Tensor) -> Screened:
        """What `ask` may hand out of ``codes [M, n]``, of which each run has equally many."""
        x, context = self.coding.decode(codes), self._context_of(len(codes), None)
        if not self.problem.outputs.rules:
            return Screened(x, x, None, context)
        rows = self.problem.outputs.allowed(x)
        return Screened(x[rows], x, rows, context and context.take(rows))

    def pin(self, designs: Any) -> None:
        """Have just these designs ``[..., n]`` evaluated and returned as given."""
        if isinstance(self.coding, Coding) and np.size(designs):
            self.pinned = np.unique(np.reshape(designs, (-1, self.problem.n_var)), axis=0)
            self.coding.pin(torch.from_numpy(self.pinned))

    def exact(self, made: Tensor, asked: Tensor) -> Tensor:
        """Designs ``[M, n]`` as they were ``made``, less the rounding of a float32 function.

        That rounding alone would break an equality among the rules.
        """
        dtype, rules = self.dtype or asked.dtype, self.problem.outputs.rules
        made = torch.where(made.to(dtype) == asked.to(dtype), asked, made)
        return rules.undo_rounding(made) if rules else made

    def encode_made(self, made: Tensor, asked: Tensor, kept: list[Tensor]) -> Tensor:
        """The codes ``[M, n]`` of designs as they were ``made``, in place of the ``asked`` codes.

        Designs that their codes would not give back exactly are pinned. Older pins are dropped
        unless their codes are still among the ``kept [..., n]``, so that memory stays flat.
        """
        coding = self.coding
        changed = (made != coding.decode(asked)).any(1, keepdim=True)
        codes = torch.where(changed, coding.encode(made), asked)
        if isinstance(coding, Coding):
            inexact = made[changed[:, 0] & (coding.decode(codes) != made).any(1)]
            if len(inexact):
                in_use = torch.cat([part.reshape(-1, codes.shape[1]) for part in (codes, *kept)])
                rows = {row.tobytes() for row in in_use.numpy(force=True)}
                old = coding.encode(made.new_tensor(self.pinned)).numpy(force=True)
                used = np.array([row.tobytes() in rows for row in old], dtype=bool)
                self.pin(np.concatenate([self.pinned[used], inexact.numpy(force=True)]))
        return codes

    def _context_of(self, count: int, runs: Tensor | None) -> Context | None:
        if (context := self.context) is None:
            return None
        if runs is None:
            each = count // len(context.rows)
            runs = torch.arange(count, device=context.rows.device) // each
        return context.take(runs)
