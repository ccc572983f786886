"""The algorithms' parameters, as frozen objects to pass as ``algorithm=``."""

from torch_eral.algorithms.adaptation import Snapshot
from torch_eral.algorithms.adaptive.adapt import AdaptERAL
from torch_eral.algorithms.adaptive.adaw import AdaWERAL
from torch_eral.algorithms.baselines.moead import CMOEADDE
from torch_eral.algorithms.baselines.nsga3 import CNSGA3
from torch_eral.algorithms.eral import ERAL
from torch_eral.algorithms.focused.algorithm import FocusedERAL
from torch_eral.algorithms.two_points import GWASFGA, MWASFGA
from torch_eral.algorithms.wasfga import WASFGA

__all__ = [  # noqa: RUF022 (the default first)
    "FocusedERAL",
    "ERAL",
    "AdaptERAL",
    "AdaWERAL",
    "WASFGA",
    "GWASFGA",
    "MWASFGA",
    "CNSGA3",
    "CMOEADDE",
    "Snapshot",
]
