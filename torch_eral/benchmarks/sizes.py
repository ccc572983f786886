"""The check of a problem's number of variables."""

from torch_eral.arguments import OptionError


def variable_count(name: str, n_obj: int, n_var: int | None, *, default: int, least: int) -> int:
    if n_var is None:
        return default
    if n_var < least:
        raise OptionError(
            f"`n_var`={n_var} is too few for {name} with {n_obj} objectives: "
            f"give at least {least}, or leave it out for {default}"
        )
    return n_var
