"""Rank-sum tests between two algorithms' runs. In both, more is better."""

import math
from typing import NamedTuple

import numpy as np
from torch import Tensor

from torch_eral.arguments import optional_module

ALPHA = 0.05


class RankSum(NamedTuple):
    outcome: str  # for the first of the two: "win", "tie" or "loss"
    p_value: float


def rank_sum(first: Tensor, second: Tensor) -> RankSum:
    """Wilcoxon's two-sided test on all runs ``[P, S]`` together, as in the paper."""
    a, b = first.flatten().numpy(), second.flatten().numpy()
    if (a == a[0]).all() and (b == a[0]).all():
        return RankSum("tie", 1.0)
    test = optional_module("scipy.stats", "study").mannwhitneyu(a, b)
    return _decided(test.statistic - a.size * b.size / 2, test.pvalue)


def stratified_rank_sum(first: Tensor, second: Tensor) -> RankSum:
    """Van Elteren's form of the test: runs ``[P, S]`` are ranked within their pair only.

    Otherwise the differences between easy and hard pairs would hide those between algorithms.
    """
    seeds, both = first.shape[1], np.hstack([first.numpy(), second.numpy()])
    ranks = optional_module("scipy.stats", "study").rankdata(both, axis=1) - (seeds + 0.5)
    variance = (ranks**2).sum() * seeds / (2 * (2 * seeds - 1))
    if variance == 0:
        return RankSum("tie", 1.0)
    lead = ranks[:, :seeds].sum()
    return _decided(lead, math.erfc(abs(lead) / math.sqrt(2 * variance)))


def _decided(lead: float, p_value: float) -> RankSum:
    outcome = "tie" if p_value >= ALPHA else "win" if lead > 0 else "loss"
    return RankSum(outcome, float(p_value))
