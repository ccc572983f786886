"""Texts with placeholders such as ``{{depth}}`` or ``{{depth:10.3e}}``."""

import codecs
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

PLACEHOLDER = re.compile(r"\{\{([^{}:\n]+)(?::([^{}\n]*))?\}\}")
WIDEST_FORMAT = 999


def fill(text: str, values: Mapping[str, Any]) -> str:
    """In one pass, so that a value is never read as a placeholder. Spaces part a list's entries.

    >>> fill("R1 {{r}} {w} {{ c:.1e}}", {"r": "{{c}}", "c": [4700, 1]})
    'R1 {{c}} {w} 4.7e+03 1.0e+00'
    """
    return PLACEHOLDER.sub(lambda match: _written(values[match[1].strip()], match[2] or ""), text)


def _written(value: Any, form: str) -> str:
    if isinstance(value, list):
        return " ".join(_written(entry, form) for entry in value)
    if any(float(size) > WIDEST_FORMAT for size in re.findall(r"\d+", form)):
        raise ValueError(f"a format's width and precision are at most {WIDEST_FORMAT}")
    as_word = isinstance(value, bool) and not form.endswith("d")
    return format(str(value).lower() if as_word else value, form)


@dataclass(frozen=True)
class Template:
    """An input file. Its bytes stay as they are, in any encoding, but for the placeholders."""

    source: Path
    text: str
    encoding: str

    @classmethod
    def read(cls, source: Path) -> "Template":
        data = source.read_bytes()
        if b"\0" not in data:
            return cls(source, data.decode("utf-8", "surrogateescape"), "utf-8")
        big_endian = data.startswith((codecs.BOM_UTF16_BE, b"\0"))
        encoding = "utf-16-be" if big_endian else "utf-16-le"
        return cls(source, data.decode(encoding, "replace"), encoding)

    def filled(self, values: Mapping[str, Any]) -> bytes:
        return fill(self.text, values).encode(self.encoding, "surrogateescape")
