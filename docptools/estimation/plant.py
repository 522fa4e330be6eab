"""A problem as the model of a plant from one sample to the next: its stage 0, without its costs and limits."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from docpcore import Problem, ProblemError
from docpcore.plugin import Array, Indices, Model, ModelFunction
from docpcore.tool import StageData, numbers

from ..modelling.algebraic import EQUATIONS, solved
from ..modelling.constants import Unknown, with_constants
from ..modelling.discretization import true_step
from ..modelling.extension import composable, inside
from ..references import records, window

_PROBE = 0.37  # of a variable's size, to see whether a function reads it: any step that is not special


class Plant:
    """x⁺ = following(x, u, z, data), where equations(x, u, z, data) = 0 fixes z; and y = measured(x, sensed, data).

    x is the user's states, the constants, and then what else the plant remembers, such as delayed controls.
    z is the algebraic states and an implicit step's unknowns. `data` is the parameters and one row of the series, flat.
    `sensed` is the algebraic states at the sample, if they are measured: sensed_equations(x, u, sensed, data) = 0.
    What an aid has added for the costs and limits alone is left out.
    """

    def __init__(
        self, problem: Problem, measure: Callable[..., Any], constants: Mapping[str, Unknown], x0: Array
    ) -> None:
        self.problem = whole = with_constants(problem, **constants) if constants else problem
        self.own, self.nu = x0.size, problem.nu - problem.auxiliary[1]
        self._model = model = Model(whole)
        self._measure = composable(ModelFunction("measure", measure, final=True), problem)
        self._dynamics, self._inner_data = composable(model.dynamics, whole), inside(whole).data
        implicit = {own.name for own in whole.constraints if own.part_of_dynamics}
        lower, upper = (model.layout.stage_constraints(side)[0] for side in (model.lower, model.upper))
        self._equations = {
            own.name: (own.function, lower[own.rows])
            for own in model.constraints
            if own.name in implicit and (lower == upper)[own.rows].all()
        }
        x, u, _ = model.arguments(model.guess, 0)
        self._rest, self.default_data = np.concatenate([x0, x[self.own :], u]), self.data(None, None)
        added = np.arange(self.own, problem.nx)
        is_free = np.isnan(np.array(problem.x0, float))[added]
        estimated = np.r_[: self.own, problem.nx : whole.nx]
        read = self._read_variables(estimated, added[~is_free])
        free = added[is_free & read[added]]  # algebraic states, if equations fix them
        self.states = np.append(estimated, added[~is_free & read[added]])
        unknowns = np.append(free, whole.nx + self.nu + np.flatnonzero(read[whole.nx + self.nu :]))
        self.x_guess, self.u_guess, self.z_guess = self._rest[self.states], u[: self.nu].copy(), self._rest[unknowns]
        given = np.r_[self.states, whole.nx : whole.nx + self.nu, unknowns]
        self._order = given.size + np.arange(self._rest.size)  # of the problem's variables, in (x, u, z, rest)
        self._order[given] = np.arange(given.size)
        if sum(limit.size for _, limit in self._equations.values()) != unknowns.size:
            what = repr(whole.state_names[free[-1]]) if free.size else "an auxiliary control"
            raise ProblemError(
                f"The dynamics read {what}, which the problem optimises. Give the estimator a problem in which it "
                "is fixed; to estimate a constant, name it in `constants`."
            )
        z = self.z_guess[: free.size]
        is_read = free.size and _reaches(lambda z: self.measured(self.x_guess, z, self.default_data), z, range(z.size))
        self.sensed_guess = z if np.any(is_read) else z[:0]

    def data(self, parameters: Any, series: Any) -> Array:
        """A series gives its first row."""
        tables = {} if series is None else records(self.problem, series)
        rows = {name: window(self.problem, name, table[:1], 0) for name, table in tables.items()}
        self._model.set_data(parameters=parameters, series=rows or None)
        return np.append(self._model.parameters, self._model.series[0])

    def following(self, x: Any, u: Any, z: Any, data: Any) -> Any:
        return self._dynamics.nested(*self._arguments(x, u, z, data))[self.states]

    def equations(self, x: Any, u: Any, z: Any, data: Any) -> Any:
        arguments = self._arguments(x, u, z, data)
        return np.concatenate([function.nested(*arguments) - limit for function, limit in self._equations.values()])

    def measured(self, x: Any, sensed: Any, data: Any) -> Any:
        x, u, p = self._at_sample(x, self.u_guess, sensed, data)
        return self._measure.nested(x[: self.own], u[:0], self._inner_data(x, p))

    def sensed_equations(self, x: Any, u: Any, sensed: Any, data: Any) -> Any:
        """The algebraic equations at the stage's start, which are the first of their constraint."""
        return self._equations[EQUATIONS][0].nested(*self._at_sample(x, u, sensed, data))[: len(sensed)]

    def settled(self, x: Array, u: Array, data: Array) -> Array:
        """What is sensed at x under the control u, in numbers."""
        guess = self.sensed_guess
        return solved(lambda z: self.sensed_equations(x, u, z, data), guess, guess) if guess.size else guess

    def _at_sample(self, x: Any, u: Any, sensed: Any, data: Any) -> tuple[Any, Any, StageData]:
        return self._arguments(x, u, np.concatenate([sensed, self.z_guess[len(sensed) :]]), data)

    def predicted(self, x: Array, u: Array, z: Array, data: Array) -> Array:
        """The next state, in numbers, whether or not z solves the equations."""
        return true_step(self._model, *self._arguments(x, u, z, data))[self.states]

    def _arguments(self, x: Any, u: Any, z: Any, data: Any) -> tuple[Any, Any, StageData]:
        """The problem's own (x, u, p). What is left out stays at its guess."""
        nx = self.problem.nx
        variables = np.concatenate([x, u, z, self._rest])[self._order]
        return variables[:nx], variables[nx:], self._p(data)

    def _p(self, data: Any) -> StageData:
        split = self._model.parameters.size
        return self._model.stage_data(data[:split], data[split:], 0)

    def _read_variables(self, wanted: Indices, remembered: Indices) -> NDArray[np.bool_]:
        """Which variables reach the equations or the `wanted` states, at once or through `remembered` states."""
        nx = self.problem.nx
        numbers("The model's step from x0", self._outputs(self._rest))
        reaches = _reaches(self._outputs, self._rest, np.r_[self.own : nx, nx + self.nu : self._rest.size])
        read = np.asarray(reaches[np.r_[wanted, nx : len(reaches)]].any(axis=0))
        while (more := reaches[remembered[read[remembered]]].any(axis=0) & ~read).any():
            read |= more
        return read

    def _outputs(self, variables: Array) -> Array:
        arguments = variables[: self.problem.nx], variables[self.problem.nx :], self._p(self.default_data)
        functions = [self._dynamics, *(function for function, _ in self._equations.values())]
        with np.errstate(all="ignore"):
            return np.concatenate([function.evaluate(*arguments) for function in functions])


def _reaches(function: Callable[[Array], Array], point: Array, tried: Iterable[int]) -> NDArray[np.bool_]:
    """For each output and each input, whether the one depends on the other."""
    with np.errstate(all="ignore"):
        usual = function(point)
        reaches = np.zeros((usual.size, point.size), bool)
        for j in tried:
            # NaN passes through a product with 0, and a number through a comparison.
            for value in (np.nan, point[j] + _PROBE * (1 + abs(point[j]))):
                try:
                    reaches[:, j] |= function(np.where(np.arange(point.size) == j, value, point)) != usual
                except Exception:  # a function that objects to the value has read it
                    reaches[:, j] = True
    return reaches
