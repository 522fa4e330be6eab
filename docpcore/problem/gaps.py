"""A series may have gaps, as NaN, where the model itself deals with them.

Plain numeric calls at the stages with a gap decide that, so the rule is the same for every `diff`.
"""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from ..data.arrays import Array, position
from ..data.errors import ProblemError
from .functions import MissingDatumError, ModelFunction, StageData

Call = tuple[ModelFunction, Array, Array, StageData]

_TESTS = {"isnan", "isfinite", "equal", "not_equal"}
_COMPARISONS = {"less", "less_equal", "greater", "greater_equal"}
_FILLER = 1.0  # takes the place of a gap, to show whether a function fails there anyway


def require_guards(series: Mapping[str, Array], horizon: int, calls: Callable[[int], Iterable[Call]]) -> None:
    """Refuse a gap that spoils one of the `calls` of its stage, and gaps that no function looks at."""
    for key, table in series.items():
        if not (gaps := np.isnan(table)).any():
            continue
        rows = np.flatnonzero(gaps.reshape(len(table), -1).any(axis=1)).tolist()
        read = False
        for k in rows + [horizon] * (rows[-1] == horizon - 1 == len(table) - 1):  # stage N repeats the last of N rows
            for call in calls(k):
                if call[0].takes_p:
                    if _is_spoilt(call, key):
                        raise _refusal(key, gaps, min(k, len(table) - 1))
                    read = read or _reads(call, key)
        if not read:
            raise _refusal(key, gaps, rows[0])


def _refusal(key: str, gaps: Any, row: int) -> ProblemError:
    return ProblemError(
        f"series {key!r} is NaN or missing{position((row, *np.argwhere(gaps[row])[0].tolist()))}. Give a finite "
        f"number, or let the model test for the gap, as in np.where(np.isnan(p.{key}), 0, ...)."
    )


def _is_spoilt(call: Call, key: str) -> bool:
    """Whether the gap reaches the result, or is compared without a test: max(0, NaN) is 0, but guards nothing."""
    function, x, u, p = call
    if _fails(call):
        filled = {name: _filled(value) for name, value in vars(p).items()}
        others_filled = StageData(filled | {key: p[key]})
        return _fails((function, x, u, others_filled)) and not _fails((function, x, u, StageData(filled)))
    watched = np.array(p[key]).view(_Watched)
    met = watched.met
    _fails((function, x, u, StageData(vars(p) | {key: watched})))
    return bool(met & _COMPARISONS) and not met & _TESTS


def _filled(value: Any) -> Any:
    return np.where(np.isnan(value), _FILLER, value)[()] if np.isnan(value).any() else value


def _fails(call: Call) -> bool:
    try:
        with np.errstate(all="ignore"):
            return bool(np.isnan(call[0].evaluate(*call[1:])).any())
    except Exception:
        return True


def _reads(call: Call, key: str) -> bool:
    """Also true of a function that still lacks other data, and so cannot be judged."""
    function, x, u, p = call
    try:
        with np.errstate(all="ignore"):
            function.evaluate(x, u, StageData({name: value for name, value in vars(p).items() if name != key}))
    except Exception as error:
        return isinstance(error, MissingDatumError)
    return False


class _Watched(np.ndarray):
    """Numbers that note in `met` each ufunc that is applied to a NaN of theirs, or to one that came from it."""

    met: set[str]

    def __array_finalize__(self, source: Any) -> None:
        self.met = getattr(source, "met", set())

    def __getitem__(self, index: Any) -> Any:
        return self._watch(super().__getitem__(index))

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if np.isnan(np.asarray(self)).any():
            self.met.add(ufunc.__name__)
        options.pop("out", None)
        return self._watch(getattr(ufunc, method)(*map(np.asarray, inputs), **options))

    def _watch(self, value: Any) -> Any:
        if np.asarray(value).dtype != float or not np.isnan(np.asarray(value)).any():
            return value
        result = np.asarray(value).view(_Watched)
        result.met = self.met
        return result
