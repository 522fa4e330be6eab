"""NumPy's functions on symbols. Most need nothing: NumPy's own code runs on object arrays."""

from collections.abc import Callable
from typing import Any

import numpy as np

from . import linear
from .arrays import SymbolArray, elementwise, has_symbols, numeric, plain, symbolic, tape_of, wrap
from .columns import Column
from .polylines import look_up
from .ufuncs import select


def _where(condition: Any, *choices: Any) -> Any:
    return elementwise(select, condition, *choices) if choices else np.nonzero(plain(condition))


def _select(condlist: Any, choicelist: Any, default: Any = 0.0) -> Any:
    for condition, choice in reversed(list(zip(condlist, choicelist, strict=True))):
        default = _where(condition, choice, default)
    return default


def _piecewise(x: Any, condlist: Any, funclist: Any) -> Any:
    pieces = [piece(x) if callable(piece) else piece for piece in funclist]
    default = pieces.pop() if len(pieces) > len(condlist) else 0.0
    return _select(list(condlist)[::-1], pieces[::-1], default)


def _interp(x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None, period: Any = None) -> Any:
    if not has_symbols([x, xp, fp, left, right]):
        return np.interp(numeric(x), numeric(xp), numeric(fp), left, right, period)
    tape = tape_of(*(value for value in (x, xp, fp, left, right) if has_symbols(value)))
    if period is not None:
        period, left, right = abs(period), None, None
        x, xp = symbolic(x) % period, np.asarray(xp, dtype=float) % period
        order = np.argsort(xp)
        xp = np.concatenate([xp[order[-1:]] - period, xp[order], xp[order[:1]] + period])
        fp = np.asarray(fp)[np.concatenate([order[-1:], order, order[:1]])]
    knots, values = Column.of(tape, xp), Column.of(tape, fp)

    def at(point: Any) -> Any:
        value = look_up([point], [knots], values, flat=True)
        if right is not None:
            value = select(point > knots.at(knots.size - 1), right, value)
        return value if left is None else select(point < knots.at(0), left, value)

    return elementwise(at, x)


def _sort(a: Any, axis: int | None = -1, **_: Any) -> Any:
    if axis is None:
        return _sort(np.ravel(a))
    rows = list(np.moveaxis(symbolic(a), axis, 0))
    for end in range(1, len(rows)):
        for i in range(end, 0, -1):
            rows[i - 1], rows[i] = np.minimum(rows[i - 1], rows[i]), np.maximum(rows[i - 1], rows[i])
    return np.moveaxis(plain(rows), 0, axis)


def _filled_like(value: Any) -> Callable[..., Any]:
    def make(a: Any, dtype: Any = None, *, shape: Any = None, **_: Any) -> Any:
        if dtype is not None and np.dtype(dtype).kind not in "fO":
            return np.full(np.shape(a) if shape is None else shape, value, dtype)
        return filled(np.shape(a) if shape is None else shape, value)

    return make


def filled(shape: Any, value: Any) -> SymbolArray:
    result = np.empty(shape, dtype=object)
    result[...] = plain(value)
    return symbolic(result)


def _polyval(p: Any, x: Any) -> Any:
    x, total = wrap(plain(x)), 0.0
    for coefficient in plain(p):
        total = total * x + coefficient
    return total


def _sinc(x: Any) -> Any:
    def at(value: Any) -> Any:
        angle = np.pi * value
        series = np.polyval([-1 / 5040, 1 / 120, -1 / 6, 1.0], angle * angle)
        return select(abs(angle) < 0.03, series, np.sin(angle) / angle)

    return elementwise(at, x)


def _isclose(a: Any, b: Any, rtol: float = 1e-5, atol: float = 1e-8) -> Any:
    return abs(symbolic(a) - b) <= atol + rtol * abs(symbolic(b))


def _nan_to_num(x: Any, copy: bool = True, nan: float = 0.0, posinf: Any = None, neginf: Any = None) -> Any:
    top = np.finfo(float).max
    substitutes = [nan, top if posinf is None else posinf, -top if neginf is None else neginf]
    return _select([x != x, x == np.inf, x == -np.inf], substitutes, x)


def _nansum(a: Any, axis: Any = None, **options: Any) -> Any:
    return np.sum(symbolic(_where(np.isnan(symbolic(a)), 0.0, a)), axis, **options)


def _nanmean(a: Any, axis: Any = None, **options: Any) -> Any:
    return _nansum(a, axis, **options) / np.sum(symbolic(_where(np.isnan(symbolic(a)), 0.0, 1.0)), axis, **options)


def _einsum(*operands: Any, **_: Any) -> Any:
    return np.einsum(*(plain(a) if isinstance(a, np.ndarray) or has_symbols(a) else a for a in operands))


NUMPY_FUNCTIONS: dict[Any, Callable[..., Any]] = {
    np.where: _where,
    np.select: _select,
    np.piecewise: _piecewise,
    np.interp: _interp,
    np.sort: _sort,
    np.polyval: _polyval,
    np.sinc: _sinc,
    np.isclose: _isclose,
    np.allclose: lambda *arguments, **options: symbolic(_isclose(*arguments, **options)).all(),
    np.any: lambda a, axis=None, **options: symbolic(a).any(axis, **options),
    np.all: lambda a, axis=None, **options: symbolic(a).all(axis, **options),
    np.nan_to_num: _nan_to_num,
    np.nansum: _nansum,
    np.nanmean: _nanmean,
    np.einsum: _einsum,
    np.copy: lambda a, **_: plain(a).copy(),
    np.zeros_like: _filled_like(0.0),
    np.empty_like: _filled_like(0.0),
    np.ones_like: _filled_like(1.0),
    np.full_like: lambda a, fill_value, **options: _filled_like(fill_value)(a, **options),
    np.linalg.norm: linear.norm,
    np.linalg.solve: linear.solve,
    np.linalg.inv: linear.inverse,
    np.linalg.pinv: linear.pseudo_inverse,
    np.linalg.det: linear.determinant,
    np.linalg.cholesky: linear.cholesky,
}
