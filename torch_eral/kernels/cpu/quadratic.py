"""`ops.quadratic`, one programme at a time."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from torch_eral.kernels.cpu.calls import view, views
from torch_eral.kernels.cpu.compiling import kernel
from torch_eral.kernels.cpu.launch import launch
from torch_eral.ops.quadratic import DEPENDENT, MET, PIVOTS_PER_ROW

u64 = np.uint64


def product(a: Tensor, b: Tensor) -> Tensor:
    (count, rows, inner), width = a.shape, b.shape[2]
    terms, out = np.empty((count, inner * width)), np.empty((count, rows, width))
    launch(product_runs, count, rows * inner * width, view(a), view(b), terms, out)
    return torch.from_numpy(out)


def pivot(
    gram: Tensor, start: Tensor, lower: Tensor, upper: Tensor, penalty: Tensor
) -> tuple[Tensor, Tensor]:
    count, size = start.shape
    values, multipliers = view(start).copy(), np.zeros((count, size))
    arguments = (*views((lower, upper, penalty)), values, multipliers, np.zeros((count, 3, size)))
    launch(pivot_runs, count, size**3 // 4, view(gram).copy(), *arguments)
    return torch.from_numpy(multipliers), torch.from_numpy(values)


@kernel
def product_runs(first: int, last: int, a: Any, b: Any, terms: Any, out: Any) -> None:
    """``terms [L, n·q]`` is room to work in."""
    inner, width = u64(b.shape[1]), u64(b.shape[2])
    for run in range(u64(first), u64(last)):
        for row in range(u64(a.shape[1])):
            for j in range(inner):
                factor = a[run, row, j]
                for column in range(width):
                    terms[first, j * width + column] = factor * b[run, j, column]
            count = inner
            while count > u64(1):
                half = (count + u64(1)) >> u64(1)
                offset = half * width
                for place in range((count - half) * width):
                    terms[first, place] += terms[first, place + offset]
                count = half
            for column in range(width):
                out[run, row, column] = terms[first, column]


@kernel
def pivot_runs(
    first: int,
    last: int,
    tableau: Any,
    lower: Any,
    upper: Any,
    penalty: Any,
    values: Any,
    multipliers: Any,
    work: Any,
) -> None:
    """Overwrites ``tableau`` and ``values``. ``multipliers`` and ``work [L, 3, M]`` start at 0."""
    size = u64(values.shape[1])
    for run in range(u64(first), u64(last)):
        side, diagonal, across = work[run, 0], work[run, 1], work[run, 2]
        table, value, multiplier, cap = tableau[run], values[run], multipliers[run], penalty[run]
        for i in range(size):
            diagonal[i] = table[i, i]
        for _ in range(PIVOTS_PER_ROW * values.shape[1]):
            best, p, miss, sign = 0.0, u64(0), 0.0, 0.0
            for i in range(size):
                held, rise, fall = multiplier[i], 0.0, 0.0
                if held < cap[i]:
                    rise = value[i] - (upper[run, i] if held >= 0 else lower[run, i])
                if held > -cap[i]:
                    fall = (lower[run, i] if held <= 0 else upper[run, i]) - value[i]
                own = rise if rise >= fall else fall
                score = own * own / diagonal[i]
                if side[i] == 0 and own > 0 and score > MET:
                    if held != 0 and -cap[i] < held < cap[i]:
                        score = np.inf
                    if score > best:
                        best, p, miss, sign = score, u64(i), own, 1.0 if rise >= fall else -1.0
            if best == 0:
                break

            independent = table[p, p] > DEPENDENT * diagonal[p]
            side[p] = sign if multiplier[p] == 0 else 1.0 if multiplier[p] > 0 else -1.0
            room, blocker, stop = np.inf, u64(0), 0.0
            for i in range(size):
                rate = sign if i == p else -sign * table[i, p]
                if side[i] != 0 and rate != 0:
                    end = side[i] * cap[i] if rate * side[i] > 0 else 0.0
                    own = (end - multiplier[i]) / rate
                    if own < room and room > 0:
                        room, blocker, stop = own if own > 0 else 0.0, u64(i), end
            needed = miss / table[p, p] if independent else np.inf
            met = needed < room
            length = needed if met else room
            for i in range(size):
                if side[i] != 0:
                    multiplier[i] += length * (sign if i == p else -sign * table[i, p])
                if independent and (side[i] == 0 or i == p):
                    value[i] -= length * sign * table[i, p]

            q = p if met else blocker
            if not met:
                multiplier[q], side[q], side[p] = stop, 0.0, 0.0
                if q == p:
                    continue
            inverse = 1 / table[q, q]
            for j in range(size):
                across[j] = table[q, j] * inverse
                table[q, j] = 0.0
            across[q], table[q, q] = inverse, -1.0
            for i in range(size):
                down = table[i, q]
                table[i, q] = 0.0
                for j in range(size):
                    table[i, j] -= down * across[j]
