"""What a kernel needs to work in memory that it did not allocate."""

from docpcore.plugin import Array

from .arrays import Array2
from .subset import memory
from .subset.builder import ZERO, Builder, Bundle, Value
from .subset.form import INT
from .subset.functions import intrinsic
from .subset.kinds import ArrayOf, Outside
from .subset.numbers import common, compare, extreme


def _lower_view(b: Builder, flat: Value, *numbers: Value) -> Value:
    if not (isinstance(flat, Bundle) and isinstance(flat.type, ArrayOf) and len(numbers) == 3):
        raise Outside("matrix_view takes an array and three integers")
    start, rows, columns = common(b, INT, INT, *numbers)[1]
    if b.checked:
        b.require(compare(b, "ge", extreme(b, "lt", rows, columns), ZERO), IndexError, "a view is out of bounds")
        memory.require_within(b, start, memory.size(b, (rows, columns)), memory.size(b, flat.parts[1:]))
    return memory.array(memory.offset(b, flat.parts[0], start), rows, columns)


@intrinsic(_lower_view)
def matrix_view(flat: Array, start: int, rows: int, columns: int) -> Array2:
    """The rows · columns entries from `start` on, as a contiguous matrix."""
    if min(start, rows, columns) < 0 or start + rows * columns > flat.size:
        raise IndexError("a view is out of bounds")
    return flat.reshape(-1)[start : start + rows * columns].reshape(rows, columns)
