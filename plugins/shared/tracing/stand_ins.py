"""A copy of a function in which `np.zeros`, `math.sin`, `float`, `min`, `max` and `expm` accept symbols.

Only the copy's own globals and closure differ: no module is patched, so other threads see nothing.
"""

import builtins
import functools
import math
import operator
import sys
import types
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from . import linear, scipy_tables
from .arrays import apply_function, apply_ufunc, has_symbols, numeric, plain, symbolic, wrap
from .diagnosis import STAND_IN_MARK, is_library_file
from .scalar import Scalar
from .ufuncs import RULES, select

_FILLED = ("zeros", "ones", "empty", "full")
_CONSTRUCTORS = {"array", "asarray", "asanyarray", "ascontiguousarray", "eye", "identity", "diag", "copy"}
_CONSTRUCTORS |= {*_FILLED, *(name + "_like" for name in _FILLED)}
_MATH: dict[str, Callable[..., Any]] = {
    **{name: RULES[name] for name in dir(math) if name in RULES and name != "remainder"},
    **{name[:1] + name[3:]: rule for name, rule in RULES.items() if name.startswith("arc")},
    "pow": pow,
    "log": lambda a, base=math.e: np.log(a) / np.log(base),
    "hypot": lambda *sides: functools.reduce(np.hypot, sides),
    "fsum": sum,
    "prod": math.prod,
    "dist": lambda a, b: np.linalg.norm(symbolic(a) - symbolic(b)),
}
_SCIPY: dict[tuple[str, str], Callable[..., Any]] = {
    ("linalg", "expm"): lambda A: linear.exponential(A),
    ("linalg", "pinv"): lambda a, *, rtol=None, check_finite=True: linear.pseudo_inverse(a, rtol),
    ("linalg", "inv"): lambda a, **_: linear.inverse(a),
    ("linalg", "det"): lambda a, **_: linear.determinant(a),
    ("linalg", "solve"): lambda a, b, *, check_finite=True: linear.solve(a, b),
    ("interpolate", "splev"): scipy_tables.splev,
    ("interpolate", "interpn"): scipy_tables.interpn,
}
_MODULES = ("numpy", "numpy.linalg", "math", "scipy", "scipy.linalg", "scipy.interpolate")


class StandIns:
    """Makes the copies, each once. With `objects` it copies the user's objects too, and so reaches their methods."""

    def __init__(self, *, objects: bool) -> None:
        self._objects = objects
        self._copies: dict[types.FunctionType, types.FunctionType] = {}
        self._twins: dict[int, tuple[Any, Any]] = {}  # by id; holding the original keeps that id its own

    def of(self, value: Any) -> Any:
        if self._objects and _may_hold_code(value):
            return self._of_users_callable(self._twin(value))
        if isinstance(value, types.ModuleType):
            ours = value.__name__ in _MODULES
            users = not is_library_file(getattr(value, "__file__", None) or "<frozen")
            return _Module(value, self.of) if ours or users else value
        if value is float or value is np.float64:
            return _Float
        if not callable(value) or isinstance(value, type):
            return value
        if value is min or value is max:
            return functools.partial(_extreme, value)
        if isinstance(value, np.ufunc):
            return _Ufunc(value)
        home = getattr(value, "__module__", None)
        if home == "math" and value.__name__ in _MATH:
            return lambda *given: (_MATH[value.__name__] if has_symbols(given) else value)(*given)
        if home in ("numpy", "numpy.linalg") and hasattr(value, "__name__"):
            return functools.partial(_construct if value.__name__ in _CONSTRUCTORS else _numpy_function, value)
        if (
            str(home).startswith("scipy.")
            and (key := (str(home).split(".")[1], getattr(value, "__name__", ""))) in _SCIPY
        ):
            return functools.partial(_scipy_function, value, _SCIPY[key])
        return self._of_users_callable(value)

    def _of_users_callable(self, value: Any) -> Any:
        if isinstance(value, types.FunctionType):
            return value if is_library_file(value.__code__.co_filename) else self._copy(value)
        if isinstance(value, types.MethodType):
            if getattr(value, "__name__", "") == "__call__" and str(value.__module__).startswith("scipy."):
                return value.__self__  # whose class is wrapped
            has_twin = self._objects and _may_hold_code(value.__self__)
            return types.MethodType(self.of(value.__func__), self._twin(value.__self__) if has_twin else value.__self__)
        if isinstance(value, functools.partial):
            return functools.partial(self.of(value.func), *map(self.of, value.args), **value.keywords)
        if type(value).__module__.startswith("numba") and hasattr(value, "py_func"):
            return self.of(value.py_func)
        method = type(value).__call__
        if isinstance(method, types.FunctionType) and not is_library_file(method.__code__.co_filename):
            return _Callable(value, self._copy(method))
        return value

    def _twin(self, value: Any) -> Any:
        if id(value) in self._twins:
            return self._twins[id(value)][1]
        if type(value) in (dict, list, tuple):
            self._twins[id(value)] = (
                value,
                value,
            )  # which it stays if it holds no code, or for itself if it holds itself
            entries = list(value.values() if isinstance(value, dict) else value)
            if any(map(operator.is_not, new := list(map(self.of, entries)), entries)):
                twin = dict(zip(value, new, strict=True)) if isinstance(value, dict) else type(value)(new)
                self._twins[id(value)] = value, twin
            return self._twins[id(value)][1]
        twin = types.SimpleNamespace() if type(value) is types.SimpleNamespace else object.__new__(type(value))
        self._twins[id(value)] = value, twin
        members = {name: member for kind in type(value).__mro__[::-1] for name, member in vars(kind).items()}
        for name, member in members.items():  # an attribute of the object hides a method of its class
            if isinstance(member, types.FunctionType | staticmethod) and not name.startswith("__"):
                vars(twin)[name] = self.of(getattr(value, name))
        vars(twin).update({name: self.of(member) for name, member in vars(value).items()})
        return twin

    def _is_replaced(self, cell: types.CellType) -> bool:
        try:
            contents = cell.cell_contents
        except ValueError:  # not yet assigned
            return False
        return (
            callable(contents) or isinstance(contents, types.ModuleType) or (self._objects and _may_hold_code(contents))
        )

    def _copy(self, function: types.FunctionType) -> types.FunctionType:
        if function in self._copies:
            return self._copies[function]
        scope, originals = function.__globals__ | {STAND_IN_MARK: True}, function.__closure__ or ()
        cells = tuple(types.CellType() if self._is_replaced(cell) else cell for cell in originals)
        copy = self._copies[function] = types.FunctionType(function.__code__, scope, closure=cells)
        copy.__defaults__ = tuple(map(self.of, function.__defaults__ or ()))
        copy.__kwdefaults__, copy.__dict__ = function.__kwdefaults__, function.__dict__
        for name in set(_names(function.__code__)):
            if name in scope or name in ("float", "min", "max"):
                scope[name] = self.of(scope[name] if name in scope else getattr(builtins, name))
        for cell, original in zip(cells, originals, strict=True):
            if cell is not original:
                cell.cell_contents = self.of(original.cell_contents)
        return copy


def _may_hold_code(value: Any) -> bool:
    """A container; or an object of the user's own classes, all of whose state is in its `__dict__`."""
    if type(value) in (dict, list, tuple, types.SimpleNamespace):
        return True
    kinds = [kind for kind in type(value).__mro__[:-1] if kind.__module__ not in ("abc", "typing")]
    return bool(kinds) and all(map(_is_plain_class, kinds))


def _is_plain_class(kind: type) -> bool:
    path = getattr(sys.modules.get(kind.__module__), "__file__", None)
    users = not is_library_file(path) if path else kind.__module__ not in sys.builtin_module_names
    return users and bool(kind.__dictoffset__) and not {"__slots__", "__del__"} & vars(kind).keys()


def _names(code: types.CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _names(constant)


class _Module:
    def __init__(self, module: types.ModuleType, substitute: Callable[[Any], Any]) -> None:
        self._module, self._substitute = module, substitute

    def __getattr__(self, name: str) -> Any:
        return self._substitute(getattr(self._module, name))


class _Callable:
    def __init__(self, target: Any, method: Callable[..., Any]) -> None:
        self._target, self._method = target, method

    def __call__(self, *arguments: Any, **options: Any) -> Any:
        return self._method(self._target, *arguments, **options)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._target, name)


class _Ufunc(_Callable):
    def __init__(self, ufunc: np.ufunc) -> None:
        super().__init__(ufunc, _call_ufunc)


def _call_ufunc(ufunc: np.ufunc, *inputs: Any, **options: Any) -> Any:
    if options or len(inputs) != ufunc.nin or not has_symbols(inputs):
        return ufunc(*wrap(inputs), **options)
    return apply_ufunc(ufunc, "__call__", inputs, {})


class _FloatType(type):
    def __call__(cls, value: Any = 0.0) -> Any:
        if isinstance(value, getattr(sys.modules.get("casadi"), "SX", ())):  # as in float(interpolant(x[0]))
            return value
        return plain(value).item() if has_symbols(value) else np.float64(float(value))

    def __instancecheck__(cls, value: Any) -> bool:
        return isinstance(value, float | Scalar)


class _Float(metaclass=_FloatType):
    dtype = np.dtype(float)  # which makes the class a valid `dtype` argument


def _extreme(builtin: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
    values = list(arguments[0] if len(arguments) == 1 else arguments)
    if options or not has_symbols(values) or any(map(np.ndim, values)):
        return builtin(values, **options)
    return functools.reduce(lambda a, b: select(b > a if builtin is max else b < a, b, a), values)


def _construct(constructor: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
    """An array in which symbols can be stored, where NumPy would make one of floats."""
    if not has_symbols([*arguments, *options.values()]):
        result = constructor(*arguments, **options)
        return symbolic(result) if result.dtype == float and result.ndim else result
    if hasattr(constructor, "_implementation"):
        return _numpy_function(constructor, *arguments, **options)
    arguments = tuple(value for value in arguments if value is not _Float)
    if np.dtype(options.pop("dtype", None)).kind not in "fO":
        return symbolic(constructor(*arguments, **options)).astype(int)
    return symbolic(constructor(*arguments, dtype=object, **options))


def _scipy_function(function: Callable[..., Any], rule: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
    if has_symbols([*arguments, *options.values()]):
        return rule(*arguments, **options)
    return function(*map(numeric, arguments), **options)


def _numpy_function(function: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
    # NumPy's dispatch would miss symbols in a list, or in a plain object array.
    if hasattr(function, "_implementation") and has_symbols([*arguments, *options.values()]):
        return apply_function(function, wrap(arguments), options)
    return wrap(function(*arguments, **options))
