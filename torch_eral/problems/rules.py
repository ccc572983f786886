"""Rules on the variables alone, which are checked without evaluating a design."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import torch
from torch import Tensor

from torch_eral.arguments import brief, plain
from torch_eral.ops.limits import Limits
from torch_eral.problems.designs import SINGLE, name_row
from torch_eral.problems.projection import SparseMatrix
from torch_eral.problems.repair import Repair
from torch_eral.problems.rule_syntax import (
    Among,
    Condition,
    Junction,
    Parser,
    Relation,
    forbidding,
)
from torch_eral.problems.variables import Variables, columns

TOLERANCE = 1e-9  # of an equality, and the gap that < keeps, as a share of the rule's largest value
CPU = torch.device("cpu")


class Rules:
    """Relation rules, and logical ones such as forbidden combinations, for designs ``x [..., n]``.

    Each has a column of `outputs`, or one for each entry if it compares arrays. A linear rule's
    value is that of its terms. A logical rule's is how far it is from holding, with 1 for a
    forbidden combination of categories.

    >>> from torch_eral import Real
    >>> rules = Rules("width + 2 * wall <= 40", {"width": Real(0, 50), "wall": Real(1, 9)})
    >>> x = torch.tensor([[30.0, 2.0], [30.0, 8.0]])
    >>> rules.outputs(x).tolist(), rules.met(x).tolist()
    ([[34.0], [46.0]], [True, False])
    """

    def __init__(self, texts: Any, variables: Variables) -> None:
        self.texts, self._variables = _read_texts(texts), variables
        self._conditions: list[Condition] = []
        self._sources: list[str] = []  # the text of each column's rule
        names: list[str] = []
        parser = Parser(variables if self.texts else {})
        for text in self.texts:
            found = parser.conditions(text)
            self._conditions += found
            self._sources += [text] * len(found)
            names += [f"{text} ({i + 1})" for i in range(len(found))] if found[1:] else [text]
        self.names = tuple(names)
        self._comparisons = [part for whole in self._conditions for part in _comparisons(whole)]
        self._places = {id(part): place for place, part in enumerate(self._comparisons)}
        sizes = [max(-c.lower, c.upper) for c in columns(variables)] if self._comparisons else []
        self._ranges = [_range(part, sizes) for part in self._comparisons]
        self._tensors: dict[torch.device, tuple[SparseMatrix, Limits]] = {}
        self._repairs: dict[Any, Repair] = {}
        self._check_possible()

    def __bool__(self) -> bool:
        return bool(self.texts)

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy reads the texts again, since comparisons are known by their identity."""
        return Rules, (self.texts, self._variables)

    def limits(self, device: torch.device) -> Limits:
        """The limits ``[r]`` on `outputs`."""
        ranges = [
            self._ranges[self._places[id(whole)]]
            if isinstance(whole, Relation)
            else (-math.inf, 0.0, 0.0)
            for whole in self._conditions
        ]
        return _limits(ranges, device)

    def outputs(self, x: Tensor) -> Tensor:
        """The rules' values ``[..., r]`` in float64."""
        values, excess = self._compare(x)
        if all(isinstance(whole, Relation) for whole in self._conditions):
            return values
        found = [
            values[..., self._places[id(whole)]]
            if isinstance(whole, Relation)
            else self._excess(whole, x, excess).nan_to_num(math.nan, 1.0, -1.0)
            for whole in self._conditions
        ]
        return torch.stack(found, -1)

    def met(self, x: Tensor) -> Tensor:
        """Whether each design ``[...]`` meets every rule."""
        return (self.limits(x.device).excess(self.outputs(x)) <= 0).all(-1)

    def check(self, argument: str, x: Any) -> None:
        """Refuse designs that break a rule."""
        x = torch.as_tensor(x)
        broken = ~(self.limits(x.device).excess(self.outputs(x)) <= 0)
        for *row, column in broken.nonzero()[:1].tolist():
            raise ValueError(
                f"{argument} {name_row(row)} breaks the rule {brief(self._sources[column])}: "
                "change that design, or leave it out"
            )

    def equalities(self) -> "Rules":
        """Those that hold an equality, which no random design meets."""
        texts = [
            text
            for text, whole in zip(self._sources, self._conditions, strict=True)
            if any(part.lower == part.upper for part in _comparisons(whole))
        ]
        return Rules(texts, self._variables)

    def repair(self, x: Tensor, steps: Mapping[int, float] | None = None) -> Tensor:
        """Designs in float64 that meet the rules and lie near ``x``, where such were found.

        They keep to their variables' bounds, steps and totals, and the columns in ``steps`` are
        multiples of those. Categories stay as they are. Of the alternatives in a logical rule,
        the nearest is taken. A design that needs no change gets none.
        """
        rows = x.double().reshape(-1, x.shape[-1])
        if not (self._comparisons or steps):
            return rows.view(x.shape)
        excess = self._compare(rows.detach())[1]
        enforced = torch.zeros_like(excess, dtype=torch.bool)
        for whole in self._conditions:
            self._enforce(whole, rows, excess, enforced, enforced.new_ones(len(rows)))
        broken = (enforced & (excess > 0)).any(-1)
        return self._repair(x.device, steps or {}).moved(rows, enforced, broken).view(x.shape)

    def undo_rounding(self, x: Tensor) -> Tensor:
        """Designs ``[..., n]`` in float64, back on the rules that only float32 made them miss."""
        x = x.double()
        if self.met(x).all():
            return x
        sizes = [0 if c.whole else max(-c.lower, c.upper) for c in columns(self._variables)]
        repaired = self.repair(x)
        slight = (repaired - x).abs() <= 4 * SINGLE * x.new_tensor(sizes)
        # Equal values break a < b, however small a move would mend it.
        strict = x.new_tensor([part.strict for part in self._comparisons], dtype=torch.bool)
        tied = ((self._compare(x)[1] > 0) & strict).any(-1, keepdim=True)
        return torch.where(slight.all(-1, keepdim=True) & ~tied, repaired, x)

    def _compare(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """The values ``[..., c]`` of all the comparisons, and their excesses."""
        if not self._comparisons:
            return (x.new_empty(*x.shape[:-1], 0, dtype=torch.float64),) * 2
        if x.device not in self._tensors:
            with torch.inference_mode(False):  # or no later gradient could use them
                matrix = SparseMatrix([part.terms for part in self._comparisons], x.device)
                self._tensors[x.device] = matrix, _limits(self._ranges, x.device)
        matrix, limits = self._tensors[x.device]
        values = matrix.times(x.double())
        # 0.1 + 0.2 <= 0.3 holds: a value that only rounding took past its limit is put on it.
        rounding = 4 * torch.finfo(x.dtype).eps * matrix.times(x.detach().double(), absolute=True)
        nearest = values.detach().clamp(limits.lower, limits.upper)
        beyond = values.detach() - nearest
        near = beyond.abs() <= rounding + limits.tolerance
        # An equality that holds has no slope, since a search's designs all stay on it.
        slope = torch.where(limits.tolerance > 0, 0.0, values - values.detach())
        values = torch.where(near, nearest + slope, values)
        return values, limits.excess(values)

    def _excess(self, condition: Condition, x: Tensor, excess: Tensor) -> Tensor:
        """How far ``[...]`` it is from holding. No small move changes a category: ±infinity."""
        if isinstance(condition, Relation):
            return excess[..., self._places[id(condition)]]
        if isinstance(condition, Among):
            held = torch.isin(x[..., condition.column], x.new_tensor(sorted(condition.indices)))
            return torch.where(held == condition.wanted, -math.inf, math.inf).double()
        parts = torch.stack([self._excess(part, x, excess) for part in condition.parts], -1)
        return parts.amax(-1) if condition.every else parts.amin(-1)

    def _enforce(
        self, condition: Condition, x: Tensor, excess: Tensor, enforced: Tensor, where: Tensor
    ) -> None:
        """Mark in ``enforced [M, c]`` the comparisons by which it is to hold ``where [M]``."""
        if isinstance(condition, Relation):
            enforced[:, self._places[id(condition)]] = where
        elif isinstance(condition, Junction):
            nearest = torch.stack([self._excess(p, x, excess) for p in condition.parts]).argmin(0)
            for i, part in enumerate(condition.parts):
                self._enforce(part, x, excess, enforced, where & ((nearest == i) | condition.every))

    def _repair(self, device: torch.device, steps: Mapping[int, float]) -> Repair:
        if (key := (device, *steps.items())) not in self._repairs:
            rows = [part.terms for part in self._comparisons]
            self._repairs[key] = Repair(self._variables, rows, _limits(self._ranges, device), steps)
        return self._repairs[key]

    def _check_possible(self) -> None:
        """Refuse linear rules that contradict the bounds or each other, and name the first."""
        owners = [
            self.texts.index(text) if isinstance(whole, Relation) else len(self.texts)
            for text, whole in zip(self._sources, self._conditions, strict=True)
            for _ in _comparisons(whole)
        ]
        if not owners:
            return
        owner, turns = torch.tensor(owners, device=CPU), torch.arange(len(self.texts), device=CPU)
        impossible = self._repair(CPU, {}).impossible
        if impossible((owner < len(self.texts)).unsqueeze(0)):
            first = int(impossible(owner <= turns.unsqueeze(1)).int().argmax())
            alone = impossible((owner == first).unsqueeze(0))
            raise ValueError(
                f"no design within the variables' bounds meets the rule {brief(self.texts[first])}"
                f"{'' if alone else ' and those before it'}: ease it, or widen the bounds"
            )


def _read_texts(given: Any) -> tuple[str, ...]:
    entries = [given] if isinstance(given, str | Mapping) else plain(given)
    if entries is None:
        return ()
    if not isinstance(entries, Sequence):
        raise TypeError(f"rules must be a list such as ['a + b <= 1'], not {brief(given)}")
    for entry in entries:
        if not isinstance(entry, str | Mapping) or not entry:
            raise TypeError(
                f"rules holds {brief(entry)}: give text such as 'a + b <= 1', or a forbidden "
                "combination such as {'solvent': 'water', 'base': 'NaH'}"
            )
    return tuple(dict.fromkeys(e.strip() if isinstance(e, str) else forbidding(e) for e in entries))


def _comparisons(condition: Condition) -> Iterator[Relation]:
    if isinstance(condition, Relation):
        yield condition
    elif isinstance(condition, Junction):
        for part in condition.parts:
            yield from _comparisons(part)


def _range(comparison: Relation, sizes: Sequence[float]) -> tuple[float, float, float]:
    """Its lower and upper limit and its tolerance, given each column's largest size."""
    terms, lower, upper, strict = comparison
    slight = TOLERANCE * (math.fsum(abs(c) * sizes[j] for j, c in terms.items()) or 1)
    if all(c.is_integer() for c in terms.values()):  # whole numbers stay apart, however large
        slight = min(slight, 0.25)
    if strict:
        return lower + slight, upper - slight, 0.0
    return lower, upper, slight * (lower == upper)


def _limits(ranges: Sequence[tuple[float, float, float]], device: torch.device) -> Limits:
    table = torch.tensor(ranges, dtype=torch.float64, device=device).view(-1, 3)
    return Limits(*table.T.contiguous())
