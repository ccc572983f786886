"""Telling which designs lie outside the data that a model was trained on."""

import torch
from torch import Tensor

from torch_eral.surrogates.domain import CPU

SLACK = 0.05  # of a variable's range in the data, by which a design may lie beyond that range
USUAL_GAPS = 0.99  # the share of the training designs whose gaps to their neighbours are usual
MOST_SAMPLED = 1024  # training designs whose gaps are measured
BLOCK = 2**22  # distances that are held at once


class TrainingData:
    """The designs ``x [L, n]`` that a model was trained on."""

    def __init__(self, x: Tensor) -> None:
        x = x.detach().to(CPU, torch.float64).unique(dim=0)
        self._least, most = x.aminmax(dim=0)
        self._varies = most > self._least
        self._width = (most - self._least).where(self._varies, 1.0)
        self._x = (x - self._least) / self._width
        gaps = self._distances(self._x[:: 1 + len(x) // MOST_SAMPLED], rank=min(2, len(x)))
        self._usual_gap = gaps.quantile(USUAL_GAPS)

    def outside(self, x: Tensor) -> Tensor:
        """``[M]`` bool: the designs ``[M, n]`` beyond the data's range in some variable, or
        farther from the data than these are from each other."""
        unit = (x.detach().to(self._x) - self._least) / self._width
        beyond = ((unit < -SLACK) | (unit > self._varies + SLACK)).any(1)
        return (beyond | (self._distances(unit, rank=1) > self._usual_gap)).to(x.device)

    def _distances(self, unit: Tensor, rank: int) -> Tensor:
        """To the nearest training design, or to the second nearest."""
        blocks = unit.split(1 + BLOCK // len(self._x))
        return torch.cat([torch.cdist(rows, self._x).kthvalue(rank).values for rows in blocks])
