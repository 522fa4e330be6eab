"""Turn the user's numbers into checked arrays of our own."""

import math
import operator
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ._errors import ProblemError

Array: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.int64]

# Other solvers' users write 1e20 for "no limit".
INFINITE_LIMIT = 1e19


def whole_number(name: str, value: Any, least: int) -> int:
    try:
        number = operator.index(value)
    except TypeError:
        number = None
    if number is None or isinstance(value, bool) or number < least:
        raise ProblemError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return number


def numbers(name: str, value: Any, *, none: float | None = None, finite: bool = True) -> Array:
    """A float copy of `value`. None entries become `none`; NaN is always refused."""
    try:
        raw = np.asarray(value)
        if raw.dtype.kind not in "biufO":
            raise TypeError
        blank = np.equal(raw, np.array(None)) if raw.dtype == object and none is not None else None
        array = np.array(raw if blank is None else np.where(blank, 0.0, raw), dtype=float, order="C")
    except (TypeError, ValueError):
        raise ProblemError(f"{name} must be a real number or a rectangular array of them, not {value!r:.80}.") from None
    good = np.isfinite(array) if finite else ~np.isnan(array)
    if not good.all():
        index = tuple(int(i) for i in np.argwhere(~good)[0])
        what = "NaN or missing" if np.isnan(array[index]) else "infinite"
        remedy = "Give a finite number" if finite else "Give a number, or ±inf for no limit"
        remedy += ", or None to leave it free." if none is not None and finite else "."
        raise ProblemError(f"{name} is {what}{_position(index)}. {remedy}")
    if blank is not None:
        array[blank] = none
    return array


def _position(index: tuple[int, ...]) -> str:
    if not index:
        return ""
    if len(index) == 1:
        return f" in row {index[0]}"
    return f" in row {index[0]}, column {', '.join(map(str, index[1:]))}"


def per_stage(name: str, array: Array, stages: int, width: int) -> Array:
    """A (stages, width) view of a scalar, one row, or a row for each stage."""
    if width == 1 and array.shape == (stages,):
        array = array[:, None]
    if array.shape not in ((), (width,), (stages, width)):
        hint = " It looks transposed: stages run down the rows." if array.shape == (width, stages) else ""
        raise ProblemError(
            f"{name} has shape {array.shape}. Give a scalar, shape ({width},), "
            f"or shape ({stages}, {width}) with a row for each stage.{hint}"
        )
    return np.broadcast_to(array, (stages, width))


def limit(name: str, value: Any, absent: float) -> Array:
    array = numbers(name, value, none=absent, finite=False)
    array[array * np.sign(absent) >= INFINITE_LIMIT] = absent
    return array


def check_order(name: str, lower: Array, upper: Array, labels: Sequence[str]) -> None:
    """Refuse (stages, width) limits that no number satisfies."""
    crossed = (lower > upper) | (lower == np.inf) | (upper == -np.inf)
    if crossed.any():
        stage, entry = np.argwhere(crossed)[0]
        where = "" if crossed[:, entry].all() else f" at stage {stage}"
        raise ProblemError(
            f"{name}: no value of {labels[entry]}{where} lies between lower {lower[stage, entry]:g} "
            f"and upper {upper[stage, entry]:g}. Give lower <= upper; equal limits fix the value."
        )


def bounds(name: str, pair: Any, stages: int, labels: Sequence[str]) -> tuple[Array, Array]:
    try:
        raw_lower, raw_upper = (None, None) if pair is None else pair
    except (TypeError, ValueError):
        raise ProblemError(f"{name} must be a pair (lower, upper), not {pair!r:.80}.") from None
    lower, upper = (
        per_stage(f"{name} ({side})", limit(f"{name} ({side})", raw, absent), stages, len(labels))
        for side, raw, absent in (("lower", raw_lower, -np.inf), ("upper", raw_upper, np.inf))
    )
    check_order(name, lower, upper, labels)
    return lower, upper


def replaced_bounds(name: str, given: Any, own: tuple[Array, Array], labels: Sequence[str]) -> tuple[Array, Array]:
    """`own`, with `given` for the first columns, which `labels` name. None changes nothing."""
    if given is None:
        return own
    lower, upper = bounds(name, given, len(own[0]), labels)
    return np.hstack([lower, own[0][:, len(labels) :]]), np.hstack([upper, own[1][:, len(labels) :]])


def end_state(name: str, value: Any, nx: int | None) -> Array:
    """An initial or final state, with NaN for each free entry."""
    if (
        type(value) is np.ndarray
        and value.shape == (nx,)
        and value.dtype == float
        and math.isfinite(sum(value.tolist()))
    ):
        return value.copy()  # a controller's case, at every sample
    if value is None and nx is not None:
        return np.full(nx, np.nan)
    array = np.atleast_1d(numbers(name, value, none=np.nan))
    if value is None or array.ndim != 1 or array.size == 0 or nx not in (None, array.size):
        count = "" if nx is None else f" ({nx})"
        raise ProblemError(
            f"{name} must be a flat list with an entry for each state{count}, None where it is free; "
            f"got {'None' if value is None else f'shape {array.shape}'}."
        )
    return array
