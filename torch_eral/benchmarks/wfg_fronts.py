"""The fronts of the WFG problems: samples ``[<= size, k]``, objective m reaching up to 2m."""

import numpy as np

from torch_eral.benchmarks import fronts
from torch_eral.benchmarks.fronts import Array

# Where WFG2's last objective is lower than anywhere to its left, rounded inwards.
_WFG2_PIECES = (
    (0.0, 0.0415885354),
    (0.1296924673, 0.2095949656),
    (0.3549347146, 0.4049933325),
    (0.5640500912, 0.6033554792),
    (0.7690984707, 0.8025237409),
    (0.9724372739, 1.0),
)


def scales(k: int) -> list[float]:
    return [2.0 * m for m in range(1, k + 1)]


def mixed(size: int, k: int) -> Array:
    return _convex(size, k, _mixed_height, fronts.WHOLE)


def disconnected(size: int, k: int) -> Array:
    return _convex(size, k, _disconnected_height, _WFG2_PIECES)


def line(size: int, k: int) -> Array:
    x = np.linspace(0, 1, size)
    end = [0.5 ** min(k - 2, k - 1 - i) for i in range(k - 1)]
    return _scaled(np.column_stack([np.outer(x, end), 1 - x]))


def concave(size: int, k: int) -> Array:
    return _scaled(fronts.sphere(size, k))


def _scaled(shape: Array) -> Array:
    return np.asarray(shape * scales(shape.shape[1]))


def _mixed_height(x: Array) -> Array:
    return np.asarray(np.maximum(1 - x + np.sin(10 * np.pi * x) / (10 * np.pi), 0))


def _disconnected_height(x: Array) -> Array:
    return np.asarray(1 - x * np.cos(5 * np.pi * x) ** 2)


def _width(x: Array) -> Array:
    return np.asarray(1 - np.sin((1 - x) * np.pi / 2))


def _convex(size: int, k: int, height: fronts.Height, pieces: fronts.Pieces) -> Array:
    """The convex surface of k - 1 objectives, shrunk by ``_width(x)`` as the last one rises."""
    directions = fronts.simplex(size, k)
    # Squared, since the surface touches the axes and even directions would thin out there.
    head, last = directions[:, :-1] ** 2, directions[:, -1]
    # head / reach lies on the surface, each of whose levels is (1 - a)² + (1 - b)² = 1.
    reach = head[:, 0]
    for weight in head.T[1:]:
        reach = reach + weight + np.sqrt(2 * reach * weight)
    x = fronts.along(1 - last, height, pieces, _width)
    surface = head / np.where(reach > 0, reach, 1)[:, None]
    return _scaled(np.column_stack([surface * _width(x)[:, None], height(x)]))
