"""The algorithms' parameters, as frozen objects to pass as ``algorithm=``."""

from torch_eral.algorithms.eral import ERAL
from torch_eral.algorithms.wasfga import WASFGA

__all__ = ["ERAL", "WASFGA"]
