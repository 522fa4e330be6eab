"""Tell a saddle or a maximum from a minimum, by the inertia of the Newton system."""

import numpy as np

from docpcore.native import Shared, in_python, largest, rare_kernel
from docpcore.plugin import Factorization, Inertia, MatrixSolver, NewtonSystem, Point, Program, Run

from ..shared.curvature import seems_definite

_HELD = 1e8  # the most weight that holds a binding limit, against the cost: more would drown the Hessian in rounding
_FLAT = 1e-6  # of the Hessian's largest entry: curvature no more negative than this counts as none


class SaddleTest(Shared):
    _program: Program
    _system: NewtonSystem
    _factorization: Factorization

    def __init__(self, program: Program, point: Point, matrix: MatrixSolver) -> None:
        self._program = program
        self._system = NewtonSystem(program.layout, program.new_hessian(), point.dynamics, point.jacobian)
        self._factorization = matrix.make_factorization(self._system)

    @rare_kernel
    def fails(self, run: Run) -> bool:
        """Whether the Lagrangian curves downward along some direction that keeps the binding limits."""
        program, system, rows, forces = self._program, self._system, run.point.rows, run.duals.rows
        program.hessian(run.point, run.duals, system.hessian)
        size, lower, upper, weights = largest(system.hessian.data), program.lower, program.upper, system.weights
        if not size:
            return False
        system.set_equal_limits(lower, upper)
        for i in range(rows.size):
            weights[i] = abs(forces[i]) / max(
                upper[i] - rows[i] if forces[i] > 0.0 else rows[i] - lower[i], 1.0 / _HELD
            )
        system.primal_regularization, system.dual_regularization = _FLAT * size, 1.0 / _HELD
        inertia = self._factorization.factor()
        return not self._seems_definite() if inertia is Inertia.UNKNOWN else inertia is Inertia.WRONG

    @in_python
    def _seems_definite(self) -> bool:
        return seems_definite(self._system, self._factorization, np.ones(self._system.layout.n_variables))
