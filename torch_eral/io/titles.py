"""Finding the name that a column's title stands for. Free of torch."""

import re
import unicodedata
from collections.abc import Callable, Iterator, Mapping, Sequence

from torch_eral.arguments import brief, listed
from torch_eral.io.escaping import plain_cell
from torch_eral.io.units import is_unit

LONGEST_TITLE = 200  # characters, beyond which only the exact name matches
Wanted = Mapping[str, Sequence[str]]  # each name's other spellings

_BRACKETS = re.compile(r"\([^()]*\)|\[[^][]*\]")
# After a mere space, one letter or "min" is more often part of the name: width_b, width min.
_BEFORE_UNIT = re.compile(r"(?<=\S)(?:\s*[/,]\s*|\s+in\s+|[\s_]+(?!(?:\w|(?i:min))\b))")


def letters(text: str) -> str:
    """Text without case, spaces or punctuation."""
    return "".join(filter(str.isalnum, folded(text)))


def folded(text: str) -> str:
    """Text without case, and with single spaces."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


def without_unit(title: str) -> str:
    """
    >>> [without_unit(title) for title in ("area / cm2", "mass [kg]", "width / height")]
    ['area', 'mass', 'width / height']
    """
    return next(_unitless(title), title).strip()


def _unitless(title: str) -> Iterator[str]:
    """The title less each part that may be its unit, those at its end first."""
    spans = [match.span() for match in _BRACKETS.finditer(title)]
    ends = [match.end() for match in re.finditer(r"[^\s_:]+", title)]
    for mark in _BEFORE_UNIT.finditer(title):
        spans += [(mark.start(), end) for end in ends if is_unit(title[mark.end() : end])]
    for start, end in sorted(spans, key=lambda span: (-span[1], span[0])):
        yield title[:start] + title[end:]


def find_columns(titles: Sequence[str], wanted: Wanted) -> dict[str, int]:
    """Where each wanted name is among the titles, if it is there."""
    return Matcher(wanted).columns(titles, lambda column: f"column {column + 1}")


class Matcher:
    """Finds the wanted name that a title stands for, by ever looser comparisons."""

    def __init__(self, wanted: Wanted) -> None:
        self.names = list(wanted)
        self._indexes: list[tuple[Callable[[str], str], dict[str, set[str]]]] = []
        for key in (str.strip, folded, letters):
            index: dict[str, set[str]] = {}
            for name, others in wanted.items():
                for spelling in (name, *others):
                    for form in {key(spelling), key(plain_cell(spelling))} - {""}:
                        index.setdefault(form, set()).add(name)
            self._indexes.append((key, index))

    def match(self, title: str) -> tuple[int, set[str]]:
        """How loose the closest match is, and the names that match so."""
        indexes = self._indexes if len(title) <= LONGEST_TITLE else self._indexes[:1]
        for looseness, (key, index) in enumerate(indexes):
            if names := index.get(key(title)):
                return looseness, names
        for text in _unitless(title) if len(title) <= LONGEST_TITLE else ():
            for looseness, (key, index) in enumerate(indexes, len(indexes)):
                if names := index.get(key(text)):
                    return looseness, names
        return 0, set()

    def count(self, titles: Sequence[str]) -> int:
        return len({name for title in set(titles) for name in self.match(title)[1]})

    def columns(self, titles: Sequence[str], place: Callable[[int], str]) -> dict[str, int]:
        """``place`` says where a title is, for messages."""
        found: dict[str, tuple[int, int]] = {}
        matches = [(*self.match(title), column) for column, title in enumerate(titles)]
        for looseness, names, column in sorted(matches, key=lambda entry: entry[0]):
            names = {name for name in names if name not in found or found[name][0] == looseness}
            if len(names) > 1:
                meanings = listed(sorted(names)).replace(", ", " or ")
                raise ValueError(
                    f"{place(column)}: {brief(titles[column])} may mean {meanings}: "
                    "spell it exactly"
                )
            for name in names:
                if name in found:
                    raise ValueError(
                        f"{place(column)}: {brief(titles[column])} repeats column "
                        f"{found[name][1] + 1}: delete or rename one"
                    )
                found[name] = looseness, column
        return {name: column for name, (_, column) in found.items()}
