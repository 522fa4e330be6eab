"""The estimator: at each sample it fits the model to a window of measurements."""

import contextlib
import pickle
import threading
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Unpack

import numpy as np

from docpcore import ConfigurationError, Problem, ProblemError, Result, Solver, Status
from docpcore.plugin import Array
from docpcore.tool import SolverKeywords, check_order, numbers, suggest, whole_number

from ..modelling.constants import Unknown
from ..modelling.extension import entries
from ..noise import covariance_root
from .kalman import Belief, Linearization, advanced, corrected, forecasts, surprise, widened
from .plant import Plant
from .window import Window

_USABLE = (Status.CONVERGED, Status.ITERATION_LIMIT, Status.TIME_LIMIT)
_FALSE_ALARM = 1e-12  # the chance that a sound sample is refused: once in 30 years at 1 kHz
_PATIENCE = 3  # refusals in a row of one sensor, at which the estimate is the likelier culprit


@dataclass(frozen=True, eq=False)
class Estimate:
    """`x` is the state now. With `fallback`, do not rely on it.

    Then the solve failed or the measurement was implausible, and `x` is the model's prediction; or the estimator has
    started afresh, and too few samples have confirmed it.
    """

    x: Array
    constants: dict[str, Any]
    fallback: bool
    past: Array = field(repr=False)  # the states at the window's samples, as they are seen now; the last is x
    result: Result = field(repr=False)
    _arrival: Belief = field(repr=False)
    _stages: list[Linearization] = field(repr=False)
    _noise_root: Array = field(repr=False)

    @cached_property
    def covariance(self) -> Array:
        """Of x and then the constants, from the model linearised along the window. It takes no account of bounds."""
        *_, belief = forecasts(self._arrival, self._stages, self._noise_root)
        root = corrected(belief, self._stages[-1]).root[: self.x.size + sum(map(np.size, self.constants.values()))]
        return root @ root.T


class Estimator:
    """Moving-horizon estimation for x⁺ = dynamics(x, u) + w and y = measure(x) + v, with Gaussian w and v.

    `problem` gives the dynamics, at its stage 0; its costs and limits are not used. `measure` takes (x) or (x, p),
    and by default gives the state. A variance is a number, one for each entry, or a covariance matrix.
    `x0`, by default the problem's, is the first guess. `window` is the number of steps that are fitted, by default
    the problem's horizon; older samples are summed up in an arrival cost. `x_bounds` limit the estimates.
    `angles` has the indices of the measurements that are angles in radians, whose errors count modulo 2π.

    `constants` are estimated too: what the model reads as `p.name`, each with a guess or `Unknown(guess, lower,
    upper)`. `constant_variance` is that of the guesses, and `drift_variance` that of the change at each step;
    each is a number, or a dict by name. `choices` are the keywords of `Solver`.
    """

    def __init__(
        self,
        problem: Problem,
        measure: Callable[..., Any] | None = None,
        *,
        process_variance: Any,
        measurement_variance: Any,
        x0_variance: Any,
        x0: Any = None,
        window: int | None = None,
        x_bounds: Any = None,
        angles: Sequence[int] = (),
        constants: Mapping[str, Unknown | float] | None = None,
        constant_variance: Any = None,
        drift_variance: Any = 0.0,
        **choices: Unpack[SolverKeywords],
    ) -> None:
        from scipy.special import chdtri

        if not isinstance(problem, Problem):
            raise ProblemError(f"An Estimator needs a docpcore.Problem, for its dynamics; got {problem!r:.80}.")
        if not isinstance(constants := constants or {}, Mapping):
            raise ProblemError(f'constants must be a dict, as in {{"mass": Unknown(2.0, lower=0)}}; got {constants!r}.')
        self.problem, own = problem, problem.nx - problem.auxiliary[0]
        if x0 is None and None in (x0 := problem.x0[:own]):
            raise ProblemError("The problem's x0 has free entries. Give the estimator a first guess of its own: x0=...")
        unknowns = {name: value if isinstance(value, Unknown) else Unknown(value) for name, value in constants.items()}
        plant = Plant(problem, (lambda x: x) if measure is None else measure, unknowns, entries("x0", x0, own))
        self._guesses = {name: np.array(unknown.guess, float) for name, unknown in unknowns.items()}
        self._prior = Belief(
            plant.x_guess, self._root(plant, ("x0_variance", x0_variance), ("constant_variance", constant_variance))
        )
        noise_root = self._root(plant, ("process_variance", process_variance), ("drift_variance", drift_variance), 0.0)
        with np.errstate(all="ignore"):
            first = plant.measured(plant.x_guess, plant.sensed_guess, plant.default_data)
        self.ny = numbers("The measurement at x0", first).size
        length = problem.horizon if window is None else whole_number("window", window, 1)
        covariance = _definite(measurement_variance, self.ny)
        self._window = Window(plant, length, noise_root, covariance, _angles(angles, self.ny))
        self._most_surprise = chdtri(np.arange(self.ny + 1).clip(1), _FALSE_ALARM)  # by degrees of freedom
        self.solver = Solver(self._window.problem(self._prior, _bounds(plant, x_bounds, problem.nx)), **choices)
        self.solver.prepare()
        self._lock = threading.RLock()
        self.reset()

    def _root(self, plant: Plant, states: tuple[str, Any], constants: tuple[str, Any], absent: Any = None) -> Array:
        """For all of the plant's states, from two arguments with their names. What it remembers is known exactly."""
        argument, given = constants
        by_name = given if isinstance(given, Mapping) else dict.fromkeys(self._guesses, given)
        for name in by_name.keys() - self._guesses.keys():
            raise ProblemError(f"{argument} has {name!r}, which is not in `constants`. {suggest(name, self._guesses)}")
        roots = [covariance_root(*states, plant.own)]
        for name, guess in self._guesses.items():
            if (variance := by_name.get(name, absent)) is None:
                raise ProblemError(f"Say how unsure the guess of {name!r} is: {argument}={{{name!r}: variance}}.")
            roots.append(covariance_root(f"{argument} of {name!r}", variance, guess.size))
        whole, end = np.zeros((plant.states.size,) * 2), 0
        for root in roots:
            start, end = end, end + len(root)
            whole[start:end, start:end] = root
        return whole

    def __getstate__(self) -> bytes:
        import cloudpickle  # plain pickle refuses lambdas

        with self._lock:
            return cloudpickle.dumps({key: value for key, value in vars(self).items() if key != "_lock"})

    def __setstate__(self, state: bytes) -> None:
        vars(self).update(pickle.loads(state), _lock=threading.RLock())
        self.solver.prepare()

    @property
    def constants(self) -> tuple[str, ...]:
        """The names of those that are estimated."""
        return tuple(self._guesses)

    def reset(self) -> None:
        """Forget every sample, as for a new run of the plant."""
        with self._lock:
            self._rows, self._arrival = self._window.empty_rows(), self._prior
            self._stages: list[Linearization] = []
            self._guess: Result | None = None
            self._shift = 0  # the samples since that guess
            self._refusals = np.full(self.ny, _PATIENCE - 1)  # a prior that no sample has borne out gets no patience
            self._unconfirmed = 0  # the samples that must yet agree with a fresh start

    def step(self, y: Any, u: Any = None, *, parameters: Any = None, series: Any = None) -> Estimate:
        """Take the measurement `y`, made now. `u` is the control that the plant has had since the last sample.

        None or NaN marks a missing entry of y, and y=None a sample with no measurement. `parameters`, and one
        row of each of `series`, hold for this measurement and for the step that starts now.
        """
        with self._lock:
            window, arrival, stages = self._window, self._arrival, self._stages
            data = self._data(parameters, series)
            values, control = self._measurement(y), self._control(u) if stages else self._first_control(u)
            rows = np.vstack([self._rows[:1], self._rows[2:], window.row(values, control, data)])
            if stages:
                before = window.sample(rows[-2])
                before.stepped[:], before.u[:] = 1.0, control
            if len(stages) == window.horizon:  # the oldest sample leaves
                arrival, stages = advanced(corrected(arrival, stages[0]), stages[0], window.noise_root), stages[1:]
            result, fit = self._fit(rows, arrival, stages, self._guess)
            seen = ~np.isnan(values)
            if fit and self._is_plausible(result, arrival, fit):
                self._guess, self._shift, self._refusals[seen] = result, 1, 0
                self._unconfirmed = max(self._unconfirmed - int(seen.any()), 0)
                fallback = self._unconfirmed > 0
            else:
                self._refusals[seen] += 1
                prediction, fallback = self._prediction(rows, stages), True
                is_lost = (self._refusals[seen] >= (0 if self._unconfirmed else _PATIENCE)).any()
                if is_lost and (fresh := self._fresh_start(rows[-1], arrival, prediction, (fit or prediction)[-1])):
                    rows, arrival, result, fit = fresh
                    # n states can fit any n numbers, so only a further sample can contradict them.
                    self._guess, self._shift, self._unconfirmed = result, 1, window.nx + 1
                else:
                    window.sample(rows[-1]).weights[:] = 0.0
                    self._guess, self._shift, fit = self._guess if fit else None, self._shift + 1, prediction
            self._rows, self._arrival, self._stages = rows, arrival, fit
            past, own = np.array([stage.x for stage in fit]), window.plant.own
            constants = self._by_name(past[-1, own:])
            return Estimate(past[-1, :own], constants, fallback, past[:, :own], result, arrival, fit, window.noise_root)

    def measurement(self, x: Any, u: Any = None, *, parameters: Any = None, series: Any = None) -> Array:
        """What the sensors give at x, without noise. A constant is from `parameters`, the problem or its guess.

        `u` is the control that acted last, on which algebraic states may depend; by default the problem's guess.
        """
        with self._lock:
            plant, given = self._window.plant, dict(parameters or {})
            state = plant.x_guess.copy()
            true = [
                entries(name, given.pop(name, self.problem.parameters.get(name, guess)), guess.size)
                for name, guess in self._guesses.items()
            ]
            known = np.concatenate([entries("x", x, plant.own), *true])
            state[: known.size] = known
            data = self._data(given, series)
            return plant.measured(state, plant.settled(state, self._first_control(u), data), data)

    def _data(self, parameters: Any, series: Any) -> Array:
        plant = self._window.plant
        for name in self._guesses.keys() & (parameters.keys() if hasattr(parameters, "keys") else ()):
            raise ProblemError(f"{name!r} is estimated, so it cannot be given. Leave it out of `parameters`.")
        return plant.default_data if parameters is None and series is None else plant.data(parameters, series)

    def _measurement(self, y: Any) -> Array:
        if y is None:
            return np.full(self.ny, np.nan)
        values = numbers("y", y.filled(np.nan) if np.ma.isMA(y) and y.dtype == float else y, none=np.nan, gaps=True)
        if values.ndim > 1 or values.size != self.ny:
            raise ProblemError(
                f"y must be a flat list of the {self.ny} value(s) that `measure` gives, with None for one that is "
                f"missing; got shape {values.shape}."
            )
        return values.ravel()

    def _first_control(self, u: Any) -> Array:
        return self._window.plant.u_guess if u is None else self._control(u)

    def _control(self, u: Any) -> Array:
        count = self._window.plant.nu
        if u is None and count:
            raise ProblemError("After the first sample, give the control that the plant has had since: step(y, u).")
        control = numbers("u", () if u is None else u)
        if control.ndim > 1 or control.size != count:
            raise ProblemError(f"u must be a flat list of {count} control(s); got shape {control.shape}.")
        return control.ravel()

    def _fit(
        self, rows: Array, arrival: Belief, stages: list[Linearization], guess: Result | None
    ) -> tuple[Result, list[Linearization] | None]:
        result = self.solver.solve(
            x0=np.append(stages[0].x if stages else arrival.mean, self._window.plant.sensed_guess),
            parameters=arrival._asdict(),
            series={"sample": rows},
            guess=guess,
            shift=0 if guess is None else self._shift,
        )
        return result, self._linearized(result, len(stages) + 1) if result.status in _USABLE else None

    def _is_plausible(self, result: Result, arrival: Belief, fit: list[Linearization]) -> bool:
        """Each sample is tested, since a fit of a nonlinear model may explain the newest by giving up an older one."""
        if result.success and 2 * result.cost <= self._most_surprise[0]:  # at least the sum of the surprises
            return True
        surprises = map(surprise, forecasts(arrival, fit, self._window.noise_root), fit)
        with np.errstate(all="ignore"):
            return all(size <= self._most_surprise[count] for size, count in surprises)

    def _fresh_start(
        self, row: Array, arrival: Belief, prediction: list[Linearization], sample: Linearization
    ) -> tuple[Array, Belief, Result, list[Linearization]] | None:
        """A window of this row alone, with a prior wide enough to explain it. None if no state does."""
        *_, belief = forecasts(arrival, prediction, self._window.noise_root)
        with np.errstate(all="ignore"):
            prior = Belief(prediction[-1].x, widened(belief, sample, self._prior.root))
        if not np.isfinite(prior.root).all():
            return None
        rows = np.vstack([self._window.empty_rows()[:-1], row])
        result, fit = self._fit(rows, prior, [], None)
        return (rows, prior, result, fit) if fit and self._is_plausible(result, prior, fit) else None

    def _linearized(self, result: Result, count: int) -> list[Linearization] | None:
        with self.solver.last_solve() as last:
            if last is None or last.result is not result:
                raise ConfigurationError("The estimator's solver was used elsewhere during a step. Give that a copy.")
            with contextlib.suppress(np.linalg.LinAlgError):  # an implicit step is singular there
                if last.program.differentiate(last.point):
                    return self._window.linearized(last.point, count)
        return None

    def _prediction(self, rows: Array, stages: list[Linearization]) -> list[Linearization]:
        """The last fit, and one step of the model from its end, with the slope of the step before."""
        window, plant = self._window, self._window.plant
        x, earlier = self._prior.mean, []
        if stages:
            before, end = window.sample(rows[-2]), stages[-1]
            with np.errstate(all="ignore"):
                x = plant.predicted(end.x, before.u, plant.z_guess, before.data)
            lower, upper = (side[-1, : x.size] for side in self.solver.problem.x_bounds)
            x = np.clip(x, lower, upper) if np.isfinite(x).all() else end.x
            earlier = [*stages[:-1], end._replace(following=x, slope=self._stages[-2:][0].slope)]
        return [*earlier, Linearization(x, np.zeros(self.ny), np.zeros((self.ny, x.size)), x, np.eye(x.size))]

    def _by_name(self, values: Array) -> dict[str, Any]:
        found = {}
        for name, guess in self._guesses.items():
            found[name], values = values[: guess.size].reshape(guess.shape)[()], values[guess.size :]
        return found


def _angles(given: Any, size: int) -> set[int]:
    indices = np.ravel(np.array(given, object)).tolist()
    if not all(isinstance(i, int | np.integer) and not isinstance(i, bool) and 0 <= i < size for i in indices):
        raise ProblemError(
            f"angles must list indices of the measurement, from 0 to {size - 1}, as in angles=[{size - 1}]; "
            f"got {given!r:.80}."
        )
    return set(indices)


def _definite(variance: Any, size: int) -> Array:
    root = covariance_root("measurement_variance", variance, size)
    lengths = np.linalg.norm(root, axis=1)
    if not lengths.all() or np.linalg.matrix_rank(root / lengths[:, None], np.sqrt(size * np.finfo(float).eps)) < size:
        raise ProblemError(
            "measurement_variance leaves a measurement, or a combination of them, with no noise at all. "
            "Give each a variance above 0, however small."
        )
    return root @ root.T


def _bounds(plant: Plant, x_bounds: Any, first_constant: int) -> tuple[Array, Array]:
    """The user's for the states, and the constants' own."""
    try:
        lower, upper = (None, None) if x_bounds is None else x_bounds
    except (TypeError, ValueError):
        raise ProblemError(f"x_bounds must be a pair (lower, upper), not {x_bounds!r:.80}.") from None
    sides = np.array(plant.problem.x_bounds)[:, 0, plant.states]
    sides[:, plant.states < first_constant] = [[-np.inf], [np.inf]]
    sides[0, : plant.own] = entries("x_bounds (lower)", lower, plant.own, -np.inf)
    sides[1, : plant.own] = entries("x_bounds (upper)", upper, plant.own, np.inf)
    names = [plant.problem.state_names[i] for i in plant.states]
    check_order("x_bounds", sides[:1], sides[1:], names)
    for i in np.flatnonzero((plant.x_guess < sides[0]) | (plant.x_guess > sides[1])):
        raise ProblemError(f"x0 puts {names[i]} at {plant.x_guess[i]:g}, outside x_bounds. Give a guess within them.")
    return sides[0], sides[1]
