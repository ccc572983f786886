"""The nearest point that meets linear limits, for each row of a batch by itself.

This is Newton's method on the projection's dual, with conjugate gradients for each step. Every sum
has a fixed order, and a row stops when it is done, so its bits do not depend on its batch.
"""

import math
from collections.abc import Mapping, Sequence

import torch
from torch import Tensor

from torch_eral.ops.sums import row_sum

Terms = Mapping[int, float]  # coefficients by column
PRECISION = 1e-14  # of a residual, where each variable's range and each row's norm are 1
MOST_STEPS = 60
MOST_INNER_STEPS = 200
DAMPING = 1e-6  # times the residual; it gives a step where every variable of a row is at a bound
HALVINGS = 24  # of a step, enough to undo the damping


class SparseMatrix:
    """Rows of coefficients. Those of about one length are multiplied together."""

    def __init__(self, rows: Sequence[Terms], device: torch.device) -> None:
        groups: dict[int, list[int]] = {}
        for number, row in enumerate(rows):
            groups.setdefault(len(row).bit_length(), []).append(number)
        self._blocks = []
        for numbers in groups.values():
            width = max(1, *(len(rows[i]) for i in numbers))
            padded = [[*rows[i].items(), *[(0, 0.0)] * (width - len(rows[i]))] for i in numbers]
            entries = torch.tensor(padded, dtype=torch.float64, device=device)
            self._blocks.append((entries[..., 0].long(), entries[..., 1]))
        grouped = [number for numbers in groups.values() for number in numbers]
        self._order = torch.tensor(grouped, device=device).argsort()

    def times(self, x: Tensor, absolute: bool = False) -> Tensor:
        """The products ``[..., rows]`` with ``x [..., n]``, or the sums of their terms' sizes."""
        terms = (x[..., columns] * coefficients for columns, coefficients in self._blocks)
        sums = [row_sum(part.abs() if absolute else part).squeeze(-1) for part in terms]
        return sums[0] if len(sums) == 1 else torch.cat(sums, -1)[..., self._order]


class Projection:
    """Onto the points whose n coordinates, and whose r ``rows`` times those, are within bounds.

    A point is ``[M, n + r]``: its coordinates, and then its rows' values. ``lower`` and
    ``upper [n]`` are the widest bounds, which set each coordinate's scale.
    """

    def __init__(
        self,
        rows: Sequence[Terms],
        lower: Sequence[float],
        upper: Sequence[float],
        device: torch.device,
    ) -> None:
        self.n = n = len(lower)
        widths = [high - low or 1.0 for low, high in zip(lower, upper, strict=True)]
        norms = [math.hypot(*(c * widths[j] for j, c in row.items())) or 1.0 for row in rows]
        # Each equation says that a row's value is the row times the coordinates.
        equations = [
            {j: c * widths[j] / norm for j, c in row.items()} | {n + i: -1.0}
            for i, (row, norm) in enumerate(zip(rows, norms, strict=True))
        ]
        transposed: list[dict[int, float]] = [{} for _ in range(n + len(rows))]
        for i, equation in enumerate(equations):
            for j, coefficient in equation.items():
                transposed[j][i] = coefficient
        self._rows, self._equations, self._transposed = (
            SparseMatrix(matrix, device) for matrix in (rows, equations, transposed)
        )
        self._scale = torch.tensor(widths + norms, dtype=torch.float64, device=device)
        self._origin = self.point(self._scale.new_tensor(lower))
        corners = self._scale.new_tensor([lower, upper]).abs().amax(0)
        sizes = torch.cat([corners, self._rows.times(corners, absolute=True)])
        self.reach = 2 * sizes  # no entry of a point gets this far from 0
        self._precision = PRECISION * float((sizes / self._scale).max().clamp(min=1))
        self.margin = 5 * self._precision * self._scale  # more than `nearest` misses a bound by

    def point(self, coordinates: Tensor) -> Tensor:
        return torch.cat([coordinates, self._rows.times(coordinates)], -1)

    def nearest(self, point: Tensor, lower: Tensor, upper: Tensor) -> tuple[Tensor, Tensor]:
        """Points within the finite bounds ``[M, n + r]``, and where none can exist ``[M]``."""
        z, low, high = ((part - self._origin) / self._scale for part in (point, lower, upper))
        impossible = torch.zeros(len(z), dtype=torch.bool, device=z.device)
        going = torch.arange(len(z), device=z.device)
        for _ in range(MOST_STEPS):
            residual = self._equations.times(z[going].clamp(low[going], high[going]))
            unfinished = (residual.abs().amax(-1) > self._precision) & ~impossible[going]
            if not len(going := going[unfinished]):
                break
            z[going], impossible[going] = self._step(
                z[going], low[going], high[going], residual[unfinished]
            )
        moved = (self._origin + z * self._scale).clamp(lower, upper)
        return torch.where(z <= low, lower, torch.where(z >= high, upper, moved)), impossible

    def consistent(self, point: Tensor) -> Tensor:
        """Whether ``[M]`` the rows' values are those of the coordinates, as `nearest` intends."""
        residual = self._equations.times((point - self._origin) / self._scale)
        return residual.abs().amax(-1) <= 100 * self._precision

    def slopes(self, free: Tensor) -> Tensor:
        """The Jacobians ``[M, n, n]`` of `nearest`, where the entries ``free [M, n + r]`` move."""
        widths = self._scale[: self.n]
        moves = self.point(widths.diag()) / self._scale * free.unsqueeze(1)
        pulls = self._solve(self._equations.times(moves), free.unsqueeze(1), PRECISION)
        moves = moves - self._transposed.times(pulls) * free.unsqueeze(1)
        return (moves[..., : self.n] * widths / widths.unsqueeze(1)).mT

    def _step(
        self, z: Tensor, low: Tensor, high: Tensor, residual: Tensor
    ) -> tuple[Tensor, Tensor]:
        """``z`` is the point before it is clamped."""
        free = (z >= low) & (z <= high) & (low < high)
        damping = DAMPING * residual.abs().amax(-1, keepdim=True) + PRECISION
        pulls = self._solve(-residual, free, damping)
        direction = self._transposed.times(pulls)
        # The equations hold only where direction · z is 0 (Farkas's lemma).
        most = row_sum((direction * low).maximum(direction * high))
        impossible = most < -100 * self._precision * row_sum(direction.abs())
        # The dual rises for as long as its slope, -direction · z, is positive.
        inside, first_slope = z.clamp(low, high), -row_sum(pulls * residual)
        for _ in range(HALVINGS):
            fall = row_sum(direction * ((z + direction).clamp(low, high) - inside))
            if not (too_far := (fall > 1.001 * first_slope) & ~impossible).any():
                break
            step = torch.where(too_far, 0.5, 1.0)
            direction, first_slope = direction * step, first_slope * step
        return z + direction, impossible.squeeze(-1)

    def _solve(self, residual: Tensor, free: Tensor, damping: Tensor | float) -> Tensor:
        """Conjugate gradients for y in ``(E free Eᵀ + damping) y = residual``; E: the equations."""
        solution, direction = torch.zeros_like(residual), residual
        size = row_sum(residual * residual)
        enough = (1e-20 * size).clamp(min=(PRECISION / 10) ** 2)
        for _ in range(min(2 * residual.shape[-1], MOST_INNER_STEPS)):
            if not (going := size > enough).any():
                break
            image = self._equations.times(self._transposed.times(direction) * free)
            image = image + damping * direction
            length = torch.where(going, size / row_sum(direction * image), 0.0)
            solution, residual = solution + length * direction, residual - length * image
            size, before = row_sum(residual * residual), size
            direction = residual + torch.where(going, size / before, 0.0) * direction
        return solution
