"""Ask and tell: a batch of runs, one generation at a time."""

import hashlib
import json
import os
import warnings
from dataclasses import replace
from operator import index
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torch_eral.algorithms.base import Algorithm, Search
from torch_eral.algorithms.registry import describe_algorithm, rebuild_algorithm, resolve_algorithm
from torch_eral.arguments import brief
from torch_eral.devices import DTYPES, dtype_name, read_device, read_dtype
from torch_eral.evaluation.simulator import failure_causes
from torch_eral.io.archives import damaged, flatten
from torch_eral.io.files import FilePath
from torch_eral.kernels.choice import choose_backend
from torch_eral.ops.limits import Limits
from torch_eral.ops.random import seed_keys
from torch_eral.problems.context import describe_context, rebuild_context
from torch_eral.problems.description import describe_for_resuming
from torch_eral.problems.preferences import Preferences, minimised_levels, read_preferences, signs
from torch_eral.problems.problem import Problem, as_arguments, home_tensor, with_context
from torch_eral.problems.returned import read_told
from torch_eral.results.result import Result
from torch_eral.search import checkpoints, gradients
from torch_eral.search.assembly import assemble_result
from torch_eral.search.designs import read_initial, read_made
from torch_eral.search.evaluator import Evaluator
from torch_eral.search.handout import differs, snapshot
from torch_eral.search.options import check_memory, read_budget, read_seeds
from torch_eral.search.runs import Runs

CHANGED = (
    "the designs from ask() were changed before tell(), and their values are taken for those of "
    "the designs as asked. If you evaluated the changed ones, give them as tell(..., x=designs); "
    "otherwise work on a copy"
)


class Optimizer:
    """A search that you drive. The arguments are those of `solve`.

    >>> problem = Problem(None, [0], [1], n_obj=2)
    >>> optimizer = Optimizer(problem, [0.2, 0.2], [0.7, 0.7], generations=20)
    >>> while not optimizer.done:
    ...     x = optimizer.ask()
    ...     optimizer.tell(torch.cat([x, 1 - x], 1))
    >>> optimizer.result()[0, 0].scenario
    <Scenario.IN_BOX: 3>
    """

    def __init__(
        self,
        problem: Problem,
        aspiration: Any = None,
        reservation: Any = None,
        *,
        seeds: Any = 0,
        algorithm: str | Algorithm[Any] = "focused-eral",
        pop_size: int | None = None,
        generations: int | None = None,
        device: str | torch.device | None = None,
        dtype: torch.dtype | str | None = None,
        backend: str = "auto",
        initial: Any = None,
        gradient: float = 0.0,
        context: Any = None,
    ) -> None:
        if not isinstance(problem, Problem):
            raise TypeError(f"problem must be a Problem or from get_problem, not {brief(problem)}")
        problem, instances = with_context(problem, context)
        self.problem, self._instances = problem, instances
        self._preferences = read_preferences(problem, aspiration, reservation)
        if instances is not None:
            if len(self._preferences.aspiration) == 1:
                count = len(instances.rows)
                self._preferences = Preferences(*(points * count for points in self._preferences))
            self._instances = instances.spread(self.pairs, "pairs of levels")
        algorithm = resolve_algorithm(algorithm)
        size, generations = read_budget(problem.n_obj, pop_size, generations)
        algorithm.check_sizes(size, problem.n_obj)
        steps = gradients.count_steps(gradient, problem, algorithm, size)
        device = read_device(device, home_tensor(problem))
        dtype = read_dtype(dtype, home_tensor(problem))
        seeds, pairs = read_seeds(seeds), self.pairs
        copies = algorithm.stored_populations()
        check_memory(problem, pairs * len(seeds), size, copies, dtype, device)
        of_runs = self._instances and self._instances.take(
            torch.arange(pairs, device="cpu").repeat_interleave(len(seeds))
        )
        self.evaluator = Evaluator(problem, of_runs, dtype, device)
        space = self.evaluator.coding.space
        # A record grows as the search goes, so a checkpoint cannot know it by its designs.
        begun_from = "a record" if isinstance(initial, str | os.PathLike) else None
        if initial is not None:
            initial = read_initial(initial, problem, instances, self._preferences, len(seeds), size)
            begun_from = begun_from or hashlib.sha256(initial.tobytes()).hexdigest()

        sign = signs(problem, device)
        search = Search(
            backend=choose_backend(backend, device),
            space=space,
            operators=algorithm.operators(space),
            keys=seed_keys(seeds).to(device).repeat(pairs, 1),
            levels=minimised_levels(problem, self._preferences, len(seeds), device),
            start=0,
            generations=generations,
            precision=dtype,
            limits=_limits(problem, device),
        )
        self.evaluator.coding.decoder = search.backend
        self._call: dict[str, Any] = {
            **describe_for_resuming(problem),
            **self._preferences._asdict(),
            "seeds": list(seeds),
            "algorithm": describe_algorithm(algorithm),
            "pop_size": size,
            "generations": generations,
            "dtype": dtype_name(dtype),
            "gradient": float(gradient),
            "initial": begun_from,
            "context": instances and _digest(describe_context(instances)),
        }
        self._backend_asked = backend
        self.planned = generations  # for the present preferences, unless they settle sooner
        self.met: dict[str, Tensor] = {}  # [P] bool: the pairs that have met a `stop_at` point
        self._handed: tuple[Any, Any] | None = None  # what `ask` gave, and a snapshot of it
        if initial is not None:
            self.evaluator.pin(initial)
        self.runs = Runs(
            algorithm,
            search,
            sign,
            self._first_codes(search, size, len(seeds), initial),
            gradient_steps=steps,
            evaluate=self.evaluator,
        )

    @property
    def generation(self) -> int:
        """How many generations are done, the initial population aside."""
        return self.runs.generation

    @property
    def pairs(self) -> int:
        """P: how many pairs of levels, or instances, are searched."""
        return len(self._preferences.aspiration)

    @property
    def done(self) -> bool:
        """Whether the generations for the present preferences are spent."""
        return self.runs.done

    @property
    def backend(self) -> str:
        """The backend in use: ``torch``, ``numba`` or ``triton``."""
        return self.runs.search.backend.name

    @property
    def context(self) -> Any:
        """The context of the designs that `ask` gave, row for row, as a function would get it."""
        if self._instances is None or (asked := self.runs.asked) is None:
            return None
        context = self.evaluator.screen(asked.flatten(0, 1)).context
        return context and context.argument()

    def ask(self) -> Any:
        """The designs to evaluate, ``[M, n]``; the same ones until they are told.

        M is P·S·N, in that order, less the designs that would break a rule. Those of
        `Problem.from_variables` come as its function would get them: a dict of columns by name,
        or with ``calls="each"`` a list with a dict for each design.
        """
        if self.done:
            raise ValueError(
                f"all {self.generation} generations are done: take result(), "
                "or go on with set_preferences(...)"
            )
        runs, evaluator = self.runs, self.evaluator
        x, _, _, context = evaluator.screen(runs.ask())
        while not len(x) and runs.generation + runs.begun < runs.last_generation:
            self._take(*evaluator(runs.ask()))  # all break a rule, so no function is called
            x, _, _, context = evaluator.screen(runs.ask())
        designs = as_arguments(self.problem, x.to(evaluator.dtype or x.dtype), context)
        self._handed = designs, snapshot(designs)
        return designs

    def tell(self, f: Any, g: Any = None, h: Any = None, *, x: Any = None) -> None:
        """Give ``f [M, k]``, ``g [M, c]`` and ``h [M, e]`` for the last `ask`, row for row.

        A dict of columns, a data frame or a list of dicts is matched by name, and holds named
        constraints too. NaN or infinity marks a failed evaluation. If you rounded or repaired the
        designs, ``x`` gives them as they were really made. A refused call changes nothing.
        """
        if (asked := self.runs.asked) is None:
            raise ValueError("tell() has no designs to go with: call ask() before each tell()")
        outputs, codes = self.problem.outputs, asked.flatten(0, 1)
        if x is None and not outputs.rules:  # nothing needs decoding
            values = read_told(outputs, f, g, h, len(codes), codes.device)
        else:
            allowed, designs, rows, _ = self.evaluator.screen(codes)
            if not len(allowed):
                self._take(*self.evaluator(codes))
                return
            if x is not None:
                given = read_made(x, self.problem, self._instances, len(allowed))
                allowed = self.evaluator.exact(torch.from_numpy(given).to(codes.device), allowed)
                designs = allowed if rows is None else designs.index_copy(0, rows, allowed)
            told = read_told(outputs, f, g, h, len(allowed), codes.device)
            values = outputs.with_rules(designs, *told, rows)
        if x is None:
            self._warn_of_changes(f)
            self._take(*values)
        else:
            state = flatten(self.runs.progress.state, "state")
            kept = [tensor for name, tensor in state.items() if name.endswith(".x")]
            self._take(*values, self.evaluator.encode_made(designs, codes, kept))

    def _take(self, f: Tensor, outputs: Tensor | None, made: Tensor | None = None) -> None:
        """`tell`, for checked values of all rows, and the codes of designs that were changed."""
        runs = self.runs
        limits = runs.search.limits
        if outputs is not None and limits is not None and outputs.shape[1] != len(limits.lower):
            # An array has shown its size. No design had values before, so none is lost.
            runs.search = replace(runs.search, limits=_limits(self.problem, outputs.device))
            generation = runs.generation + runs.begun
            runs.progress = runs.progress._replace(generation=generation, state=None, seen=None)
        runs.tell(f, outputs, made)
        self._handed = None

    def result(self) -> Result:
        """What the runs have found so far. Taking it does not affect them."""
        if self.runs.begun:
            check_some_worked(self)
        population, scenario = self.runs.conclude()
        result = assemble_result(
            self.problem,
            self._preferences,
            self.runs.search,
            population._replace(x=self.evaluator.coding.decode(population.x)),
            scenario,
            self.runs.progress,
            seeds=self._call["seeds"],
            algorithm=self.runs.algorithm.name,
            context=self._instances,
            runs=self.runs,
        )
        return replace(result, remark=remark) if (remark := self.runs.remark) else result

    def set_preferences(
        self, aspiration: Any = None, reservation: Any = None, generations: int | None = None
    ) -> None:
        """Pursue new levels ``[k]`` or ``[P, k]`` from what the runs have learnt.

        ``generations`` more follow; by default as many as the optimizer was made with.
        """
        preferences = read_preferences(self.problem, aspiration, reservation)
        pairs, given = self.pairs, len(preferences.aspiration)
        if given not in (1, pairs):
            raise ValueError(
                f"set_preferences got {given} pairs for runs with {pairs}: give one for each "
                "of those, or start another Optimizer with initial=result.x"
            )
        if generations is None:
            generations = self._call["generations"]
        _, generations = read_budget(self.problem.n_obj, None, generations)
        preferences = Preferences(*(points * (pairs // given) for points in preferences))
        self.runs.steer(self._pursuing(preferences, self.generation, generations))
        self._preferences, self.planned, self.met = preferences, generations, {}

    def save(self, path: FilePath) -> None:
        """Write a checkpoint, atomically. It may be taken between `ask` and `tell`."""
        header = {
            "call": self._call,
            "backend": self._backend_asked,
            "preferences": self._preferences._asdict(),
            "start": self.runs.search.start,
            "generations": self.runs.search.generations,
            "planned": self.planned,
            "met": {point: pairs.tolist() for point, pairs in self.met.items()},
            "precision": dtype_name(self.runs.search.precision),
        }
        if len(self.evaluator.pinned):
            header["pinned"] = self.evaluator.pinned.tolist()
        if self._instances is not None:
            header["context"] = describe_context(self._instances)
        if self.problem.outputs.named:
            header["shapes"] = self.problem.outputs.shapes
        checkpoints.write(path, header, self.runs.progress)

    @classmethod
    def load(
        cls,
        path: FilePath,
        problem: Problem,
        device: str | torch.device | None = None,
        *,
        backend: str | None = None,
        algorithm: Algorithm[Any] | None = None,
    ) -> "Optimizer":
        """Continue from a checkpoint, on any device.

        ``backend`` defaults to the one asked for then, if the device can run it, else ``auto``.
        ``algorithm`` is needed only if it holds your own code, which no file stores.
        """
        header, tensors = checkpoints.read(path)
        call = header["call"]
        if isinstance(problem, Problem):
            checkpoints.check_call(path, call, describe_for_resuming(problem))
        optimizer = cls(
            problem,
            call["aspiration"],
            call["reservation"],
            algorithm=algorithm or rebuild_algorithm(call["algorithm"]),
            device=device,
            context=_stored_context(path, header),
            backend=backend or ("torch" if header["backend"] == "torch" else "auto"),
            **{key: call[key] for key in ("seeds", "pop_size", "generations", "dtype", "gradient")},
        )
        optimizer._call["initial"] = call["initial"]
        optimizer.resume(path, header, tensors)
        return optimizer

    def decode(self, codes: Tensor) -> Tensor:
        """The designs of codes ``[M, n]``, in the search's dtype if the function works in torch."""
        x = self.evaluator.coding.decode(codes)
        return x.to(self.evaluator.dtype or x.dtype)

    def resume(self, path: FilePath, header: dict[str, Any], tensors: dict[str, Tensor]) -> None:
        """Take up what `checkpoints.read` found at ``path``, if it is of this call."""
        checkpoints.check_call(path, header["call"], self._call)
        device, outputs = self.runs.sign.device, self.problem.outputs
        tensors = {name: tensor.to(device) for name, tensor in tensors.items()}
        try:  # these entries are the optimizer's own, so reading the file has not checked them
            planned = index(header.get("planned", header["generations"]))
            shapes = {name: tuple(map(index, s)) for name, s in header.get("shapes", {}).items()}
            pinned = np.array(header.get("pinned", []), float).reshape(-1, self.problem.n_var)
            met = {
                point: torch.tensor(np.array(pairs, bool).reshape(self.pairs), device=device)
                for point, pairs in header.get("met", {}).items()
            }
        except (AttributeError, TypeError, ValueError) as error:
            raise damaged(path, checkpoints.KIND, "its header is inconsistent") from error
        if (stored := tensors.get("state.population.outputs")) is not None:
            known = replace(outputs, shapes=shapes | outputs.shapes)
            if stored.shape[2] != known.n_columns:
                raise ValueError(
                    f"{path} holds {stored.shape[2]} constrained values for each design, and the "
                    f"problem has {known.n_columns}. It was left as it is: choose another file"
                )
            outputs.shapes = known.shapes
        preferences = Preferences(**header["preferences"])
        search = replace(
            self._pursuing(preferences, header["start"], header["generations"]),
            precision=DTYPES[header["precision"]],
            limits=_limits(self.problem, device),
        )
        self.runs.progress = checkpoints.progress(
            path, header, tensors, self.runs.algorithm, search
        )
        self.evaluator.pin(pinned)
        self._preferences, self.runs.search = preferences, search
        self.planned, self.met = planned, met

    def _warn_of_changes(self, told: Any) -> None:
        """If `ask`'s designs were changed in place, or other ones stand beside their values."""
        if self._handed is not None:
            handed, before = self._handed
            if differs(handed, before) or (self.problem.calls and differs(told, before)):
                warnings.warn(CHANGED, RuntimeWarning, stacklevel=3)

    def _first_codes(self, search: Search, size: int, seeds: int, initial: Any) -> Tensor:
        """The initial population ``[B, N, n]``: the user's designs, then random ones."""
        codes = self.evaluator.coding.sample(search.keys, size)
        if initial is not None:
            given = self.evaluator.coding.encode(torch.from_numpy(initial))
            codes.unflatten(0, (-1, seeds)).narrow(2, 0, given.shape[2]).copy_(given)
        return codes

    def _pursuing(self, preferences: Preferences, start: int, generations: int) -> Search:
        seeds = len(self._call["seeds"])
        levels = minimised_levels(self.problem, preferences, seeds, self.runs.sign.device)
        return replace(self.runs.search, levels=levels, start=start, generations=generations)


def restore(optimizer: Optimizer, path: FilePath) -> None:
    """Go on from a checkpoint of the same call."""
    optimizer.resume(path, *checkpoints.read(path))


def check_some_worked(optimizer: Optimizer) -> None:
    """Raise if all evaluations have failed, with the causes that a simulator knows."""
    try:
        optimizer.runs.count_failures()
    except ValueError as error:
        causes = failure_causes(optimizer.problem.fn)
        raise ValueError(str(error).replace("NaN or infinity", causes)) from None


def _limits(problem: Problem, device: torch.device) -> Limits | None:
    return problem.outputs.limits(device) if problem.outputs.n_columns else None


def _stored_context(path: FilePath, header: dict[str, Any]) -> Any:
    if "context" not in header:
        return None
    if _digest(header["context"]) != header["call"].get("context"):
        raise damaged(path, checkpoints.KIND, "its context is not that of its call")
    return rebuild_context(header["context"])


def _digest(description: object) -> str:
    return hashlib.sha256(json.dumps(description).encode()).hexdigest()
