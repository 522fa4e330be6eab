"""Arrays of symbols, and how NumPy's ufuncs and functions reach them."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from docpcore import ProblemError

from .scalar import Scalar, Tape, UntraceableError
from .ufuncs import RULES, select

_PRODUCTS = ("matmul", "vecdot", "matvec", "vecmat")
# The NumPy functions whose own code does not run on symbols, each with what does. symbol.py fills it.
REPLACEMENTS: dict[Any, Callable[..., Any]] = {}


class SymbolArray(np.ndarray):
    """An object array of symbols and numbers, on which NumPy never asks for a symbol's truth or value."""

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        return apply_ufunc(ufunc, method, inputs, options)

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        return apply_function(function, arguments, options)

    def call_model_function(self, function: Any, u: Any, p: Any) -> Any:
        return tape_of(self).on_nested_call(function, self, u, p)

    def __getitem__(self, index: Any) -> Any:
        return super().__getitem__(_decided(index))

    def __setitem__(self, index: Any, value: Any) -> None:
        if isinstance(index, SymbolArray) and index.shape == self.shape and np.ndim(value) == 0:
            index, value = ..., elementwise(select, _conditions(index), value, self)
        if isinstance(value, np.ndarray) and value.size == 1:  # or the entry would hold the array itself
            value = value.item()
        super().__setitem__(_decided(index), value)

    def __float__(self) -> float:
        return float(self.item())

    def astype(self, dtype: Any, *_: Any, **__: Any) -> Any:
        kind = np.dtype(dtype).kind
        if kind not in "fO" and not has_symbols(self):
            return numeric(self).astype(dtype)
        if kind in "fO":
            return self.copy()
        return self != 0 if kind == "b" else np.trunc(self) if kind in "iu" else plain(self).astype(dtype)

    def any(self, axis: Any = None, **options: Any) -> Any:  # type: ignore[override]
        return np.logical_or.reduce(self != 0, axis, **options)

    def all(self, axis: Any = None, **options: Any) -> Any:  # type: ignore[override]
        return np.logical_and.reduce(self != 0, axis, **options)

    def round(self, decimals: Any = 0, out: None = None) -> Any:  # type: ignore[override]
        return elementwise(lambda value: round(value, decimals), self)


def _conditions(index: SymbolArray) -> SymbolArray:
    for entry in index.flat:
        if isinstance(entry, Scalar) and not entry.tape.graph.is_condition(entry.node):
            entry.__index__()  # refuses
    return index


def _decided(index: Any) -> Any:
    """An index in which a mask of symbols has become a branch on each entry."""
    if isinstance(index, tuple):
        return tuple(map(_decided, index))
    if isinstance(index, SymbolArray):
        return plain(_conditions(index)).astype(bool) if has_symbols(index) else numeric(index)
    return index.__index__() if isinstance(index, Scalar) else index


def refuse_masked(value: Any) -> None:
    if isinstance(value, list | tuple):
        for entry in value:
            refuse_masked(entry)
    elif isinstance(value, np.ma.MaskedArray) and np.ma.is_masked(value):
        raise ProblemError(
            "A model function computes with a masked array. The value under a mask is not data: "
            "replace it with .filled(value), or leave it out with .compressed()."
        )


def plain(value: Any) -> np.ndarray:
    """An object array that NumPy treats as any other."""
    if not isinstance(value, Scalar | SymbolArray | float):
        refuse_masked(value)
    return np.asarray(value, dtype=object)


def symbolic(value: Any) -> SymbolArray:
    return plain(value).view(SymbolArray)


def numeric(value: Any) -> Any:
    """An object array without symbols as the ordinary array that it stands for."""
    if isinstance(value, np.ndarray) and value.dtype == object:
        return np.array(value.tolist()).reshape(value.shape)
    return value


def wrap(result: Any) -> Any:
    """A result of NumPy's, with its object arrays made symbolic again."""
    if type(result) in (list, tuple):
        return type(result)(map(wrap, result))
    if isinstance(result, np.ndarray) and result.dtype == object:
        return result.view(SymbolArray) if result.ndim else result.item()
    return result


def has_symbols(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return any(map(has_symbols, value))
    if isinstance(value, np.ndarray):
        return value.dtype == object and any(isinstance(entry, Scalar) for entry in value.flat)
    return isinstance(value, Scalar)


def tape_of(*values: Any) -> Tape:
    """The tape of the first symbol among these."""
    return next(entry.tape for value in values for entry in plain(value).flat if isinstance(entry, Scalar))


def elementwise(function: Callable[..., Any], *operands: Any) -> Any:
    return wrap(np.frompyfunc(function, len(operands), 1)(*map(plain, operands)))


def apply_function(function: Any, arguments: tuple[Any, ...], options: dict[str, Any]) -> Any:
    refuse_masked(arguments)
    if function.__module__ == "numpy.linalg" and not has_symbols(arguments):
        return function(*map(numeric, arguments), **options)
    if options.get("dtype") is not None and np.dtype(options["dtype"]).kind == "f":
        options = {**options, "dtype": object}
    if function in REPLACEMENTS:
        return wrap(REPLACEMENTS[function](*arguments, **options))
    arguments = tuple(symbolic(value) if isinstance(value, Scalar) else value for value in arguments)
    return wrap(function._implementation(*arguments, **options))


def apply_ufunc(ufunc: np.ufunc, method: str, inputs: tuple[Any, ...], options: dict[str, Any]) -> Any:
    (out,) = options.pop("out", None) or (None,)
    options.pop("dtype", None)
    chosen = options.pop("where", True) if method == "__call__" else True
    if method == "at":
        return _on_objects(ufunc).at(plain(inputs[0]), inputs[1], *map(plain, inputs[2:]))
    operands = [plain(value) for value in inputs]
    if method == "reduce" and operands[0].size == 0:
        operands[0] = operands[0].astype(float)
        return ufunc.reduce(*operands, **options)
    result = wrap(getattr(_on_objects(ufunc), method)(*operands, **options))
    if out is None:
        is_test = isinstance(result, SymbolArray) and result.size and isinstance(result.flat[0], np.bool_)
        return numeric(result) if is_test and not has_symbols(result) else result
    if chosen is not True:
        result = elementwise(select, chosen, result, out)
    if out.dtype != object and has_symbols(result):
        raise UntraceableError(
            "This writes varying values into an array of floats. Write a = a + b for a += b, "
            "or start from np.zeros_like(x)."
        )
    out[...] = result
    return out


@functools.cache
def _on_objects(ufunc: np.ufunc) -> np.ufunc:
    name = ufunc.__name__
    if name in _PRODUCTS:
        return ufunc

    def on_scalars(*operands: Any) -> Any:
        if not any(isinstance(value, Scalar) for value in operands):
            return ufunc(*operands)
        if name not in RULES:
            raise UntraceableError(f"{name} has no traced form. Write it with NumPy's elementary functions.")
        # A NumPy scalar's operators would call the ufunc again.
        return RULES[name](*(value.item() if isinstance(value, np.generic) else value for value in operands))

    # With identity=None a reduction may run over several axes.
    return np.frompyfunc(on_scalars, ufunc.nin, 1, identity=None)
