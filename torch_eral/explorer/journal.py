"""What a person has done on the page, and the file that keeps it beside a checkpoint."""

import json
import operator
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

from torch import Tensor

from torch_eral.io import archives
from torch_eral.problems.preferences import Objectives, Point, read_preferences

KIND, VERSION = "explorer journal", 1
MOST_STEPS = 100


@dataclass
class Step:
    """A pair of levels, and the last verdict on it."""

    number: int
    aspiration: Point
    reservation: Point
    headline: str
    tone: str = "neutral"
    searched: bool = False


@dataclass
class Journal:
    steps: list[Step]  # the first is the whole front
    current: Step
    backdrop: Tensor  # [M, k] float64: objective values that were found for earlier levels
    pins: list[dict[str, Any]] = field(default_factory=list)  # each design by column title

    def add(self, aspiration: Point, reservation: Point, headline: str) -> Step:
        """The step with these levels: an earlier one, or a new one at the end."""
        for step in self.steps:
            if (step.aspiration, step.reservation) == (aspiration, reservation):
                return step
        self.steps.append(Step(self.steps[-1].number + 1, aspiration, reservation, headline))
        del self.steps[1 : 1 - MOST_STEPS]
        return self.steps[-1]

    def save(self, path: Path) -> None:
        header = {
            "steps": list(map(asdict, self.steps)),
            "current": self.steps.index(self.current),
            "pins": self.pins,
        }
        archives.write_archive(path, KIND, VERSION, header, {"backdrop": self.backdrop})

    @classmethod
    def load(cls, path: Path, problem: Objectives) -> "Journal":
        header, tensors = archives.read_archive(path, KIND, VERSION)
        n_obj = len(problem.objective_names)
        if "backdrop" in tensors and tensors["backdrop"].shape[1:] != (n_obj,):
            raise ValueError(f"{path} is not of a problem with {n_obj} objectives: move it away")
        try:
            steps = [_checked(Step(**step), problem) for step in header["steps"]]
            pins = list(map(dict, header["pins"]))
            json.dumps([header["steps"], pins], allow_nan=False)  # as the page will get them
            return cls(steps, steps[header["current"]], tensors["backdrop"], pins)
        except (LookupError, TypeError, ValueError, OverflowError) as error:
            raise archives.damaged(path, KIND) from error


def _checked(step: Step, problem: Objectives) -> Step:
    (hopes,), (limits,) = read_preferences(problem, [step.aspiration], [step.reservation])
    return replace(step, number=operator.index(step.number), aspiration=hopes, reservation=limits)


def journal_path(checkpoint: Path) -> Path:
    """
    >>> journal_path(Path("run.npz")).name
    'run.npz.explorer'
    """
    return checkpoint.with_name(f"{checkpoint.name}.explorer")
