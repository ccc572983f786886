"""Directions spread over the simplex, and the ASF weights that aim along them."""

import math
from functools import lru_cache
from itertools import combinations

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from torch_eral.ops.population import fixed_sum

INSET = 0.01  # the paper's directions must be positive; this moves them off the simplex's faces


def simplex_directions(n_obj: int, count: int) -> Tensor:
    """``[count, k]`` float64: a Das-Dennis lattice if one has that size, else an even set."""
    return torch.from_numpy(_directions(n_obj, count).copy())


def even_weights(n_obj: int, count: int) -> Tensor:
    """The paper's weights ``[count, k]``: the inverses of evenly spread directions."""
    inset = min(INSET, 0.5 / n_obj)
    return weights_along(simplex_directions(n_obj, count) * (1 - n_obj * inset) + inset)


def centred_weights(n_obj: int, distinct: int, rows: int) -> Tensor:
    """``[rows, k]``: equal weights, then ``distinct - 1`` even ones; repeated to fill the rows."""
    return _centred_weights(n_obj, distinct, rows).clone()


@lru_cache(maxsize=16)
def _centred_weights(n_obj: int, distinct: int, rows: int) -> Tensor:
    weights = even_weights(n_obj, 1)
    if distinct > 1:
        weights = torch.cat([weights, even_weights(n_obj, distinct - 1)])
    return weights.repeat(-(-rows // distinct), 1)[:rows]


def weights_along(directions: Tensor) -> Tensor:
    """Weights ``[..., k]``, summing to 1, whose ASF projects along positive ``directions``."""
    inverse = directions.reciprocal()
    return inverse / fixed_sum(inverse).unsqueeze(-1)


@lru_cache(maxsize=16)
def _directions(n_obj: int, count: int) -> NDArray[np.float64]:
    if count == 1:
        return np.full((1, n_obj), 1 / n_obj)
    if _lattice_size(n_obj, _partitions(n_obj, count)) == count:
        return _lattice(n_obj, _partitions(n_obj, count))
    # The corners, then a low-discrepancy fill (Roberts' R sequence), thinned and evened out.
    ratio = 2.0
    for _ in range(40):
        ratio = (1 + ratio) ** (1 / n_obj)
    steps = np.arange(1, max(2000, 8 * count))[:, None] * ratio ** -np.arange(1.0, n_obj)
    cloud = np.diff(np.sort((0.5 + steps) % 1, axis=1), axis=1, prepend=0, append=1)
    # Stretched past the faces and clipped, so that they get directions, as a lattice's do.
    cloud = np.maximum(cloud - 0.5 / (_partitions(n_obj, count) + n_obj), 0)
    columns = np.vstack([np.eye(n_obj), cloud / cloud.sum(1, keepdims=True)]).T.copy()
    chosen = np.empty((count, n_obj))
    nearest, owner = np.full(columns.shape[1], np.inf), np.zeros(columns.shape[1], dtype=np.int64)
    for i in range(count):
        chosen[i] = columns[:, i if i < n_obj else nearest.argmax()]
        distance = np.square(columns - chosen[i, :, None]).sum(0)
        owner[distance < nearest] = i
        nearest = np.minimum(nearest, distance)
    means = (
        np.stack([np.bincount(owner, c, count) for c in columns], 1) / np.bincount(owner)[:, None]
    )
    interior = (chosen > 0).all(1, keepdims=True)
    return np.where(interior, means, chosen)


def _lattice_size(n_obj: int, partitions: int) -> int:
    return math.comb(partitions + n_obj - 1, n_obj - 1)


def _partitions(n_obj: int, count: int) -> int:
    """The coarsest lattice with at least that many points."""
    return next(h for h in range(1, count + 1) if _lattice_size(n_obj, h) >= count)


def _lattice(n_obj: int, partitions: int) -> NDArray[np.float64]:
    bars = np.array(list(combinations(range(partitions + n_obj - 1), n_obj - 1)))
    parts = np.diff(bars, axis=1, prepend=-1, append=partitions + n_obj - 1) - 1
    return np.asarray(parts / partitions, dtype=np.float64)
