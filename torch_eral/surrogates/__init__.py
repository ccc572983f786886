"""Learned models as problems, a loop for expensive objectives, and the next experiments to run."""

from torch_eral.surrogates.expensive import ExpensiveOptimizer
from torch_eral.surrogates.loop import solve_expensive
from torch_eral.surrogates.models import from_botorch, from_ensemble
from torch_eral.surrogates.spreadsheet.planning import suggest
from torch_eral.surrogates.spreadsheet.suggestions import Suggestions

__all__ = [
    "ExpensiveOptimizer",
    "Suggestions",
    "from_botorch",
    "from_ensemble",
    "solve_expensive",
    "suggest",
]
