"""One iteration in all running lanes: from evaluated rows to slopes, and on to `sqp`."""

import torch
from torch import Tensor

from torch_eral.algorithms.base import Search
from torch_eral.algorithms.batches import blocks, marked, put, take, where
from torch_eral.algorithms.newton import slopes, sqp
from torch_eral.algorithms.newton.curvature import MEMORY
from torch_eral.algorithms.newton.layout import layout_of, model_elements
from torch_eral.algorithms.newton.programme import RHO
from torch_eral.algorithms.newton.state import Front


def iterate(
    search: Search, front: Front, lanes: sqp.Iterate, values: Tensor
) -> tuple[Front, sqp.Iterate]:
    """``values [B, rows, M]`` are those of the runs' rows, lane after lane."""
    layout, n_values = layout_of(search), values.shape[2]
    values = values[:, : layout.lanes * layout.rows].reshape(-1, layout.rows, n_values)
    elements = model_elements(search, n_values) + 2 * MEMORY * layout.n_var
    original = lanes
    for block in blocks(marked(lanes.running), elements):
        old, probed = take(lanes, block), values.index_select(0, block)
        excess = probed[:, 0, search.n_obj :]
        if search.limits is not None:
            excess = search.limits.excess(excess)
        feasible = probed[:, 0, :1].isfinite() & (excess <= 0).all(1, keepdim=True)
        if search.autograd is None:
            new = _by_differences(search, old, probed, excess, feasible)
        else:
            runs = block // layout.lanes
            jacobian = search.autograd.jacobian(old.trial, runs, n_values)
            jacobian = jacobian.index_select(2, layout.cube.columns) * layout.cube.width
            new = sqp.advance(search.backend, layout.cube, old, probed[:, 0], jacobian, feasible)
            taken = front.slopes_taken.index_add(0, runs, torch.full_like(runs, n_values))
            front = front._replace(slopes_taken=taken)
        lanes = put(lanes, block, new, original)
    return front, lanes


def _by_differences(
    search: Search, old: sqp.Iterate, probed: Tensor, excess: Tensor, feasible: Tensor
) -> sqp.Iterate:
    """Iterate on the values ``[L, n + 2, M]`` at the probes, and adapt their spacing."""
    cube, weights = layout_of(search).cube, old.weights + old.programme.cost / RHO
    jacobian, error = slopes.differences(cube, old.trial, old.spacing.length, probed, weights)
    if search.limits is not None:  # a broken limit may look flat only for being rounded
        flat = (excess > 0) & (jacobian[:, search.n_obj :] == 0).all(2)
        error = error.masked_fill(flat.any(1, keepdim=True), 1.0)
    new = sqp.advance(search.backend, cube, old, probed[:, 0], jacobian, feasible)

    unknown = probed[:, :-1, 0].isnan()
    skipped = unknown.any(1, keepdim=True) & ~unknown[:, :1]
    if not len(marked(((error > slopes.ROUGH) | skipped | (old.spacing.error < torch.inf))[:, 0])):
        return new
    # Useless slopes are taken again, until no other length is left to try.
    spacing = slopes.adapted(old.spacing, error, skipped)
    again = old._replace(running=(spacing.length != old.spacing.length)[:, 0])
    return where(error > slopes.USELESS, again, new)._replace(spacing=spacing)
