"""Learned models as problems, and a loop for objectives that are expensive to evaluate."""

from torch_eral.surrogates.expensive import ExpensiveOptimizer
from torch_eral.surrogates.loop import solve_expensive
from torch_eral.surrogates.models import from_botorch, from_ensemble

__all__ = ["ExpensiveOptimizer", "from_botorch", "from_ensemble", "solve_expensive"]
