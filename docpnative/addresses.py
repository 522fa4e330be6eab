"""Bare addresses in compiled code. Nothing here is checked."""

import ctypes
from typing import Any

import numpy as np

from docpcore.data.native.kinds import FLOAT, INT, Number, Pointer
from docpcore.plugin import Indices

from .subset import memory
from .subset.builder import Builder, Bundle, Value
from .subset.functions import Lowering, intrinsic
from .subset.numbers import common


@intrinsic(lambda b, array: b.let(INT, "convert", array.parts[0]))
def address_of(array: np.ndarray) -> int:
    return array.ctypes.data


def _array_at(element: str) -> Any:
    def lowering(b: Builder, address: Value, count: Value) -> Bundle:
        return memory.array(b.let(Pointer(element), "convert", b.convert(address, INT)), b.convert(count, INT))

    def array_at(address: int, count: int) -> np.ndarray:
        buffer: Any = (ctypes.c_char * (count * np.dtype(element).itemsize)).from_address(int(address))
        return np.frombuffer(buffer, element)

    return intrinsic(lowering)(array_at)


words_at, half_words_at, bytes_at = map(_array_at, ("int64", "int32", "uint8"))


@intrinsic(lambda b, count: memory.array(b.let(Pointer("int64"), "stack", count), count))
def scratch_words(count: int) -> Indices:
    """Memory that lasts until the calling function returns. The count is a constant."""
    return np.empty(count, dtype=np.int64)


def _call(result: Number) -> Lowering:
    def lowering(b: Builder, address: Value, *arguments: Value) -> Value:
        return b.let(result, "call", b.convert(address, INT), *(common(b, INT, FLOAT, a)[1][0] for a in arguments))

    return lowering


def _call_plainly(result: Any, address: int, arguments: tuple[float, ...]) -> Any:
    types = [ctypes.c_double if isinstance(argument, float) else ctypes.c_int64 for argument in arguments]
    return ctypes.CFUNCTYPE(result, *types)(int(address))(*arguments)


@intrinsic(_call(INT))
def call_for_int(address: int, *arguments: float) -> int:
    """Call a C function of 64-bit integers, pointers and doubles."""
    return _call_plainly(ctypes.c_int64, address, arguments)


@intrinsic(_call(FLOAT))
def call_for_float(address: int, *arguments: float) -> float:
    return _call_plainly(ctypes.c_double, address, arguments)
