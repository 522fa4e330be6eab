"""One stage of an integration method as part of a problem: its unknowns, its equations and their guess."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from docpcore import Constraint, ProblemError
from docpcore.plugin import Array, ModelFunction
from docpcore.tool import StageData, check_order, data_at, require_room_for_stages

from .algebraic import EQUATIONS, Algebraic, reading_z, require_index_one, solved
from .domain import find_domain, inner_point
from .extension import Extension, composable, entries, extended
from .inputs import arriving
from .integrators import Accurate, Node, Rate, Sweep, Tableau, integrate
from .rough_path import rough_path
from .time_axis import ACCURATE, ALGEBRAIC, GRID, INCREMENT, JUMP

_INSIDE = 0.01  # of its range: on a bound, such as no feed at all, a control often shows nothing of the model


def timed(p: StageData, elapsed: Any = 0.0, **more: Any) -> StageData:
    data = extended(p, t=p.start_time + p.duration * p[GRID][0] + elapsed, dt=p.duration * p[GRID][1], **more)
    vars(data).pop(ACCURATE, None)
    return data


class MethodStage:
    """A stage of the method, whose unknowns and equations it adds to `extension`.

    The algebraic states are states, which the algebraic equations tie to their stage's control; at the method's later
    nodes they are controls. They jump with the control, so the next stage's are those at the end and a free jump.
    """

    def __init__(
        self, extension: Extension, tableau: Tableau, substeps: int, ode: Any, algebraic: Algebraic | None
    ) -> None:
        base, count = extension.base, substeps * tableau.b.size
        self._extension, self._tableau, self._substeps, self._algebraic = extension, tableau, substeps, algebraic
        self._nx, self._nu, self._nz = base.nx, base.nu, 0 if algebraic is None else algebraic.guess.size
        if added := count * base.nx * tableau.implicit + (count + 1) * self._nz:
            remedy = "Each substep adds controls to an implicit method or to algebraic states: give fewer `substeps`."
            require_room_for_stages(base.horizon, base.nx + self._nz, base.nu + added, added, remedy)
        self._ode = self.function("ode", ode)
        names = [f"{name}{INCREMENT}{i}" for i in range(count * tableau.implicit) for name in base.state_names]
        self._increments = extension.add_controls(names, -np.inf, np.inf)
        # When in the stage each substep starts and has its nodes.
        self._shares = (np.arange(substeps)[:, None] + np.append(0.0, tableau.a.sum(axis=1))) / substeps
        self._later_z = [slice(0)] * count
        if tableau.implicit:
            self._require("collocation", lambda x, u, p: self._sweep(x, u, p).residuals, 0, 0)
        if algebraic is not None:
            self._add_algebraic(algebraic)

    def _require(self, name: str, function: Callable[..., Any], lower: Any, upper: Any) -> None:
        self._extension.constraints.append(Constraint(function, lower, upper, name=name, part_of_dynamics=True))

    def function(self, name: str, given: Any) -> ModelFunction:
        base = self._extension.base
        function = reading_z(name, given, [*base.parameters, *base.series]) if self._nz else given
        return composable(ModelFunction(name, function, final=False), base)

    def _add_algebraic(self, algebraic: Algebraic) -> None:
        extension, (fun, guess, lower, upper, given) = self._extension, algebraic
        names, self._equations = list(given or ()), self.function("the algebraic equations", fun)
        for name in {*names} & {*extension.state_names, *extension.control_names, *extension.outputs}:
            raise ProblemError(f"{name!r} names both an algebraic state and a state, a control or an output.")
        place = extension.add_states([ALGEBRAIC + name for name in names], [None] * self._nz, lower, upper, guess)
        for i in range(len(self._later_z)):
            self._later_z[i] = extension.add_controls([f"{name} at node {i}" for name in names], lower, upper)
            extension.controls[2][:, self._later_z[i]] = guess
        self._jumps = extension.add_controls([f"{name}{JUMP}" for name in names], -np.inf, np.inf)
        extension.controls[:2, -1, self._jumps] = 0.0
        extension.outputs |= {name: _entry(i) for i, name in enumerate(names, place.start)}

        def residuals(x: Any, u: Any, p: StageData) -> list[Any]:
            sweep, equations = self._sweep(x, u, p), self._bound(self._equations, self._nz, u, p)
            nodes = [self._start(x), *sweep.nodes] if self._tableau.implicit else [*sweep.nodes, sweep.end]
            return [equations(*node[:3]) for node in nodes]

        self._require(EQUATIONS, residuals, 0, 0)
        x, z, u, p = self._sample()
        equations = self._bound(self._equations, self._nz, u, p)
        if np.isfinite(_tried(lambda: equations(x, z, 0.0), self._nz)).all():
            require_index_one(lambda z: _tried(lambda: equations(x, z, 0.0), self._nz), z, names)

    def limit_nodes(self, domain: Any) -> None:
        """Keep the states at an implicit method's nodes within `domain`."""
        extension, nx = self._extension, self._nx
        if domain is None:
            x, z, u, p = self._sample()
            rate, (lower, upper) = self._bound(self._ode, nx, u, p), extension.states[:2, 1:, :nx]
            if not np.isfinite([lower, upper]).any() or not np.isfinite(_tried(lambda: rate(x, z, 0.0), nx)).all():
                return
            first = np.array(extension.x0[:nx], float)  # which the bounds do not hold
            bounds = np.fmin(lower.min(axis=0), first), np.fmax(upper.max(axis=0), first)
            lower, upper = find_domain(lambda x: _tried(lambda: rate(x, z, 0.0), nx), x, *bounds)
        elif isinstance(domain, tuple | list) and len(domain) == 2:
            lower = entries("domain (lower)", domain[0], nx, -np.inf)
            upper = entries("domain (upper)", domain[1], nx, np.inf)
            check_order("domain", lower[None], upper[None], extension.state_names)
        else:
            raise ProblemError(f"domain must be a pair (lower, upper), not {domain!r:.80}.")
        if (kept := np.flatnonzero(np.isfinite(lower) | np.isfinite(upper))).size:
            sides = np.repeat([[lower[kept]], [upper[kept]]], len(self._later_z), axis=1)
            # The last node is the next state. A second limit where it has its bound would take half the multiplier.
            twice = (extension.states[:2, 1:, kept] == sides[:, -1:]).all(axis=1)
            sides[:, -1] = np.where(twice, [[-np.inf], [np.inf]], sides[:, -1])
            if np.isfinite(sides).any():
                self._require(
                    "domain",
                    lambda x, u, p: [node.x[kept] for node in self._sweep(x, u, p).nodes],
                    *sides.reshape(2, -1),
                )

    def guess_nodes(self) -> None:
        """Guess the values at the nodes from a simulation, unless the user has guessed a path.

        The core starts from a simulation where that is clearly better than the straight line. Here its step is
        x⁺ = x + increment, so with increments of 0 it would stay at x0, far from any solution of a stiff model.
        """
        extension, base, nx = self._extension, self._extension.base, self._nx
        first = np.array(base.x0, float)
        if base.x_guess is not None:
            first = np.where(np.isnan(first), base.x_guess[0], first)
        if np.isnan(first).any() or (base.x_guess is not None and np.ptp(base.x_guess, axis=0).any()):
            return
        lower, upper, u = extension.controls[:, :, : self._nu]
        margin = np.where(np.isfinite(upper - lower) & (base.u_guess is None), _INSIDE * (upper - lower), 0.0)
        u = np.clip(u, lower + margin, upper - margin)
        grid = extension.parameters["duration"] * extension.series[GRID][:, 0]

        def along(make: Callable[[Array, StageData], Rate]) -> Rate:
            def at(x: Array, z: Array, t: float) -> Array:
                k = int(np.searchsorted(grid[1:-1], t, "right"))
                return make(u[k], data_at(extension.parameters, extension.series, k))(x, z, t - grid[k])

            return at

        start = Node(first, extension.states[2, 0, nx:], 0.0)
        path = rough_path(along(lambda u, p: self._bound(self._ode, nx, u, p)), along(self._settling), start, grid[-1])
        if path is None:
            return
        x, z = path(grid[:-1, None, None] + np.diff(grid)[:, None, None] * self._shares)  # by stage, substep and node
        guess = extension.controls[2]
        guess[:, : self._nu] = u
        if self._tableau.implicit:
            guess[:, self._increments] = (x[:, :, 1:] - x[:, :, :1]).reshape(len(u), -1)
        if self._nz:
            extension.states[2, :, nx:] = z[0, 0, 0]
            z = z[:, :, 1:].reshape(len(u), -1, self._nz)
            z = z if self._tableau.implicit else np.concatenate([z[:, 1:], path(grid[1:, None])[1]], axis=1)
            guess[:, self._later_z[0].start : self._later_z[-1].stop] = z.reshape(len(u), -1)

    def _sample(self) -> tuple[Array, Array, Array, StageData]:
        """(x, z, u, p) near the guess of stage 0."""
        extension = self._extension
        x, u = (inner_point(table[2, 0], table[0, 0], table[1, 0]) for table in (extension.states, extension.controls))
        return x[: self._nx], x[self._nx :], u, data_at(extension.parameters, extension.series, 0)

    def _start(self, x: Any) -> Node:
        return Node(x[: self._nx], x[self._nx : self._nx + self._nz], 0.0)

    def _data_at(self, node: Node, p: StageData) -> StageData:
        return timed(p, node.elapsed, z=node.z) if self._nz else timed(p, node.elapsed)

    def data(self, x: Any, p: StageData) -> StageData:
        return self._data_at(self._start(x), p)

    def _bound(self, function: ModelFunction, size: int, u: Any, p: StageData) -> Rate:
        control = arriving(u[: self._nu], p)

        def value(x: Any, z: Any, t: Any) -> Any:
            data = self._data_at(Node(x, z, t), p) if function.takes_p else p
            return sized(function.name, function.nested(x, control, data), size)

        return value

    def _sweep(self, x: Any, u: Any, p: StageData, *, integrals: bool = False) -> Sweep:
        rate, start, length = self._bound(self._ode, self._nx, u, p), self._start(x), timed(p).dt
        accurate: Accurate | None = vars(p).get(ACCURATE)
        if accurate is None:
            later_z = [u[place] for place in self._later_z]
            return integrate(self._tableau, rate, start, length, self._substeps, u[self._increments], later_z)
        accurate.order, control = self._tableau.order, arriving(u[: self._nu], p)
        sweep = accurate.sweep(rate, self._settling(u, p), start, control, length, integrals=integrals)
        if self._tableau.implicit and accurate.path and accurate.share == 1:
            x = accurate.path(length * self._shares.ravel()).T.reshape(*self._shares.shape, -1)
            names = self._extension.control_names[self._increments]
            accurate.increments = dict(zip(names, (x[:, 1:] - x[:, :1]).ravel(), strict=True))
        return sweep

    def _settling(self, u: Array, p: StageData) -> Rate:
        """The function that solves for the algebraic states, from a z."""
        if self._algebraic is None:
            return lambda x, z, t: z
        equations, guess = self._bound(self._equations, self._nz, u, p), self._algebraic.guess
        return lambda x, z, t: solved(lambda z: equations(x, z, t), z, guess)

    def step(self, x: Any, u: Any, p: StageData) -> Any:
        end = self._sweep(x, u, p).end
        if not self._nz:
            return end.x
        return [end.x, end.z if ACCURATE in vars(p) else end.z + u[self._jumps]]

    def quadrature(self, x: Any, u: Any, p: StageData) -> list[tuple[Any, Any, StageData, Any]]:
        nodes = self._sweep(x, u, p, integrals=True).nodes
        return [(node.x, u[: self._nu], self._data_at(node, p), node.weight) for node in nodes]


def _entry(i: int) -> Callable[[Any], Any]:
    return lambda x: x[i]


def _tried(call: Callable[[], Array], size: int) -> Array:
    """NaN if it fails. The point is not the user's, and a later aid may yet supply data; a solve reports a fault."""
    with suppress(Exception), np.errstate(all="ignore"):
        return call()
    return np.full(size, np.nan)


def sized(name: str, value: Any, size: int) -> Any:
    if len(value) != size:
        raise ProblemError(f"{name} returned {len(value)} value(s), but it must return {size}.")
    return value
