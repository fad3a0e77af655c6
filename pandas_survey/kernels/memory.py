"""Helps kernels to meet the processor's cache. No result depends on anything here."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, overload

from pandas_survey.kernels.types import Floats, Numbers


def aligned_zeros(*shape: int) -> Floats:
    """Zeros that start on a cache line, so that no vector straddles two."""
    size = int(np.prod(shape))
    spare = np.zeros(size + 8)
    first = -spare.ctypes.data % 64 // 8
    return spare[first : first + size].reshape(shape)


def build_prefetch(builder: Any, address: Any) -> None:
    """A hint, which reads nothing and so may point past the end of an array."""
    pointer, flag = ir.IntType(8).as_pointer(), ir.IntType(32)
    kind = ir.FunctionType(ir.VoidType(), [pointer, flag, flag, flag])
    hint = builder.module.declare_intrinsic("llvm.prefetch", [pointer], kind)
    builder.call(hint, [builder.bitcast(address, pointer), flag(0), flag(2), flag(1)])


def prefetch(arrays: tuple[Numbers, ...], at: int) -> None:
    """In a kernel, start to fetch this position of each array."""


@overload(prefetch, strict=False)
def _prefetch_when_compiled(arrays: Any, at: Any) -> Any:
    def hinting(arrays: Any, at: Any) -> None:
        _prefetch_each(arrays, at)

    return hinting


@intrinsic
def _prefetch_each(typing: Any, arrays: Any, at: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        for kind, array in zip(arrays, cgutils.unpack_tuple(builder, given[0]), strict=True):
            data = context.make_array(kind)(context, builder, array).data
            build_prefetch(builder, builder.gep(data, [given[1]]))
        return context.get_dummy_value()

    return types.void(arrays, types.int64), build
