"""Compare two derivative back ends, or two problems, in values and derivatives at every stage."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from docpcore import ConfigurationError, Problem, ProblemError
from docpcore.plugin import Array, Duals, Model, Program, StageMatrix, create
from docpcore.tool import describe

# A table with the stage as first axis, its first stage, and the name of an entry.
_Part = tuple[Array, int, Callable[..., str]]


class Difference(NamedTuple):
    """The worst entry of one quantity. `error` is relative to that entry's largest size over the horizon."""

    quantity: str
    error: float
    tolerance: float
    stage: int
    entry: str
    first: float
    second: float


@dataclass(frozen=True)
class Comparison:
    """What `compare` found: the worst entry of each quantity, and whether all of them `agree`."""

    labels: tuple[str, str]
    differences: list[Difference]

    @property
    def worst(self) -> Difference:
        return max(self.differences, key=lambda difference: difference.error / difference.tolerance)

    @property
    def agree(self) -> bool:
        return self.worst.error <= self.worst.tolerance

    def __str__(self) -> str:
        worst = self.worst
        return (
            f"{' and '.join(self.labels)} {'agree' if self.agree else 'differ'}. The worst entry is in the "
            f"{worst.quantity}, {worst.entry} at stage {worst.stage}: {worst.first:.9g} against {worst.second:.9g}."
        )


def compare(
    problem: Problem,
    other: Problem | None = None,
    *,
    diff: Any = None,
    against: Any = None,
    tolerance: float | None = None,
    seed: int = 0,
) -> Comparison:
    """Evaluate `problem` by `diff`, and `other` (or the same problem) by `against`, at a point near the guess.

    `diff` is casadi by default. `against` is the same for another problem, and otherwise fd.
    """
    if tolerance is not None and not tolerance > 0:
        raise ConfigurationError(f"The tolerance must be above 0, not {tolerance}.")
    backends = [create("diff", diff or "casadi")]
    own_name = describe("diff", backends[0])["name"]
    backends.append(create("diff", against or (backends[0] if other else "casadi" if own_name == "fd" else "fd")))
    models = Model(problem), Model(other or problem)
    if repr(models[0].layout) != repr(models[1].layout):
        sizes = " and ".join(repr(model.layout).removeprefix("Layout") for model in models)
        raise ProblemError(f"The problems differ in size: (N, nx, nu, constraints, final constraints) are {sizes}.")
    programs = [Program(m, b.make_evaluator(m, second_order=True)) for m, b in zip(models, backends, strict=True)]
    y, duals = _sample(programs[0], np.random.default_rng(seed))
    accuracy = max(program.evaluator.tolerance for program in programs)
    first, second = (dict(_quantities(program, y, duals, models[0])) for program in programs)
    exact = accuracy <= 1e-8
    allowed = {"Hessian of the Lagrangian": 1e-8 if exact else 1e4 * accuracy}
    differences = [
        _worst(name, parts, second[name], tolerance or allowed.get(name, accuracy if exact else 10 * accuracy))
        for name, parts in first.items()
        if any(part[0].size for part in parts)
    ]
    names = [describe("diff", backend)["name"] for backend in backends]
    return Comparison((f"first ({names[0]})", f"second ({names[1]})") if other else (names[0], names[1]), differences)


def _sample(program: Program, rng: np.random.Generator) -> tuple[Array, Duals]:
    """A random point near the guess, where slips do not hide behind zeros; nearer, if the model is NaN there."""
    model, point, duals = program.model, program.new_point(), Duals(program.layout)
    duals.data[:] = rng.uniform(-1, 1, duals.data.size)
    lower, upper = model.lower[: point.y.size], model.upper[: point.y.size]
    for share in (0.1, 1e-3, 0.0):
        reach = share * np.minimum(upper - lower, np.maximum(1.0, np.abs(model.guess)))
        point.y[:] = np.clip(model.guess, lower + 2 * reach, upper - 2 * reach) + reach * rng.uniform(-1, 1, reach.size)
        if program.differentiate(point):
            break
    return point.y, duals


def _quantities(program: Program, y: Array, duals: Duals, named: Model) -> Iterator[tuple[str, list[_Part]]]:
    model, layout, point, hessian = program.model, program.layout, program.new_point(), program.new_hessian()
    horizon, names = layout.horizon, named.problem.state_names + named.problem.control_names
    point.y[:] = y
    program.evaluator.differentiate(point)
    program.evaluator.hessian(point, duals, 1.0, hessian)
    # A fixed variable has no derivative that matters, and differences never move it.
    free = named.lower[: y.size] < named.upper[: y.size]

    def row(k: int) -> Callable[[int], str]:
        return lambda i: named.describe_row(layout.n_variables + k * layout.nc + i)[0]

    def blocks(matrix: StageMatrix, rows: tuple[Callable[[int], str], ...]) -> list[_Part]:
        i, j = matrix.coordinates()
        matrix.data[~free[j] | (~free[i] if matrix.symmetric else False)] = 0.0
        parts = zip(matrix.blocks(), (0, horizon), rows, strict=True)
        return [(table, k, lambda i, j, name=name: f"{name(i)} by {names[j]}") for table, k, name in parts]

    with np.errstate(all="ignore"):
        functions = [model.stage_cost] * horizon + [model.terminal_cost]
        costs = np.array([f.evaluate(*model.arguments(y, k)) for k, f in enumerate(functions)])
    variable, gradient = names.__getitem__, np.where(free, point.gradient, 0.0)
    yield "cost", [(costs, 0, lambda _: "stage cost"), (np.array([[point.cost]]), horizon, lambda _: "total")]
    yield "dynamics", [(point.defects.reshape(horizon, -1) + point.x[1:], 0, variable)]
    stages, final = layout.stage_constraints(point.rows), layout.final_constraints(point.rows)[None]
    yield "constraints", [(stages, 0, row(0)), (final, horizon, row(horizon))]
    yield ("cost gradient", [(layout.stages(gradient), 0, variable), (layout.states(gradient)[-1:], horizon, variable)])
    yield "Jacobian of the dynamics", blocks(point.dynamics, (variable, variable))
    yield "Jacobian of the constraints", blocks(point.jacobian, (row(0), row(horizon)))
    yield "Hessian of the Lagrangian", blocks(hessian, (variable, variable))


def _worst(quantity: str, first: list[_Part], second: list[_Part], tolerance: float) -> Difference:
    found = []
    for (a, stage, name), (b, _, _) in zip(first, second, strict=True):
        if a.size:
            sizes = np.nan_to_num(np.maximum(np.abs(a), np.abs(b)), posinf=0.0)
            scale = np.maximum(sizes.max(axis=0), 0.01 * sizes.max()) + 1e-6 * (sizes.max() < 1e-6)
            with np.errstate(invalid="ignore"):
                errors = np.where(
                    (a == b) | (np.isnan(a) & np.isnan(b)), 0.0, np.nan_to_num(np.abs(a - b) / scale, nan=np.inf)
                )
            k, *entry = place = tuple(map(int, np.unravel_index(errors.argmax(), errors.shape)))
            found.append(
                Difference(
                    quantity, float(errors[place]), tolerance, stage + k, name(*entry), float(a[place]), float(b[place])
                )
            )
    return max(found, key=lambda difference: difference.error)
