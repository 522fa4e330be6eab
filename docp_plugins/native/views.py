"""What a kernel needs to work in memory that it did not allocate."""

from typing import Any

from numba import types
from numba.extending import intrinsic
from numba.np.arrayobj import populate_array


@intrinsic
def matrix_view(_: Any, flat: Any, start: Any, rows: Any, columns: Any) -> Any:
    """flat[start : start + rows * columns] as a contiguous matrix, unchecked."""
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
