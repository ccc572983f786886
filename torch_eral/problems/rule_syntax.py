"""Reading the text of a rule into conditions on the columns of a design.

    rule        = "if" either "then" rule | either
    either      = both {"or" both}
    both        = negation {"and" negation}
    negation    = "not" negation | comparison
    comparison  = sum {("<=" | ">=" | "<" | ">" | "==" | "!=") sum} | sum ["not"] "in" list
    sum         = product {("+" | "-") product}
    product     = operand {("*" | "/") operand}
    operand     = number | list | name ["[" index "]"] | "sum(" sum ")" | "(" rule ")" | "-" operand

There is no list of tokens, since a name may hold spaces, brackets or signs: where an operand is
due, the longest name that stands there is taken.
"""

import math
import re
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from torch_eral.arguments import brief, plain, unknown_name
from torch_eral.io.titles import LONGEST_TITLE, without_unit
from torch_eral.problems.designs import choice_index
from torch_eral.problems.variables import (
    Choice,
    Permutation,
    Variables,
    columns,
    part_names,
    places,
)

DEEPEST = 40  # brackets within brackets
MOST_TERMS = 1_000_000  # that reading one rule may handle

_NUMBER = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?|(?i:true|false)\b")
_QUOTED = re.compile(r"""`(?:[^`]|``)*`|'(?:[^']|'')*'|"(?:[^"]|"")*\"""")
_INDEX = re.compile(r"(-?[0-9]{1,9})?\s*(?:(:)\s*(-?[0-9]{1,9})?\s*)?(?=\])")
_WORDS = re.compile(r"\w+(?: (?!(?:and|or|in|not|then)\b)\w+)*")
_SIGNS = {"<=": "<=", ">=": ">=", "==": "==", "!=": "!=", "≤": "<=", "≥": ">=", "≠": "!="}
_SIGNS |= {"<": "<", ">": ">", "=": "=="}
_EXAMPLE = "as in 'width + 2 * wall <= 40'"


class Relation(NamedTuple):
    """``lower <= Σ terms[j] x[j] <= upper``. If ``strict``, one side is open and the other is <."""

    terms: dict[int, float]
    lower: float
    upper: float
    strict: bool = False


class Among(NamedTuple):
    """The column, a choice without order, holds one of these indices, or if not ``wanted`` none."""

    column: int
    indices: frozenset[int]
    wanted: bool = True


class Junction(NamedTuple):
    """All the parts hold if ``every``, and else at least one."""

    every: bool
    parts: list["Condition"]


Condition = Relation | Among | Junction


class _Expression(NamedTuple):
    terms: dict[int, float]
    constant: float = 0.0


class _Category(NamedTuple):
    column: int


_Array = list[_Expression]  # a single value is an array of one
_Value = Condition | _Category | _Array


def forbidding(combination: Mapping[Any, Any]) -> str:
    """The text of the rule that forbids a combination of values.

    >>> forbidding({"solvent": "water", "base": ["NaH", "n-BuLi"]})
    "not (solvent == water and base in [NaH, 'n-BuLi'])"
    """
    parts = [
        f"{_written(name)} in [{', '.join(map(_written, values))}]"
        if isinstance(values, list | tuple)
        else f"{_written(name)} == {_written(values)}"
        for name, values in zip(combination, map(plain, combination.values()), strict=True)
    ]
    return f"not ({' and '.join(parts)})"


def _written(value: object) -> str:
    if not isinstance(value, str) or value.isidentifier():
        return str(value)
    return "'" + value.replace("'", "''") + "'"


def _joined(every: bool, parts: Iterable[Condition]) -> Condition:
    flat: list[Condition] = []
    for part in parts:
        flat += part.parts if isinstance(part, Junction) and part.every == every else [part]
    return flat[0] if len(flat) == 1 else Junction(every, flat)


def _negated(condition: Condition) -> Condition:
    if isinstance(condition, Junction):
        return _joined(not condition.every, map(_negated, condition.parts))
    if isinstance(condition, Among):
        return condition._replace(wanted=not condition.wanted)
    terms, lower, upper, strict = condition
    below = [Relation(terms, -math.inf, lower, not strict)] if lower > -math.inf else []
    above = [Relation(terms, upper, math.inf, not strict)] if upper < math.inf else []
    return _joined(False, below + above)


class Parser:
    """Reads rules on these variables."""

    def __init__(self, variables: Variables) -> None:
        self._variables, self._columns = variables, columns(variables)
        self._names = {column.name: range(i, i + 1) for i, column in enumerate(self._columns)}
        for (key, variable), at in zip(variables.items(), places(variables), strict=True):
            if isinstance(at, slice):
                self._names[key] = range(at.start, at.stop)
                for i, part in enumerate(part_names(variable) or (), at.start):
                    self._names.setdefault(f"{key}.{part}", range(i, i + 1))
        bare = {name: without_unit(name) for name in self._names if len(name) <= LONGEST_TITLE}
        uses = Counter(bare.values())
        for name, alias in bare.items():
            if alias and uses[alias] == 1:
                self._names.setdefault(alias, self._names[name])
        self._lengths = _lengths(self._names)

    def conditions(self, text: str) -> list[Condition]:
        """What must all hold for the rule to be met."""
        self._text, self._at, self._depth, self._handled = text, 0, 0, 0
        self._advance(0)
        try:
            value = self._rule()
            if self._at < len(text):
                raise self._expected("a sign such as +, * or <=")
            whole = self._condition(value)
        except ValueError as error:
            raise ValueError(f"rule {brief(text)}: {error}") from None
        return whole.parts if isinstance(whole, Junction) and whole.every else [whole]

    def _rule(self) -> _Value:
        if not self._take_keyword("if"):
            return self._either()
        premise = self._condition(self._either())
        self._need("then")
        return _joined(False, [_negated(premise), self._condition(self._nested(self._rule))])

    def _either(self) -> _Value:
        parts = [self._both()]
        while self._take("or"):
            parts.append(self._both())
        return parts[0] if len(parts) == 1 else _joined(False, map(self._condition, parts))

    def _both(self) -> _Value:
        parts = [self._negation()]
        while self._take("and"):
            parts.append(self._negation())
        return parts[0] if len(parts) == 1 else _joined(True, map(self._condition, parts))

    def _negation(self) -> _Value:
        if self._take_keyword("not"):
            return _negated(self._condition(self._nested(self._negation)))
        return self._comparison()

    def _comparison(self) -> _Value:
        left = self._sum()
        if word := self._take("in", "not"):
            if word == "not":
                self._need("in")
            return self._membership(left) if word == "in" else _negated(self._membership(left))
        if isinstance(left, _Category) and (sign := self._take("==", "=", "!=", "≠")):
            same = self._same_category(left.column)
            return same if _SIGNS[sign] == "==" else _negated(same)
        links: list[list[Condition]] = []
        while sign := self._take(*_SIGNS):
            right = self._sum()
            links.append([self._compared(*pair, _SIGNS[sign]) for pair in self._pairs(left, right)])
            left = right
        if len(links) == 2 and len(links[0]) == len(links[1]):
            links = [_as_range(*pair) for pair in zip(*links, strict=True)]
        return _joined(True, (part for link in links for part in link)) if links else left

    def _sum(self) -> _Value:
        total = self._product()
        while sign := self._take("+", "-", "−"):
            pairs = self._pairs(total, self._product())
            total = [_added(a, b, 1.0 if sign == "+" else -1.0) for a, b in pairs]
        return total

    def _product(self) -> _Value:
        total = self._operand()
        while sign := self._take("*", "×", "/"):
            if sign == "*" and self._take("*"):
                raise ValueError("a power is not linear: make it an output with a limit")
            pairs = self._pairs(total, self._operand())
            total = [_divided(a, b) if sign == "/" else _multiplied(a, b) for a, b in pairs]
        return total

    def _operand(self) -> _Value:
        name = self._longest(self._names, self._lengths)
        number = _NUMBER.match(self._text, self._at)
        if number and len(number[0]) >= len(name):
            if number[0] == name:
                raise ValueError(f"{name} is both a number and a name: write `{name}` or {name}.0")
            self._advance(len(number[0]))
            truth = {"true": 1.0, "false": 0.0}.get(number[0].lower())
            return [_Expression({}, float(number[0]) if truth is None else truth)]
        if len(name) <= len("sum") and self._take("sum(", "sum ("):
            return self._summed()
        if name:
            self._advance(len(name))
            return self._variable(name)
        if (quoted := self._quoted()) is not None:
            return self._variable(quoted)
        if sign := self._take("-", "−", "+"):
            operand = self._array(self._nested(self._operand))
            return [_scaled(entry, 1.0 if sign == "+" else -1.0) for entry in operand]
        if self._take("("):
            value = self._nested(self._rule)
            self._need(")")
            return value
        if self._take("["):
            return self._list("]")
        if words := _WORDS.match(self._text, self._at):
            if self._text.startswith("(", words.end()):
                raise ValueError(f"{brief(words[0])} is not known: the only function is sum")
            return self._variable(words[0])
        raise self._expected("a variable or a number")

    def _variable(self, name: str) -> _Value:
        if name not in self._names:
            raise unknown_name("variable", name, self._names)
        found = self._names[name]
        key = self._columns[found[0]].key
        if isinstance(self._variables[key], Permutation):
            raise ValueError(f"{key!r} is an order, on which there are no rules: limit an output")
        if self._take("["):
            found = self._indexed(name, found)
        if self._columns[found[0]].labels is not None:
            return _Category(found[0])
        return self._array([_Expression({column: 1.0}) for column in found])

    def _indexed(self, name: str, found: range) -> range:
        index = _INDEX.match(self._text, self._at)
        if not (index and index[0]):
            raise self._expected("an index such as 0, or a slice such as 1:12")
        self._advance(len(index[0]) + 1)
        start, stop = (None if end is None else int(end) for end in (index[1], index[3]))
        if not index[2] and start is not None:
            stop = start + 1 or None
        if max(abs(start or 0), abs(stop or 0)) > len(found) or not found[start:stop]:
            raise ValueError(
                f"{name}[{index[0]}] is not within its {len(found)} entries, which count from 0"
            )
        return found[start:stop]

    def _summed(self) -> _Array:
        terms: dict[int, float] = {}
        entries = self._list(")")
        for entry in entries:
            for column, coefficient in entry.terms.items():
                terms[column] = terms.get(column, 0.0) + coefficient
        return [_Expression(terms, sum(entry.constant for entry in entries))]

    def _list(self, closing: str) -> _Array:
        entries = self._array(self._nested(self._sum))
        while self._take(","):
            entries += self._array(self._nested(self._sum))
        self._need(closing)
        return entries

    def _membership(self, left: _Value) -> Condition:
        closing = {"[": "]", "(": ")", "{": "}"}[self._need("[", "(", "{")]
        if not isinstance(left, _Category):
            values = self._list(closing)
            options = [[self._pairs([a], [b])[0] for b in values] for a in self._array(left)]
            matches = ([self._compared(a, b, "==") for a, b in pairs] for pairs in options)
            return _joined(True, (_joined(False, match) for match in matches))
        indices = {self._label(left.column)}
        while self._take(","):
            indices.add(self._label(left.column))
        self._need(closing)
        return Among(left.column, frozenset(indices))

    def _same_category(self, column: int) -> Condition:
        """What follows is one of the column's values, or another such column."""
        labels = self._labels(column)
        if len(self._longest(self._names, self._lengths)) <= len(self._longest(labels)):
            return Among(column, frozenset([self._label(column)]))
        other = self._operand()
        theirs = self._labels(other.column) if isinstance(other, _Category) else {}
        if not isinstance(other, _Category) or not labels.keys() & theirs:
            raise ValueError(f"{self._columns[column].name!r} has no value in common with that")
        sides = ((column, labels), (other.column, theirs))
        both = (
            [Among(at, frozenset([own[v]])) for at, own in sides] for v in labels if v in theirs
        )
        return _joined(False, (_joined(True, pair) for pair in both))

    def _label(self, column: int) -> int:
        name, labels = self._columns[column].name, self._labels(column)
        if label := self._longest(labels):
            self._advance(len(label))
            return labels[label]
        if (text := self._quoted()) is None:
            if not (words := _WORDS.match(self._text, self._at)):
                raise self._expected(f"a value of {name!r}")
            self._advance(len(text := words[0]))
        return choice_index(f"variable {name!r}", self._columns[column].labels or (), text)

    def _labels(self, column: int) -> dict[str, int]:
        return {str(label): i for i, label in enumerate(self._columns[column].labels or ())}

    def _compared(self, left: _Expression, right: _Expression, sign: str) -> Condition:
        if not left.terms:  # so that "10 <= a" has the value of a
            left, right, sign = right, left, sign.translate(str.maketrans("<>", "><"))
        terms, constant = _added(left, right, -1.0)
        terms, limit = {j: c for j, c in terms.items() if c}, 0.0 - constant
        if not terms:
            raise ValueError(f"it compares no variable, {_EXAMPLE}")
        sizes = [c * max(-self._columns[j].lower, self._columns[j].upper) for j, c in terms.items()]
        if not all(abs(size) < 1e150 for size in (limit, *sizes, *terms.values())):
            raise ValueError("its numbers are too large: rescale them")
        if sign[0] == "<":
            return Relation(terms, -math.inf, limit, sign == "<")
        if sign[0] == ">":
            return Relation(terms, limit, math.inf, sign == ">")
        column = self._columns[next(iter(terms))]
        alone = list(terms.values()) == [1] and not left.constant
        if alone and isinstance(column.variable, Choice) and limit not in column.variable.values:
            values = brief(column.variable.values)
            raise ValueError(f"{column.name!r} is never {limit:.12g}: choose from {values}")
        equal = Relation(terms, limit, limit)
        return equal if sign == "==" else _negated(equal)

    def _condition(self, value: _Value) -> Condition:
        if isinstance(value, Condition):
            return value
        if isinstance(value, list) and len(value) == 1 and not value[0].constant:
            for column in value[0].terms if list(value[0].terms.values()) == [1] else ():
                kind = self._columns[column].variable
                if isinstance(kind, Choice) and all(isinstance(v, bool) for v in kind.values):
                    return Relation({column: 1.0}, 0.5, math.inf)
        raise ValueError(f"a comparison is missing, {_EXAMPLE}")

    def _array(self, value: _Value) -> _Array:
        if isinstance(value, _Category):
            name = self._columns[value.column].name
            raise ValueError(f"{name!r} is no number: follow it by ==, != or in, and its values")
        if not isinstance(value, list):
            raise ValueError("a comparison stands where a number is due: join them by and or or")
        self._handled += sum(len(entry.terms) + 1 for entry in value)
        if self._handled > MOST_TERMS:
            raise ValueError("it is too long: use sum(), or split it into several rules")
        return value

    def _pairs(self, left: _Value, right: _Value) -> list[tuple[_Expression, _Expression]]:
        """Entry by entry, where a single value goes with each entry of an array."""
        a, b = self._array(left), self._array(right)
        if len(a) != len(b):
            if min(len(a), len(b)) > 1:
                raise ValueError(f"arrays of {len(a)} and {len(b)} entries meet: slice the longer")
            a, b = (self._array(a * len(b)), b) if len(a) == 1 else (a, self._array(b * len(a)))
        return list(zip(a, b, strict=True))

    def _nested(self, read: Any) -> _Value:
        self._depth += 1
        if self._depth > DEEPEST:
            raise ValueError("it is nested too deeply: split it into several rules")
        value: _Value = read()
        self._depth -= 1
        return value

    def _advance(self, length: int) -> None:
        self._at += length
        while self._text[self._at : self._at + 1].isspace():
            self._at += 1

    def _ends_word(self, length: int) -> bool:
        return not re.fullmatch(r"\w\w", self._text[self._at + length - 1 : self._at + length + 1])

    def _longest(self, known: Collection[str], lengths: Sequence[int] = ()) -> str:
        """The longest of these texts that stands here, or nothing."""
        for length in lengths or _lengths(known):
            text = self._text[self._at : self._at + length]
            if len(text) == length and text in known and self._ends_word(length):
                return text
        return ""

    def _take(self, *options: str) -> str:
        """Pass over the first of these signs or words that stands here, and return it."""
        for option in options:
            here = self._text[self._at : self._at + len(option)]
            if here.lower() == option and self._ends_word(len(option)):
                self._advance(len(option))
                return option
        return ""

    def _take_keyword(self, word: str) -> bool:
        """`_take`, unless a name begins so."""
        return len(self._longest(self._names, self._lengths)) < len(word) and bool(self._take(word))

    def _need(self, *options: str) -> str:
        if not (found := self._take(*options)):
            raise self._expected(repr(options[0]))
        return found

    def _quoted(self) -> str | None:
        if not (found := _QUOTED.match(self._text, self._at)):
            return None
        self._advance(len(found[0]))
        return found[0][1:-1].replace(found[0][0] * 2, found[0][0])

    def _expected(self, what: str) -> ValueError:
        rest = self._text[self._at :]
        return ValueError(f"{what} is due {f'before {brief(rest)}' if rest else 'at the end'}")


def _lengths(texts: Iterable[str]) -> list[int]:
    return sorted({len(text) for text in texts} - {0}, reverse=True)


def _as_range(first: Condition, second: Condition) -> list[Condition]:
    """The two halves of ``10 <= a <= 20`` as one comparison, and any others as they are."""
    if not (isinstance(first, Relation) and isinstance(second, Relation)):
        return [first, second]
    lower, upper = max(first.lower, second.lower), min(first.upper, second.upper)
    if first.terms != second.terms or first.strict or second.strict or lower > upper:
        return [first, second]
    return [Relation(first.terms, lower, upper)]


def _scaled(value: _Expression, factor: float) -> _Expression:
    return _Expression({j: c * factor for j, c in value.terms.items()}, value.constant * factor)


def _added(a: _Expression, b: _Expression, sign: float) -> _Expression:
    sums = {j: a.terms.get(j, 0.0) + sign * c for j, c in b.terms.items()}
    return _Expression(a.terms | sums, a.constant + sign * b.constant)


def _multiplied(a: _Expression, b: _Expression) -> _Expression:
    if a.terms and b.terms:
        raise ValueError("a product of variables is not linear: make it an output with a limit")
    return _scaled(a, b.constant) if a.terms else _scaled(b, a.constant)


def _divided(a: _Expression, b: _Expression) -> _Expression:
    if b.terms:
        raise ValueError("a ratio is not linear: write 'a <= 2 * b' for 'a / b <= 2'")
    if not b.constant:
        raise ValueError("it divides by 0")
    return _Expression({j: c / b.constant for j, c in a.terms.items()}, a.constant / b.constant)
