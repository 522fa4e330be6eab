"""What a problem shows beside its states and controls. None of it changes the solution."""

import inspect
from collections.abc import Mapping, Sequence
from datetime import timedelta
from typing import Any

import numpy as np

from ..data import arrays
from ..data.arrays import Array
from ..data.errors import ProblemError, shown, suggest
from .functions import MissingDatumError, ModelFunction, StageData


def _named(argument: str, mapping: Any, what: str) -> dict[str, Any]:
    if mapping is None:
        return {}
    if not isinstance(mapping, Mapping) or not all(isinstance(key, str) for key in mapping):
        raise ProblemError(f"{argument} must be a dict of names and {what}, not {shown(mapping)}.")
    return dict(mapping)


def _reported_function(label: str, function: Any) -> ModelFunction:
    """A function of (x), or of (x, p) by that name, has a value at the final stage too."""
    try:
        of_state = list(inspect.signature(function).parameters)[1:] == ["p"]
    except (TypeError, ValueError):
        of_state = False
    checked = ModelFunction(label, function, final=of_state, x_alone=True)
    checked.is_constraint = False  # True and False are good values here
    return checked


class Reporting:
    """The checked `outputs`, `references` and `time` of a problem."""

    def __init__(self, outputs: Any, references: Any, time: Any, variables: Sequence[str], horizon: int) -> None:
        self.given_outputs = _named("outputs", outputs, 'functions, as in {"power": lambda x, u: x[0] * u[0]}')
        self.outputs = {key: _reported_function(f"output {key!r}", f) for key, f in self.given_outputs.items()}
        for key in self.outputs.keys() & set(variables):
            raise ProblemError(f"{key!r} names both an output and a state or a control. Rename the output.")
        self.references = _named("references", references, 'what each should follow, as in {"speed": "target"}')
        for key, followed in self.references.items():
            if key.partition("[")[0] not in self.outputs and key not in (*variables, *self.outputs):
                valid = suggest(key, [*variables, *self.outputs])
                raise ProblemError(f"references has {key!r}, which is no state, control or output. {valid}")
            if not isinstance(followed, str) and arrays.numbers(f"the reference of {key}", followed).ndim:
                raise ProblemError(
                    f"The reference of {key} must be a number, or the name of a series, a parameter or an output."
                )
        self.time: Array | ModelFunction | None = None
        if callable(time):
            self.time = _reported_function("time", time)
            if self.time.takes_u:
                raise ProblemError("time, as a function, must take (x) or (x, p).")
        elif getattr(getattr(time, "dtype", None), "kind", "") in ("m", "M") or isinstance(time, timedelta):
            raise ProblemError("time takes plain numbers, as from .total_seconds(). Give dates as `dates`.")
        elif time is not None:
            self.time = _times(arrays.numbers("time", time), horizon)

    def check(self, x: Array, u: Array, p: StageData) -> None:
        """Try each function once, so that a slip shows before the solve."""
        with np.errstate(all="ignore"):
            for function in self.outputs.values():
                try:
                    function.evaluate(x, u, p)
                except (ArithmeticError, ValueError) as error:  # the guess may lie outside the function's domain
                    if isinstance(error, ProblemError):
                        raise
            if isinstance(self.time, ModelFunction):
                self.time.evaluate(x, u, p, 1)
        known = [*vars(p).keys() - {"k"}, *self.outputs]
        for key, followed in self.references.items():
            if isinstance(followed, str) and followed not in known and followed.partition("[")[0] not in known:
                raise MissingDatumError(
                    f"The reference of {key} is {followed!r}, which is no series, parameter or output. "
                    + suggest(followed, known)
                )


def _times(time: Array, horizon: int) -> Array:
    times = time * np.arange(horizon + 1) if time.ndim == 0 else time
    if times.shape != (horizon + 1,) or (np.diff(times) <= 0).any():
        raise ProblemError(
            f"time must be the length of a stage, or {horizon + 1} rising times, or a function of (x, p); "
            f"got {shown(time.tolist())}."
        )
    return times
