"""The user's model functions, and the `p` that they receive."""

import inspect
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..data.arrays import Array, first_masked
from ..data.errors import DocpError, ProblemError, shown, suggest, warn_of_input
from ..data.misreadings import warn_of_masked_constants
from .adapters import adapter_of_error, adapter_of_object
from .slips import CallError, error_advice, order_advice


class MissingDatumError(ProblemError, AttributeError):
    """A model function asked `p` for a name that it does not have."""


class ComparisonError(ProblemError):
    """A constraint's function returns True or False in place of a quantity."""


class StageData:
    """The `p` of a model function: each parameter, each series' row, and the stage `k`."""

    def __init__(self, values: dict[str, Any]) -> None:
        self.__dict__ = values

    def __getattr__(self, name: str) -> Any:
        raise MissingDatumError(
            f"A model function reads p.{name}, which is in neither `parameters` nor `series`. "
            + suggest(name, self.__dict__)
        )

    def __getitem__(self, name: str) -> Any:
        if isinstance(name, int | slice):
            raise MissingDatumError(
                f"A model function reads p[{name}], but its last parameter p holds data by name. Write p.name for a "
                "parameter or a series, and p.z for the algebraic states."
            )
        return getattr(self, str(name))

    def __repr__(self) -> str:
        return f"p({self.__dict__})"


class ModelFunction:
    """A user's function behind the one signature (x, u, p). At the final stage u is empty.

    A call hands on any kind of number or symbol, and returns what the user's function does: a scalar, an array or
    a list, perhaps nested. `evaluate` takes floats, and returns a flat array. `x_alone` marks a constraint,
    which may omit u.
    """

    def __init__(self, name: str, function: Callable[..., Any], *, final: bool, x_alone: bool = False) -> None:
        if not callable(function):
            raise ProblemError(f"{name} must be a function, not {shown(function)}.")
        warn_of_masked_constants(name, function)
        self.name = name
        self.column_keys: Sequence[str] | None = None  # the data in an adapted object's p; by default all
        self.function = function
        self._adapter = adapter_of_object(function)
        count = self._adapter.input_count(function) if self._adapter else None
        required, most = _positional_parameters(function) if count is None else (count, count)
        self.takes_u = not final and not (x_alone and most == 1)
        self.is_constraint = x_alone
        base = 2 if self.takes_u else 1
        self.takes_p = required == base + 1
        advice = "" if self._adapter else order_advice(name, function, takes_u=not final)
        if required > base + 1 or most < base:
            forms = "(x) or (x, p)" if final else "(x, u) or (x, u, p)"
            raise ProblemError(
                f"{name} must take {forms}, but it has {required} required positional parameter(s). {advice}".strip()
            )
        self._order_advice, self._has_warned = advice, False

    def __call__(self, x: Any, u: Any, p: StageData) -> Any:
        arguments = (x, u) if self.takes_u else (x,)
        if not self.takes_p:
            return self.function(*arguments)
        if self._adapter is None:
            return self.function(*arguments, p)
        keys = [key for key in vars(p) if key != "k"] if self.column_keys is None else self.column_keys
        return self.function(*arguments, self._adapter.column([p[key] for key in keys]))

    def nested(self, x: Any, u: Any, p: StageData) -> Any:
        """The flat value, for a call from within another model function, on numbers or on a tracer's symbols."""
        trace = getattr(x, "call_model_function", None)
        return trace(self, u, p) if trace else self.evaluate(np.asarray(x), np.asarray(u), p)

    def evaluate(self, x: Array, u: Array, p: StageData, size: int | None = None) -> Array:
        """A plain numeric call, on copies of x and u; the result is flat, of `size` if given."""
        try:
            flat = self._evaluate(x, u, p, size)
        except Exception as error:
            is_explained = isinstance(error, DocpError)
            advice = self._order_advice or ("" if is_explained else error_advice(self.name, error))
            if not advice or (is_explained and self._has_warned):
                raise
            raise CallError(f"{advice} (The call failed with: {error})") from error
        if self._order_advice and not self._has_warned:
            self._has_warned = True
            warn_of_input(self._order_advice)
        return flat

    def _evaluate(self, x: Array, u: Array, p: StageData, size: int | None) -> Array:
        try:
            value = self(x.copy(), u.copy(), p)
        except Exception as error:
            if isinstance(error, AttributeError) and error.name in vars(p) and isinstance(error.obj, np.ndarray):
                raise ProblemError(
                    f"{self.name} reads .{error.name} of a state or a control. Its second parameter is u: "
                    "to get p, let it take (x, u, p)" + (", or give state_only=True." if self.is_constraint else ".")
                ) from error
            if (adapter := adapter_of_error(error)) is None:
                raise
            data = StageData({key: adapter.array(entry) for key, entry in vars(p).items()})
            value = self(adapter.array(x), adapter.array(u), data)
        if type(value) is not np.float64 and first_masked(value) is not None:
            raise ProblemError(
                f"{self.name} returned a masked or missing value. The value under a mask is not data: "
                "replace it with .filled(value) in the arrays that the function uses."
            )
        if self.is_constraint and _has_truth_value(value):
            raise self.comparison_error()
        try:
            flat = _flatten(value)
        except (TypeError, ValueError, OverflowError):
            remedy = "Is a `return` missing?" if value is None else "Return an array, list, tuple or scalar."
            raise ProblemError(f"{self.name} returned {shown(value)}, not real numbers. {remedy}") from None
        if size is not None and flat.size != size:
            raise ProblemError(
                f"{self.name} returned {flat.size} value(s), but it must return {size}: the dynamics give "
                "one for each entry of x0, a cost gives one, and a constraint the same number every time."
            )
        return flat

    def comparison_error(self) -> "ComparisonError":
        return ComparisonError(
            f"{self.name} returns a comparison, whose True or False gives a solver no slope to follow. Return the "
            "quantity itself, and give its limits as `lower` and `upper`: for u[0] >= -0.2 write "
            "Constraint(lambda x, u: u[0], lower=-0.2); for a <= b return a - b with upper=0; for a == b return "
            "a - b with lower=0, upper=0; and for several conditions return a list."
        )


def _has_truth_value(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return _has_truth_value(value.tolist()) if value.dtype == object else value.dtype == bool and value.size > 0
    if isinstance(value, list | tuple):
        return any(map(_has_truth_value, value))
    return isinstance(value, bool | np.bool_)


def _flatten(value: Any) -> Array:
    if isinstance(value, list | tuple) and not all(isinstance(entry, float) for entry in value):
        return np.concatenate([_flatten(entry) for entry in value])
    array = np.asarray(value)
    if value is None or array.dtype.kind not in "biufO":
        raise TypeError
    return array.astype(float).ravel()


def _positional_parameters(function: Callable[..., Any]) -> tuple[int, float]:
    """How many positional arguments a function requires, and how many it accepts."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return 0, np.inf
    positional = [p for p in parameters if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)]
    unlimited = any(p.kind is p.VAR_POSITIONAL for p in parameters)
    return sum(p.default is p.empty for p in positional), np.inf if unlimited else len(positional)
