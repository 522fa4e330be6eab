"""Numeric calls of model functions that are written with CasADi. Their author has imported it already."""

from collections.abc import Sequence
from typing import Any

import casadi
import numpy as np


class CasadiAdapter:
    def input_count(self, function: Any) -> int | None:
        return function.n_in() if isinstance(function, casadi.Function) else None

    def column(self, data: Sequence[Any]) -> Any:
        return casadi.vertcat(*(casadi.vec(value.T) for value in data))  # each matrix row by row

    def array(self, value: Any) -> Any:
        """CasADi refuses a 1-D array in some places, as in `casadi.mtimes(x.T, x)`."""
        return casadi.DM(value) if np.ndim(value) in (1, 2) else value
