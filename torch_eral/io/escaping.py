"""Users' text, made safe for spreadsheets and plots. Free of torch and matplotlib."""


def plain_label(text: str) -> str:
    r"""Text that matplotlib draws as it is, on one line, instead of reading it as mathematics.

    >>> print(plain_label("cost $_$"))
    cost \$_\$
    """
    return " ".join(text.split()).replace("$", r"\$")


def plain_cell(text: str) -> str:
    """Text that a spreadsheet shows instead of running it as a formula.

    >>> print(plain_cell("=SUM(A1)"), plain_cell("mass"))
    '=SUM(A1) mass
    """
    risky = text.startswith(("\t", "\r")) or text.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{text}" if risky else text


def original_text(cell: str) -> str:
    """Without the apostrophe that `plain_cell` put before it.

    >>> print(original_text("'=SUM(A1)"), original_text("'tis"))
    =SUM(A1) 'tis
    """
    return cell[1:] if cell.startswith("'") and plain_cell(cell[1:]) == cell else cell


def distinct_name(name: str, suffix: str, taken: list[str]) -> str:
    """``name``, suffixed until it differs from the taken ones by more than letter case.

    >>> distinct_name("seed", "_", ["Seed", "seed_"])
    'seed__'
    """
    folded = {other.strip().casefold() for other in taken}
    while name.strip().casefold() in folded:
        name += suffix
    return name
