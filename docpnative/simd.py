"""A register-blocked matrix product for kernels."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .arrays import CHECK_BOUNDS, Array2
from .jit import inline

TILE_ROWS, TILE_COLUMNS = 4, 8


def padded(size: int) -> int:
    """The width that a matrix needs so that whole tiles cover it."""
    return -(-size // TILE_COLUMNS) * TILE_COLUMNS


@inline
def add_tile(c: Array2, a: Array2, b: Array2, row: int, column: int, depth: int) -> None:
    """The tile of c at (row, column) += the same tile of a[:depth]ᵀ b[:depth]."""
    if CHECK_BOUNDS and (
        min(row, column) < 0
        or row + TILE_ROWS > min(c.shape[0], a.shape[1])
        or column + TILE_COLUMNS > min(c.shape[1], b.shape[1])
        or depth > min(a.shape[0], b.shape[0])
    ):
        raise IndexError("a tile is out of bounds")
    _add_tile(c, a, b, row, column, depth)


@intrinsic
def _add_tile(_: Any, c: Any, a: Any, b: Any, row: Any, column: Any, depth: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = ir.VectorType(ir.DoubleType(), TILE_COLUMNS)
        arrays = [
            context.make_array(t)(context, builder, v) for t, v in zip(signature.args[:3], arguments, strict=False)
        ]
        first_row, first_column, count = arguments[3:]

        def address(array: Any, i: Any, j: Any) -> Any:
            return builder.gep(array.data, [builder.add(builder.mul(i, builder.extract_value(array.shape, 1)), j)])

        def spread(scalar: Any) -> Any:
            single = builder.insert_element(ir.Constant(vector, ir.Undefined), scalar, ir.IntType(32)(0))
            return builder.shuffle_vector(
                single, single, ir.Constant(ir.VectorType(ir.IntType(32), TILE_COLUMNS), None)
            )

        rows = [builder.add(first_row, first_row.type(i)) for i in range(TILE_ROWS)]
        targets = [builder.bitcast(address(arrays[0], i, first_column), vector.as_pointer()) for i in rows]
        sums = [cgutils.alloca_once_value(builder, builder.load(target, align=8)) for target in targets]
        with cgutils.for_range(builder, count) as loop:
            right = builder.load(
                builder.bitcast(address(arrays[2], loop.index, first_column), vector.as_pointer()), align=8
            )
            for i, total in zip(rows, sums, strict=True):
                term = builder.fmul(spread(builder.load(address(arrays[1], loop.index, i))), right, flags=["contract"])
                builder.store(builder.fadd(builder.load(total), term, flags=["contract"]), total)
        for target, total in zip(targets, sums, strict=True):
            builder.store(builder.load(total), target, align=8)
        return context.get_dummy_value()

    return types.void(c, a, b, types.intp, types.intp, types.intp), generate
