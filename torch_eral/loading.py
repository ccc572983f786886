"""Problems named in text: a built-in one, a problem file, or ``model.py:name``."""

import ast
import hashlib
import importlib.util
import inspect
import sys
from contextlib import suppress
from pathlib import Path
from types import ModuleType

from torch_eral.arguments import unknown_name
from torch_eral.benchmarks.registry import get_problem
from torch_eral.io.files import FilePath
from torch_eral.problems.problem import Problem

_MODULE_PREFIX = "torch_eral_model_"


def load_problem(
    spec: str, *, n_obj: int | None = None, n_var: int | None = None, base: FilePath | None = None
) -> Problem:
    """A built-in problem by name, or the one that ``problem.toml`` or ``model.py:name`` gives.

    ``name`` is a `Problem`, or a function without arguments that returns one. The path is
    relative to ``base``, by default the working folder. The file is run as a module, and what
    it raises is passed on. Its folder joins ``sys.path``, so it can import its neighbours.
    """
    file, colon, name = spec.rpartition(":")
    if spec.endswith(".py") or (colon and not name):
        raise ValueError(f"{spec} does not name a problem: write {spec.rstrip(':')}:NAME")
    if spec.lower().endswith(".toml"):
        problem = Problem.from_file(Path(base or "") / Path(spec).expanduser())
    elif colon:
        problem = _problem_in(_run_file(Path(base or "") / Path(file).expanduser()), file, name)
    else:
        return get_problem(spec, n_obj=n_obj, n_var=n_var)
    for size, asked in (("n_obj", n_obj), ("n_var", n_var)):
        if asked is not None and asked != getattr(problem, size):
            raise ValueError(
                f"{spec} has {size}={getattr(problem, size)}, not {asked}: "
                f"leave {size} out, since it only sizes the built-in problems"
            )
    return problem


def model_file_of(function: str, line: int) -> str | None:
    """The model file, latest first, in which a function of that name spans that line."""
    for name, module in reversed(list(sys.modules.items())):
        if name.startswith(_MODULE_PREFIX):
            with suppress(OSError, SyntaxError):
                for node in ast.walk(ast.parse(inspect.getsource(module))):
                    if (
                        isinstance(node, ast.FunctionDef | ast.Lambda)
                        and getattr(node, "name", "<lambda>") == function
                        and node.lineno <= line <= (node.end_lineno or line)
                    ):
                        return module.__file__
    return None


def _run_file(path: Path) -> ModuleType:
    if not path.is_file():
        raise ValueError(f"there is no file {path}: name the problem as path/to/model.py:NAME")
    path = path.resolve()
    # A name of its own, so that a model called random.py does not replace that module.
    name = f"{_MODULE_PREFIX}{hashlib.sha256(bytes(path)).hexdigest()[:12]}"
    spec = importlib.util.spec_from_file_location(name, path)
    if spec is None or path.suffix != ".py":
        raise ValueError(f"{path} is not a Python file: name the problem as model.py:NAME")
    # Compiled here, as a script is: cached bytecode misses an edit made within the same second.
    code = compile(path.read_bytes(), path, "exec", dont_inherit=True)
    if str(path.parent) not in sys.path:
        sys.path.insert(0, str(path.parent))
    module = sys.modules[name] = importlib.util.module_from_spec(spec)  # dataclasses look it up
    # Worker processes cannot import it by that name, so its functions travel by value.
    for pickler in ("cloudpickle", "joblib.externals.cloudpickle"):  # the model may use joblib
        with suppress(ImportError):
            importlib.import_module(pickler).register_pickle_by_value(module)
    exec(code, vars(module))
    return module


def _problem_in(module: ModuleType, file: str, name: str) -> Problem:
    if name not in vars(module):
        offered = [
            key
            for key, value in vars(module).items()
            if isinstance(value, Problem)
            or (getattr(value, "__module__", "") == module.__name__ and _is_factory(value))
        ]
        if not offered:
            raise ValueError(f"{file} has no {name!r}: define {name} = torch_eral.Problem(...)")
        raise unknown_name(f"problem in {file}:", name, offered)
    found = getattr(module, name)
    problem = found() if _is_factory(found) else found
    if not isinstance(problem, Problem):
        what = "returns" if _is_factory(found) else "is"
        raise TypeError(
            f"{file}:{name} {what} a {type(problem).__name__}: name a torch_eral.Problem, "
            "or a function without arguments that returns one"
        )
    return problem


def _is_factory(value: object) -> bool:
    if not callable(value) or hasattr(value, "forward"):
        return False
    try:
        inspect.signature(value).bind()
    except (TypeError, ValueError):
        return False
    return True
