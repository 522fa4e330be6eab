"""For a plugin that is compiled with the solver. docs/native-subset.md defines what such code may use."""

from .data.native.arrays import Array2, Array3, Entries, Flags, Indices2, Places, from_bits, matrix_view, to_bits
from .data.native.marks import (
    in_python,
    inline,
    is_compiled,
    kernel,
    rare_kernel,
    rarely_run,
    routine,
    scalar_kernel,
    vector_kernel,
    vector_routine,
)
from .data.native.shared import Shared
from .data.native.vectors import add_multiple, all_finite, dot, exchange, largest, step_within

__all__ = [
    "Array2", "Array3", "Entries", "Flags", "Indices2", "Places", "Shared", "add_multiple", "all_finite", "dot",
    "exchange", "from_bits", "in_python", "inline", "is_compiled", "kernel", "largest", "matrix_view", "rare_kernel",
    "rarely_run", "routine", "scalar_kernel", "step_within", "to_bits", "vector_kernel", "vector_routine",
]  # fmt: skip
