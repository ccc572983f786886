"""Text as people and spreadsheets save it, and the rows that it holds. Free of torch."""

import codecs
import csv
import re
from collections.abc import Iterator, Sequence
from functools import partial

from torch_eral.arguments.limits import check_table_size
from torch_eral.io.table import RawTable, Row
from torch_eral.io.titles import folded

# UTF-32 comes first, since its mark begins with that of UTF-16.
BYTE_ORDER_MARKS = (
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
)
CODE_PAGES = (
    *("cp1252", "utf-8", "cp1250", "cp1251", "cp1253", "cp1254", "cp1257", "cp850", "mac_roman"),
    *("gbk", "cp932", "cp949", "cp950"),
)
SAMPLE = 100_000  # bytes, from which the encoding is told
_LINE = re.compile(r"[^\r\n]+(?:\r\n?|\n)?|\r\n?|\n")


def text_tables(source: str, data: bytes, names: Sequence[str], separators: str) -> list[RawTable]:
    """The text cut at each of the separators, or at the one that it declares."""
    text = decoded(data, names)
    if declared := re.match(r'"?sep=([^\r\n"])"?[,;\t]*[\r\n]', text, re.IGNORECASE):
        separators = declared[1]
    lines = max(text.count("\n"), text.count("\r"))
    check_table_size(source, lines, lines + max(map(text.count, separators)))
    cuts = {separator: partial(_rows, source, text, separator) for separator in separators}
    return [
        RawTable(source, separator, partial(rows, strict=False), partial(rows, strict=True))
        for separator, rows in cuts.items()
    ]


def decoded(data: bytes, names: Sequence[str] = ()) -> str:
    """The text, in the encoding that it marks or else in one that spells the names."""
    return _decoded(data, names).replace("\0", "").lstrip("\ufeff").rstrip("\x1a")


def _decoded(data: bytes, names: Sequence[str]) -> str:
    for marks, encoding in BYTE_ORDER_MARKS:
        if data.startswith(marks):
            return data.decode(encoding, "replace")
    start = data[:SAMPLE]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4:
        return data.decode("utf-16-le" if odd > even else "utf-16-be", "replace")
    try:
        return data.decode()
    except UnicodeDecodeError:
        data = data.removeprefix(codecs.BOM_UTF8)

    # Digits are the same in every code page, so the right one is that which spells the names.
    def names_spelt(encoding: str) -> int:
        text = folded(start.decode(encoding, "replace"))
        return sum(word in text for word in foreign)

    foreign = {w for name in names for w in re.findall(r"[^\x00-\x7f]+", folded(name))}
    return data.decode(max(CODE_PAGES, key=names_spelt), "replace")


def _rows(source: str, text: str, separator: str, *, strict: bool) -> Iterator[Row]:
    """The rows that hold something."""
    lines = (match[0] for match in _LINE.finditer(text))
    if separator == " ":  # as NumPy writes and reads it
        lines = (" ".join(line.partition("#")[0].split()) for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)
    line = 1
    try:
        for cells in reader:
            if any(map(str.strip, cells)):
                yield Row(line, cells)
            line = reader.line_num + 1
    except csv.Error as error:
        if strict:
            raise ValueError(
                f"{source}, line {line} is not valid CSV ({error}): check its quotation marks"
            ) from error
