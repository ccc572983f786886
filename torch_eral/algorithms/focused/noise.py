"""Whether a function gives the same design different values, and their means if it does."""

import torch
from torch import Tensor

from torch_eral.algorithms.base import Search
from torch_eral.algorithms.focused.schedule import Schedule
from torch_eral.algorithms.focused.state import Means, State
from torch_eral.ops.limits import Limits
from torch_eral.ops.population import Population, take_rows, total_violation

# Of the box's width. Below this, a difference cannot decide much, and may be mere rounding: a
# matrix product rounds a row differently in different places of a batch.
NOISE = 1e-3
ROWS_PER_REPEAT = 4  # in a test for noise, one row in this many repeats a design


def with_repeats(state: State, offspring: Tensor) -> Tensor:
    """``offspring [B, N, n]`` whose last rows repeat the population's best designs.

    Those are the rows that Newton steps are least likely to take.
    """
    count = offspring.shape[1] // ROWS_PER_REPEAT
    offspring[:, -count:] = state.population.x[:, :count]
    return offspring


def with_answer(state: State, schedule: Schedule, offspring: Tensor, generation: int) -> Tensor:
    """``offspring [B, N, n]``, or in a noisy run the designs of its answer."""
    assert state.means is not None
    rows = _rows_to_average(state, schedule, generation)
    turns = torch.arange(offspring.shape[1], device=rows.device) % rows.shape[1]
    again = take_rows(state.means.designs.x, rows[:, turns])
    return torch.where(state.noisy.view(-1, 1, 1), again, offspring)


def observe(
    search: Search, state: State, schedule: Schedule, offspring: Population, generation: int
) -> State:
    """The state with what that generation's evaluated ``offspring`` show about noise."""
    if generation in schedule.repeats:
        again = offspring.map(lambda part: part[:, -(search.size // ROWS_PER_REPEAT) :])
        units = state.box.width, state.tolerance
        differs = _differs(state.population, again, *units, search.precision)
        state = state._replace(noisy=state.noisy | differs)
    if state.means is None:
        return state
    if generation not in schedule.averaging:  # a search that was to stop early went on after all
        return state._replace(means=None)
    rows = _rows_to_average(state, schedule, generation)
    return state._replace(means=_averaged(state.means, rows, offspring, search.limits))


def _differs(
    first: Population, again: Population, width: Tensor, violation: Tensor, precision: torch.dtype
) -> Tensor:
    """The runs ``[B]`` in which a row of ``again [B, R]`` has the design of that row of ``first``,
    but other values.

    ``width [B, k]`` is the box's, and ``violation [B]`` a typical one, or 0 if none was seen.
    """
    first = first.head(again.x.shape[1])
    worked = first.has_objectives() & again.has_objectives()
    repeated = worked & (first.x == again.x).all(-1)
    rounding = torch.finfo(precision).eps / NOISE * first.f.abs()
    moved = ((first.f - again.f).abs() > NOISE * width.unsqueeze(1) + rounding).any(-1)
    unit = torch.where(violation > 0, violation, 1.0).unsqueeze(1).maximum(first.violation)
    moved |= (first.violation - again.violation).abs() > NOISE * unit
    return (repeated & moved).any(1)


def _rows_to_average(state: State, schedule: Schedule, generation: int) -> Tensor:
    """``[B, R]``: at first all rows, and later the quarter that comes nearest to the levels."""
    assert state.means is not None
    (_, f, violation, _), box = state.means.designs, state.box
    miss = ((f - box.reservation.unsqueeze(1)) / box.width.unsqueeze(1)).amax(2)
    order = miss.masked_fill_(violation > 0, torch.inf).argsort(dim=1, stable=True)
    early = schedule.averaging.index(generation) < len(schedule.averaging) / 2
    return order if early else order[:, : f.shape[1] // 4]


def _averaged(means: Means, rows: Tensor, offspring: Population, limits: Limits | None) -> Means:
    """The means with ``offspring`` that evaluated those ``rows [B, R]`` in turn."""
    (x, f, violation, outputs), count = means
    size, worked = rows.shape[1], offspring.has_objectives()
    for first in range(0, x.shape[1] - size + 1, size):
        place = slice(first, first + size)
        new = torch.zeros_like(worked).scatter_(1, rows, worked[:, place])
        count = count + new

        def mean(old: Tensor, values: Tensor, new: Tensor = new, count: Tensor = count) -> Tensor:
            latest = old.scatter(1, rows.unsqueeze(2).expand_as(values), values)
            moved = old + (latest - old) / count.unsqueeze(2)
            return torch.where(new.unsqueeze(2), moved.where(count.unsqueeze(2) > 1, latest), old)

        f = mean(f, offspring.f[:, place])
        if outputs is not None and offspring.outputs is not None:
            outputs = mean(outputs, offspring.outputs[:, place])
    if outputs is not None and limits is not None:
        violation = torch.where(count > 0, total_violation(limits.excess(outputs)), violation)
    return Means(Population(x, f, violation, outputs), count)
