"""The covariance of a response to numbers and categories."""

import math

import torch
from torch import Tensor

# The variances of a number's linear, quadratic and cubic main effect, beside a category's 1.
TREND_VARIANCES = (0.12, 0.02, 0.004)


class Covariance:
    """A constant, each input's main effect, products of two numbers, and a Matérn 5/2 term.

    The main effects carry what one experiment shows about a ligand to every other with that ligand,
    and learn a cost that is a sum of prices from a few rows. The products complete a quadratic
    response surface. The Matérn term is for all the rest; in it any two categories are equally far
    apart, so their order plays no part.

    ``logs [2n + 2]`` holds the logarithms of the n length scales, the n main effects' variances
    and those of the products and of the Matérn term. Numeric inputs ``[M, n]`` run from 0 to 1.
    """

    def __init__(self, categorical: Tensor, logs: Tensor) -> None:
        self._numeric, self._categories = ~categorical, categorical.nonzero().flatten().tolist()
        n = len(categorical)
        scales: tuple[Tensor, ...] = logs.exp().split([n, n, 1, 1])
        self._lengths, self._effects, self._products, self._rest = scales
        self._trend_weights = self._effects[self._numeric].repeat(len(TREND_VARIANCES))

    def __call__(self, x1: Tensor, x2: Tensor) -> Tensor:
        """``[M, L]``."""
        a, b = x1[:, self._numeric], x2[:, self._numeric]
        main = 1 + (_trends(a) * self._trend_weights) @ _trends(b).T
        main = main + self._products * (_centred(a) @ _centred(b).T / x1.shape[1]).square()
        a, b = a / self._lengths[self._numeric], b / self._lengths[self._numeric]
        squared = a.square().sum(1, keepdim=True) + b.square().sum(1) - 2 * a @ b.T
        for column in self._categories:
            same = x1[:, column, None] == x2[:, column]
            main = main + self._effects[column] * same
            squared = squared + ~same / self._lengths[column].square()
        distance = (5 * squared).clamp(min=1e-30).sqrt()  # the root has no slope at 0
        return main + self._rest * (1 + distance + distance.square() / 3) * (-distance).exp()

    def variances(self, x: Tensor) -> Tensor:
        """``[M]``: the diagonal of ``self(x, x)``."""
        a = x[:, self._numeric]
        trends = _trends(a).square() @ self._trend_weights
        products = self._products * (_centred(a).square().sum(1) / x.shape[1]).square()
        return 1 + trends + products + self._effects[self._categories].sum() + self._rest


def log_priors(n: int) -> list[tuple[float, float]]:
    """The mean and deviation of each of the ``logs``. Of many inputs, each should matter less."""
    length, effect, rest = (0.5 * math.log(n) - 0.5, 0.75), (-math.log(n) - 1, 2.0), (-0.3, 1.0)
    return [length] * n + [effect] * n + [(-1.0, 2.0), rest]


def _centred(unit: Tensor) -> Tensor:
    """From -1 to 1 between the bounds. It levels off well outside them."""
    return (2 * unit - 1).clamp(-2, 2)


def _trends(unit: Tensor) -> Tensor:
    """``[M, 3n]``: scaled Legendre polynomials."""
    t = _centred(unit)
    shapes = (t, 1.5 * t**2 - 0.5, 2.5 * t**3 - 1.5 * t)
    terms = enumerate(zip(shapes, TREND_VARIANCES, strict=True))
    return torch.cat([shape * math.sqrt((2 * i + 3) * share) for i, (shape, share) in terms], 1)
