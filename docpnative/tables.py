"""Tables that a graph reads at a varying index.

A table is itself the operation: the node (table, index) is its entry there. The index is cut to a whole number and
clamped to the table, with NaN as 0, so no value reads out of bounds.
"""

import hashlib
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from docpcore.plugin import Array


@dataclass(frozen=True)
class Numbers:
    """Fixed numbers, which become part of the code. `repr` covers their values, as a cache key must."""

    digest: str
    values: Array = field(repr=False, compare=False)

    @classmethod
    def of(cls, values: Any) -> "Numbers":
        data = np.asarray(values, dtype=float).tobytes()
        return cls(hashlib.sha256(data).hexdigest()[:40], np.frombuffer(data))

    @property
    def size(self) -> int:
        return self.values.size


@dataclass(frozen=True)
class Span:
    """Evenly spaced entries of an array that all stages share, and that the loop does not write."""

    array: str
    start: int
    step: int
    size: int

    @property
    def offsets(self) -> range:
        return range(self.start, self.start + self.step * self.size, self.step)


Table = Numbers | Span


def clamped(index: Any, size: int) -> Any:
    """The entries that NumPy's indices stand for."""
    return np.minimum(np.fmax(index, 0), size - 1).astype(int)
