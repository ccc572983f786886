"""Ask and tell: a batch of runs, one generation at a time."""

import hashlib
import warnings
from dataclasses import replace
from functools import partial
from typing import Any

import torch
from torch import Tensor

from torch_eral import checkpoints, gradients, settings
from torch_eral.algorithms.base import Algorithm, Search
from torch_eral.algorithms.descent import descend
from torch_eral.algorithms.registry import describe_algorithm, rebuild_algorithm, resolve_algorithm
from torch_eral.algorithms.wasfga import Scalarizing
from torch_eral.checkpoints import Progress, Record
from torch_eral.kernels.choice import choose_backend
from torch_eral.ops.population import Population
from torch_eral.ops.random import seed_keys
from torch_eral.ops.variation import confine, sample
from torch_eral.preferences import Preferences, minimised_levels, read_preferences, signs
from torch_eral.problem import Problem
from torch_eral.result import Result, assemble_result
from torch_eral.storage import FilePath

RECORDS = 40  # points of history per set of preferences, so that memory stays flat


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
    ) -> None:
        if not isinstance(problem, Problem):
            raise TypeError(f"problem must be a Problem or from get_problem, not {problem!r}")
        self._problem = problem
        self._preferences = read_preferences(problem, aspiration, reservation)
        self._algorithm = resolve_algorithm(algorithm)
        self._size, generations = settings.read_budget(problem.n_obj, pop_size, generations)
        self._algorithm.check_sizes(self._size, problem.n_obj)
        self._steps = gradients.count_steps(gradient, problem, self._algorithm, self._size)
        device = settings.read_device(device, problem._home())
        dtype = settings.read_dtype(dtype, problem._home())
        seeds, pairs = settings.read_seeds(seeds), len(self._preferences.aspiration)
        copies = self._algorithm.stored_populations()
        settings.check_memory(problem, pairs * len(seeds), self._size, copies, dtype, device)
        space = settings.search_space(problem, dtype, device)
        if initial is not None:
            initial = settings.read_initial(initial, problem, pairs, len(seeds), self._size)

        self._sign = signs(problem, device)
        self._search = Search(
            backend=choose_backend(backend, device),
            space=space,
            operators=self._algorithm.operators(space),
            keys=seed_keys(seeds).to(device).repeat(pairs, 1),
            levels=minimised_levels(problem, self._preferences, len(seeds), device),
            start=0,
            generations=generations,
            precision=dtype,
        )
        self._call: dict[str, Any] = {
            **{f"problem's {key}": value for key, value in problem._description().items()},
            **self._preferences._asdict(),
            "seeds": list(seeds),
            "algorithm": describe_algorithm(self._algorithm),
            "pop_size": self._size,
            "generations": generations,
            "dtype": settings.dtype_name(dtype),
            "gradient": float(gradient),
            "initial": None if initial is None else hashlib.sha256(initial.tobytes()).hexdigest(),
        }
        failures = self._search.keys.new_zeros(pairs * len(seeds))
        self._progress = Progress(0, None, self._first_designs(initial), False, failures, ())
        self._backend_asked, self._warned = backend, False

    @property
    def generation(self) -> int:
        """How many generations are done, the initial population aside."""
        return self._progress.generation

    @property
    def done(self) -> bool:
        """Whether the generations for the present preferences are spent."""
        generation, state = self._progress[:2]
        return generation >= self._last_generation and state is not None

    @property
    def backend(self) -> str:
        """The backend in use: ``torch``, ``numba`` or ``triton``."""
        return self._search.backend.name

    def ask(self) -> Tensor:
        """The designs to evaluate, ``[P·S·N, n]``; the same ones until they are told."""
        if self.done:
            raise ValueError(
                f"all {self.generation} generations are done: take result(), "
                "or go on with set_preferences(...)"
            )
        return self._handed_out()

    def tell(self, f: Any, g: Any = None) -> None:
        """Give ``f [P·S·N, k]`` and ``g [P·S·N, c]`` for the last `ask`, row for row.

        NaN or infinity marks a failed evaluation. A refused call changes nothing.
        """
        if not self._progress.asked or self._progress.designs is None:
            raise ValueError("tell() has no designs to go with: call ask() before each tell()")
        self._accept(*self._problem._checked(f, g, self._progress.designs.flatten(0, 1)))

    def result(self) -> Result:
        """What the runs have found so far. Taking it does not affect them."""
        progress = self._progress
        if progress.state is None:
            raise ValueError("nothing is evaluated yet: call ask() and tell() first")
        failed, evaluated = self._count_failures()
        if failed and not self._warned:
            self._warned = True
            warnings.warn(
                f"{failed} of {evaluated} evaluations failed (NaN or infinity); "
                "they are left out of the answers",
                RuntimeWarning,
                stacklevel=2,
            )
        population, scenario = self._algorithm.conclude(
            self._search, progress.state, self.generation
        )
        return assemble_result(
            self._problem,
            self._preferences,
            self._search,
            population,
            scenario,
            progress,
            seeds=self._call["seeds"],
            algorithm=self._algorithm.name,
            steps=self._steps,
        )

    def set_preferences(
        self, aspiration: Any = None, reservation: Any = None, generations: int | None = None
    ) -> None:
        """Pursue new levels ``[k]`` or ``[P, k]`` from what the runs have learnt.

        ``generations`` more follow; by default as many as the optimizer was made with.
        """
        preferences = read_preferences(self._problem, aspiration, reservation)
        pairs, given = len(self._preferences.aspiration), len(preferences.aspiration)
        if given not in (1, pairs):
            raise ValueError(
                f"set_preferences got {given} pairs for runs with {pairs}: give one for each "
                "of those, or start another Optimizer with initial=result.x"
            )
        if generations is None:
            generations = self._call["generations"]
        _, generations = settings.read_budget(self._problem.n_obj, None, generations)
        preferences = Preferences(*(points * (pairs // given) for points in preferences))
        search, progress = self._pursuing(preferences, self.generation, generations), self._progress
        if progress.state is not None:
            progress = progress._replace(state=self._algorithm.steer(search, progress.state))
        self._preferences, self._search, self._progress = preferences, search, progress

    def save(self, path: FilePath) -> None:
        """Write a checkpoint, atomically. It may be taken between `ask` and `tell`."""
        header = {
            "call": self._call,
            "backend": self._backend_asked,
            "preferences": self._preferences._asdict(),
            "start": self._search.start,
            "generations": self._search.generations,
            "precision": settings.dtype_name(self._search.precision),
        }
        checkpoints.write(path, header, self._progress)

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
            described = {f"problem's {key}": v for key, v in problem._description().items()}
            checkpoints.check_call(path, call, described)
        optimizer = cls(
            problem,
            call["aspiration"],
            call["reservation"],
            algorithm=algorithm or rebuild_algorithm(call["algorithm"]),
            device=device,
            backend=backend or ("torch" if header["backend"] == "torch" else "auto"),
            **{key: call[key] for key in ("seeds", "pop_size", "generations", "dtype", "gradient")},
        )
        optimizer._call["initial"] = call["initial"]
        optimizer._restore(path, header, tensors)
        return optimizer

    @property
    def _last_generation(self) -> int:
        return self._search.start + self._search.generations

    def _pursuing(self, preferences: Preferences, start: int, generations: int) -> Search:
        seeds = len(self._call["seeds"])
        levels = minimised_levels(self._problem, preferences, seeds, self._sign.device)
        return replace(self._search, levels=levels, start=start, generations=generations)

    def _restore(self, path: FilePath, header: dict[str, Any], tensors: dict[str, Tensor]) -> None:
        checkpoints.check_call(path, header["call"], self._call)
        tensors = {name: tensor.to(self._sign.device) for name, tensor in tensors.items()}
        self._progress = checkpoints.progress(path, header, tensors, self._algorithm.state_type)
        self._preferences = Preferences(**header["preferences"])
        search = self._pursuing(self._preferences, header["start"], header["generations"])
        self._search = replace(search, precision=settings.DTYPES[header["precision"]])

    def _first_designs(self, initial: Any) -> Tensor:
        x = sample(self._search.keys, self._size, self._search.space)
        if initial is not None:
            given = confine(torch.from_numpy(initial).to(x.device, x.dtype), self._search.space)
            by_pair = x.unflatten(0, (-1, len(self._call["seeds"])))
            by_pair.narrow(2, 0, given.shape[2]).copy_(given)
        return x

    def _handed_out(self) -> Tensor:
        generation, state, designs, _, failures, history = self._progress
        if designs is None:
            designs = self._offspring()
        self._progress = Progress(generation, state, designs, True, failures, history)
        return self._search.backend.hand_out(designs)

    def _offspring(self) -> Tensor:
        algorithm, state, generation = self._algorithm, self._progress.state, self.generation + 1
        x = algorithm.propose(self._search, state, generation)
        if self._steps and isinstance(algorithm, Scalarizing):
            derive = partial(gradients.differentiate, self._problem, self._sign)
            x = descend(self._search, state, x, generation, self._steps, algorithm.rho, derive)
        return x

    def _step(self) -> None:
        """One generation with the problem's own function."""
        with torch.no_grad():
            self._accept(*self._problem._evaluate(self._handed_out()))

    def _accept(self, f: Tensor, g: Tensor | None) -> None:
        """Everything is computed aside and assigned at once, so an interrupt tears nothing."""
        generation, state, x, _, failures, history = self._progress
        assert x is not None
        search = self._search
        if f.dtype == torch.float64 != search.precision:
            search = replace(search, precision=f.dtype)
        f, violation, failures = search.backend.take_in(f, g, self._sign, failures)
        offspring = Population(x, f, violation)
        if state is None:
            state = self._algorithm.begin(search, offspring)
        else:
            generation += 1
            state = self._algorithm.advance(search, state, offspring, generation)
        stride = max(1, -(-search.generations // RECORDS))
        if (generation - search.start) % stride == 0 or generation == self._last_generation:
            best, worst = search.backend.span(state.population.f, state.population.violation == 0)
            history += (Record(torch.tensor(generation, device="cpu"), best, worst),)
        self._search = search
        self._progress = Progress(generation, state, None, False, failures, history)

    def _count_failures(self) -> tuple[int, int]:
        """Failed and all evaluations; an error if they are the same. Reads from the device."""
        failed = int(self._progress.failures.sum())
        evaluated = len(self._progress.failures) * self._size * (self.generation + 1)
        if failed == evaluated:
            raise ValueError(
                f"all {evaluated} evaluations failed (NaN or infinity): check the function and "
                "the bounds, or give designs that work as initial="
            )
        return failed, evaluated
