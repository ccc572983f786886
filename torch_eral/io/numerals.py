"""Numbers as people and spreadsheets write them. Free of torch."""

import re
from collections.abc import Mapping
from functools import lru_cache

LONGEST_NUMBER = 400  # characters; the largest float, written out, has 309 digits
_TYPOGRAPHY = str.maketrans("−–－＋．，’\u00a0\u202f\u2009", "---+.,'   ")
# Spreadsheets save a cell as they show it.
_CURRENCY = re.compile(r"^([+-]?)[$€£¥₹₩] *| *[$€£¥₹₩]$")


def _pattern(decimal: str, groupers: str) -> re.Pattern[str]:
    grouped = rf"(?!0)\d{{1,3}}(?P<group>[{groupers}])\d{{3}}(?:(?P=group)\d{{3}})*"
    digits = rf"(?:\d+(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][+-]?\d+)?"
    return re.compile(rf"[+-]?(?:{digits}|{grouped}(?:[{decimal}]\d*)?)")


# The usual case, for speed. Three decimals might be thousands.
_PLAIN = re.compile(r"-?\d+(\.(?:\d\d?|\d{4,}))?")
_FORMS = {".": _pattern(".", ", '"), ",": _pattern(",", ". '")}


@lru_cache(maxsize=4096)  # a column often repeats a few values
def readings(text: str) -> Mapping[str, float]:
    """The value of ``text`` under each decimal mark with which it is a number.

    >>> readings("1.234,5"), readings("1,234"), readings("5 kg")
    ({',': 1234.5}, {'.': 1234.0, ',': 1.234}, {})
    """
    if len(text) > LONGEST_NUMBER:
        return {}
    if plain := _PLAIN.fullmatch(text):
        return dict.fromkeys("." if plain[1] else ".,", float(text))
    text, values = _CURRENCY.sub(r"\1", text.translate(_TYPOGRAPHY).strip(), count=1), {}
    for mark, form in _FORMS.items():
        if match := form.fullmatch(text):
            digits = text.replace(match["group"], "") if match["group"] else text
            values[mark] = float(digits.replace(mark, "."))
    return values
