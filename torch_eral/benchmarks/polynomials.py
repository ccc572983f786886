"""Several polynomials evaluated together, in a few operations however many terms they have."""

import torch
from torch import Tensor

from torch_eral.benchmarks.arithmetic import Constant, fold


class Polynomials:
    """Each is a mapping from monomial to coefficient, in up to nine variables counted from 1.

    >>> both = Polynomials({"": 1.0, "12": 2.0}, {"22": -1.0})  # 1 + 2 x1 x2, and -x2²
    >>> both(torch.tensor([[3.0, 4.0]])).tolist()
    [[25.0], [-16.0]]
    """

    def __init__(self, *polynomials: dict[str, float]) -> None:
        length = max(map(len, polynomials))
        degree = max(len(monomial) for terms in polynomials for monomial in terms)
        padded = [[*terms.items()] + [("", 0.0)] * (length - len(terms)) for terms in polynomials]
        table = [terms[place] for place in range(length) for terms in padded]
        # Variable 0 is the constant 1, which fills monomials up to the same degree.
        factors = [[int(name.ljust(degree, "0")[i]) for name, _ in table] for i in range(degree)]
        self._shape = (length, len(polynomials))
        self._factors = Constant(lambda: factors)
        self._coefficients = Constant(lambda: [[float(value)] for _, value in table])

    def __call__(self, x: Tensor) -> Tensor:
        """The values ``[polynomials, M]`` at ``x [M, n]``."""
        variables = torch.cat([x.new_ones(1, x.shape[0]), x.T])
        terms = self._coefficients(x)
        for factor in self._factors(x).unbind():
            terms = variables.index_select(0, factor).mul_(terms)
        return fold(terms.unflatten(0, self._shape))
