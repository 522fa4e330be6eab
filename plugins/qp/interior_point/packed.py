"""Compiled code needs contiguous, writeable vectors of floats. A `QuadraticProgram` may have any."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from docpcore.plugin import Array, Duals, QPMethod, QPOutcome, QuadraticProgram

_VECTORS, _NUMBERS = ("gradient", "defects", "lower", "upper"), ("cost_scale", "convex", "proximal")


def packed(qp: QuadraticProgram, make: Callable[[QuadraticProgram], QPMethod]) -> QPMethod:
    return _OnCopy(qp, make) if qp.unset_fields() else make(qp)


class _OnCopy:
    def __init__(self, qp: QuadraticProgram, make: Callable[[QuadraticProgram], QPMethod]) -> None:
        vectors: dict[str, Any] = {name: np.array(getattr(qp, name), dtype=float) for name in _VECTORS}
        self._qp, self._copy = qp, dataclasses.replace(qp, **vectors)
        self._method = make(self._copy)

    def solve(self, step: Array, duals: Duals, *, tolerance: float, warm: bool, deadline: float) -> QPOutcome:
        for name in _VECTORS:
            getattr(self._copy, name)[:] = getattr(self._qp, name)
        for name in _NUMBERS:
            setattr(self._copy, name, getattr(self._qp, name))
        return self._method.solve(step, duals, tolerance=tolerance, warm=warm, deadline=deadline)
