"""How a solution moves with x0 and the parameters, from the KKT system at the solution.

The limits that bind are held as equalities, so the derivatives are valid while the same ones bind. The
system is factored once, with the exact Hessian; each input then costs one back substitution.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from docpcore import ConfigurationError, ProblemError, Solver
from docpcore.plugin import Array, Inertia, NewtonSystem, create
from docpcore.tool import LastSolve

_STEP = 1e-5  # of the central differences of first derivatives along a parameter
_LEAST_EFFECT = 1e-8
_STIFFNESS = 1e9  # the weight that holds a binding limit in the gains' recursion, against the Hessian's size


class Derivatives(NamedTuple):
    """The last axes are those of the input: x has the shape (N+1, nx, *input)."""

    cost: Array
    x: Array
    u: Array


def sensitivities(solver: Solver) -> "Sensitivities":
    """How the solver's last solution changes with x0 and the parameters. That solve must have converged."""
    if not isinstance(solver, Solver):
        raise ProblemError(
            f"sensitivities needs the Solver that solved, or a controller's `solver`; got {solver!r:.40}."
        )
    return Sensitivities(solver)


class Sensitivities:
    """The derivatives of a solution. They hold for changes so small that the same limits bind."""

    def __init__(self, solver: Solver) -> None:
        with solver.last_solve() as last:
            if last is None or not last.result.success:
                raise ProblemError(
                    "Sensitivities need a solution, and this solver's last solve gave none. Solve first."
                )
            self._solver, self._result = solver, last.result
            self._point, self._duals, self._binding = last.point, last.duals, last.binding
            self._factor(last)

    def _factor(self, last: LastSolve) -> None:
        program, point = last.program, last.point
        program.differentiate(point)
        hessian = program.new_hessian()
        program.hessian(point, last.duals, hessian)
        self._system = system = NewtonSystem(program.layout, hessian, point.dynamics, point.jacobian)
        system.set_equalities(np.flatnonzero(self._binding))
        self._factorization = create("matrix", last.matrix or "lqdocp").make_factorization(system)
        if self._factorization.factor() not in (Inertia.CORRECT, Inertia.UNKNOWN):
            raise ProblemError(
                "The solution is not a strict minimum, so it has no derivatives. Add a small cost on the "
                "controls that have none."
            )
        problem = program.model.problem
        self._nx, self._nu = problem.nx - problem.auxiliary[0], problem.nu - problem.auxiliary[1]
        self._x0_fixed = (program.lower == program.upper)[: self._nx]

    def _respond(self, costs: Array, right_sides: list[Array], shape: tuple[int, ...]) -> Derivatives:
        layout, steps = self._system.layout, np.zeros((len(right_sides), self._system.size))
        for rhs, step in zip(right_sides, steps, strict=True):
            self._factorization.solve(rhs, step, 1e-13)
        x = np.stack([layout.states(step)[:, : self._nx] for step in steps], axis=-1)
        u = np.stack([layout.controls(step)[:, : self._nu] for step in steps], axis=-1)
        return Derivatives(costs.reshape(shape), x.reshape(*x.shape[:2], *shape), u.reshape(*u.shape[:2], *shape))

    @cached_property
    def x0(self) -> Derivatives:
        """With respect to x0; zero for a free entry. `x0.u[0]` is the first feedback gain."""
        right_sides = [np.zeros(self._system.size) for _ in range(self._nx)]
        for i in np.flatnonzero(self._x0_fixed):
            self._system.split(right_sides[i])[2][np.searchsorted(self._system.equalities, i)] = 1.0
        return self._respond(-self._duals.bounds[: self._nx] * self._x0_fixed, right_sides, (self._nx,))

    def parameter(self, name: str) -> Derivatives:
        """With respect to one of the problem's parameters."""
        with self._solver.last_solve() as last:
            if last is None or last.result is not self._result:
                raise ConfigurationError("The solver has solved again since. Ask for the sensitivities anew.")
            model = last.program.model
            place, shape = model.parameter_place(name), model.problem.parameters[name].shape
            slopes = np.array([self._slope(last, i) for i in range(place.start, place.stop)])
        return self._respond(slopes[:, 0], list(-slopes[:, 1:]), shape)

    def _slope(self, last: LastSolve, index: int) -> Array:
        """Of (L, ∇L, defects, binding rows) along one entry of the parameters."""
        value = last.program.model.parameters[index]
        step = _STEP * (abs(value) or 1.0)
        while True:
            up, down = self._conditions(last, index, value + step), self._conditions(last, index, value - step)
            # A value that is near 0 by chance gives a step whose effect drowns in rounding.
            if step >= _STEP or np.abs(up - down).max() >= _LEAST_EFFECT * np.abs(self._point.rows).max():
                return (up - down) / (2 * step)
            step = min(100 * step, _STEP)

    def _conditions(self, last: LastSolve, index: int, value: float) -> Array:
        program, duals, point = last.program, last.duals, last.point
        parameters = program.model.parameters
        kept, parameters[index] = parameters[index], value
        try:
            program.differentiate(point)
        finally:
            parameters[index] = kept
        point.lagrangian_gradient(duals, gradient := np.empty(point.y.size))
        lagrangian = point.cost + duals.dynamics @ point.defects + duals.constraints @ point.constraints
        return np.concatenate([[lagrangian], gradient, point.defects, point.rows[self._binding]])

    @cached_property
    def gains(self) -> Array:
        """(N, nu, nx): were x[k] off by δ, the best u[k] would change by gains[k] @ δ.

        This needs a Riccati recursion of its own. The factorisation gives only deviations that x0 can cause, and
        holds the binding limits exactly; any δ at stage k may break them, so here they are stiff springs.
        """
        system, layout = self._system, self._system.layout
        nx, n = layout.nx, layout.n_variables
        (h, h_final), (a, _), (c, c_final) = (m.blocks() for m in (system.hessian, system.dynamics, system.jacobian))
        weights = self._binding * _STIFFNESS * (np.abs(system.hessian.data).max() or 1.0)
        h += layout.stages(weights)[:, :, None] * np.eye(layout.nz)
        h += c.transpose(0, 2, 1) @ (layout.stage_constraints(weights)[:, :, None] * c)
        value = h_final[0] + np.diag(weights[n - nx : n])
        value += c_final[0].T @ (layout.final_constraints(weights)[:, None] * c_final[0])
        gains = np.empty((layout.horizon, layout.nu, nx))
        for k in reversed(range(layout.horizon)):
            g = h[k] + a[k].T @ value @ a[k]
            gains[k] = -np.linalg.solve(g[nx:, nx:], g[nx:, :nx])
            closed = np.vstack([np.eye(nx), gains[k]])
            moved = a[k] @ closed
            value = closed.T @ h[k] @ closed + moved.T @ value @ moved  # no large terms cancel in this form
        return gains[:, : self._nu, : self._nx]
