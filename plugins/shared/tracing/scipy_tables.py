"""SciPy's interpolants on symbols.

A model may reach such an object in any way, and NumPy's dispatch does not see the call. So while a function is traced,
the `__call__` of their classes is wrapped. It passes numbers on to SciPy, so other threads notice nothing.

Compiled code cannot raise: where SciPy would refuse a point outside the table, the value is NaN.
"""

import contextlib
import functools
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from . import splines
from .arrays import SymbolArray, has_symbols, numeric, plain, refuse_masked, tape_of, wrap
from .scalar import Scalar, UntraceableError
from .splines import outside, replaced
from .ufuncs import select

_EXTENSIONS = ("extrapolate", "zeros", "raise", "const")  # FITPACK's, by their numbers


def _at_each(coordinates: Sequence[Any], evaluate: Callable[..., np.ndarray], axis: int = 0) -> Any:
    """`evaluate` at each point of arrays that broadcast together. Their axes stand at `axis` among the value's."""
    tape, arrays = tape_of(*coordinates), np.broadcast_arrays(*map(plain, coordinates))
    shape = arrays[0].shape
    values = [evaluate(*(tape.symbol(tape.node(a[place])) for a in arrays)) for place in np.ndindex(shape)]
    result = np.stack(values).reshape(shape + values[0].shape)
    return wrap(np.moveaxis(result, range(len(shape)), range(axis, axis + len(shape))))


def _real(values: Any) -> np.ndarray:
    if has_symbols(values):
        raise UntraceableError(
            "This SciPy interpolant is built from values that vary. Build it from fixed numbers; "
            "np.interp also takes knots and values that are parameters, series or computed."
        )
    if np.iscomplexobj(values):
        raise UntraceableError("This table holds complex numbers. Make one table of each part.")
    return np.asarray(values, dtype=float)


def _clamped(x: Scalar, ends: Any) -> Any:
    """Unlike min and max, it keeps the full slope at an end."""
    low, high = float(ends[0]), float(ends[-1])
    return select(x < low, low, select(x > high, high, x))


def _base_interval(t: Any, degree: int) -> np.ndarray:
    return _real(t)[[degree, -degree - 1]]


def _extended(evaluate: Callable[[Scalar], np.ndarray], ends: Any, extrapolate: Any) -> Callable[[Scalar], np.ndarray]:
    if extrapolate == "periodic":
        start, period = float(ends[0]), float(ends[-1] - ends[0])
        return lambda x: evaluate(start + (x - start) % period)
    return evaluate if extrapolate else lambda x: replaced(outside([x], [np.sort(ends)]), np.nan, evaluate(x))


def _ppoly(self: Any, x: Any, nu: int = 0, extrapolate: Any = None) -> Any:
    breaks, coefficients = _real(self.x), _real(self.c)[::-1]
    sign = 1.0 if breaks[-1] >= breaks[0] else -1.0  # falling breaks rise in −x
    coefficients = (coefficients.T * sign ** (np.arange(len(coefficients)) + nu)).T

    def evaluate(point: Scalar) -> np.ndarray:
        return splines.piecewise_polynomial(sign * point, sign * breaks, coefficients, nu)

    extrapolate = self.extrapolate if extrapolate is None else extrapolate
    return _at_each([x], _extended(evaluate, breaks[[0, -1]], extrapolate), self.axis)


def _bpoly(self: Any, x: Any, nu: int = 0, extrapolate: Any = None) -> Any:
    return _ppoly(sys.modules["scipy.interpolate"].PPoly.from_bernstein_basis(self), x, nu, extrapolate)


def _bspline(self: Any, x: Any, nu: int = 0, extrapolate: Any = None) -> Any:
    evaluate = functools.partial(splines.b_spline, t=_real(self.t), c=_real(self.c), degree=self.k, nu=nu)
    extrapolate = self.extrapolate if extrapolate is None else extrapolate
    return _at_each([x], _extended(evaluate, _base_interval(self.t, self.k), extrapolate), self.axis)


def splev(x: Any, tck: Any, der: int = 0, ext: int = 0) -> Any:
    if not isinstance(tck, tuple | list):
        return _bspline(tck, x, der, True)
    t, c, degree = tck
    if np.ndim(c) > 1:  # a curve
        return [splev(x, (t, row, degree), der, ext) for row in c]
    ends, extension = _base_interval(t, degree), _EXTENSIONS[ext]

    def evaluate(point: Scalar) -> np.ndarray:
        level = extension == "const" and not der  # FITPACK extrapolates the derivatives
        value = splines.b_spline(_clamped(point, ends) if level else point, _real(t), _real(c), degree, der)
        fill = {"zeros": 0.0, "raise": np.nan}.get(extension)
        return value if fill is None else replaced(outside([point], [ends]), fill, value)

    return _at_each([x], evaluate)


def _univariate(self: Any, x: Any, nu: int = 0, ext: Any = None) -> Any:
    ext = self.ext if ext is None else ext
    return splev(x, self._eval_args, nu, _EXTENSIONS.index(ext) if isinstance(ext, str) else ext)


def _interp1d(self: Any, x: Any) -> Any:
    knots, values = _real(self.x), np.moveaxis(_real(self.y), self.axis, 0)
    shape = values.shape[1:]
    fills = [] if self._extrapolate else [self._fill_value_below, self._fill_value_above]
    fills = [np.full(shape, np.nan) if self.bounds_error else np.resize(_real(fill), shape) for fill in fills]
    flat = self._kind == "linear" and np.array_equal(fills, values[[0, -1]])
    middles = knots[:-1] / 2 + knots[1:] / 2
    steps = {"nearest": np.nextafter(middles, np.inf), "nearest-up": middles}
    steps |= {"previous": knots[1:], "next": np.nextafter(knots[:-1], np.inf)}

    def evaluate(point: Scalar) -> np.ndarray:
        if self._kind == "linear":
            value = splines.multilinear([point], [knots], values, flat=flat)
        elif self._kind in steps:
            value = splines.piecewise_polynomial(point, np.r_[-np.inf, steps[self._kind], np.inf], values[None])
        else:
            value = splines.b_spline(point, self._spline.t, self._spline.c, self._spline.k).reshape(shape)
        if flat or not fills:
            return value
        return replaced(point < float(knots[0]), fills[0], replaced(point > float(knots[-1]), fills[1], value))

    return _at_each([x], evaluate, self.axis)


def _bivariate(self: Any, x: Any, y: Any, dx: int = 0, dy: int = 0, grid: bool = True) -> Any:
    knots, degrees = [_real(t) for t in self.tck[:2]], self.degrees
    shape = [len(t) - degree - 1 for t, degree in zip(knots, degrees, strict=True)]
    c = _real(self.tck[2])[: shape[0] * shape[1]].reshape(shape)

    def evaluate(*point: Scalar) -> np.ndarray:  # FITPACK moves a point from outside to the edge
        if splines.is_multilinear(knots, degrees, (dx, dy)):
            return splines.multilinear(point, [t[1:-1] for t in knots], c, flat=True)
        inside = [_clamped(v, _base_interval(t, k)) for v, t, k in zip(point, knots, degrees, strict=True)]
        return splines.tensor_spline(inside, knots, c, degrees, (dx, dy))

    return _at_each([plain(x).reshape(-1, 1), plain(y).ravel()] if grid else [x, y], evaluate)


def _tensor_spline(spline: Any, nu: Any) -> Callable[..., np.ndarray]:
    knots, degrees = [_real(t) for t in spline.t], [int(k) for k in spline.k]
    orders = [0] * len(knots) if nu is None else list(nu)
    return lambda *point: splines.tensor_spline(point, knots, _real(spline.c), degrees, orders)


def _nd_bspline(self: Any, xi: Any, *, nu: Any = None, extrapolate: Any = None) -> Any:
    spline, box = _tensor_spline(self, nu), list(map(_base_interval, self.t, self.k))
    bounded = not (self.extrapolate if extrapolate is None else extrapolate)
    coordinates = [part[..., 0] for part in np.split(plain(xi), len(box), axis=-1)]
    return _at_each(coordinates, lambda *point: replaced(bounded and outside(point, box), np.nan, spline(*point)))


def _regular_grid(self: Any, xi: Any, method: str | None = None, *, nu: Any = None) -> Any:
    method, grid = method or self.method, [_real(axis) for axis in self.grid]
    inner: Callable[..., np.ndarray]
    if method in ("linear", "nearest"):
        rule = splines.multilinear if method == "linear" else splines.nearest
        inner = lambda *point: rule(point, grid, _real(self.values))  # noqa: E731
    elif method in ("slinear", "cubic", "quintic"):
        inner = _tensor_spline(self._spline if method == self.method else self._construct_spline(method), nu)
    else:
        raise UntraceableError(
            f"RegularGridInterpolator with method={method!r} fits anew at each point, and has no traced form. "
            'Choose "linear" or "cubic".'
        )
    fill = np.nan if self.bounds_error else self.fill_value
    if isinstance(xi, tuple) and len(xi) == 1:
        xi = xi[0]
    if not isinstance(xi, tuple):
        points = plain(xi).reshape(-1, len(grid)) if np.ndim(xi) < 2 else plain(xi)
        xi = tuple(np.moveaxis(points, -1, 0)) if np.ndim(xi) else (xi,)
    return _at_each(xi, inner if fill is None else lambda *p: replaced(outside(p, grid), fill, inner(*p)))


def interpn(
    points: Any, values: Any, xi: Any, method: str = "linear", bounds_error: bool = True, fill_value: Any = np.nan
) -> Any:
    kind = sys.modules["scipy.interpolate"].RegularGridInterpolator
    return _regular_grid(kind(tuple(map(_real, points)), _real(values), method, bounds_error, fill_value), xi)


_RULES: dict[str, Callable[..., Any]] = {
    "PPoly": _ppoly,  # and with it CubicSpline, PchipInterpolator and Akima1DInterpolator
    "BPoly": _bpoly,
    "BSpline": _bspline,
    "UnivariateSpline": _univariate,
    "interp1d": _interp1d,
    "BivariateSpline": _bivariate,
    "NdBSpline": _nd_bspline,
    "RegularGridInterpolator": _regular_grid,
}
_lock = threading.Lock()
_own_calls: dict[Any, Any] = {}  # what each wrapped class defined itself; None if it inherits `__call__`
_tracers = 0


def _wrapped(original: Callable[..., Any], rule: Callable[..., Any]) -> Callable[..., Any]:
    @functools.wraps(original)
    def call(self: Any, *arguments: Any, **options: Any) -> Any:
        given = [*arguments, *options.values()]
        if has_symbols(given):
            refuse_masked(given)
            return rule(self, *arguments, **options)
        return original(self, *(numeric(a) if isinstance(a, SymbolArray) else a for a in arguments), **options)

    return call


def _classes() -> Iterator[tuple[Any, Callable[..., Any]]]:
    """None, unless the user has imported them."""
    if (module := sys.modules.get("scipy.interpolate")) is not None:
        for name, rule in _RULES.items():
            if (kind := getattr(module, name, None)) is not None:
                yield kind, rule
        if hasattr(module, "RectBivariateSpline"):
            yield module._fitpack2._DerivedBivariateSpline, _bivariate  # what `partial_derivative` gives


@contextlib.contextmanager
def accepting_symbols() -> Iterator[None]:
    """Within it, SciPy's interpolants can be called on symbols."""
    global _tracers
    try:
        with _lock:
            _tracers += 1
            for kind, rule in _classes():
                if kind not in _own_calls:
                    _own_calls[kind] = vars(kind).get("__call__")
                    kind.__call__ = _wrapped(kind.__call__, rule)
        yield
    finally:
        with _lock:
            _tracers -= 1
            while _own_calls and not _tracers:
                kind, own = _own_calls.popitem()
                if own is None:
                    del kind.__call__
                else:
                    kind.__call__ = own
