"""The covariance of a response to numbers and categories. Importing this imports GPyTorch."""

import math
from typing import Any

import torch
from gpytorch.kernels import Kernel
from gpytorch.priors import NormalPrior
from torch import Tensor, nn

# The variances of a number's linear, quadratic and cubic main effect, beside a category's 1.
TREND_VARIANCES = (0.12, 0.02, 0.004)


class MixedKernel(Kernel):  # type: ignore[misc]
    """A constant, plus each variable's main effect, plus a Matérn 5/2 term for all the rest.

    The main effects carry what one experiment shows about a ligand to every other with that
    ligand, and learn a cost that is a sum of prices from a few rows. In the Matérn term any two
    categories are equally far apart, so their order plays no part.

    ``logs [2n + 1]`` holds the logarithms of the n length scales, the n main effects' variances
    and the Matérn term's variance. Inputs ``[M, n]`` run from 0 to 1.
    """

    def __init__(self, categorical: Tensor) -> None:
        super().__init__()
        n = len(categorical)
        self.numeric, self.categories = ~categorical, categorical.nonzero().flatten().tolist()
        # With more variables, each is expected to matter less.
        means = [0.5 * math.log(n) - 0.5] * n + [-math.log(n) - 1] * n + [-0.3]
        deviations = [0.75] * n + [2.0] * n + [1.0]
        mean, deviation = torch.tensor([means, deviations], dtype=torch.float64, device="cpu")
        self.logs = nn.Parameter(mean.clone())
        self.register_prior("logs_prior", NormalPrior(mean, deviation), "logs")

    def forward(self, x1: Tensor, x2: Tensor, **_: Any) -> Tensor:
        """``[M, L]``."""
        lengths, effects, rest = self._scales()
        a, b = x1[:, self.numeric], x2[:, self.numeric]
        weights = effects[self.numeric].repeat(len(TREND_VARIANCES))
        main = 1 + (_trends(a) * weights) @ _trends(b).T
        a, b = a / lengths[self.numeric], b / lengths[self.numeric]
        squared = a.square().sum(1, keepdim=True) + b.square().sum(1) - 2 * a @ b.T
        for column in self.categories:
            same = x1[:, column, None] == x2[:, column]
            main = main + effects[column] * same
            squared = squared + ~same / lengths[column].square()
        distance = (5 * squared).clamp(min=1e-30).sqrt()  # the root has no slope at 0
        return main + rest * (1 + distance + distance.square() / 3) * (-distance).exp()

    def variances(self, x: Tensor) -> Tensor:
        """``[M]``: the diagonal of ``forward(x, x)``."""
        _, effects, rest = self._scales()
        weights = effects[self.numeric].repeat(len(TREND_VARIANCES))
        trends = _trends(x[:, self.numeric]).square() @ weights
        return 1 + trends + effects[self.categories].sum() + rest

    def _scales(self) -> tuple[Tensor, ...]:
        return tuple(self.logs.exp().split(len(self.numeric)))


def _trends(unit: Tensor) -> Tensor:
    """``[M, 3n]``: scaled Legendre polynomials, which level off well outside the bounds."""
    t = (2 * unit - 1).clamp(-2, 2)
    shapes = (t, 1.5 * t**2 - 0.5, 2.5 * t**3 - 1.5 * t)
    terms = enumerate(zip(shapes, TREND_VARIANCES, strict=True))
    return torch.cat([shape * math.sqrt((2 * i + 3) * share) for i, (shape, share) in terms], 1)
