"""What compiled code can call: Python's and NumPy's functions of numbers, and functions that bear a mark."""

import ast
import math
import time
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import numpy as np

from docpcore.data.native.arrays import from_bits, matrix_view, to_bits
from docpcore.data.native.kinds import BOOL, FLOAT, INT, Outside
from docpcore.data.native.marks import Mark, is_compiled
from docpcore.data.native.words import label_number

from . import memory
from .builder import TRUE, ZERO, Builder, Value, flatten
from .form import Constant, Operand
from .numbers import common, compare, extreme, truth, unary

Plain = TypeVar("Plain", bound=Callable[..., Any])
Lowering = Callable[..., Value]  # (builder, *arguments)


def intrinsic(lowering: Lowering) -> Callable[[Plain], Plain]:
    """Python runs the decorated function; in compiled code, `lowering` writes what stands for it."""

    def mark(function: Plain) -> Plain:
        vars(function)["native"] = Mark(function, lowering=lowering)
        return function

    return mark


def mark_of(callee: Any) -> Mark | None:
    if isinstance(mark := getattr(callee, "native", None), Mark):
        return mark
    lowering = _BUILT_IN.get(callee) if callable(callee) else None
    return lowering and Mark(callee, lowering=lowering)


def _of_one(name: str) -> Lowering:
    return lambda b, x: b.let(FLOAT, f"math.{name}", b.convert(x, FLOAT))


def _of_two(name: str) -> Lowering:
    return lambda b, x, y: b.let(FLOAT, f"math.{name}", b.convert(x, FLOAT), b.convert(y, FLOAT))


def _abs(b: Builder, x: Value) -> Value:
    return _of_one("fabs")(b, x) if x.type is FLOAT else extreme(b, "gt", unary(b, ast.USub(), x), x)


def _int(b: Builder, x: Value) -> Operand:
    kind, (number,) = common(b, INT, FLOAT, x)
    return number if kind is INT else b.let(INT, "convert", number)


def _rounded(name: str) -> Lowering:
    return lambda b, x: _int(b, _of_one(name)(b, x) if x.type is FLOAT else x)


def _extreme(operation: str, b: Builder, *values: Value) -> Value:
    if len(values) < 2:
        raise Outside("min and max need two or more numbers")
    return extreme(b, operation, *values)


def _extreme_or_nan(operation: str) -> Lowering:
    return lambda b, x, y: b.select(compare(b, "ne", y, y), y, extreme(b, operation, x, y))


def _against_infinity(operation: str) -> Lowering:
    return lambda b, x: compare(b, operation, _of_one("fabs")(b, x), Constant(FLOAT, math.inf))


_SHARED_NAMES: dict[str, Lowering] = {
    **{name: _of_one(name) for name in ("sqrt", "cbrt", "exp", "exp2", "expm1", "log", "log2", "log10", "log1p")},
    **{name: _of_one(name) for name in ("sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh", "fabs")},
    **{name: _of_two(name) for name in ("atan2", "hypot", "copysign")},
    "isnan": lambda b, x: compare(b, "ne", x, x),
    "isinf": _against_infinity("eq"),
    "isfinite": _against_infinity("lt"),
}
_BUILT_IN: dict[Any, Lowering] = {
    **{getattr(module, name): lowering for name, lowering in _SHARED_NAMES.items() for module in (math, np)},
    **{getattr(math, name): _rounded(name) for name in ("floor", "ceil", "trunc")},
    **{getattr(np, name): _of_one(name) for name in ("floor", "ceil", "trunc", "rint")},
    **dict.fromkeys((abs, np.abs), _abs),
    **dict.fromkeys((int, np.int64), _int),
    **dict.fromkeys((float, np.float64), lambda b, x: b.convert(x, FLOAT)),
    np.uint32: lambda b, x: b.let(INT, "and", _int(b, x), Constant(INT, 2**32 - 1)),
    np.sign: lambda b, x: b.select(
        b.let(BOOL, "or", compare(b, "gt", x, ZERO), compare(b, "lt", x, ZERO)),
        b.select(compare(b, "gt", x, ZERO), Constant(INT, 1), Constant(INT, -1)),
        _abs(b, x),
    ),
    np.minimum: _extreme_or_nan("lt"),
    np.maximum: _extreme_or_nan("gt"),
    math.pow: _of_two("pow"),
    bool: truth,
    round: _rounded("rint"),
    min: partial(_extreme, "lt"),
    max: partial(_extreme, "gt"),
    len: lambda b, x: memory.length(x),
    time.perf_counter: lambda b: memory.call_through_words(b, b.let(INT, "symbol.docp_clock"), [], FLOAT),
    is_compiled: lambda b: TRUE,
    label_number: lambda b, label: (*flatten(label), ZERO)[0],
    matrix_view: memory.view,
    to_bits: lambda b, value: b.let(INT, "bits", b.convert(value, FLOAT)),
    from_bits: lambda b, bits: b.let(FLOAT, "bits", b.convert(bits, INT)),
}
