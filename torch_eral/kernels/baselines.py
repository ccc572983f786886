"""The baselines' hot operations in plain torch, and the choice of their twins."""

from functools import cache

from torch_eral.ops import decomposition, niching


class BaselineKernels:
    """Each attribute has the contract and the shapes of the function in `ops` that it names."""

    select_by_niche = staticmethod(niching.select_by_niche)
    vary_by_difference = staticmethod(decomposition.vary_by_difference)
    replace_holders = staticmethod(decomposition.replace_holders)


@cache
def baseline_kernels(backend: str) -> BaselineKernels:
    """Imported late, so that the other algorithms do not pay for them."""
    if backend != "numba":
        return BaselineKernels()
    from torch_eral.kernels.cpu.baselines import NumbaBaselineKernels

    return NumbaBaselineKernels()
