"""Even, deterministic samples of simple sets, from which the Pareto fronts are made.

Everything here is float64 on the CPU, and returns at most ``size`` rows.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from torch_eral.arguments import whole_number

Array = NDArray[np.floating[Any]]
Height = Callable[[Array], Array]
Pieces = Sequence[tuple[float, float]]

WHOLE = ((0.0, 1.0),)
_TABLE_SIZE = 4097


def sampler(points: Callable[..., Array], *arguments: object) -> Callable[[int], Tensor]:
    """A picklable ``Problem.front`` that calls ``points(size, *arguments)``."""
    return partial(_sample, points, arguments)


def _sample(points: Callable[..., Array], arguments: tuple[object, ...], size: int) -> Tensor:
    return torch.from_numpy(np.ascontiguousarray(points(whole_number("size", size, 1), *arguments)))


def cube(size: int, dimensions: int) -> Array:
    """Points ``[<= size, dimensions]`` of the unit cube: a grid, unless that would be coarse."""
    side = int(size ** (1 / dimensions) + 1e-9)
    if dimensions > 1 and side < 10:
        return _scattered(size, dimensions)
    axes = np.meshgrid(*[np.linspace(0, 1, side)] * dimensions, indexing="ij")
    return np.stack(axes, -1).reshape(-1, dimensions)


def simplex(size: int, k: int) -> Array:
    """Points ``[<= size, k]`` that sum to 1, corners included.

    Das and Dennis's lattice, unless it would be so coarse as to have no inner point.
    """
    steps = size - 1 if k == 2 else 0
    while math.comb(steps + k, k - 1) <= size:
        steps += 1
    if steps < k:
        cuts = np.sort(_scattered(max(size - k, 0), k - 1), axis=1)
        return np.vstack([np.eye(k)[:size], np.diff(cuts, axis=1, prepend=0, append=1)])
    marks = np.arange(steps + 1)[:, None]
    for _ in range(k - 2):
        # Each row of rising marks goes on with every mark from 0 to its first.
        counts = marks[:, 0] + 1
        first = np.arange(counts.sum()) - np.repeat(counts.cumsum() - counts, counts)
        marks = np.column_stack([first, np.repeat(marks, counts, axis=0)])
    return np.asarray(np.diff(marks, axis=1, prepend=0, append=steps) / steps)


def sphere(size: int, k: int) -> Array:
    """Points ``[<= size, k]`` of the unit sphere's positive part."""
    points = simplex(size, k)
    return np.asarray(points / np.linalg.norm(points, axis=1, keepdims=True))


def graph(size: int, height: Height, pieces: Pieces = WHOLE) -> Array:
    """Points ``[size, 2]`` of the curve ``(x, height(x))``, evenly spaced along its pieces."""
    x = along(np.linspace(0, 1, size), height, pieces)
    return np.column_stack([x, height(x)])


def along(share: Array, height: Height, pieces: Pieces, width: Height = np.asarray) -> Array:
    """The x at each ``share`` of the length of the curve ``(width(x), height(x))``.

    Only the intervals ``pieces`` of x count, and no x falls between them.
    """
    # Denser at the ends, where a curve may be vertical.
    spacing = (1 - np.cos(np.linspace(0, np.pi, _TABLE_SIZE))) / 2
    x = np.stack([low * (1 - spacing) + high * spacing for low, high in pieces])
    steps = np.hypot(np.diff(width(x)), np.diff(height(x)))
    length = np.pad(steps, ((0, 0), (1, 0))).cumsum()
    return np.asarray(np.interp(share * length[-1], length, x.ravel()))


def convex(x: Array) -> Array:
    return 1 - np.sqrt(x)


def concave(x: Array) -> Array:
    return 1 - x**2


def linear(x: Array) -> Array:
    return 1 - x


def _scattered(size: int, dimensions: int) -> Array:
    """A low-discrepancy sequence ``[size, dimensions]``: multiples of the roots of primes."""
    primes: list[int] = []
    candidate = 2
    while len(primes) < dimensions:
        if all(candidate % prime for prime in primes):
            primes.append(candidate)
        candidate += 1
    return np.asarray(np.outer(np.arange(1, size + 1), np.sqrt(primes)) % 1)
