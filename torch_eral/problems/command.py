"""The tables ``[command]`` and ``[outputs]`` of a problem file, checked before anything runs."""

import json
import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from torch_eral.arguments import brief, nearest_name, unknown_name
from torch_eral.evaluation.program import DESIGN_FILE, ERROR_LOG, OUTPUT_LOG, Program
from torch_eral.evaluation.readings import Readings, Source
from torch_eral.evaluation.templates import PLACEHOLDER, Template, fill
from torch_eral.io.toml_file import check_keys, typed, within
from torch_eral.problems.variables import (
    Choice,
    Column,
    Integer,
    Subset,
    Variables,
    checked_names,
    columns,
    size_of,
)

PASSED_ON = ("workers", "timeout", "errors", "retries", "old_values")
KEYS = ("run", "templates", "files", "output", "folder", "keep", "context", "record", *PASSED_ON)
SHELL_WORDS = ("<", ">", ">>", "|", "&&", "2>", "2>&1")


def read_command(
    file: Mapping[str, Any], path: Path, variables: Variables, needed: Sequence[str]
) -> tuple[Program, dict[str, Any]]:
    """The program, and the options for evaluating it. It must give the ``needed`` outputs."""
    table, home = file["command"], path.parent
    with within("[command]"):
        check_keys(table, KEYS, ["run"])
        default = _inside(typed(table, "output", str)) if "output" in table else None
    sources = {}
    for name, entry in typed(file, "outputs", dict, {}).items():
        with within(f"output {name!r}"):
            sources[name] = _source(name, entry, default)
    _check_spelling(sources, needed)
    with within("[command]"):
        templates = _inputs(table, "templates", home)
        if folders := [source for source in templates.values() if source.is_dir()]:
            raise ValueError(f"the template {folders[0]} is a folder: list it under files")
        program = Program(
            command=_words(table["run"]),
            home=home,
            folder=home / Path(typed(table, "folder", str, f"{path.stem}-runs")).expanduser(),
            templates={name: Template.read(source) for name, source in templates.items()},
            files=_inputs(table, "files", home),
            parts={
                name: [column.name for column in columns(variables) if column.key == name]
                for name, variable in variables.items()
                if size_of(variable) is not None
            },
            items={
                name: range(subset.items) if isinstance(subset.items, int) else subset.items
                for name, subset in variables.items()
                if isinstance(subset, Subset)
            },
            readings=Readings(needed, sources, default),
            keep=typed(table, "keep", bool, False),
            context=checked_names("context", table["context"]) if table.get("context") else (),
            name=file.get("name"),
        )
        _check(program, variables)
        options = {key: table[key] for key in PASSED_ON if key in table}
        if "record" in table:
            options["record"] = home / Path(typed(table, "record", str)).expanduser()
    return program, options


def _words(run: Any) -> list[str]:
    if not isinstance(run, list) or not run or not all(isinstance(word, str) for word in run):
        raise TypeError(
            f'run must be a list of texts, such as ["solver", "-n", "4", "in.txt"], not '
            f"{brief(run)}: no shell splits it"
        )
    if word := next((word for word in run if word in SHELL_WORDS), None):
        raise ValueError(
            f"run holds {word!r}, but no shell reads it: standard output is kept anyway, and "
            "for pipes or several steps, run a script"
        )
    return run


def _inputs(table: Mapping[str, Any], key: str, home: Path) -> dict[str, Path]:
    """Each file's source, by its path in an evaluation's folder."""
    given = table.get(key, [])
    names = [*given.values()] if isinstance(given, dict) else given
    if not isinstance(names, list) or not all(isinstance(name, str) for name in names):
        raise TypeError(
            f'{key} must be a list such as ["in.txt"], or a table from the names that they get '
            f'to the files, such as {{ "in.txt" = "model/in.tpl" }}, not {brief(given)}'
        )
    inputs = {}
    for target, name in zip(given, names, strict=True):
        source = home / Path(name).expanduser()
        if not source.exists():
            beside = sorted(os.listdir(source.parent)) if source.parent.is_dir() else []
            raise ValueError(f"{key}: {unknown_name(f'file in {source.parent}:', name, beside)}")
        if isinstance(given, list) and (source != home / name or _leaves(name)):
            target = source.name
        inputs[_inside(target)] = source
    return inputs


def _leaves(name: str) -> bool:
    return Path(name).is_absolute() or ".." in Path(name).parts


def _inside(name: str) -> str:
    if _leaves(name) or not Path(name).parts:
        raise ValueError(
            f"{name!r} is not within an evaluation's own folder: give a relative path without .."
        )
    return os.path.normpath(name)


def _source(name: str, entry: Any, default: str | None) -> Source:
    if not isinstance(entry, dict):
        raise TypeError(
            f"{brief(entry)} is no table: write {{ pattern = 'mass = (\\S+)' }} or "
            '{ json = "results.mass" }'
        )
    check_keys(entry, ("pattern", "all", "json", "file"))
    file = _inside(typed(entry, "file", str)) if "file" in entry else default
    if "pattern" not in entry:
        if "all" in entry:
            raise ValueError("all goes with a pattern: a list in JSON is read whole without it")
        return Source(file, typed(entry, "json", str, name))
    if "json" in entry:
        raise ValueError("both pattern and json are given: keep one")
    try:
        pattern = re.compile(typed(entry, "pattern", str), re.MULTILINE)
    except (re.error, OverflowError, RecursionError) as error:
        raise ValueError(f"the pattern is not a regular expression: {error}") from None
    if pattern.groups != 1:
        raise ValueError(
            f"the pattern has {pattern.groups} groups: put brackets round the number alone, as "
            r"in 'mass = (\S+)', and write \( for a bracket in the text"
        )
    return Source(file, name, pattern, typed(entry, "all", bool, False))


def _check_spelling(sources: Mapping[str, Source], needed: Sequence[str]) -> None:
    """A slip in an output's name would pass for one more output to keep."""
    unlisted = [name for name in needed if name not in sources]
    for name in sources:
        if name not in needed and (near := nearest_name(name, unlisted, cutoff=0.75)):
            raise ValueError(
                f"output {name!r} is no objective or constraint. Did you mean {near!r}? If both "
                f"are meant, add {near} = {{ json = {json.dumps(near)} }}"
            )


def _check(program: Program, variables: Variables) -> None:
    for name in (DESIGN_FILE, OUTPUT_LOG, ERROR_LOG):
        if name in program.templates or name in program.files:
            raise ValueError(f"every evaluation writes its own {name}: give that file another name")
    for source in program.files.values():
        if program.folder.resolve().is_relative_to(source.resolve()):
            raise ValueError(f"files holds {source}, and so the evaluations: list what is in it")
    texts = [("run", word) for word in program.command]
    for template in program.templates.values():
        if not PLACEHOLDER.search(template.text):
            raise ValueError(
                f"the template {template.source.name} has no placeholder such as "
                f"{{{{{next(iter(variables), 'name')}}}}}: add them, or list it under files"
            )
        texts.append((template.source.name, template.text))
    values = program.values(_examples(program, variables))
    for place, text in texts:
        for number, line in enumerate(text.split("\n"), 1):
            for match in PLACEHOLDER.finditer(line):
                name = match[1].strip()
                with within(f"{place}{f', line {number}' * (place != 'run')}, {match[0]}"):
                    if name in values:
                        fill(match[0], values)
                    elif name not in program.context:
                        raise unknown_name("placeholder", name, [*values, *program.context])


def _examples(program: Program, variables: Variables) -> dict[str, Any]:
    """A value of each variable's type, on which to try the placeholders' formats."""
    examples = {column.name: _example(column) for column in columns(variables)}
    examples |= {name: [examples[part] for part in parts] for name, parts in program.parts.items()}
    return examples | {name: list(items) for name, items in program.items.items()}


def _example(column: Column) -> Any:
    if isinstance(column.variable, Choice):
        return column.variable.values[0]
    return 0 if isinstance(column.variable, Integer) else 0.0
