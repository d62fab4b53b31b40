"""What a kernel needs for speed on a CPU, and Numba cannot say: written for LLVM, for any CPU."""

import functools
from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

ROWS, LANES = 6, 16
"""The block of a matrix product whose sums fit in the registers: 12 of AVX2's 16."""

_VECTOR = ir.VectorType(ir.FloatType(), LANES)


@intrinsic
def prefetch_line(typing_context: Any, array: Any, index: Any) -> Any:
    """Start to load the cache line of a flat index."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(array)(context, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(data, [arguments[1]]), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0i8")
        builder.call(function, [address, *map(cgutils.int32_t, (0, 2, 1))])  # Read, to L2, data.
        return context.get_dummy_value()

    return numba.void(array, numba.intp), generate


@intrinsic
def multiply_add(typing_context: Any, a: Any, b: Any, c: Any) -> Any:
    """``a * b + c`` in float32, as one instruction if the CPU has it."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(ir.FloatType(), [ir.FloatType()] * 3)
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.fmuladd.f32")
        return builder.call(function, arguments)

    return numba.float32(*[numba.float32] * 3), generate


@intrinsic
def multiply_rows(typing_context: Any, left: Any, right: Any, out: Any, row: Any) -> Any:
    """Write `ROWS` of a float32 product. ``right`` and ``out`` have contiguous rows.

    BLAS first copies both matrices, which for a narrow layer takes a third of its time.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        code, number = _Code(context, builder, signature, arguments), arguments[3].type
        rows = [builder.add(arguments[3], number(n)) for n in range(ROWS)]
        start, width = number(0), code.length(1, axis=1)
        # AVX-512 has the registers for two blocks side by side.
        is_wide = "+avx512f" in context.codegen().magic_tuple()[2]
        for lanes in (2 * LANES, LANES) if is_wide else (LANES,):
            stop = builder.and_(width, number(-lanes))
            with cgutils.for_range_slice(builder, start, stop, number(lanes)) as (first, _):
                columns = [builder.add(first, number(n)) for n in range(0, lanes, LANES)]
                _multiply_block(code, rows, columns)
            start = stop
        return context.get_dummy_value()

    return numba.void(left, right, out, numba.intp), generate


def _multiply_block(code: "_Code", rows: list[Any], columns: list[Any]) -> None:
    builder = code.builder
    sums = [[code.new_sum() for _ in columns] for _ in rows]
    with cgutils.for_range(builder, code.length(1)) as loop:
        weights = [code.load(1, loop.index, column) for column in columns]
        for row, totals in zip(rows, sums, strict=True):
            value = builder.load(code.entry(0, row, loop.index))
            for total, vector in zip(totals, weights, strict=True):
                code.add_to(total, value, vector)
    for row, totals in zip(rows, sums, strict=True):
        for total, column in zip(totals, columns, strict=True):
            code.store(builder.load(total), 2, row, column)


@intrinsic
def multiply_vector(typing_context: Any, row: Any, matrix: Any, out: Any, column: Any) -> Any:
    """Write `LANES` of the product of a vector and a matrix, whose rows come in fours."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        code, first = _Code(context, builder, signature, arguments), arguments[3]
        # With a single sum, each addition would wait for the one before.
        sums = [code.new_sum() for _ in range(4)]
        with cgutils.for_range_slice(builder, first.type(0), code.length(1), first.type(4)) as at:
            for n, total in enumerate(sums):
                k = builder.add(at[0], first.type(n))
                code.add_to(total, builder.load(code.entry(0, k)), code.load(1, k, first))
        code.store(functools.reduce(builder.fadd, map(builder.load, sums)), 2, first)
        return context.get_dummy_value()

    return numba.void(row, matrix, out, numba.intp), generate


@intrinsic
def blend_lanes(
    typing_context: Any, values: Any, starts: Any, shares: Any, out: Any, column: Any
) -> Any:
    """Write `LANES` of a weighted sum of runs of integers, given tuples of starts and shares."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        code, first = _Code(context, builder, signature, arguments), arguments[4]
        total = code.new_sum()
        for n in range(len(starts)):
            start, share = (builder.extract_value(each, n) for each in arguments[1:3])
            run = code.load(0, builder.add(start, first))
            code.add_to(total, share, builder.sitofp(run, _VECTOR))
        code.store(builder.load(total), 3, first)
        return context.get_dummy_value()

    return numba.void(values, starts, shares, out, numba.intp), generate


class _Code:
    """Writes the instructions that act on `LANES` of an array. Arrays go by argument number."""

    def __init__(self, context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        self.context, self.builder, self.kinds = context, builder, signature.args
        self.arrays = {
            n: context.make_array(kind)(context, builder, arguments[n])
            for n, kind in enumerate(self.kinds)
            if isinstance(kind, numba.types.Array)
        }

    def length(self, array: int, axis: int = 0) -> Any:
        return self.builder.extract_value(self.arrays[array].shape, axis)

    def entry(self, array: int, *index: Any) -> Any:
        kind, value = self.kinds[array], self.arrays[array]
        return cgutils.get_item_pointer(self.context, self.builder, kind, value, index)

    def load(self, array: int, *index: Any) -> Any:
        return self.builder.load(self._lanes(array, *index), align=1)

    def store(self, vector: Any, array: int, *index: Any) -> None:
        self.builder.store(vector, self._lanes(array, *index), align=1)

    def new_sum(self) -> Any:
        return cgutils.alloca_once_value(self.builder, _VECTOR(None))

    def add_to(self, total: Any, number: Any, vector: Any) -> None:
        """Add a number times a vector to the vector that ``total`` points to."""
        builder, everywhere = self.builder, ir.VectorType(cgutils.int32_t, LANES)(None)
        numbers = builder.insert_element(_VECTOR(None), number, cgutils.int32_t(0))
        numbers = builder.shuffle_vector(numbers, numbers, everywhere)
        product = builder.fmul(numbers, vector, flags=["contract"])
        builder.store(builder.fadd(builder.load(total), product, flags=["contract"]), total)

    def _lanes(self, array: int, *index: Any) -> Any:
        vector = ir.VectorType(self.context.get_data_type(self.kinds[array].dtype), LANES)
        return self.builder.bitcast(self.entry(array, *index), vector.as_pointer())
