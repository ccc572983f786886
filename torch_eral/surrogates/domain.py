"""The designs that can be made: as a model's inputs, told apart, and spread over the space."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from statistics import median

import numpy as np
import torch
from torch import Tensor
from torch.quasirandom import SobolEngine

from torch_eral.ops.variation import confine
from torch_eral.problems.coding import Coding, Identity
from torch_eral.problems.designs import SINGLE
from torch_eral.problems.variables import (
    ROUNDING,
    Choice,
    Column,
    Integer,
    Permutation,
    Real,
    Shares,
    Subset,
    Variables,
    columns,
    grid_of,
)

CPU = torch.device("cpu")
SAME_WITHIN = 1e-5  # of a continuous variable's range
ROUNDED_SHARES = 0.02  # of the total: three shares of 0.33 are a whole mixture
# Shares of a range. A design that was set by hand may miss its steps and its rounding by so much.
OFF_STEP, OFF_ROUNDING = 0.05, 0.02
DESCRIPTOR_COMPONENTS = 3
FINE_STEPS = 20  # with more values, a variable can be adjusted to meet an equality
MOST_ENUMERATED = 20_000
SOBOL_BLOCK, MOST_DRAWS = 256, 2**18


class Domain:
    """The designs ``x [M, n]`` of some variables, in float64 on the CPU.

    Args:
        coding: That of a problem that was given as a box, whose designs have its dtype.
        runnable: Maps designs to those that can be run: it rounds or repairs them, and drops any
            that break a rule.
        descriptors: For a text choice, numbers ``[values, d]`` that describe each of its values.
    """

    def __init__(
        self,
        variables: Variables,
        coding: Identity | None = None,
        *,
        runnable: Callable[[Tensor], Tensor] | None = None,
        descriptors: Mapping[str, Tensor] | None = None,
    ) -> None:
        check_kinds(variables)
        self.variables, self.columns = variables, columns(variables)
        # One Sobol coordinate takes each value of a text choice about equally often.
        indexed = {
            name: Integer(0, len(kind.values) - 1)
            if isinstance(kind, Choice) and not kind.ordered
            else kind
            for name, kind in variables.items()
        }
        self.coding = coding or Coding(indexed, torch.float64, CPU)
        self.size = math.prod(_count(column.variable) for column in self.columns)
        self.categorical = _flags([column.labels is not None for column in self.columns])
        self._log = _flags([_is_logarithmic(column) for column in self.columns])
        self._lower = as_doubles([column.lower for column in self.columns])
        self._upper = as_doubles([column.upper for column in self.columns])
        self._origin = self._scaled(self._lower)
        width = self._scaled(self._upper) - self._origin
        width = torch.where(width > 0, width, self._origin.abs())
        self._width = torch.where(self.categorical | (width == 0), 1.0, width)
        counted = _flags([math.isfinite(_count(column.variable)) for column in self.columns])
        self._resolution = torch.where(counted, ROUNDING, SAME_WITHIN)
        self.adjustable = _flags([_count(column.variable) > FINE_STEPS for column in self.columns])
        self.adjustable &= ~self.categorical
        self._runnable = runnable or (lambda x: x)
        names = [column.name for column in self.columns]
        self._descriptors = {
            names.index(name): _components(table) for name, table in (descriptors or {}).items()
        }
        described = sum(table.shape[1] for table in self._descriptors.values())
        self.categorical_features = _flags(self.categorical.tolist() + [False] * described)

    @cached_property
    def every(self) -> Tensor | None:
        """All the designs that can be run, if they are few enough to list."""
        if self.size > MOST_ENUMERATED:
            return None
        axes = [as_doubles(_values(column)) for column in self.columns]
        x = self.nearest(torch.cartesian_prod(*axes).view(-1, len(axes)))
        return self.new_designs(x, x[:0])

    def features(self, x: Tensor) -> Tensor:
        """What a model sees: the `inputs`, and then the descriptors of the choices."""
        described = (table[x[:, at].long()] for at, table in self._descriptors.items())
        return torch.cat([self.inputs(x), *described], 1)

    def inputs(self, x: Tensor) -> Tensor:
        """Numbers from 0 to 1 between their bounds, and a text's index."""
        return (self._scaled(x) - self._origin) / self._width

    def from_inputs(self, inputs: Tensor) -> Tensor:
        """The nearest designs to what `inputs` gives."""
        return self.nearest(self.unrounded(inputs))

    def unrounded(self, inputs: Tensor) -> Tensor:
        scaled = self._origin + inputs * self._width
        return torch.where(self._log, scaled.exp(), scaled)

    def new_designs(self, x: Tensor, known: Tensor) -> Tensor:
        """The distinct designs that can be run in place of ``x [M, n]``, less the ``known``."""
        x = torch.from_numpy(np.unique(self._runnable(x).numpy(), axis=0))
        return x[self.is_new(x, known)]

    def is_runnable(self, x: Tensor) -> Tensor:
        """``[M]`` bool: which designs are, but for rounding, ones that could be proposed."""
        nearest, slack = self.nearest(x), SINGLE * x.abs()
        apart = torch.cdist(self.inputs(nearest), self.inputs(self._runnable(nearest)), p=math.inf)
        bounded = ((x >= self._lower - slack) & (x <= self._upper + slack)).all(1)
        return bounded & (self.excess(x) < OFF_STEP) & (apart < OFF_ROUNDING).any(1)

    def differences(self, x: Tensor, others: Tensor) -> Tensor:
        """``[M, L, n]`` in shares of each range; any two texts differ by 1."""
        apart = (self.inputs(x).unsqueeze(1) - self.inputs(others)).abs()
        return torch.where(self.categorical, apart.sign(), apart)

    def same(self, x: Tensor, others: Tensor) -> Tensor:
        """``[M, L]`` bool: where a row of ``x [M, n]`` is the same design as one of ``others``."""
        ours, theirs = (self.inputs(rows) / self._resolution for rows in (x, others))
        return torch.cdist(ours, theirs, p=math.inf) < 1

    def is_new(self, x: Tensor, known: Tensor) -> Tensor:
        """Which designs ``x [M, n]`` are not among ``known [L, n]``: ``[M]`` bool."""
        return torch.cat([~self.same(block, known).any(1) for block in x.split(4096)])

    def first_rows(self, x: Tensor) -> Tensor:
        """For each design of ``x [M, n]``, the first row that holds it: ``[M]``."""
        return self.same(x, x).byte().argmax(1) if len(x) else x.new_zeros(0).long()

    def nearest(self, x: Tensor) -> Tensor:
        """Designs that the variables can take, exactly as the function will be given them."""
        return self.coding.decode(self.coding.encode(x)).double()

    def excess(self, x: Tensor) -> Tensor:
        """``[M]``: how far each design is from one that the variables can take; 0 if it is one."""
        totals = [c.variable.total if isinstance(c.variable, Shares) else 0 for c in self.columns]
        slack = SINGLE * x.abs() + ROUNDED_SHARES * as_doubles(totals).abs()
        nearest = self.nearest(x)
        apart = (self.inputs(x) - self.inputs(nearest)).abs()
        return (apart * ((x - nearest).abs() > slack) * (apart > ROUNDING)).amax(1)

    def sobol(self, seed: int) -> SobolEngine:
        """A scrambled Sobol sequence of the points that `at` takes."""
        return SobolEngine(len(self.coding.space.lower), scramble=True, seed=seed)

    def at(self, unit: Tensor) -> Tensor:
        """The designs at points ``[M, m]`` of the unit cube."""
        space = self.coding.space
        margin = 0.5 * space.integer.double()  # makes each value of an integer equally likely
        lower, upper = space.lower - margin, space.upper + margin
        codes = (lower + unit * (upper - lower)).to(space.lower.dtype)
        return self.coding.decode(confine(codes, space)).double()

    def fill(self, count: int, known: Tensor, seed: int, skip: int) -> Tensor:
        """The next ``count`` designs of a Sobol sequence that are not ``known [L, n]``.

        The first ``skip`` are passed over, since they may be known in a rounded form.
        """
        engine, taken = self.sobol(seed).fast_forward(skip), known
        while len(taken) < len(known) + count:
            if engine.num_generated >= MOST_DRAWS:
                raise ValueError(
                    "no new design was found within the bounds and any rules, in "
                    f"{self.coding.space.lower.dtype}: widen them, or use dtype=torch.float64"
                )
            x = self._runnable(self.at(engine.draw(SOBOL_BLOCK, dtype=torch.float64)))
            repeats = self.same(x, x).tril(-1).any(1)
            taken = torch.cat([taken, x[self.is_new(x, taken) & ~repeats]])
        return taken[len(known) :][:count]

    def _scaled(self, x: Tensor) -> Tensor:
        # A control experiment may have none of what is otherwise dosed on a log scale.
        return torch.where(self._log, x.maximum(self._lower / 10).log(), x)


def spans_decades(values: Sequence[float]) -> bool:
    """Whether numbers are spread as on a logarithmic scale.

    >>> spans_decades([0.001, 0.01, 0.1, 1]), spans_decades([0.001, 0.4, 0.6, 1])
    (True, False)
    """
    least, most = min(values), max(values)
    return 0 < 100 * least <= most and median(set(values)) <= most / 8


def as_doubles(values: object) -> Tensor:
    return torch.tensor(values, dtype=torch.float64, device=CPU)


def _components(table: Tensor) -> Tensor:
    """The first principal components of descriptors ``[values, d]``, each from 0 to 1.

    Hundreds of computed properties would otherwise drown the other variables.
    """
    centred = (table - table.nanmean(0)).nan_to_num()
    varies = centred.amax(0) > centred.amin(0)
    if not varies.any():
        return centred[:, :0]
    left, sizes, _ = torch.linalg.svd(centred[:, varies] / centred[:, varies].std(0), False)
    scores: Tensor = left[:, sizes > 1e-6 * sizes[0]][:, :DESCRIPTOR_COMPONENTS]
    return (scores - scores.amin(0)) / (scores.amax(0) - scores.amin(0))


def _flags(values: list[bool]) -> Tensor:
    return torch.tensor(values, device=CPU)


def _is_logarithmic(column: Column) -> bool:
    if isinstance(column.variable, Choice) and column.variable.ordered:
        return spans_decades(column.variable.values)  # type: ignore[arg-type]
    return column.log


def check_kinds(variables: Variables) -> None:
    for name, kind in variables.items():
        if isinstance(kind, Permutation | Subset):
            mend = "Choice([False, True]) for each item" if isinstance(kind, Subset) else "a Choice"
            raise ValueError(
                f"variable {name!r} is a {type(kind).__name__}, which a Gaussian process cannot "
                f"model: state it as {mend}, or use solve"
            )


def _values(column: Column) -> Sequence[float]:
    """Those of a column that has finitely many."""
    variable = column.variable
    if isinstance(variable, Choice):
        return variable.values if variable.ordered else range(len(variable.values))  # type: ignore[return-value]
    if (grid := grid_of(variable)) is None:
        return [column.lower]
    return [(grid.first + step * grid.stride) / grid.scale for step in range(int(grid.last) + 1)]


def _count(variable: Real | Integer | Choice | Shares) -> float:
    """How many values one column of that kind can take."""
    if isinstance(variable, Choice):
        return float(len(variable.values))
    if (grid := grid_of(variable)) is not None:
        return grid.last + 1.0
    return 1.0 if variable.lower == variable.upper else math.inf
