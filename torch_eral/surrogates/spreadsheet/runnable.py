"""From any design to one that a person can run: rounded, and true to relations and rules."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from torch_eral.problems.designs import Array
from torch_eral.problems.rules import Rules
from torch_eral.problems.variables import ROUNDING, Real, Shares, Variables, columns, places
from torch_eral.surrogates.domain import as_doubles
from torch_eral.surrogates.spreadsheet.kinds import significant_digits
from torch_eral.surrogates.spreadsheet.relations import ObservedRelation
from torch_eral.surrogates.spreadsheet.ties import Follower


class Pattern(NamedTuple):
    """How the table's rows were set, beyond the variables' kinds.

    ``digits`` are the decimals of each column that has no step. A ``computed`` column follows from
    the others of its relation; they are listed in the order in which they can be worked out.
    """

    digits: Mapping[str, int]
    relations: Sequence[ObservedRelation]
    computed: Mapping[str, ObservedRelation]


class Runnable:
    """The user's ``rules`` and the table's ``pattern``, for designs ``x [C, n]``."""

    def __init__(
        self, variables: Variables, pattern: Pattern, followers: Sequence[Follower], rules: Any
    ) -> None:
        self.pattern = pattern
        self.texts = Rules(rules, {**variables, **{f.name: f.kind for f in followers}}).texts
        self._variables, self._columns = variables, columns(variables)
        self._places = {column.name: place for place, column in enumerate(self._columns)}
        self._followers = [f for f in followers if any(_mentions(text, f) for text in self.texts)]
        self._rules = Rules(self.texts, {**variables, **{f.name: f.kind for f in self._followers}})
        # A design cannot be moved along a column that follows a category.
        own = [text for text in self.texts if not any(_mentions(text, f) for f in self._followers)]
        self._kept = Rules([*own, *(r.as_rule(quoted=True) for r in pattern.relations)], variables)

    def __call__(self, x: Tensor) -> Tensor:
        """The nearest designs ``[C', n]`` that can be run. A row without one is dropped."""
        x = self._rounded(x)
        if self._kept and len(x):
            free = (name for name in self.pattern.digits if name not in self.pattern.computed)
            steps = {self._places[name]: float(f"1e{-self.pattern.digits[name]}") for name in free}
            repaired = self._kept.repair(x, steps)
            x = self._completed(self._rounded(repaired))
            if not len(x):  # two digits on a log scale are too few for an equality
                x = self._completed(repaired)
        return self.allowed(x)

    def met(self, x: Tensor) -> Tensor:
        """``[C]`` bool: which designs keep the user's rules."""
        tied = (f.entries[x[:, self._places[f.category]].long(), None] for f in self._followers)
        return self._rules.met(torch.cat([x, *tied], 1))

    def allowed(self, x: Tensor) -> Tensor:
        return x[self.met(x)]

    def _rounded(self, x: Tensor) -> Tensor:
        values, digits = x.numpy().copy(), self.pattern.digits
        for kind, at in zip(self._variables.values(), places(self._variables), strict=True):
            if isinstance(kind, Shares) and isinstance(at, slice):
                values[:, at] = _weighed(kind, values[:, at], digits[self._columns[at.start].name])
        for column, entries in zip(self._columns, values.T, strict=True):
            kind = column.variable
            if not isinstance(kind, Real) or kind.step or column.name in self.pattern.computed:
                continue
            if kind.log:
                rounded = np.array([float(f"{v:.{significant_digits(kind)}g}") for v in entries])
            else:
                rounded = entries.round(digits.get(column.name, 15)) + 0.0  # no -0
            entries[:] = rounded.clip(kind.lower, kind.upper)
        return torch.from_numpy(values[np.isfinite(values).all(1)])

    def _completed(self, x: Tensor) -> Tensor:
        """With the computed columns worked out, less the designs that then break anything."""
        x = x.clone()
        for name, relation in self.pattern.computed.items():
            factors = as_doubles([relation.factors.get(c.name, 0) for c in self._columns])
            x[:, self._places[name]] += (relation.total - x @ factors) / relation.factors[name]
        x = x[self._kept.met(x)]
        for name in self.pattern.computed:
            at = self._places[name]
            x[:, at] = x[:, at].round(decimals=self.pattern.digits[name]) + 0.0
            x = x[(x[:, at] >= self._columns[at].lower) & (x[:, at] <= self._columns[at].upper)]
        return x


def _mentions(rule: str, follower: Follower) -> bool:
    name = re.escape(follower.name.replace("`", "``"))
    return re.search(rf"(?<!\w){name}(?!\w)", rule) is not None


def _weighed(shares: Shares, amounts: Array, digits: int) -> Array:
    """Rounded shares ``[C, parts]`` that still meet their total and bounds, or else NaN."""
    lower, upper = np.array(shares.lower), np.array(shares.upper)
    amounts = amounts.round(digits).clip(lower, upper)
    missing = shares.total - amounts.sum(1)
    room = np.where(missing[:, None] > 0, upper - amounts, amounts - lower)
    # What is absent stays so, if another part has the room.
    fits = room >= np.abs(missing[:, None]) - ROUNDING * abs(shares.total)
    part = np.where(fits, 1 + amounts - lower, 0).argmax(1)
    amounts[np.arange(len(amounts)), part] += np.where(fits.any(1), missing, np.nan)
    return np.asarray(amounts.round(digits + 9).clip(lower, upper) + 0.0)  # no -0
