"""All the LLVM code: vector operations that numba does not find by itself, and prefetching.

Each operation comes in three parts. The public function says in numpy what it does, and runs under
NUMBA_DISABLE_JIT=1. An `overload` puts an `intrinsic` in its place inside kernels, and that writes
the instructions. They check no bounds, and take arrays to be C-contiguous.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, overload

from pandas_survey.kernels.types import Floats, Numbers

LANES = 8  # numbers in a short vector
WIDTH = 16  # numbers in a long one
HEIGHT = 4  # variables in one tile, whose HEIGHT · WIDTH totals stay in registers
_AHEAD = 64  # places


def _build_prefetch(builder: Any, address: Any) -> None:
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
            _build_prefetch(builder, builder.gep(data, [given[1]]))
        return context.get_dummy_value()

    return types.void(arrays, types.int64), build


def add_lanes(out: Floats, at: Any, row: tuple[float, ...], less: float, times: float) -> None:
    """Add (row − less) · times to LANES numbers of `out`, from the flat position `at` on."""
    out.flat[at : at + LANES] += (np.array(row, dtype=np.float64) - less) * times


@overload(add_lanes, strict=False)
def _add_lanes_when_compiled(out: Any, at: Any, row: Any, less: Any, times: Any) -> Any:
    def vectorised(out: Any, at: Any, row: Any, less: Any, times: Any) -> None:
        _add_lanes_at_once(out, at, row, less, times)

    return vectorised


@intrinsic
def _add_lanes_at_once(typing: Any, out: Any, at: Any, row: Any, less: Any, times: Any) -> Any:
    """`add_lanes` as one vector operation.

    numba unrolls so short a loop and leaves it scalar, which makes the pass a third slower.
    """

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector_type = ir.VectorType(ir.DoubleType(), LANES)

        def vector(items: list[Any]) -> Any:
            packed = ir.Constant(vector_type, None)
            for lane, item in enumerate(items):
                packed = builder.insert_element(packed, item, ir.IntType(32)(lane))
            return packed

        lanes = [builder.extract_value(values[2], lane) for lane in range(LANES)]
        floats = vector([context.cast(builder, item, row.dtype, types.float64) for item in lanes])
        change = builder.fsub(floats, vector([values[3]] * LANES))
        data = context.make_array(out)(context, builder, values[0]).data
        place = builder.bitcast(builder.gep(data, [values[1]]), vector_type.as_pointer())
        added = builder.fmul(change, vector([values[4]] * LANES))
        builder.store(builder.fadd(builder.load(place, align=8), added), place, align=8)
        return context.get_dummy_value()

    return types.void(out, types.int64, row, types.float64, types.float64), build


def turn(replicates: tuple[Numbers, ...], first: int, out: Floats) -> None:
    """Write LANES rows of the replicates, from `first` on, into `out`, (rows, LANES)."""
    out[:] = np.transpose([column[first : first + LANES] for column in replicates])


@overload(turn, strict=False)
def _turn_when_compiled(replicates: Any, first: Any, out: Any) -> Any:
    def vectorised(replicates: Any, first: Any, out: Any) -> None:
        _transpose(replicates, first, out)

    return vectorised


@intrinsic
def _transpose(typing: Any, replicates: Any, first: Any, out: Any) -> Any:
    """`turn` by swapping single lanes, then pairs, then halves, between vectors."""
    column, number = replicates.dtype, replicates.dtype.dtype

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        floats, mask = ir.VectorType(ir.DoubleType(), LANES), ir.VectorType(ir.IntType(32), LANES)
        stored = ir.VectorType(context.get_value_type(number), LANES)
        convert = builder.sitofp if isinstance(number, types.Integer) else builder.fpext
        vectors = []
        for array in cgutils.unpack_tuple(builder, values[0]):
            start = builder.gep(
                context.make_array(column)(context, builder, array).data, [values[1]]
            )
            vector = builder.load(builder.bitcast(start, stored.as_pointer()), align=1)
            vectors.append(vector if stored == floats else convert(vector, floats))
        for step in (1, 2, 4):
            low = mask([LANES + j - step if j & step else j for j in range(LANES)])
            high = mask([LANES + j if j & step else j + step for j in range(LANES)])
            for k in (k for k in range(LANES) if not k & step):
                pair = vectors[k], vectors[k + step]
                vectors[k] = builder.shuffle_vector(*pair, low)
                vectors[k + step] = builder.shuffle_vector(*pair, high)
        data = context.make_array(out)(context, builder, values[2]).data
        for k, vector in enumerate(vectors):
            place = builder.gep(data, [ir.IntType(64)(LANES * k)])
            builder.store(vector, builder.bitcast(place, floats.as_pointer()), align=8)
        return context.get_dummy_value()

    return types.void(replicates, types.int64, out), build


def add_multiple(out: Floats, row: Any, factor: float, source: Floats, at: int) -> None:
    """Add a multiple of one row of WIDTH numbers to another."""
    out[row] += factor * source[at]


@intrinsic
def _add_multiple_at_once(
    typing: Any, out: Any, row: Any, factor: Any, source: Any, at: Any
) -> Any:
    """`add_multiple` as one vector operation. numba leaves so short a loop scalar."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = ir.VectorType(ir.DoubleType(), WIDTH)

        def row_at(place: int) -> Any:
            array = context.make_array(signature.args[place])(context, builder, arguments[place])
            rows = builder.bitcast(array.data, vector.as_pointer())
            return builder.gep(rows, [arguments[place + 1]])

        factors = ir.Constant(vector, ir.Undefined)
        for lane in range(WIDTH):
            factors = builder.insert_element(factors, arguments[2], ir.IntType(32)(lane))
        target, fused = row_at(0), ["contract"]
        product = builder.fmul(factors, builder.load(row_at(3), align=8), flags=fused)
        total = builder.fadd(builder.load(target, align=8), product, flags=fused)
        builder.store(total, target, align=8)
        return context.get_dummy_value()

    return types.void(out, types.intp, types.float64, source, types.intp), build


@overload(add_multiple, strict=False)
def _add_multiple_when_compiled(out: Any, row: Any, factor: Any, source: Any, at: Any) -> Any:
    def vectorised(out: Any, row: Any, factor: Any, source: Any, at: Any) -> None:
        _add_multiple_at_once(out, row, factor, source, at)

    return vectorised


def add_tile(values: Floats, changes: Floats, out: Floats, at: tuple[int, ...]) -> None:
    """Add HEIGHT variables times the changes, over a run of places, into one domain's totals."""
    domain, variable, first, end, offset = at
    tile = slice(variable, variable + HEIGHT)
    out[domain, tile] += values[tile, first:end] @ changes[first - offset : end - offset]


@overload(add_tile, strict=False)
def _add_tile_when_compiled(values: Any, changes: Any, out: Any, at: Any) -> Any:
    def vectorised(values: Any, changes: Any, out: Any, at: Any) -> None:
        domain, variable, first, end, offset = at
        length, target = values.shape[1], (domain * out.shape[1] + variable) * WIDTH
        source = variable * length + offset
        _multiply(values, changes, out, (source, length, target, first - offset, end - offset))

    return vectorised


@intrinsic
def _multiply(typing: Any, values: Any, changes: Any, out: Any, at: Any) -> Any:
    """`add_tile` in vector operations. BLAS would be no faster, and has threads of its own."""

    def build(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        vector, whole = ir.VectorType(ir.DoubleType(), WIDTH), ir.IntType(64)
        left, right, totals = (
            context.make_array(kind)(context, builder, array).data
            for kind, array in zip((values, changes, out), given, strict=False)
        )
        source, length, target, first, end = cgutils.unpack_tuple(builder, given[3])
        everywhere = ir.Constant(ir.VectorType(ir.IntType(32), WIDTH), None)

        def address(data: Any, start: Any, steps: Any, step: Any) -> Any:
            return builder.gep(data, [builder.add(start, builder.mul(steps, step))])

        def row(data: Any, start: Any, number: Any) -> Any:
            return builder.bitcast(address(data, start, number, whole(WIDTH)), vector.as_pointer())

        sums = [cgutils.alloca_once_value(builder, vector(None)) for _ in range(HEIGHT)]
        with cgutils.for_range(builder, end, start=first) as loop:
            change = builder.load(row(right, whole(0), loop.index), align=8)
            # The processor cannot foresee the reading of so many lines, so each is fetched in turn.
            ahead = builder.add(builder.add(source, loop.index), whole(_AHEAD))
            line = builder.urem(loop.index, whole(HEIGHT))
            _build_prefetch(builder, address(left, ahead, line, length))
            for k, total in enumerate(sums):
                place = address(left, builder.add(source, loop.index), whole(k), length)
                value = builder.insert_element(vector(None), builder.load(place), ir.IntType(32)(0))
                spread = builder.shuffle_vector(value, value, everywhere)
                product = builder.fmul(spread, change, flags=["contract"])
                builder.store(builder.fadd(builder.load(total), product, flags=["contract"]), total)
        for k, total in enumerate(sums):
            place = row(totals, target, whole(k))
            added = builder.fadd(builder.load(place, align=8), builder.load(total))
            builder.store(added, place, align=8)
        return context.get_dummy_value()

    return types.void(values, changes, out, types.UniTuple(types.int64, 5)), build
