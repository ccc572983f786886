"""Ask and tell for a few hundred true evaluations."""

import hashlib
import warnings
from typing import Any, NamedTuple

import torch
from torch import Tensor

from torch_eral.arguments import optional_module, whole_number
from torch_eral.devices import dtype_name, read_dtype
from torch_eral.io import archives
from torch_eral.io.archives import FilePath
from torch_eral.problems.preferences import read_preferences
from torch_eral.problems.problem import Problem
from torch_eral.results.result import Result
from torch_eral.search import checkpoints
from torch_eral.search.designs import search_space
from torch_eral.search.options import read_seeds
from torch_eral.surrogates import proposal
from torch_eral.surrogates.designs import designs_left, fill_space, separation
from torch_eral.surrogates.evaluations import CPU, Evaluations, as_result, read_data, read_designs
from torch_eral.surrogates.models import check_problem, read_kappa

KIND, VERSION = "record of evaluations", 1


class Ledger(NamedTuple):
    """All that changes: what is ``known``, and the designs ``pending [Q, n]`` of a ``batch []``."""

    known: Evaluations
    pending: Tensor
    batch: Tensor


class ExpensiveOptimizer:
    """The loop of `solve_expensive`, driven by you. The arguments are the same.

    >>> problem = Problem(None, [0], [1], n_obj=2)
    >>> optimizer = ExpensiveOptimizer(problem, [0.2, 0.2], [0.7, 0.7], budget=14)
    >>> while not optimizer.done:
    ...     x = optimizer.ask()
    ...     optimizer.tell(torch.cat([x, 1 - x], 1))
    >>> optimizer.result().evaluations
    14
    """

    def __init__(
        self,
        problem: Problem,
        aspiration: Any = None,
        reservation: Any = None,
        *,
        budget: int,
        batch_size: int = 10,
        start_size: int | None = None,
        data: Any = None,
        kappa: Any = -1.0,
        seed: int = 0,
        dtype: torch.dtype | str | None = None,
    ) -> None:
        check_problem(problem)
        self._problem, self._budget = problem, whole_number("budget", budget, 1)
        self._preferences = read_preferences(problem, aspiration, reservation)
        home = problem._home()
        dtype = read_dtype(dtype, home)
        self._device = CPU if home is None else home.device
        self._space = search_space(problem, dtype, CPU)
        if torch.equal(self._space.lower, self._space.upper):
            raise ValueError("the bounds allow one design only: widen them")
        if start_size is None:
            start_size = max(10, 2 * problem.n_var + 2)
        self._options: dict[str, Any] = {
            "batch_size": whole_number("batch_size", batch_size, 1),
            "start_size": whole_number("start_size", start_size, 2),
            "kappa": read_kappa(kappa, problem.n_obj),
            "seed": read_seeds(whole_number("seed", seed, 0))[0],
            "dtype": dtype_name(dtype),
        }
        known = read_data(problem, data)
        optional_module("botorch", "botorch")  # now, not once the first evaluations are paid for
        self._ledger = Ledger(known, known.x[:0], known.batch.new_zeros(()))
        self._warned = False

    @property
    def evaluations(self) -> int:
        """How much of the budget is spent. The rows of ``data=`` do not count."""
        return int((self._ledger.known.batch > 0).sum())

    @property
    def done(self) -> bool:
        """Whether the budget is spent, or every possible design is evaluated."""
        return self._remaining() <= 0

    @property
    def data(self) -> tuple[Tensor, ...]:
        """Every true evaluation in order, ``(x, f)`` or ``(x, f, g)``, as ``data=`` takes them."""
        parts = self._ledger.known[: 3 if self._problem.n_constraints else 2]
        return tuple(part.clone() for part in parts)

    def ask(self) -> Tensor:
        """At most ``batch_size`` designs ``[Q, n]``; until all are told, those that are left."""
        if self.done:
            raise ValueError(
                f"nothing is left to ask after {self.evaluations} evaluations: take result(), "
                "or save() and go on with load(..., budget=more)"
            )
        known, pending, batch = self._ledger
        if len(pending) == 0:
            self._ledger = Ledger(known, self._next_batch(), batch + 1)
        return self._asked().to(self._device, self._space.lower.dtype, copy=True)

    def tell(self, f: Any, g: Any = None, *, x: Any = None) -> None:
        """Give ``f [Q, k]`` and ``g [Q, c]`` for the designs that are waiting, row for row.

        To tell only some, in any order, name those designs as ``x [Q, n]``. NaN or infinity marks
        a failed evaluation, which counts against the budget. A refused call changes nothing.
        """
        asked = self._asked()
        if len(asked) == 0:
            raise ValueError("tell() has no designs to go with: call ask() first")
        rows = list(range(len(asked))) if x is None else self._rows_of(x, asked)
        known, pending, batch = self._ledger
        known = known.extended(asked[rows], *self._problem._checked(f, g, asked[rows]), int(batch))
        waiting = [row for row in range(len(pending)) if row not in rows]
        self._ledger = Ledger(known, pending[waiting], batch)

    def result(self) -> Result:
        """Every true evaluation so far, and nothing predicted: ``x [P, 1, M, n]`` on the CPU."""
        worked = self._ledger.known.worked
        if len(worked) == 0:
            raise ValueError("nothing is evaluated yet: call ask() and tell() first")
        if not worked.all() and not self._warned:
            self._warned = True
            warnings.warn(
                f"{int((~worked).sum())} of {len(worked)} true evaluations failed (NaN or "
                "infinity); they are left out of the answers",
                RuntimeWarning,
                stacklevel=2,
            )
        return self._evaluated()

    def save(self, path: FilePath) -> None:
        """Write every evaluation, the waiting designs and the settings, atomically."""
        header = {"call": self._call(), "budget": self._budget, **self._preferences._asdict()}
        archives.write_archive(
            path, KIND, VERSION, header, archives.flatten(self._ledger, "ledger")
        )

    @classmethod
    def load(
        cls, path: FilePath, problem: Problem, *, budget: int | None = None
    ) -> "ExpensiveOptimizer":
        """Continue from what `save` wrote. ``budget`` sets a new total."""
        check_problem(problem)
        header, ledger = _read(path)
        call = header["call"]
        checkpoints.check_call(path, call, _described(problem))
        optimizer = cls(
            problem,
            header["aspiration"],
            header["reservation"],
            budget=header["budget"] if budget is None else budget,
            **{key: call[key] for key in ("batch_size", "start_size", "kappa", "seed", "dtype")},
        )
        optimizer._ledger = ledger
        return optimizer

    def _resume(self, path: FilePath) -> None:
        """Evaluations hold whatever the levels and the budget, so those two may have changed."""
        header, ledger = _read(path)
        checkpoints.check_call(path, header["call"], self._call())
        self._ledger = ledger

    def _call(self) -> dict[str, Any]:
        known = self._ledger.known
        given = torch.cat(known[:3], 1)[known.batch == 0].numpy().tobytes()
        digest = hashlib.sha256(given).hexdigest() if given else None
        return _described(self._problem) | self._options | {"data": digest}

    def _remaining(self) -> int:
        left = designs_left(self._ledger.known.x, self._space)
        return max(0, int(min(self._budget - self.evaluations, left)))

    def _asked(self) -> Tensor:
        return self._ledger.pending[: self._remaining()]  # the budget may be lower after a load

    def _rows_of(self, x: Any, asked: Tensor) -> list[int]:
        distance, nearest = separation(read_designs("x", x, self._problem), asked, self._space).min(
            1
        )
        rows: list[int] = nearest.tolist()
        for place, row in enumerate(rows):
            if distance[place] >= 1 or row in rows[:place]:
                raise ValueError(
                    f"x row {place} is not a design that is waiting: tell each design of ask() "
                    "once, with all its digits"
                )
        return rows

    def _evaluated(self) -> Result:
        known, seed = self._ledger.known, self._options["seed"]
        return as_result(self._problem, self._preferences, self._space, known, seed)

    def _next_batch(self) -> Tensor:
        problem, space, known = self._problem, self._space, self._ledger.known
        count, seed = min(self._options["batch_size"], self._remaining()), self._options["seed"]
        missing = self._options["start_size"] - len(known.x)
        if missing > 0 or known.worked.sum() < 2:
            return fill_space(min(count, missing) if missing > 0 else count, known.x, space, seed)
        if torch.is_inference_mode_enabled():
            raise ValueError("a model cannot be fitted under torch.inference_mode: use no_grad")
        evaluated = self._evaluated()
        surrogate = proposal.fit_surrogate(problem, known, self._options["kappa"])
        predicted = proposal.search_surrogate(surrogate, self._preferences, evaluated, seed)
        x = proposal.choose_batch(problem, space, predicted, evaluated, count)
        return torch.cat([x, fill_space(count - len(x), torch.cat([known.x, x]), space, seed)])


def _described(problem: Problem) -> dict[str, Any]:
    return {f"problem's {key}": value for key, value in problem._description().items()}


def _read(path: FilePath) -> tuple[dict[str, Any], Ledger]:
    header, tensors = archives.read_archive(path, KIND, VERSION)
    try:
        return header, archives.unflatten(Ledger, "ledger", tensors)
    except KeyError as error:
        raise archives.damaged(path, KIND) from error
