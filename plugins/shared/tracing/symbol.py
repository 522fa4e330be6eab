"""The scalar that model functions see while they are traced: one that NumPy's functions take too."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .arrays import REPLACEMENTS, apply_function, apply_ufunc, elementwise, symbolic
from .functions import NUMPY_FUNCTIONS
from .scalar import Scalar
from .ufuncs import RULES

REPLACEMENTS.update(NUMPY_FUNCTIONS)


class Symbol(Scalar):
    __slots__ = ()

    def _broadcast(self, method: Callable[..., Any], other: Any) -> Any:
        return elementwise(method, self, other) if isinstance(other, np.ndarray | list | tuple) else NotImplemented

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        return apply_ufunc(ufunc, method, inputs, options)

    def __array_function__(self, function: Any, _: Any, arguments: Any, options: Any) -> Any:
        return apply_function(function, arguments, options)

    def __getattr__(self, name: str) -> Any:
        """The methods of a NumPy scalar, and those by which NumPy applies a ufunc to a plain object array."""
        if name.startswith("_"):
            raise AttributeError(name)
        if name in RULES:
            return lambda *others: RULES[name](self, *others)
        return self if name in ("T", "real") else getattr(symbolic(self), name)
