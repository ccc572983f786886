"""How kernels are declared and started."""

import struct
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
import triton
import triton.language as tl
from torch import Tensor
from triton import knobs  # new in Triton 3.4, so an older one counts as absent

INTERPRETED: bool = knobs.runtime.interpret  # Triton settles this as kernels are declared
MOST_PROGRAMS = 2**31 - 1  # along a grid's first axis; the other two hold only 65,535


def kernel(function: Callable[..., Any]) -> Any:
    """A Triton function that is compiled once for all integers and all addresses."""
    kinds = [item for item in function.__annotations__.items() if item[0] != "return"]
    integers = [name for name, kind in kinds if kind in (tl.int32, tl.int64)]
    pointers = [name for name, kind in kinds if kind is tl.tensor]
    return triton.jit(function, do_not_specialize=integers, do_not_specialize_on_alignment=pointers)


def launch(function: Any, programs: int, *arguments: Tensor | int, **constants: Any) -> None:
    """Run on the first argument's device. Outputs must be contiguous; inputs are made so."""
    if programs > MOST_PROGRAMS:
        raise ValueError("the batch is too large for one CUDA launch: give fewer seeds a call")
    if programs:
        dense = [part.contiguous() if isinstance(part, Tensor) else part for part in arguments]
        # A fused multiply-add rounds once where torch rounds twice, and so changes picks.
        start(function, programs, dense, constants | {"enable_fp_fusion": False})


def start(function: Any, programs: int, arguments: list[Any], options: dict[str, Any]) -> None:
    """The only call that touches a device."""
    first = arguments[0]
    # The interpreter computes in NumPy, which would warn about lanes that are masked out.
    with torch.cuda.device(first.device) if first.is_cuda else np.errstate(all="ignore"):
        function[(programs,)](*arguments, **options)


def tiles(count: int, tile: int) -> int:
    return -(-count // tile)


def power_of_two(least: int) -> int:
    return 1 << (least - 1).bit_length()


def float_bits(value: float) -> int:
    """A float argument for `from_bits`; Triton would round a plain one to float32."""
    return int(struct.unpack("q", struct.pack("d", value))[0])


@kernel
def from_bits(bits: tl.tensor, real: tl.constexpr) -> tl.tensor:
    return bits.to(tl.int64).to(tl.float64, bitcast=True).to(real)


@kernel
def run_and_places(count: tl.tensor, TILE: tl.constexpr) -> tuple[tl.tensor, tl.tensor]:
    """This program's run and its tile of that run's ``count`` places, in 64 bits."""
    program, per_run = tl.program_id(0).to(tl.int64), (count.to(tl.int64) + TILE - 1) // TILE
    return program // per_run, program % per_run * TILE + tl.arange(0, TILE)
