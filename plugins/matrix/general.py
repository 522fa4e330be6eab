"""What every general solver shares: scale, shift, factor, check the factors, and refine."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from docpcore.plugin import Array, Inertia, NewtonSystem

from .refinement import Corrections, refine
from .scaling import ScaledSystem, Shift

# A solution is no answer if it does not solve a system this near to the scaled one.
_WORST_BACKWARD_ERROR = 1e-6
# A caller that asks for no refinement expects exact factors. Ours are shifted, so this much is always done.
_LOOSEST_ACCURACY = 1e-11


class Breakdown(Exception):
    """A back end could not factor the matrix, or solve with the factors."""


class Backend(Protocol):
    """Made from a `ScaledSystem`, whose `shifted` matrix it analyses once and factors many times."""

    def factor(self) -> int | None:
        """The number of negative eigenvalues, if that is known. May raise `Breakdown`."""

    def solve(self, rhs: Array) -> Array:
        """A new array; `rhs` is kept."""


@dataclass(frozen=True)
class Method:
    backend: Callable[[ScaledSystem], Backend]
    full: bool
    shifts: tuple[Shift, ...]  # tried in turn, until one gives sound factors
    corrections: Corrections
    max_refinements: int
    probe: bool  # whether to try the factors on a system with a known solution


class GeneralFactorization:
    def __init__(self, system: NewtonSystem, method: Method) -> None:
        self._system, self._method = system, method
        self._scaled: Any = None
        self._backend: Any = None
        self._factored = False

    def factor(self) -> Inertia:
        if self._scaled is None or self._scaled.revision != self._system.revision:
            self._scaled, self._backend = ScaledSystem(self._system, self._method.full), None
            self._known_solution = np.cos(np.arange(self._scaled.size) ** 2.0)
        self._factored = False
        with np.errstate(all="ignore"):
            inertia = self._try_shifts() if self._scaled.refresh() else Inertia.SINGULAR
        self._factored = inertia in (Inertia.CORRECT, Inertia.UNKNOWN)
        return inertia

    def _try_shifts(self) -> Inertia:
        scaled = self._scaled
        for shift in self._method.shifts:
            scaled.shift(shift)
            try:
                self._backend = self._backend or self._method.backend(scaled)
                negative = self._backend.factor()
                # Each row owes one negative eigenvalue. Fewer is impossible, so it is rounding error.
                excess = 0 if negative is None else negative - (scaled.size - scaled.n_primal)
                if excess < 0 or (self._method.probe and not self._factors_are_sound()):
                    continue
            except Breakdown:
                continue
            return Inertia.UNKNOWN if negative is None else Inertia.WRONG if excess else Inertia.CORRECT
        return Inertia.SINGULAR

    def _factors_are_sound(self) -> bool:
        matrix = self._scaled.shifted
        rhs = matrix @ self._known_solution
        return bool(np.abs(rhs - matrix @ self._backend.solve(rhs)).max() <= _WORST_BACKWARD_ERROR)

    def solve(self, rhs: Array, out: Array, accuracy: float = 1e-10) -> None:
        """`out` is NaN if there is no answer."""
        scaled, size = self._scaled, self._system.size
        if not self._factored or scaled.revision != self._system.revision:
            raise ValueError("solve needs a successful factor() of the system with its present equalities.")
        scale, target = scaled.scale[:size], np.zeros(scaled.size)
        with np.errstate(all="ignore"):
            target[:size] = rhs * scale
            length = np.abs(target).max()
            try:
                out[:] = length * scale * self._refined(target / length, accuracy)[:size] if length else 0.0
            except Breakdown:
                out[:] = np.nan

    def _refined(self, rhs: Array, accuracy: float) -> Array:
        """Solve the scaled system for a right-hand side of size 1."""
        if not np.isfinite(rhs).all():
            raise Breakdown
        scaled, method = self._scaled, self._method
        limits = min(accuracy, _LOOSEST_ACCURACY) / scaled.residual_weights(rhs)
        solution, residual = refine(
            scaled.matrix, self._backend.solve, method.corrections, rhs, limits, method.max_refinements
        )
        if not np.abs(residual).max() <= _WORST_BACKWARD_ERROR * (1.0 + np.abs(solution).max()) < np.inf:
            raise Breakdown
        return solution
