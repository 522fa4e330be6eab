"""The samples in an estimator's window, as an ordinary Problem.

    minimise ½ Σ |w|² + ½ Σ |W (y − h(x))|²    subject to    x⁺ = f(x, u) + G w

Here G Gᵀ = Q and WᵀW = R⁻¹. The newest sample is the final stage. A stage before the oldest sample has
x⁺ = x̄ + L w instead, so its ½ |w|² is the arrival cost of a Gaussian with the covariance L Lᵀ. Stage 0 is always
one of these. So neither covariance is inverted, and a window that is still filling needs no other problem.

Algebraic states that are measured follow x as more states, each set by a control. So the controls are w, the
unknowns of the step, and those.
"""

from typing import Any, NamedTuple

import numpy as np

from docpcore import Constraint, Problem
from docpcore.plugin import Array, Indices, Point

from .kalman import Belief, Linearization
from .plant import Plant


class Sample(NamedTuple):
    """The parts of a stage's row, as views."""

    stepped: Any  # 1 if the plant went on from this sample to the next, with the control u
    u: Any
    before: Any  # the control that acted up to this sample
    y: Any
    weights: Any  # W, or its diagonal; 0 for what was not measured
    data: Any


class Window:
    def __init__(self, plant: Plant, length: int, noise_root: Array, covariance: Array, angles: set[int]) -> None:
        self.plant, self.horizon, self.noise_root, self._covariance = plant, length + 1, noise_root, covariance
        self.nx, self.ny, self._angles = len(noise_root), len(covariance), angles
        self._diagonal = np.count_nonzero(covariance) == self.ny
        weights = self.ny if self._diagonal else self.ny**2
        ends = np.cumsum([0, 1, plant.nu, plant.nu, self.ny, weights, plant.default_data.size])
        self._parts = [slice(*pair) for pair in zip(ends[:-1].tolist(), ends[1:].tolist(), strict=True)]

    def sample(self, row: Any) -> Sample:
        return Sample(*(row[part] for part in self._parts))

    def row(self, y: Array, before: Array, data: Array) -> Array:
        """For a new sample. NaN marks what is missing in y."""
        seen, weights = ~np.isnan(y), np.zeros((self.ny, self.ny))
        weights[np.ix_(seen, seen)] = np.linalg.inv(np.linalg.cholesky(self._covariance[np.ix_(seen, seen)]))
        flat = np.diag(weights) if self._diagonal else weights.ravel()
        return np.concatenate([[0.0], self.plant.u_guess, before, np.where(seen, y, 0.0), flat, data])

    def empty_rows(self) -> Array:
        row = self.row(np.full(self.ny, np.nan), self.plant.u_guess, self.plant.default_data)
        return np.tile(row, (self.horizon + 1, 1))

    def problem(self, prior: Belief, bounds: tuple[Array, Array]) -> Problem:
        plant, n, sensed = self.plant, self.nx, self.plant.sensed_guess
        z = slice(n, n + plant.z_guess.size)

        def residual(x: Any, p: Any) -> Any:
            now = self.sample(p.sample)
            miss = now.y - plant.measured(x[:n], x[n:], now.data)
            for i in sorted(self._angles):
                miss[i] = np.arctan2(np.sin(miss[i]), np.cos(miss[i]))
            return now.weights * miss if self._diagonal else now.weights.reshape(self.ny, self.ny) @ miss

        def dynamics(x: Any, u: Any, p: Any) -> Any:
            now = self.sample(p.sample)
            following = plant.following(x[:n], now.u, u[z], now.data) + self.noise_root @ u[:n]
            return [np.where(now.stepped[0] > 0, following, p.mean + p.root @ u[:n]), u[z.stop :]]

        def equations(x: Any, u: Any, p: Any) -> Any:
            now = self.sample(p.sample)
            return np.where(now.stepped[0] > 0, plant.equations(x[:n], now.u, u[z], now.data), u[z] - plant.z_guess)

        def at_sample(x: Any, p: Any) -> Any:
            now = self.sample(p.sample)
            return plant.sensed_equations(x[:n], now.before, x[n:], now.data)

        # This constraint limits nothing, since stage 0 has no measurement. It is there for its derivatives.
        unlimited = np.where(np.arange(self.horizon + 1)[:, None] == 0, np.ones(self.ny), np.inf)
        constraints = [Constraint(residual, upper=unlimited, name="residual", state_only=True)]
        if sensed.size:
            constraints.append(Constraint(at_sample, 0, 0, range(1, self.horizon + 1), "algebraic", state_only=True))
        if plant.z_guess.size:
            constraints.append(Constraint(equations, 0, 0, name="implicit step"))
        return Problem(
            horizon=self.horizon,
            x0=np.append(prior.mean, sensed),
            nu=z.stop + sensed.size,
            dynamics=dynamics,
            stage_cost=lambda x, u, p: 0.5 * (np.sum(u[:n] ** 2) + np.sum(residual(x, p) ** 2)),
            terminal_cost=lambda x, p: 0.5 * np.sum(residual(x, p) ** 2),
            x_bounds=tuple(np.hstack([bounds, np.outer([-np.inf, np.inf], np.ones(sensed.size))])),
            constraints=constraints,
            parameters=prior._asdict(),
            series={"sample": self.empty_rows()},
            u_guess=np.concatenate([np.zeros(n), plant.z_guess, sensed]),
            state_names=[
                *(plant.problem.state_names[i] for i in plant.states),
                *(f"sensed[{i}]" for i in range(sensed.size)),
            ],
            name="estimate",
        )

    def linearized(self, point: Point, count: int) -> list[Linearization]:
        """The newest `count` samples of a differentiated point, oldest first. The last has no step after it."""
        n, ny, layout, first = self.nx, self.ny, point.layout, self.horizon + 1 - count
        dynamics, (rows, final_rows) = point.dynamics.blocks()[0][first:, :n], point.jacobian.blocks()
        x, nx, z = point.x[first:, :n], layout.nx, layout.nx + n + np.arange(self.plant.z_guess.size)
        following = point.defects.reshape(-1, nx)[first:, :n] + x[1:] - point.u[first:, :n] @ self.noise_root.T
        # Each function as its value, and then its derivatives.
        stages = np.dstack([layout.stage_constraints(point.rows)[first:], rows[first:]])
        final = np.column_stack([layout.final_constraints(point.rows), final_rows[0]])
        samples = np.concatenate([stages[:, : len(final), : 1 + nx], final[None]])
        residuals = _eliminated(samples[:, :ny], samples[:, ny:], n, np.arange(n, nx))
        steps = _eliminated(np.dstack([following, dynamics]), stages[:, len(final) :], n, z)
        steps = np.concatenate([steps, [np.column_stack([x[-1], np.eye(n)])]])
        return list(map(Linearization, x, residuals[..., 0], residuals[..., 1:], steps[..., 0], steps[..., 1:]))


def _eliminated(function: Array, equations: Array, n: int, z: Indices) -> Array:
    """The value, and the derivatives by the first n variables, where g(x, z) = 0 gives dz = −g_z⁻¹ (g + g_x dx)."""
    known = np.linalg.solve(equations[..., 1 + z], equations[..., : 1 + n])
    return np.asarray(function[..., : 1 + n] - function[..., 1 + z] @ known)
