"""What a kernel needs for speed on a CPU, and Numba cannot say: written for LLVM, for any CPU."""

from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

ROWS, LANES = 6, 16
"""The block of a matrix product whose sums fit in the registers: 12 of AVX2's 16."""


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
def multiply_block(
    typing_context: Any, left: Any, right: Any, out: Any, row: Any, column: Any
) -> Any:
    """Write `ROWS` by `LANES` of a float32 product. ``right`` and ``out`` have contiguous rows.

    BLAS first copies both matrices, which for a narrow layer takes a third of its time.
    """
    vector = ir.VectorType(ir.FloatType(), LANES)
    everywhere = ir.Constant(ir.VectorType(cgutils.int32_t, LANES), None)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kinds, (first_row, first_column) = signature.args[:3], arguments[3:]
        arrays = [
            context.make_array(kind)(context, builder, value)
            for kind, value in zip(kinds, arguments, strict=False)
        ]

        def entry(array: int, *index: Any) -> Any:
            return cgutils.get_item_pointer(context, builder, kinds[array], arrays[array], index)

        def lanes(array: int, row: Any) -> Any:
            return builder.bitcast(entry(array, row, first_column), vector.as_pointer())

        rows = [builder.add(first_row, first_row.type(n)) for n in range(ROWS)]
        sums = [cgutils.alloca_once_value(builder, vector(None)) for _ in rows]
        with cgutils.for_range(builder, builder.extract_value(arrays[1].shape, 0)) as loop:
            weights = builder.load(lanes(1, loop.index), align=4)
            for each, total in zip(rows, sums, strict=True):
                value = builder.load(entry(0, each, loop.index))
                values = builder.insert_element(vector(None), value, cgutils.int32_t(0))
                values = builder.shuffle_vector(values, values, everywhere)
                product = builder.fmul(values, weights, flags=["contract"])
                builder.store(builder.fadd(builder.load(total), product, flags=["contract"]), total)
        for each, total in zip(rows, sums, strict=True):
            builder.store(builder.load(total), lanes(2, each), align=4)
        return context.get_dummy_value()

    return numba.void(left, right, out, numba.intp, numba.intp), generate
