"""What is asked of a table's results: senses or targets, levels, and limits."""

from typing import Any, NamedTuple

from torch_eral.arguments import brief
from torch_eral.ops.limits import Limits
from torch_eral.problems.constraints import Constraint, read_objectives
from torch_eral.problems.preferences import read_preferences
from torch_eral.surrogates.domain import as_doubles
from torch_eral.surrogates.goal import Goal


class Aims(NamedTuple):
    objective_names: tuple[str, ...]
    maximize: tuple[bool, ...]
    targets: tuple[float | None, ...]
    constraints: tuple[Constraint, ...]

    @property
    def outputs(self) -> list[str]:
        """The k objectives and then the m limited outputs. A name may be among both."""
        return [*self.objective_names, *(constraint.name for constraint in self.constraints)]

    def goal(self, aspiration: Any, reservation: Any) -> Goal:
        preferences = read_preferences(self, aspiration, reservation)
        for point in (*preferences.aspiration, *preferences.reservation):
            for name, target, level in zip(self.objective_names, self.targets, point, strict=True):
                if target is not None and level is not None and level < 0:
                    raise ValueError(
                        f"the levels of {brief(name)} are distances from its target {target:g}, "
                        f"but one is {level:g}: give 0 or more"
                    )
        sides = [(limit.lower, limit.upper, limit.tolerance) for limit in self.constraints]
        return Goal(
            preferences, self.maximize, self.targets, Limits(*as_doubles(sides).view(-1, 3).T)
        )


def read_aims(objectives: Any, constraints: tuple[Constraint, ...]) -> Aims:
    senses, targets = read_objectives(objectives, least=1)
    for constraint in constraints:
        if isinstance(constraint.lower, tuple) or isinstance(constraint.upper, tuple):
            raise ValueError(
                f"constraint {constraint.name!r} has a list of limits, but a table's column holds "
                "one number a row: give each column its own limit"
            )
    return Aims(tuple(senses), tuple(senses.values()), tuple(map(targets.get, senses)), constraints)
