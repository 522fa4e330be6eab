"""NumPy's and SciPy's ufuncs on scalars, by name. At least one argument is a symbol."""

import math
import operator
from collections.abc import Callable
from typing import Any

from .scalar import Scalar

_LN2 = math.log(2.0)


def _primitive(operation: str) -> Callable[..., Scalar]:
    def rule(*operands: Any) -> Scalar:
        return next(value for value in operands if isinstance(value, Scalar)).tape.apply(operation, *operands)

    return rule


_exp, _log, _log1p, _erf, _sign = map(_primitive, ("exp", "log", "log1p", "erf", "sign"))
_max, _min, _select, _erfc = map(_primitive, ("max", "min", "select", "erfc"))


def select(condition: Any, if_true: Any, if_false: Any) -> Any:
    if isinstance(condition, Scalar):
        return _select(condition, if_true, if_false)
    return if_true if condition else if_false


def _logaddexp(a: Any, b: Any) -> Scalar:
    # Both sides are the same smooth function, so derivatives are right at a = b too.
    first = a > b
    return select(first, a, b) + _log1p(_exp(select(first, b - a, a - b)))


def _expit(a: Scalar) -> Scalar:
    small = _exp(select(a > 0, -a, a))
    return select(a > 0, 1.0, small) / (1.0 + small)


def _clip(value: Any, lower: Any, upper: Any) -> Any:
    for pick, plain, limit, absent in ((_max, max, lower, -math.inf), (_min, min, upper, math.inf)):
        if isinstance(limit, Scalar) or (isinstance(value, Scalar) and limit != absent):
            value = pick(value, limit)
        elif not isinstance(value, Scalar):
            value = plain(value, limit)
    return value


def _times_log(log: Callable[[Any], Any]) -> Callable[..., Any]:
    return lambda a, b: select(a == 0, 0.0, a * log(a.tape.apply("add", b, 0) if isinstance(a, Scalar) else b))


_SAME_NAME = "sqrt exp expm1 log log1p sin cos tan sinh cosh tanh floor ceil sign erf erfc hypot fmod copysign"
RULES: dict[str, Callable[..., Any]] = {
    **{name: _primitive(name) for name in _SAME_NAME.split()},
    **{"arc" + name: _primitive("a" + name) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh", "tan2")},
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "floor_divide": operator.floordiv,
    "remainder": operator.mod,
    "power": operator.pow,
    "float_power": operator.pow,
    "negative": operator.neg,
    "positive": operator.pos,
    "conjugate": operator.pos,
    "real": operator.pos,
    "imag": lambda _: 0.0,
    "absolute": abs,
    "fabs": abs,
    "less": operator.lt,
    "less_equal": operator.le,
    "greater": operator.gt,
    "greater_equal": operator.ge,
    "equal": operator.eq,
    "not_equal": operator.ne,
    **dict.fromkeys(("logical_and", "bitwise_and"), operator.and_),
    **dict.fromkeys(("logical_or", "bitwise_or"), operator.or_),
    **dict.fromkeys(("logical_xor", "bitwise_xor"), operator.xor),
    **dict.fromkeys(("logical_not", "invert"), operator.invert),
    "maximum": _max,
    "minimum": _min,
    "fmax": lambda a, b: select(a != a, b, select(b != b, a, _max(a, b))),
    "fmin": lambda a, b: select(a != a, b, select(b != b, a, _min(a, b))),
    "clip": _clip,
    "rint": round,
    "trunc": math.trunc,
    "square": lambda a: a * a,
    "reciprocal": lambda a: 1.0 / a,
    "cbrt": lambda a: _sign(a) * abs(a) ** (1 / 3),
    "exp2": lambda a: 2.0**a,
    "exp10": lambda a: 10.0**a,
    "log2": lambda a: _log(a) / _LN2,
    "log10": lambda a: _log(a) / math.log(10.0),
    "logaddexp": _logaddexp,
    "logaddexp2": lambda a, b: _logaddexp(a * _LN2, b * _LN2) / _LN2,
    **dict.fromkeys(("deg2rad", "radians"), lambda a: a * (math.pi / 180)),
    **dict.fromkeys(("rad2deg", "degrees"), lambda a: a * (180 / math.pi)),
    "heaviside": lambda a, at_zero: select(a == 0, at_zero, a > 0),
    "isnan": lambda a: a != a,
    "isinf": lambda a: abs(a) == math.inf,
    "isfinite": lambda a: abs(a) < math.inf,
    "expit": _expit,
    "log_expit": lambda a: -_logaddexp(0.0, -a),
    "logit": lambda a: _log(a / (1.0 - a)),
    "ndtr": lambda a: 0.5 * _erfc(-a / math.sqrt(2.0)),
    "xlogy": _times_log(_log),
    "xlog1py": _times_log(_log1p),
    "huber": lambda delta, r: select(abs(r) <= delta, 0.5 * r * r, delta * (abs(r) - 0.5 * delta)),
}
