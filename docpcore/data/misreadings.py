"""Find input that is legal, but that was probably meant otherwise."""

import contextlib
import inspect
import weakref
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from .errors import warn_of_input

_READS_A_MASK = {"filled", "compressed", "mask", "ma"}
_WARNED_OF: weakref.WeakSet[Callable[..., Any]] = weakref.WeakSet()  # `replace` brings the same functions again


def are_pairs(given: Any, count: int) -> bool:
    """Whether `given` could be a (lower, upper) for each of `count` variables, as SciPy takes bounds."""
    with contextlib.suppress(TypeError, ValueError, LookupError):
        return len(given) == count and all(len(pair) == 2 and np.ndim(pair[0]) == 0 for pair in given)
    return False


def warn_of_pairs(name: str, given: Any, labels: Sequence[str]) -> None:
    """With two variables, a pair for each has the shape of (lower, upper). Tell them apart by how they are written.

    A tuple of lists or arrays is the documented form, and a list of tuples is SciPy's. Any other form is
    suspect if the two pairs overlap, which puts one variable's lower bound above the other's upper bound.
    """
    if len(labels) != 2 or not isinstance(given, tuple | list | np.ndarray):
        return
    tuples = any(isinstance(pair, tuple) for pair in given)
    if (isinstance(given, tuple) and not tuples) or not are_pairs(given, 2):
        return
    (a, b), (c, d) = (
        (-np.inf if low is None else float(low), np.inf if high is None else float(high)) for low, high in given
    )
    if a < b and c < d and (c < b or (tuples and isinstance(given, list))):
        (low_0, low_1), (high_0, high_1) = (["None" if v is None else f"{float(v):g}" for v in row] for row in given)
        warn_of_input(
            f"{name} is read as (lower, upper): {labels[0]} has the bounds ({low_0}, {high_0}), and {labels[1]} "
            f"({low_1}, {high_1}). If you meant a pair for each variable, as in SciPy, write "
            f"{name}=([{low_0}, {high_0}], [{low_1}, {high_1}]). To keep this reading without the warning, write "
            f"{name}=([{low_0}, {low_1}], [{high_0}, {high_1}])."
        )


def warn_of_masked_constants(name: str, function: Callable[..., Any]) -> None:
    """Much of NumPy, such as np.dot, drops a mask before a trace or the function's result could show it."""
    for reader, key in _masked_constants(function, set()):
        if reader not in _WARNED_OF:
            _WARNED_OF.add(reader)
            warn_of_input(
                f"{name} uses {key}, which has masked entries, and NumPy may compute with the values under the mask. "
                f"Use {key}.filled(value) or {key}.compressed()."
            )


def _masked_constants(target: Any, visited: set[Any]) -> Iterator[tuple[Callable[..., Any], str]]:
    """The masked arrays that a function names, or its helpers from the same module, each with its reader."""
    function = getattr(target, "__func__", target) if inspect.isroutine(target) else type(target).__call__
    if not inspect.isfunction(function) or function in visited:
        return
    visited.add(function)
    code = function.__code__
    named = {key: function.__globals__.get(key) for key in code.co_names}
    named |= zip(code.co_varnames[: code.co_argcount][::-1], (function.__defaults__ or ())[::-1], strict=False)
    for key, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
        with contextlib.suppress(ValueError):  # not yet assigned
            named[key] = cell.cell_contents
    attributes = getattr(target.__self__ if inspect.ismethod(target) else target, "__dict__", {})
    named |= {f"self.{key}": attributes[key] for key in code.co_names if key in attributes}
    for key, value in named.items():
        if isinstance(value, np.ndarray):
            if value.dtype.names is None and np.ma.is_masked(value) and _READS_A_MASK.isdisjoint(code.co_names):
                yield function, key
        elif inspect.isfunction(value) and value.__globals__ is function.__globals__:
            yield from _masked_constants(value, visited)
