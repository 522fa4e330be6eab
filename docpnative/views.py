"""What a kernel needs to work in memory that it did not allocate."""

from typing import Any

from numba import types
from numba.extending import intrinsic
from numba.np.arrayobj import populate_array

from docpcore.plugin import Array

from .arrays import CHECK_BOUNDS, Array2
from .jit import inline, macro


@macro
def matrix_view(flat: Array, start: int, rows: int, columns: int) -> Array2:
    """flat[start : start + rows * columns] as a contiguous matrix."""
    _check(flat.size, start, rows, columns)
    return _view(flat, start, rows, columns)


@inline
def _check(size: int, start: int, rows: int, columns: int) -> None:
    if CHECK_BOUNDS and (min(start, rows, columns) < 0 or start + rows * columns > size):
        raise IndexError("a view is out of bounds")


@intrinsic
def _view(_: Any, flat: Any, start: Any, rows: Any, columns: Any) -> Any:
    result = types.Array(flat.dtype, 2, "C")

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        source = context.make_array(signature.args[0])(context, builder, arguments[0])
        view = context.make_array(result)(context, builder)
        populate_array(
            view,
            data=builder.gep(source.data, [arguments[1]]),
            shape=list(arguments[2:]),
            strides=[builder.mul(arguments[3], source.itemsize), source.itemsize],
            itemsize=source.itemsize,
            meminfo=None,
        )
        return view._getvalue()

    return result(flat, types.intp, types.intp, types.intp), generate
