"""The default algorithm's state. Checkpoints store it by these field names."""

from typing import NamedTuple

from torch import Tensor

from torch_eral.algorithms.focused.aims import Box, Ranges
from torch_eral.algorithms.newton.state import Newton
from torch_eral.ops.archive import Archive
from torch_eral.ops.peeling import Aim
from torch_eral.ops.population import Population, join
from torch_eral.ops.scouting import Scouts


class Means(NamedTuple):
    """An answer's ``designs [B, N]`` with the means of their ``counts [B, N]`` new evaluations.

    The values for which they were chosen are left out, since a search keeps lucky ones.
    """

    designs: Population
    counts: Tensor


class State(NamedTuple):
    population: Population
    aim: Aim
    scouts: Scouts
    archive: Archive
    ranges: Ranges
    box: Box
    tolerance: Tensor  # [B]: the violation that is forgiven at first
    noisy: Tensor  # [B] bool
    # [1]: the next generation. On the device, so that a captured CUDA graph can be replayed.
    clock: Tensor
    newton: Newton | None = None  # None without smooth variables
    means: Means | None = None  # None until a noisy run's answer is evaluated again

    @property
    def breeders(self) -> Population:
        return join(self.population, self.scouts.population)

    @property
    def finished(self) -> tuple[Population, ...]:
        """The designs that Newton steps have left, if the search takes any."""
        return (self.newton.front.designs,) if self.newton else ()

    @property
    def is_plain(self) -> bool:
        """Whether all offspring are bred."""
        return self.means is None and (self.newton is None or self.newton.work is None)
