"""Tracing a run's front with Newton steps, which take some rows of each generation's offspring.

A *pass* solves the box's diagonal, from two starts. If that pays, it solves the corners of the
region, then rays between them, and fills in a whole population. Rays that are solved side by side
are a *wave*, and each has a *lane*. Runs go through the waves at their own pace.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from torch_eral.algorithms.base import Front, Search
from torch_eral.algorithms.batches import blocks, mapped, marked, put, repeated, take, where
from torch_eral.algorithms.newton import rays, slopes, sqp
from torch_eral.algorithms.newton.curvature import MEMORY, MOST_DENSE, Curvature, identity
from torch_eral.algorithms.newton.filling import Filling, corrected
from torch_eral.algorithms.newton.programme import Programme, level_weights, merit, ray
from torch_eral.algorithms.newton.rays import Anchors, Target
from torch_eral.algorithms.newton.sqp import E, Iterate
from torch_eral.ops.population import Population, join, take_rows
from torch_eral.ops.sums import row_sum
import os

INNER = int(E("INNER", 3))  # anchors between the corners, for each objective
FILLS = int(E("FILLS", 4))  # the most evaluations of a ray that is filled in
CLOSE = 1e-3  # of the box's width: results that differ by less count as the same
LONG_SEARCH = 100  # rounds; with fewer, the diagonal gets no second start
SHORTEST = 15  # rounds; with fewer left, no pass is begun
DIAGONAL = 0


class Pass(NamedTuple):
    stage: Tensor  # [B]: the wave, or after those the step of filling; -1 in a run that rests
    target: Target
    bar: Tensor  # [B]: the ASF that the diagonal must reach for the pass to go on
    unit: Tensor  # [B, k], of the present rays
    anchors: Anchors
    curvature: Curvature  # the diagonal's, which the other rays inherit
    difference: Tensor  # [B, 1], likewise
    filling: Filling
    probed: Tensor  # [B, rows, M]: this round's values so far, if it takes several generations


class Newton(NamedTuple):
    """``work`` and its ``lanes [B·R]`` are None while all runs rest."""

    front: Front
    work: Pass | None = None
    lanes: Iterate | None = None


class Part(NamedTuple):
    """Some runs' share of `Newton`, with the ``rivals`` that evolution has found."""

    front: Front
    work: Pass
    rivals: Population


@dataclass(frozen=True)
class Tracer:
    """The sizes and steps of a search with populations of ``size`` and ``n_obj`` objectives."""

    search: Search
    size: int
    n_obj: int

    @cached_property
    def cube(self) -> slopes.Cube:
        return slopes.cube_of(self.search.space)

    @cached_property
    def n_var(self) -> int:
        return len(self.cube.columns)

    @cached_property
    def lane_rows(self) -> int:
        """The evaluations of one iteration."""
        return 1 if self.search.autograd else self.n_var + 2

    @cached_property
    def n_lanes(self) -> int:
        room = self.search.gradient_steps or self.size // self.lane_rows
        return max(1, min(room, INNER * self.n_obj))

    @cached_property
    def round(self) -> int:
        """The generations of one iteration."""
        return -(-self.lane_rows // self.size)

    @cached_property
    def n_anchors(self) -> int:
        """The diagonal, the corners, the inner rays, and the diagonal's second start."""
        return 2 + (1 + INNER) * self.n_obj

    @cached_property
    def waves(self) -> list[list[int]]:
        """The anchors that each wave solves."""
        second = self.n_anchors - 1
        long = self.search.generations >= LONG_SEARCH * self.round
        groups = (
            [second, DIAGONAL][not long :],
            range(1, self.n_obj + 1),
            range(self.n_obj + 1, second),
        )
        step = self.n_lanes
        return [list(group[i : i + step]) for group in groups for i in range(0, len(group), step)]

    def rounds_left(self, generation: int) -> int:
        return (self.search.start + self.search.generations - generation) // self.round

    def _phase(self, generation: int) -> int:
        return (generation - 1 - self.search.start) % self.round

    def empty_front(self, like: Population) -> Front:
        runs, rows = len(like.x), self.n_anchors + self.size
        designs = like.map(lambda part: part.new_zeros(runs, rows, *part.shape[2:]))
        no = like.f.new_zeros(runs, dtype=torch.bool)
        gains = like.f.new_full((runs, _values(like).shape[2] - self.n_obj, self.n_obj), torch.nan)
        return Front(
            designs._replace(violation=designs.violation + torch.inf), no, no, gains, no.long()
        )

    def open(
        self, newton: Newton, target: Target, rivals: Population, scout: Tensor, generation: int
    ) -> Newton:
        """Begin a pass in the resting runs where evolution's ``rivals`` have beaten the front, or a
        refusal is still in doubt. The ``scout [B, ·]`` is the second start."""
        front, work, lanes = newton
        if self.rounds_left(generation) < (1 if self.search.autograd else SHORTEST):
            return newton
        own, diagonal = front.designs, self._diagonal(target)
        held, theirs = (_asf(diagonal, side).amin(1) for side in (own, rivals))
        feasible, margin = own.violation == 0, CLOSE * target.width.unsqueeze(1)
        unbeaten = self.search.backend.undominated(
            own.f - margin, feasible, rivals.f, rivals.violation == 0
        )
        beaten = (feasible & ~unbeaten).any(1) | (theirs < held - CLOSE) | held.isinf()
        accepted = ((own.f <= target.reservation.unsqueeze(1)).all(2) & feasible).any(1)
        opens = beaten | ~accepted
        opens = opens if work is None else opens & (work.stage < 0)
        if not len(runs := marked(opens)):
            return newton
        bar = (theirs + CLOSE).minimum((held - CLOSE).masked_fill(beaten, torch.inf))
        gains = front.gains.masked_fill((beaten & opens).view(-1, 1, 1), torch.nan)
        kept = ~(beaten & opens)
        front = front._replace(
            exact=front.exact & kept, confirmed=front.confirmed & kept, gains=gains
        )
        fresh = self._new_pass(target, bar, scout, _values(own).shape[2])
        if work is None or lanes is None:
            work, lanes = fresh, self._resting_lanes(fresh)
        else:
            work = where(opens, fresh, work)
        return self._moved_on(Newton(front, work, lanes), rivals, runs, -1, 0)

    def propose(self, newton: Newton, offspring: Tensor, generation: int) -> Tensor:
        """The ``offspring [B, N, ·]`` with the passes' designs in it, and their rows ``[B, N]``."""
        _, work, lanes = newton
        assert work is not None and lanes is not None
        rows = lanes.trial.unsqueeze(1)
        if not self.search.autograd:
            rows = slopes.probes(self.cube, lanes.trial, lanes.difference)
        first = self._phase(generation) * self.size
        rows = rows.reshape(len(offspring), -1, rows.shape[2])[:, first : first + self.size]
        rows = pad(rows, (0, 0, 0, self.size - rows.shape[1]))
        rows = torch.where(work.filling.pending.unsqueeze(2), work.filling.trials, rows)
        return torch.where(self.rows_taken(newton, generation).unsqueeze(2), rows, offspring)

    def rows_taken(self, newton: Newton, generation: int) -> Tensor:
        """``[B, N]`` bool: the rows of that generation's offspring that are the passes' own."""
        _, work, lanes = newton
        assert work is not None and lanes is not None
        first = self._phase(generation) * self.size
        taken = lanes.running.view(-1, self.n_lanes).repeat_interleave(self.lane_rows, 1)
        taken = pad(taken, (0, self.round * self.size - taken.shape[1]))[
            :, first : first + self.size
        ]
        return taken if first + self.size < self.lane_rows else taken | work.filling.pending

    def advance(
        self, newton: Newton, offspring: Population, rivals: Population, generation: int
    ) -> Newton:
        """Take in that generation's evaluated ``offspring``."""
        front, work, lanes = newton
        assert work is not None and lanes is not None
        values, phase = _values(offspring), self._phase(generation)
        probed = values
        if phase == 0:  # the designs may have been rounded or repaired
            made = offspring.x[:, : self.n_lanes * self.lane_rows : self.lane_rows].flatten(0, 1)
            lanes = lanes._replace(trial=made.contiguous())
        if self.round > 1:
            probed = work.probed.slice_scatter(
                values, 1, phase * self.size, (phase + 1) * self.size
            )
            work = work._replace(probed=probed)
        if phase + 1 < self.round:
            return Newton(front, work, lanes)

        front, lanes = self._iterated(front, lanes, probed)
        newton, left = Newton(front, work, lanes), self.rounds_left(generation)
        n_waves = len(self.waves)
        due = ~lanes.running.view(-1, self.n_lanes).any(1) | (left <= self._fills)
        stages = work.stage.masked_fill(~due, -1)
        for stage in read_stages(stages):
            runs = marked(stages == stage)
            if stage >= n_waves:
                newton = self._filled(newton, offspring, runs, stage)
            else:
                following = n_waves if left <= self._fills else stage + 1
                newton = self._moved_on(newton, rivals, runs, stage, following)
        assert newton.work is not None
        return newton if len(marked(newton.work.stage >= 0)) else Newton(newton.front)

    @property
    def _fills(self) -> int:
        return 1 if self.search.limits is None else FILLS

    def _iterated(self, front: Front, lanes: Iterate, probed: Tensor) -> tuple[Front, Iterate]:
        """One iteration in every running lane, from the round's values ``[B, rows, M]``."""
        search, count = self.search, self.n_lanes * self.lane_rows
        probed = probed[:, :count].reshape(-1, self.lane_rows, probed.shape[2])
        size = probed.shape[2] + (self.n_var if self.n_var <= MOST_DENSE else 0)
        for rows in blocks(marked(lanes.running), size * size + (size + 2 * MEMORY) * self.n_var):
            old, values = take(lanes, rows), probed.index_select(0, rows)
            trial, runs = values[:, 0], rows // self.n_lanes
            feasible = ~trial.isnan().any(1, keepdim=True)
            if search.limits is not None:
                feasible &= (search.limits.excess(trial[:, self.n_obj :]) <= 0).all(1, keepdim=True)
            if search.autograd:
                jacobian = search.autograd.jacobian(old.trial, runs, trial.shape[1])
                jacobian = jacobian.index_select(2, self.cube.columns) * self.cube.width
                new = sqp.advance(search.backend, self.cube, old, trial, jacobian, feasible)
                taken = torch.full_like(runs, trial.shape[1])
                front = front._replace(slopes_taken=front.slopes_taken.index_add(0, runs, taken))
            else:
                weights = old.weights + old.programme.cost / sqp.RHO
                jacobian, error = slopes.differences(
                    self.cube, old.trial, old.difference, values, weights
                )
                new = sqp.advance(search.backend, self.cube, old, trial, jacobian, feasible)
                if len(marked(error[:, 0] > slopes.ROUGH)):
                    again = old._replace(running=old.difference[:, 0] < slopes.LONGEST_DIFFERENCE)
                    new = where(error > slopes.USELESS, again, new)
                    new = new._replace(difference=slopes.lengthened(old.difference, error))
            lanes = put(lanes, rows, new)
        return front, lanes

    def _moved_on(
        self, newton: Newton, rivals: Population, runs: Tensor, ended: int, following: int
    ) -> Newton:
        """Those runs end one wave, if it is not -1, and begin another stage."""
        front, work, lanes = newton
        assert work is not None and lanes is not None
        for block in blocks(runs, self._filling_elements(work)):
            rows = (
                block.unsqueeze(1) * self.n_lanes + torch.arange(self.n_lanes, device=runs.device)
            ).flatten()
            part, own = take(Part(front, work, rivals), block), take(lanes, rows)
            goes_on = torch.ones_like(block, dtype=torch.bool)
            if ended >= 0:
                part, goes_on = self._collected(part, own, self.waves[ended])
            if following < len(self.waves):
                part, own = self._begun(part, self.waves[following])
                own = own._replace(running=own.running & goes_on.repeat_interleave(self.n_lanes))
            else:
                goes_on = goes_on & part.work.anchors.solved[:, DIAGONAL]
                part = part._replace(work=self._begun_filling(part.work, goes_on))
                own = own._replace(running=torch.zeros_like(own.running))
            staged = part.work._replace(stage=torch.where(goes_on, following, -1))
            front, work, lanes = (
                put(front, block, part.front),
                put(work, block, staged),
                put(lanes, rows, own),
            )
        return Newton(front, work, lanes)

    def _collected(self, part: Part, lanes: Iterate, wave: list[int]) -> tuple[Part, Tensor]:
        """A wave's results as anchors and designs, and the runs ``[B]`` whose pass goes on."""
        front, work, _ = part
        slots, goes_on = _indices(wave, work.stage), torch.ones_like(work.stage, dtype=torch.bool)

        def by_run(tensor: Tensor) -> Tensor:
            return tensor.unflatten(0, (-1, self.n_lanes))[:, : len(wave)]

        limits_only = lanes.weights.masked_fill(lanes.programme.cost > 0, 0.0)
        penalty = merit(lanes.programme, lanes.point.values.unsqueeze(1), limits_only)[1]
        solved = penalty[:, 0] < 10 * CLOSE
        new = mapped(by_run, Anchors(*lanes.point, lanes.jacobian, solved))
        anchors = mapped(lambda old, own: old.index_copy(1, slots, own), work.anchors, new)
        programme, best = mapped(by_run, lanes.programme), mapped(by_run, lanes.best)
        designs = _improved(front.designs, slots, programme, *best)
        front, work = front._replace(designs=designs), work._replace(anchors=anchors)
        if DIAGONAL in wave:
            lane = wave.index(DIAGONAL)
            own = mapped(lambda tensor: tensor[lane :: self.n_lanes], lanes)
            front, work, goes_on = self._judged(front, work, own)
        return part._replace(front=front, work=work), goes_on

    def _judged(self, front: Front, work: Pass, lane: Iterate) -> tuple[Front, Pass, Tensor]:
        """Compare the diagonal's two starts, and keep the better as its anchor."""
        both = mapped(lambda tensor: tensor[:, :: self.n_anchors - 1], work.anchors)
        weights = torch.zeros_like(lane.weights)
        asf = merit(lane.programme, both.values, weights)[0].masked_fill(~both.solved, torch.inf)
        first, second = asf.unbind(1)
        converged = (lane.promised[:, 0] < CLOSE) & both.solved[:, 0]
        confirmed = converged & ((first - second).abs() < CLOSE)
        order = torch.arange(self.n_anchors, device=asf.device)
        swapped = mapped(
            lambda tensor: tensor.index_select(
                1, order - (order == 0).long() + self.n_anchors * (order == 0)
            ),
            work.anchors,
        )
        anchors = where(second < first - CLOSE, swapped, work.anchors)
        anchors = anchors._replace(solved=anchors.solved & (order < self.n_anchors - 1))
        goes_on = (asf.amin(1) <= work.bar) & anchors.solved[:, DIAGONAL]

        pull = row_sum(lane.multipliers * lane.programme.direction)
        gains = (lane.multipliers[:, self.n_obj :].abs() / pull).unsqueeze(
            2
        ) * work.target.width.unsqueeze(1)
        known = converged & (second >= first - CLOSE)
        new = front._replace(
            exact=torch.zeros_like(converged),
            confirmed=confirmed,
            gains=gains.masked_fill(~known.view(-1, 1, 1), torch.nan),
        )
        work = work._replace(anchors=anchors, curvature=lane.curvature, difference=lane.difference)
        return where(goes_on, new, front), work, goes_on

    def _begun(self, part: Part, wave: list[int]) -> tuple[Part, Iterate]:
        """The lanes ``[B·R]`` of a wave. Each starts from the best design known for its ray."""
        (front, work, rivals), search, k = part, self.search, self.n_obj
        anchors, target, runs = work.anchors, work.target, len(work.stage)
        slots = _indices((wave * self.n_lanes)[: self.n_lanes], work.stage)
        unit, cold = target.width, wave[0] in (DIAGONAL, self.n_anchors - 1)
        directions = unit.unsqueeze(1).expand(-1, self.n_lanes, -1)
        if cold:
            points = target.corner.unsqueeze(1).expand_as(directions)
            starts, expected = anchors.codes.index_select(1, slots), points + torch.inf
        elif wave[0] <= k:
            middle = anchors.values[:, :1, :k]
            own = slots.unsqueeze(1) == torch.arange(1, k + 1, device=slots.device)
            levels = rays.levels_to_meet(target, middle[:, 0]).unsqueeze(1)
            points, directions = torch.where(own, middle, levels), directions * own
            starts, expected = (
                anchors.codes[:, :1].expand(-1, self.n_lanes, -1),
                middle.expand_as(points),
            )
        else:
            low, unit = rays.extent(anchors, target)
            points = rays.spread(anchors, low, unit, self.size, slots - (k + 1))
            weights, starts = rays.interpolation(search.backend, self.cube, anchors, points, unit)
            expected = search.backend.product(weights, anchors.values[..., :k].nan_to_num(0.0))
            directions = unit.unsqueeze(1).expand_as(points)
        units = unit.repeat_interleave(self.n_lanes, 0)
        programme = ray(points.flatten(0, 1), directions.flatten(0, 1), units, search.limits)

        pool = join(rivals, front.designs)
        asf = _asf(programme, repeated(pool._replace(x=pool.violation, outputs=None), self.n_lanes))
        least, row = asf.view(runs, self.n_lanes, -1).min(2)
        row = torch.where(least < torch.inf, row, pool.violation.argmin(1, keepdim=True))
        own = _asf_of_values(programme, expected.reshape(-1, 1, k)).view(runs, -1)
        known = slots[None] == DIAGONAL if cold else least < own - CLOSE
        starts = torch.where(known.unsqueeze(2), take_rows(pool.x, row), starts)

        curvature = repeated(self._in_units(work, unit), self.n_lanes)
        unscaled = torch.full_like(curvature.scale, cold, dtype=torch.bool)
        difference = work.difference.repeat_interleave(self.n_lanes, 0)
        lanes = sqp.begin(
            programme, starts.flatten(0, 1), curvature, unscaled, difference, self.n_var
        )
        used = (torch.arange(self.n_lanes, device=slots.device) < len(wave)).repeat(runs)
        return part, lanes._replace(running=used)

    def _begun_filling(self, work: Pass, goes_on: Tensor) -> Pass:
        low, unit = rays.extent(work.anchors, work.target)
        points = rays.spread(work.anchors, low, unit, self.size, None)
        weights, trials = rays.interpolation(
            self.search.backend, self.cube, work.anchors, points, unit
        )
        pending = goes_on.unsqueeze(1).repeat(1, self.size)
        work = work._replace(unit=unit, filling=Filling(points, weights, trials, pending))
        return self._corrected(work, None)

    def _corrected(self, work: Pass, values: Tensor | None) -> Pass:
        curvature = self._in_units(work, work.unit)
        trials = corrected(
            self.search.backend,
            self.cube,
            self._filling_rays(work),
            work.filling,
            work.anchors,
            curvature,
            work.difference,
            values,
        )
        return work._replace(filling=work.filling._replace(trials=trials))

    def _filled(self, newton: Newton, offspring: Population, runs: Tensor, stage: int) -> Newton:
        """Keep the feasible designs of a step of filling, and correct those that need it."""
        front, work, lanes = newton
        assert work is not None
        step, slots = (
            stage - len(self.waves),
            self.n_anchors + torch.arange(self.size, device=runs.device),
        )
        for block in blocks(runs, self._filling_elements(work)):
            own_front, own, made = take(Part(front, work, offspring), block)
            values, pending = _values(made), own.filling.pending
            feasible = pending & (made.violation == 0)
            programme = mapped(
                lambda tensor: tensor.unflatten(0, (-1, self.size)), self._filling_rays(own)
            )
            designs = _improved(
                own_front.designs,
                slots,
                programme,
                made.x,
                values.masked_fill(~feasible.unsqueeze(2), torch.nan),
            )
            # A first design that is feasible may still be further from a limit than it need be.
            pending = (pending if step == 0 else pending & ~feasible) & (step + 1 < self._fills)
            own = own._replace(filling=own.filling._replace(trials=made.x, pending=pending))
            goes_on = pending.any(1)
            if len(marked(goes_on)):
                own = self._corrected(own, values)
            filled = (designs.violation[:, self.n_anchors :] == 0).sum(1) > self.size // 2
            exact = ~goes_on & filled & own.anchors.solved[:, :-1].all(1)
            front = put(front, block, own_front._replace(designs=designs, exact=exact))
            work = put(work, block, own._replace(stage=torch.where(goes_on, stage + 1, -1)))
        return Newton(front, work, lanes)

    def _filling_rays(self, work: Pass) -> Programme:
        units = work.unit.repeat_interleave(self.size, 0)
        return ray(work.filling.points.flatten(0, 1), units, units, self.search.limits)

    def _filling_elements(self, work: Pass) -> int:
        count = work.anchors.values.shape[2]
        size = count + (self.n_var if self.n_var <= MOST_DENSE else 0)
        return self.size * (size * size + count * self.n_var + (self.n_anchors + self.n_obj) ** 2)

    def _diagonal(self, target: Target) -> Programme:
        return ray(target.corner, target.width, target.width, None)

    def _in_units(self, work: Pass, unit: Tensor) -> Curvature:
        """The diagonal's curvature for rays whose objectives are measured in ``unit [B, k]``."""
        ratio = self.n_obj / row_sum(work.target.width / unit)
        return work.curvature._replace(scale=work.curvature.scale * ratio)

    def _new_pass(self, target: Target, bar: Tensor, scout: Tensor, n_values: int) -> Pass:
        runs, size, count = len(bar), self.size, self.n_anchors
        zeros, no = bar.new_zeros, bar.new_zeros(runs, max(count, size), dtype=torch.bool)
        codes = scout.unsqueeze(1)
        anchors = Anchors(
            codes.repeat(1, count, 1),
            zeros(runs, count, n_values),
            zeros(runs, count, n_values, self.n_var),
            no[:, :count],
        )
        filling = Filling(
            zeros(runs, size, self.n_obj),
            zeros(runs, size, count),
            codes.repeat(1, size, 1),
            no[:, :size],
        )
        precision = (
            torch.float32
            if torch.float32 in (scout.dtype, self.search.precision)
            else torch.float64
        )
        difference = 0.0 if self.search.autograd else slopes.FIRST_DIFFERENCE[precision]
        return Pass(
            stage=zeros(runs, dtype=torch.int64) - 1,
            target=target,
            bar=bar,
            unit=target.width,
            anchors=anchors,
            curvature=identity(runs, self.n_var, bar.device),
            difference=zeros(runs, 1) + difference,
            filling=filling,
            probed=zeros(runs, self.round * size if self.round > 1 else 0, n_values),
        )

    def _resting_lanes(self, work: Pass) -> Iterate:
        width = work.target.width
        programme = ray(width, width, width, self.search.limits)
        lanes = sqp.begin(
            programme,
            work.anchors.codes[:, 0],
            work.curvature,
            work.difference > 1,
            work.difference,
            self.n_var,
        )
        return repeated(lanes._replace(running=~lanes.running), self.n_lanes)


def read_stages(stages: Tensor) -> list[int]:
    """The distinct ``stages [B]`` from 0 on. Reads from the device."""
    return sorted(set(stages.tolist()) - {-1})


def _indices(numbers: list[int], like: Tensor) -> Tensor:
    return torch.tensor(numbers, device="cpu").to(like.device)


def _values(designs: Population) -> Tensor:
    """Objectives and outputs ``[B, L, M]``, NaN where they are unknown."""
    values = designs.f if designs.outputs is None else torch.cat([designs.f, designs.outputs], 2)
    return values.masked_fill(values.isinf() | designs.violation.isinf().unsqueeze(2), torch.nan)


def _asf_of_values(programme: Programme, f: Tensor) -> Tensor:
    """``[L, P]`` for objectives ``[L, P, k]``, with the penalty for levels that they miss."""
    own = mapped(lambda tensor: tensor[:, : f.shape[2]], programme)
    return torch.add(*merit(own, f, level_weights(own)))


def _asf(programme: Programme, designs: Population) -> Tensor:
    """`_asf_of_values` of ``designs [L, P]``; infinite where they are not feasible."""
    return _asf_of_values(programme, designs.f).masked_fill_(designs.violation > 0, torch.inf)


def _improved(
    designs: Population, slots: Tensor, programme: Programme, codes: Tensor, values: Tensor
) -> Population:
    """Each of the ``slots [L]`` gets its new design, if that has ``values [B, L, M]`` and is better
    on its ray. The ``programme`` is ``[B, L, M]``."""
    n_obj, held = designs.f.shape[2], designs.map(lambda part: part.index_select(1, slots))
    outputs = None if designs.outputs is None else values[..., n_obj:]
    new = Population(codes, values[..., :n_obj], torch.zeros_like(held.violation), outputs)
    pairs = torch.stack([new.f, held.f], 2).flatten(0, 1)
    asf = _asf_of_values(mapped(lambda tensor: tensor.flatten(0, 1), programme), pairs).view(
        -1, len(slots), 2
    )
    wins = asf[..., 0] < asf[..., 1].masked_fill(held.violation > 0, torch.inf)

    def replaced(whole: Tensor, one: Tensor, other: Tensor) -> Tensor:
        return whole.index_copy(
            1, slots, torch.where(wins.view(*wins.shape, *[1] * (one.dim() - 2)), one, other)
        )

    return designs.map(replaced, new, held)
