"""A few of an answer's designs that stand for all of them."""

import torch

from torch_eral.results.concessions import concessions
from torch_eral.results.data import AnswerData


def representative_rows(answer: AnswerData, n: int) -> list[int]:
    """Each of the ``n`` rows is the furthest from those before it, in the region while it has any.

    The designs behind a refusal's concessions come first.
    """
    f, inside = answer.f.double().cpu(), answer.in_region.cpu()
    preferred = f[inside] if inside.any() else f
    width = preferred.amax(0) - preferred.amin(0)
    points = (f - preferred.mean(0)) / torch.where(width > 0, width, 1.0)
    # One design should be the central one; several should reach to the region's ends.
    score = points.norm(dim=1) * (1 if n > 1 else -1)
    backing = [concession.row for concession in concessions(answer)] if n > 1 else []
    free, chosen = torch.ones_like(inside), []
    for turn in range(n):
        open_rows = free & inside if (free & inside).any() else free
        furthest = int(score.masked_fill(~open_rows, -torch.inf).argmax())
        chosen.append(backing[turn] if turn < len(backing) else furthest)
        free[chosen[-1]] = False
        distance = (points - points[chosen[-1]]).norm(dim=1)
        score = score.minimum(distance) if turn else distance
    return sorted(chosen)
