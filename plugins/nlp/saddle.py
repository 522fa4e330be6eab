"""Tell a saddle or a maximum from a minimum, by the inertia of the Newton system."""

import numpy as np

from docpcore.plugin import Inertia, MatrixSolver, NewtonSystem, Point, Program, Run
from docpnative.vectors import largest

from ..shared.curvature import seems_definite

_HELD = 1e8  # the most weight that holds a binding limit, against the cost: more would drown the Hessian in rounding
_FLAT = 1e-6  # of the Hessian's largest entry: curvature no more negative than this counts as none


class SaddleTest:
    def __init__(self, program: Program, point: Point, matrix: MatrixSolver) -> None:
        self._program = program
        self._system = NewtonSystem(program.layout, program.new_hessian(), point.dynamics, point.jacobian)
        self._factorization = matrix.make_factorization(self._system)

    def fails(self, run: Run) -> bool:
        """Whether the Lagrangian curves downward along some direction that keeps the binding limits."""
        program, system, rows, forces = self._program, self._system, run.point.rows, run.duals.rows
        program.hessian(run.point, run.duals, system.hessian)
        if not (size := largest(system.hessian.data)):
            return False
        system.set_equalities(np.flatnonzero(program.lower == program.upper))
        gaps = np.where(forces > 0.0, program.upper - rows, rows - program.lower)
        system.weights[:] = np.abs(forces) / np.maximum(gaps, 1.0 / _HELD)
        system.primal_regularization, system.dual_regularization = _FLAT * size, 1.0 / _HELD
        inertia = self._factorization.factor()
        if inertia is Inertia.UNKNOWN:
            return not seems_definite(system, self._factorization, np.ones(run.point.y.size))
        return inertia is Inertia.WRONG
