"""The baselines' hot operations in plain torch."""

from torch_eral.ops import decomposition, niching


class BaselineKernels:
    """Each attribute has the contract and the shapes of the function in `ops` that it names."""

    select_by_niche = staticmethod(niching.select_by_niche)
    vary_by_difference = staticmethod(decomposition.vary_by_difference)
    replace_holders = staticmethod(decomposition.replace_holders)
