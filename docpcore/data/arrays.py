"""Turn the user's numbers into checked arrays of our own."""

import math
import operator
import sys
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .errors import ProblemError, shown
from .misreadings import are_pairs, warn_of_pairs

Array: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.int64]

# Other solvers' users write 1e20 for "no limit".
INFINITE_LIMIT = 1e19
_MAX_AXES = 64  # NumPy's limit
_PLAIN = {float, int, np.float64, type(None)}


def whole_number(name: str, value: Any, least: int) -> int:
    """`value` as an int of at least `least`, or a ProblemError that names it."""
    try:
        number = operator.index(value)
    except TypeError:
        number = None
    if number is None or isinstance(value, bool) or number < least or first_masked(value) is not None:
        raise ProblemError(f"{name} must be a whole number of at least {least}, not {shown(value)}.")
    if number > sys.float_info.max:
        raise ProblemError(_too_large(name))
    return number


def _too_large(name: str) -> str:
    return f"{name} holds an integer too large for a number, which ends at {sys.float_info.max:.1e}. Check its digits."


def first_masked(value: Any, depth: int = 0) -> tuple[int, ...] | None:
    """The index of an entry that is masked or pandas' NA. `np.asarray` would take the value under a mask."""
    if isinstance(value, np.ndarray):
        if type(value) is not np.ndarray and value.dtype.names is None and np.ma.is_masked(value):
            return tuple(np.argwhere(np.ma.getmaskarray(value))[0].tolist())
        return first_masked(value.tolist(), depth + 1) if value.dtype == object and depth <= _MAX_AXES else None
    if isinstance(value, Sequence) and not isinstance(value, str | range):
        if depth <= _MAX_AXES and not _PLAIN.issuperset(map(type, value)):
            for i, entry in enumerate(value):
                if (index := first_masked(entry, depth + 1)) is not None:
                    return i, *index
        return None
    return () if value is getattr(sys.modules.get("pandas"), "NA", np.ma.masked) else None


def numbers(name: str, value: Any, *, none: float | None = None, finite: bool = True, gaps: bool = False) -> Array:
    """A float copy of `value`. None entries become `none`; NaN is refused, unless there may be `gaps`."""
    try:
        # A file's variable or a table's column shows its mask only as an array.
        converted = value if isinstance(value, Sequence) else np.asanyarray(value)
        hidden = first_masked(converted)
        raw = np.asarray(converted if hidden is None else 0.0)
        if raw.dtype.kind not in "biufO":
            raise TypeError
        blank = np.equal(raw, np.array(None)) if raw.dtype == object and none is not None else None
        array = np.array(raw if blank is None else np.where(blank, 0.0, raw), dtype=float, order="C")
    except OverflowError:
        raise ProblemError(_too_large(name)) from None
    except (TypeError, ValueError):
        raise ProblemError(
            f"{name} must be a real number or a rectangular array of them, not {shown(value)}."
        ) from None
    good = ~np.isinf(array) if gaps else np.isfinite(array) if finite else ~np.isnan(array)
    if hidden is not None or not good.all():
        index = tuple(int(i) for i in np.argwhere(~good)[0]) if hidden is None else hidden
        what = "masked or missing" if hidden is not None else "NaN or missing" if np.isnan(array[index]) else "infinite"
        remedy = "Give a finite number" if finite else "Give a number, or ±inf for no limit"
        remedy += ", or None to leave it free." if none is not None and finite else "."
        if hidden is not None:
            remedy += (
                " The value under a mask is not data: replace it with .filled(value), or .fillna(value) in pandas."
            )
        raise ProblemError(f"{name} is {what}{position(index)}. {remedy}")
    if blank is not None:
        array[blank] = none
    return array


def position(index: tuple[int, ...]) -> str:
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
    """One side of a limit. None, and 1e19 or more on that side, become `absent`: −inf or inf."""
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
        sides = _sides(name, pair, stages, labels)
    except ProblemError as error:
        if are_pairs(pair, len(labels)):
            error.args = (
                f"{error} If these are a pair for each variable, as in SciPy, give all the lower bounds and then "
                f"all the upper ones: {name}=tuple(map(list, zip(*pairs))).",
            )
        raise
    warn_of_pairs(name, pair, labels)
    return sides


def _sides(name: str, pair: Any, stages: int, labels: Sequence[str]) -> tuple[Array, Array]:
    try:
        raw_lower, raw_upper = (None, None) if pair is None else pair
    except (TypeError, ValueError):
        raise ProblemError(f"{name} must be a pair (lower, upper), not {shown(pair)}.") from None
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
