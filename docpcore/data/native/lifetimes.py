"""Keep memory alive for as long as compiled code, or a view that it has handed to Python, may reach it."""

import threading
import weakref
from typing import Any

import numpy as np


class _Calls(threading.local):
    """`depth` counts the callbacks that this thread is in."""

    def __init__(self) -> None:
        self.depth = 0
        self.retired: list[Any] = []


calls = _Calls()
_arrays: weakref.WeakValueDictionary[int, np.ndarray] = weakref.WeakValueDictionary()  # in fields, by id()
_holders: weakref.WeakValueDictionary[int, np.ndarray] = weakref.WeakValueDictionary()  # by an address within


def retire(*values: Any) -> None:
    """A field's old values. Compiled code that is waiting for a callback may still hold their addresses."""
    if calls.depth:
        calls.retired += values
    else:
        calls.retired.clear()


def note_arrays(value: Any) -> None:
    if isinstance(value, np.ndarray):
        whole = value.base if isinstance(value.base, np.ndarray) and value.base.flags.forc else value
        _arrays[id(whole)] = whole
    elif isinstance(value, tuple):
        for item in value:
            note_arrays(item)


def holder(address: int) -> np.ndarray | None:
    """An array that keeps the address valid, if a field has held one."""
    if (found := _holders.get(address)) is None:
        for reference in _arrays.valuerefs():
            if (array := reference()) is not None and 0 <= address - array.ctypes.data < array.nbytes:
                found = _holders[address] = array
                break
    return found
