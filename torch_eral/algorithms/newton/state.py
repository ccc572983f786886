"""What Newton steps keep between generations. Checkpoints store it by these field names."""

from typing import NamedTuple

import torch
from torch import Tensor

from torch_eral.algorithms.base import Search
from torch_eral.algorithms.batches import repeated
from torch_eral.algorithms.newton import sqp
from torch_eral.algorithms.newton.curvature import Curvature, identity
from torch_eral.algorithms.newton.layout import layout_of
from torch_eral.algorithms.newton.programme import ray
from torch_eral.algorithms.newton.rays import Anchors, Target
from torch_eral.algorithms.newton.slopes import FIRST_LENGTH, Spacing, first_spacing
from torch_eral.ops.population import Population
from torch_eral.ops.sums import row_sum

RESTING = -1  # the stage of a run without a pass


class Front(NamedTuple):
    """What the passes leave: a feasible design or an empty row for each anchor, and then for each
    ray that is filled in, as ``designs [B, A + N]``.

    A run's front is ``exact [B]`` if its last pass converged and nothing has beaten it since, and
    ``confirmed [B]`` if two starts led to the same value. ``gains [B, m, k]`` are
    `Runs.multipliers`, and ``slopes_taken [B]`` counts the designs that autograd went through.
    ``rival [B]`` is evolution's best ASF on the diagonal when a pass could last have begun.
    """

    designs: Population
    exact: Tensor
    confirmed: Tensor
    gains: Tensor
    slopes_taken: Tensor
    rival: Tensor


class Filling(NamedTuple):
    """N rays through ``points [B, N, k]`` along the ``unit [B, k]``, with the anchors' ``weights
    [B, N, A]`` for each, the ``trials [B, N, ·]``, and which of these are ``pending [B, N]``. A
    ray is ``missing [B, N]`` until it has a feasible design, or is given up."""

    points: Tensor
    unit: Tensor
    weights: Tensor
    trials: Tensor
    pending: Tensor
    missing: Tensor


class Pass(NamedTuple):
    stage: Tensor  # [B]: the wave, or after those the step of filling, or `Layout.mending`
    target: Target
    bar: Tensor  # [B]: the ASF that the diagonal must reach for the pass to go on
    trusting: Tensor  # [B] bool: whether it goes on even if the diagonal's two starts disagree
    second_start: Tensor  # [B] bool: whether the diagonal has one
    anchors: Anchors
    curvature: Curvature  # the diagonal's, which the other rays inherit
    spacing: Spacing  # likewise
    filling: Filling
    probed: Tensor  # [B, rows, M]: an iteration's values so far, if it takes several generations

    def curvature_in(self, unit: Tensor) -> Curvature:
        """For rays whose objectives are measured in ``unit [B, k]``, not in the box's width."""
        ratio = unit.shape[1] / row_sum(self.target.width / unit)
        return self.curvature._replace(scale=self.curvature.scale * ratio)


class Newton(NamedTuple):
    """The ``work`` and its ``lanes [B·R]`` are None while all runs rest."""

    front: Front
    work: Pass | None = None
    lanes: sqp.Iterate | None = None


def empty_front(search: Search, like: Population) -> Front:
    runs, rows = len(like.x), layout_of(search).anchors + search.size
    designs = like.map(lambda part: part.new_zeros(runs, rows, *part.shape[2:]))
    designs.violation.fill_(torch.inf)
    n_outputs = 0 if like.outputs is None else like.outputs.shape[2]
    gains = like.f.new_full((runs, n_outputs, search.n_obj), torch.nan)
    no = like.f.new_zeros(runs, dtype=torch.bool)
    return Front(designs, no, no, gains, no.long(), gains.new_full((runs,), torch.inf))


def empty_pass(search: Search, front: Front, target: Target, start: Tensor) -> Pass:
    """A pass of resting runs, whose diagonal would have a second ``start [B, ·]``."""
    layout, size, zeros = layout_of(search), search.size, front.gains.new_zeros
    runs, count, n_values = len(start), layout.anchors, sum(front.gains.shape[1:])
    precision = torch.float32 if torch.float32 in (start.dtype, search.precision) else torch.float64
    return Pass(
        stage=zeros(runs, dtype=torch.int64) + RESTING,
        target=target,
        bar=zeros(runs),
        trusting=zeros(runs, dtype=torch.bool),
        second_start=zeros(runs, dtype=torch.bool),
        anchors=Anchors(
            start.unsqueeze(1).repeat(1, count, 1),
            zeros(runs, count, n_values),
            zeros(()).expand(runs, count, n_values, layout.n_var),
            zeros(runs, count, dtype=torch.bool),
        ),
        curvature=identity(runs, layout.n_var, start.device),
        spacing=first_spacing(zeros(runs, 1), FIRST_LENGTH[precision]),
        filling=Filling(
            zeros(runs, size, search.n_obj),
            target.width,
            zeros(runs, size, count),
            start.new_zeros(runs, size, start.shape[1]),
            *zeros(2, runs, size, dtype=torch.bool),
        ),
        probed=zeros(runs, layout.stride * size if layout.stride > 1 else 0, n_values),
    )


def idle_lanes(search: Search, work: Pass) -> sqp.Iterate:
    layout, width = layout_of(search), work.target.width
    programme, codes = ray(width, width, width, search.limits), work.anchors.codes[:, 0]
    lanes = sqp.begin(layout.cube, programme, codes, work.curvature, work.spacing, cold=True)
    return repeated(lanes._replace(running=~lanes.running), layout.lanes)
