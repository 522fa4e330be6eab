"""How a solution moves with x0 and the parameters, from the KKT system at the solution.

The limits that bind are held as equalities, so the derivatives are valid while the same ones bind. The
system is factored once, with the exact Hessian; each input then costs one back substitution.

For a model with kinks, the back end gives the smooth piece that the solution is on, with a constraint row for the
distance from each kink. A stiff spring holds those that bind: unlike an equality, it may repeat a limit. An input
that moves the plan off a kink all the same has no derivative.
"""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from docpcore import ConfigurationError, ProblemError, Solver
from docpcore.plugin import Array, Inertia, NewtonSystem, create
from docpcore.tool import LastSolve

_STEP = 1e-5  # of the central differences of first derivatives along a parameter
_LEAST_EFFECT = 1e-8
_STIFFNESS = 1e9  # the weight that holds a binding limit in the gains' recursion, against the Hessian's size
_PASSES = 3  # of the method of multipliers: where the cost is nearly linear, a spring alone gives too much
_MOVES = 1e-4  # of a response: a kink's spring gives far less, unless something forces it
_REACH = 100.0  # times a back end's tolerance: beyond the steps of its differences, and above their noise
_UNEVEN = 0.25  # of a difference: over so short a step, smooth terms of higher order are far less
_CORNER = 0.01  # of a parameter's effect: a lesser kink changes its derivative by about that share
_NOISE = 0.1  # times a back end's tolerance: above the rounding in its derivatives
_SMOOTHED = "Write a smooth form of it, such as sqrt(a**2 + 1e-4) for abs(a), or compare solves with other data."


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
    """The derivatives of a solution. They hold for changes so small that the same limits and kinks bind."""

    def __init__(self, solver: Solver) -> None:
        with solver.last_solve() as last:
            if last is None or not last.result.success:
                raise ProblemError(
                    "Sensitivities need a solution, and this solver has none"
                    + ("." if last is None else f": its last solve ended as {last.result.status}.")
                    + " Solve first, until the result is a success."
                )
            self._solver, self._result, self._kinks = solver, last.result, None
            self._sizes = last.program.model.sizes.copy()
            if not (piece_at := getattr(last.program.evaluator, "piece_at", None)):
                _require_smooth(last)
            elif piece := piece_at(last, solver.pipeline["tolerance"]):
                last, self._kinks = piece.last, piece
            self._last, self._point, self._duals, self._binding = last, last.point, last.duals, last.binding
            self._factor(last)
            self._largest_row = np.abs(np.append(last.point.y, last.point.rows[last.binding])).max()

    def _factor(self, last: LastSolve) -> None:
        program, point = last.program, last.point
        program.differentiate(point)
        hessian = program.new_hessian()
        program.hessian(point, last.duals, hessian)
        self._system = system = NewtonSystem(program.layout, hessian, point.dynamics, point.jacobian)
        system.set_equalities(np.flatnonzero(self._binding))
        if self._kinks:
            sizes, (rows, columns) = np.resize(self._sizes, point.y.size), hessian.coordinates()
            curvature = np.abs(hessian.data * sizes[rows] * sizes[columns]).max()
            self._scale = max(curvature, np.abs(point.gradient * sizes).max()) or 1.0
            stiffness = _STIFFNESS * (curvature or self._scale)
            system.weights[point.y.size :] = np.ravel(stiffness * self._kinks.held / self._kinks.sizes**2)
        self._factorization = create("matrix", last.matrix or "lqdocp").make_factorization(system)
        if self._factorization.factor() not in (Inertia.CORRECT, Inertia.UNKNOWN):
            raise ProblemError(
                "The solution is not a strict minimum, so it has no derivatives. Add a small cost on the "
                "controls that have none."
            )
        problem = program.model.problem
        self._nx, self._nu = problem.nx - problem.auxiliary[0], problem.nu - problem.auxiliary[1]
        self._x0_fixed = (program.lower == program.upper)[: self._nx]

    def _respond(self, costs: Array, right_sides: Any, shape: tuple[int, ...], shifts: Any, what: str) -> Derivatives:
        """`shifts` has the slopes of the constraints along each input, at fixed variables."""
        system = self._system
        layout, steps = system.layout, np.zeros((len(right_sides), system.size))
        sizes = np.resize(self._sizes, n := layout.n_variables)
        for rhs, step, shift in zip(right_sides, steps, shifts, strict=True):
            push, moves = np.abs(rhs[:n] * sizes).max(), shift
            for _ in range(_PASSES if system.weights.any() else 1):
                system.jacobian.add_transposed_product(-system.weights[n:] * moves, rhs[:n])
                self._factorization.solve(rhs, step, 1e-13)
                system.jacobian.add_product(step[:n], moves := shift.copy())
            if kinks := self._kinks:
                moves = np.abs(moves.reshape(kinks.sizes.shape)) / kinks.sizes
                moves[0] *= kinks.steers[0] | kinks.priced[0] | ~self._x0_fixed.all()  # x0's own curvature is idle
                self._require_stay(moves > _MOVES * (np.abs(step[:n] / sizes).max() + push / self._scale), what)
        x = np.stack([layout.states(step)[:, : self._nx] for step in steps], axis=-1)
        u = np.stack([layout.controls(step)[:, : self._nu] for step in steps], axis=-1)
        return Derivatives(costs.reshape(shape), x.reshape(*x.shape[:2], *shape), u.reshape(*u.shape[:2], *shape))

    def _require_stay(self, leaves: Any, what: str) -> None:
        assert self._kinks
        for k, row in np.argwhere(leaves):
            raise ProblemError(
                f"The solution has no derivative with respect to {what}. {self._kinks.describe(k, row)}\n"
                f"The least change takes it off, to a side that depends on the direction. {_SMOOTHED}"
            )

    @cached_property
    def x0(self) -> Derivatives:
        """With respect to x0; zero for a free entry. `x0.u[0]` is the first feedback gain."""
        right_sides = [np.zeros(self._system.size) for _ in range(self._nx)]
        for i in np.flatnonzero(self._x0_fixed):
            self._system.split(right_sides[i])[2][np.searchsorted(self._system.equalities, i)] = 1.0
        costs, shifts = (
            -self._duals.bounds[: self._nx] * self._x0_fixed,
            np.zeros((self._nx, self._point.constraints.size)),
        )
        return self._respond(costs, right_sides, (self._nx,), shifts, "x0")

    def parameter(self, name: str) -> Derivatives:
        """With respect to one of the problem's parameters."""
        with self._solver.last_solve() as last:
            if last is None or last.result is not self._result:
                raise ConfigurationError("The solver has solved again since. Ask for the sensitivities anew.")
            model = last.program.model
            place, shape = model.parameter_place(name), model.problem.parameters[name].shape
            slopes = np.array([self._slope(name, i) for i in range(place.start, place.stop)])
        costs, sides, shifts = np.split(slopes, [1, 1 + self._system.size], axis=1)
        return self._respond(costs, -sides, shape, shifts, repr(name))

    def _slope(self, name: str, index: int) -> Array:
        """Of (L, ∇L, defects, binding rows, constraints) along one entry of the parameters."""
        program, count = self._last.program, 1 + self._system.size
        value = program.model.parameters[index]
        step = _STEP * (abs(value) or 1.0)
        while True:
            up, down = self._conditions(index, value + step), self._conditions(index, value - step)
            # A value that is near 0 by chance gives a step whose effect drowns in rounding.
            if step >= _STEP or np.abs(up - down)[:count].max() >= _LEAST_EFFECT * self._largest_row:
                break
            step = min(100 * step, _STEP)
        above, below, middle = (self._conditions(index, value + share * step) for share in (0.5, -0.5, 0.0))
        corner = np.abs(4 * (above + below) - (up + down) - 6 * middle)  # a fourth difference
        terms = np.abs(middle) + max(self._largest_row, np.abs(self._duals.data).max())
        if (corner > _CORNER * np.abs(up - down) + _NOISE * program.evaluator.tolerance * terms)[:count].any():
            raise ProblemError(
                f"The solution has no derivative with respect to {name!r}: the model has a kink or a jump at its "
                f"value, {value:g}. {_SMOOTHED}"
            )
        return (up - down) / (2 * step)

    def _conditions(self, index: int, value: float) -> Array:
        program, duals, point = self._last.program, self._duals, self._point
        parameters = program.model.parameters
        kept, parameters[index] = parameters[index], value
        try:
            program.differentiate(point)
        finally:
            parameters[index] = kept
        point.lagrangian_gradient(duals, gradient := np.empty(point.y.size))
        lagrangian = point.cost + duals.dynamics @ point.defects + duals.constraints @ point.constraints
        return np.concatenate([[lagrangian], gradient, point.defects, point.rows[self._binding], point.constraints])

    @cached_property
    def gains(self) -> Array:
        """(N, nu, nx): were x[k] off by δ, the best u[k] would change by gains[k] @ δ.

        This needs a Riccati recursion of its own. The factorisation gives only deviations that x0 can cause, and
        holds the binding limits exactly; any δ at stage k may break them, so here they are stiff springs.
        """
        system, layout = self._system, self._system.layout
        nx, n = layout.nx, layout.n_variables
        (h, h_final), (a, _), (c, c_final) = (m.blocks() for m in (system.hessian, system.dynamics, system.jacobian))
        weights = self._binding * _STIFFNESS * (np.abs(system.hessian.data).max() or 1.0) + system.weights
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
        if kinks := self._kinks:
            closed = np.hstack([np.broadcast_to(np.eye(nx), (layout.horizon, nx, nx)), gains]) * self._sizes[:nx]
            # A kink that does not steer its own stage's control is for the stage before to keep the plan on.
            moves, following = np.zeros((2, *kinks.sizes.shape)), np.vstack([c[1:, :, :nx], c_final])
            moves[0, :-1], moves[1, 1:] = (np.abs(each).max(axis=2) for each in (c @ closed, following @ a @ closed))
            moves[0, -1] = moves[1, -1]
            self._require_stay(np.where(kinks.steers, *moves) > _MOVES * kinks.sizes, "each stage's state, so no gains")
        return gains[:, : self._nu, : self._nx]


def _require_smooth(last: LastSolve) -> None:
    """For a back end that cannot list its kinks. Across one, a slope changes as much over a step as over two."""
    program, model, y = last.program, last.program.model, last.point.y
    point, reach, (lower, upper) = program.new_point(), _REACH * program.evaluator.tolerance, np.zeros((2, y.size))
    for side, x, u in zip((lower, upper), model.x_bounds, model.u_bounds, strict=True):
        model.layout.states(side)[...], model.layout.controls(side)[...] = x, u
    step = reach * np.resize(model.sizes, y.size) * np.random.default_rng(0).uniform(0.5, 1.0, y.size)
    step *= (lower <= y - 2 * step) & (y + 2 * step <= upper)  # a black box may be undefined beyond its bounds
    binds, slopes = last.binding[y.size :][point.jacobian.coordinates()[0]], []
    for multiple in (1, -1, 2, -2):
        point.y[:] = y + multiple * step
        program.explore(point)
        slopes.append([point.gradient.copy(), point.dynamics.data.copy(), point.jacobian.data[binds]])
    for up, down, far_up, far_down in zip(*slopes, strict=True):
        jump = np.abs(2 * (up - down) - (far_up - far_down))
        if (jump > _UNEVEN * np.abs(up - down) + reach * np.abs(up).max(initial=0.0)).any():
            raise ProblemError(
                "The solution lies on or beside a kink of the model, where this `diff` cannot give its derivatives. "
                'Choose diff="casadi", or write a smooth form, such as sqrt(a**2 + 1e-4) for abs(a).'
            )
