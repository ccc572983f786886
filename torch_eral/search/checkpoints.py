"""The file format of a search's progress.

Version 2 added the gaps of the history with their yardstick, the variables' kinds, and the shapes
of the algorithm's state. It also gave `focused-eral` a new state.
Version 3 added each design's constrained outputs, and the Newton steps of `focused-eral`.
"""

import re
from typing import Any

import torch
from torch import Tensor

from torch_eral.algorithms.base import Algorithm, Search
from torch_eral.algorithms.focused.algorithm import FocusedERAL
from torch_eral.algorithms.focused.state import State
from torch_eral.algorithms.newton import passes
from torch_eral.algorithms.newton.rays import Target
from torch_eral.algorithms.newton.state import Newton, empty_front, empty_pass, idle_lanes
from torch_eral.devices import DTYPES, dtype_name
from torch_eral.io import archives
from torch_eral.io.archives import DamageError, Layout
from torch_eral.io.files import FilePath
from torch_eral.ops.history import Yardstick
from torch_eral.ops.population import Population, join
from torch_eral.ops.violations import OutputsSeen
from torch_eral.search.progress import HistoryPoint, Progress

KIND, VERSION = "checkpoint", 3
Tensors = dict[str, Tensor]

# The dtype and axes of each array, by the first pattern that its name matches. "x" is the dtype
# of the designs, and an axis M is shared only within one population.
_ARRAYS = {
    r"designs|state\.population\.x": ("x", "B N n"),
    r"state\.population\.f": ("float64", "B N k"),
    r"state\.population\.violation": ("float64", "B N"),
    r"state\.population\.outputs": ("float64", "B N m"),
    r"failures": ("int64", "B"),
    r"history\.\d+\.generation": ("int64", ""),
    r"history\.\d+\.(best|worst)|yardstick\.unit": ("float64", "B k"),
    r"history\.\d+\.gaps": ("float64", "B 3"),
    r"yardstick\.points": ("float64", "B 2 k"),
    r"state\..*\.x": ("x", "B M n"),
    r"state\..*\.f": ("float64", "B M k"),
    r"state\..*\.violation": ("float64", "B M"),
    r"state\..*\.outputs": ("float64", "B M m"),
    r"seen\.(scale|nearest|excess)": ("float64", "B m"),
}
# The rest of the algorithms' states, which version 1 did not describe in its header.
_VERSION_1_ARRAYS = {
    r"state\.(aim\.weights|weights|frame\.extremes)": ("float64", "B * k"),
    r"state\.directions": ("float64", "* k"),
    r"state\.standing": ("float64", "B N"),
    r"state\.scenario": ("int64", "B"),
    r"state\.neighbours": ("int64", "N *"),
    r"state\.stretch": ("x", "B"),
    r"state\..*": ("float64", "B k"),
}


def write(path: FilePath, header: dict[str, Any], progress: Progress) -> None:
    tensors = archives.flatten(progress.state, "state")
    position = {
        "generation": progress.generation,
        "begun": progress.state is not None,
        "asked": progress.asked,
        "state": {name: [dtype_name(t.dtype), list(t.shape)] for name, t in tensors.items()},
    }
    for name in ("designs", "failures", "history", "yardstick", "seen"):
        tensors |= archives.flatten(getattr(progress, name), name)
    archives.write_archive(path, KIND, VERSION, header | position, tensors)


def read(path: FilePath) -> tuple[dict[str, Any], Tensors]:
    return archives.read_archive(path, KIND, VERSION, _check_layout)


def progress(
    path: FilePath,
    header: dict[str, Any],
    tensors: Tensors,
    algorithm: Algorithm[Any],
    search: Search,
) -> Progress:
    try:
        if header["begun"] and header["version"] < 3 and search.limits is not None:
            tensors = tensors | _unknown_outputs(tensors, len(search.limits.lower))
        state = _state(header, tensors, algorithm, search) if header["begun"] else None
        return Progress(
            header["generation"],
            state,
            tensors.get("designs"),
            header["asked"],
            tensors["failures"],
            archives.unflatten(tuple[HistoryPoint, ...], "history", tensors),
            archives.unflatten(Yardstick | None, "yardstick", tensors),
            archives.unflatten(OutputsSeen | None, "seen", tensors),
        )
    except KeyError as error:
        raise archives.damaged(path, KIND, f"{error.args[0]} is missing") from error
    except DamageError as error:
        raise archives.damaged(path, KIND, str(error)) from error


def _state(
    header: dict[str, Any], tensors: Tensors, algorithm: Algorithm[Any], search: Search
) -> Any:
    if isinstance(algorithm, FocusedERAL) and header["version"] == 1:
        # It kept other things then, so its designs start a new state.
        population, *known = (
            archives.unflatten(Population, name.removesuffix(".x"), tensors)
            for name in sorted(tensors, key=lambda name: name != "state.population.x")
            if name.endswith(".x")
        )
        return algorithm.restart(search, population, join(*known), header["generation"])
    state = archives.unflatten(algorithm.state_type, "state", tensors)
    if isinstance(state, State):
        newton = state.newton or passes.resting(search, state.population, None)
        state = state._replace(newton=newton)
        _check_newton(search, state)
    return state


def _check_newton(search: Search, state: State) -> None:
    """Its shapes follow from the call, and the kernels trust them."""
    if (newton := state.newton) is None:
        return
    expected = Newton(empty_front(search, state.population))
    if newton.work or newton.lanes:
        target = Target(*search.levels[:2], *state.box[:2])
        work = empty_pass(search, expected.front, target, state.population.x[:, 0])
        expected = Newton(expected.front, work, idle_lanes(search, work))
    stored, wanted = (
        {name: (t.dtype, t.shape) for name, t in archives.flatten(parts, "newton").items()}
        for parts in (newton, expected)
    )
    if stored != wanted:
        raise DamageError("the state of its Newton steps does not fit its call")


def _unknown_outputs(tensors: Tensors, count: int) -> Tensors:
    """What versions 1 and 2 lack. Scales of 1 keep new violations comparable with theirs."""
    added = {
        name.removesuffix("f") + "outputs": f.new_full((*f.shape[:2], count), torch.nan)
        for name, f in tensors.items()
        if name.endswith(".f")
    }
    ones = tensors["state.population.f"].new_ones(len(tensors["failures"]), count)
    return added | archives.flatten(OutputsSeen(ones, ones * torch.nan, ones * torch.inf), "seen")


def check_call(path: FilePath, stored: dict[str, Any], call: dict[str, Any]) -> None:
    """Raise unless the stored call is this one.

    A key that the file's release did not know matches None. A parameter that the algorithm has
    gained since matches any value.
    """
    for key, value in call.items():
        was: Any = stored.get(key)
        if key == "algorithm":
            changed = (name for name in value if name in was and was[name] != value[name])
            key = next(changed, "name")
            was, value, key = was[key], value[key], f"algorithm's {key}"
        if was != value:
            raise ValueError(
                f"{path} is the checkpoint of a different call: its {key} is {was!r:.200}, not "
                f"{value!r:.200}. It was left as it is: repeat that call, or choose another file"
            )


def _check_layout(header: dict[str, Any], layout: Layout) -> None:
    """Kernels trust shapes, so a file whose arrays disagree with its call must not reach them."""
    call = header["call"]
    _check_position(header)
    sizes = {
        "B": len(call["aspiration"]) * len(call["seeds"]),
        "N": call["pop_size"],
        "k": call["problem's n_obj"],
        "n": len(call["problem's lower"]),
    }
    arrays = _ARRAYS | (_VERSION_1_ARRAYS if header["version"] == 1 else {})
    if call["algorithm"]["name"] == "cmoead-de":  # whose runs share their weights
        arrays = {r"state\.weights": ("float64", "N k")} | arrays
    described = header.get("state", {})
    needed = ["failures", "state.population.x" if header["begun"] else "designs", *described]
    for name in dict.fromkeys([*needed, *layout]):
        found = next((v for pattern, v in arrays.items() if re.fullmatch(pattern, name)), None)
        if found is None and name not in described:
            raise DamageError(f"{name} is no part of a checkpoint")
        dtype, axes = found or (described[name][0], " ".join(map(str, described[name][1])))
        axes = axes.replace("M", f"M{name.rpartition('.')[0]}")
        archives.check_entry(layout, name, call["dtype"] if dtype == "x" else dtype, axes, sizes)


def _check_position(header: dict[str, Any]) -> None:
    call, preferences = header["call"], header["preferences"]
    counts = [header[key] for key in ("generation", "start", "generations")]
    shape = [call["problem's n_obj"]] * len(call["aspiration"])
    if not (
        all(type(count) is int and count >= 0 for count in counts)
        and all(type(header[key]) is bool for key in ("begun", "asked"))
        and all(list(map(len, preferences[key])) == shape for key in ("aspiration", "reservation"))
        and {"reservation", "generations", "gradient", "initial"} <= call.keys()
        and {header["precision"], call["dtype"]} <= DTYPES.keys()
        and isinstance(header["backend"], str)
        and isinstance(call["algorithm"]["name"], str)
    ):
        raise DamageError("its header is inconsistent")
