"""Common slips in a model function, told from the error that NumPy or Python raises for them."""

import functools
import inspect
from collections.abc import Callable
from typing import Any, ParamSpec

from ..data.errors import ProblemError, suggest

_P = ParamSpec("_P")

_TIME_NAMES = ("t", "time", "k")
_USUAL_PLACES = {"x": 0, "state": 0, "states": 0, "u": 1, "control": 1, "controls": 1}
_STAGE_AND_TIME = "The stage is p.k; with docptools.discretize the time is p.t."
_WHAT_IS_NEEDED = {
    "horizon": "the number of stages",
    "x0": "the initial state, as a list",
    "nu": "the number of controls",
    "dynamics": "a function (x, u) that gives the next state",
}


class CallError(ProblemError, TypeError):
    """A call and its function do not fit each other."""


def keywords_checked(init: Callable[_P, None]) -> Callable[_P, None]:
    """Say what each missing argument of Problem is. The signature stays as it is, for editors."""
    own = [p for p in inspect.signature(init).parameters.values() if p.kind is p.KEYWORD_ONLY]
    valid, required = [p.name for p in own], [p.name for p in own if p.default is p.empty]

    @functools.wraps(init)
    def checked(*arguments: _P.args, **keywords: _P.kwargs) -> None:
        example = "Problem(horizon=50, x0=[0, 0], nu=1, dynamics=f)"
        if len(arguments) > 1:
            raise CallError(f"Problem takes its arguments by name, as in {example}.")
        for key in keywords:
            if key not in valid:
                raise CallError(f"Problem has no argument {key!r}. {suggest(key, valid)}")
        if missing := [f"`{key}`, {_WHAT_IS_NEEDED.get(key, 'too')}" for key in required if key not in keywords]:
            raise CallError(f"Problem needs {'; and '.join(missing)}. For example: {example}.")
        init(*arguments, **keywords)

    return checked


def order_advice(name: str, function: Any, *, takes_u: bool) -> str:
    """If the names of a function's parameters show that it expects another order, such as SciPy's (t, x, u)."""
    try:
        names = [p.name for p in inspect.signature(function).parameters.values() if p.default is p.empty]
    except (TypeError, ValueError):
        return ""
    leads_with_time = len(names) > 1 and names[0] in _TIME_NAMES and names[1] in ("x", "y", "z", "state", "states")
    if not (leads_with_time or any(_USUAL_PLACES.get(own, i) != i for i, own in enumerate(names))):
        return ""
    forms = "(x, u) or (x, u, p)" if takes_u else "(x) or (x, p)"
    advice = f"{name} takes ({', '.join(names)}), but is called as {forms}, with the state first. Write it that way."
    return f"{advice} {_STAGE_AND_TIME}" if set(names) & set(_TIME_NAMES) else advice


def error_advice(name: str, error: Exception) -> str:
    text = str(error)
    if isinstance(error, TypeError) and "StageData" in text:
        return (
            f"{name} computes with its last parameter, which is p: not a number, but the parameters and series by "
            f"name, as in p.mass. {_STAGE_AND_TIME}"
        )
    if isinstance(error, ValueError | TypeError) and (
        "array element with a sequence" in text or "arrays can be converted to Python scalars" in text
    ):
        return (
            f"{name} puts an array where a single number belongs. x and u are always arrays, even with one entry: "
            "write u[0], as in np.array([x[1], u[0]]). To join whole arrays, use np.hstack([x[1], u])."
        )
    return ""
