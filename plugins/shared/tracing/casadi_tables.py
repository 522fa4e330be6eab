"""Tables between our graphs and CasADi's."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from docpcore.plugin import Array

from . import splines
from .scalar import Scalar, UntraceableError

_MOST_INLINE = 32  # entries; a longer table is read by a call, so that its size does not multiply the horizon
_SHIFT = 2.0**300  # makes a whole number of every double above 1e-74, and overflows none below 1e217


class CasadiTable:
    """A table of DM or SX entries, which is read at an SX index as `docpnative.tables` says."""

    def __init__(self, entries: Any) -> None:
        import casadi

        self._entries, self._size = entries, entries.numel()
        if self._size > _MOST_INLINE:
            index, fixed = casadi.MX.sym("index"), isinstance(entries, casadi.DM)
            table = casadi.MX(entries) if fixed else casadi.MX.sym("table", self._size)
            self._data = [] if fixed else [entries]
            inputs = [index] if fixed else [index, table]
            self._entry = casadi.Function("entry", inputs, [table.nz[index]], {"never_inline": True})

    def at(self, index: Any) -> Any:
        import casadi

        index = casadi.floor(casadi.fmin(casadi.fmax(index, 0), self._size - 1))  # fmax drops NaN
        if self._size <= _MOST_INLINE:
            return sum(casadi.if_else(index == i, self._entries[i], 0) for i in range(self._size))
        # CasADi 3.8's forward mode leaves the derivative of a call undefined if all its seeds are zero. The floor
        # changes no value, and has the derivative 0.
        return casadi.floor(self._entry(index, *self._data) * _SHIFT) / _SHIFT


def interpolant(function: Any, point: Sequence[Scalar]) -> list[Scalar]:
    """The values of a `casadi.interpolant`. CasADi shows its table only in the C code that it writes."""
    import casadi

    kind = function.class_name()
    if kind not in ("LinearInterpolant", "BSplineInterpolant") or function.n_in() != 1:
        raise UntraceableError(
            f"CasADi's function {function.name()!r} ({kind}) has no compiled form. Of such calls, only that of an "
            "interpolant with a fixed grid and fixed values can be traced."
        )
    generator = casadi.CodeGenerator("table")
    generator.add(function)
    code = generator.dump()
    if kind == "LinearInterpolant":
        grid, offsets, values = _constants(code, r"casadi_interpn\(res\[0\], *\d+, *(\w+), *(\w+), *(\w+)")
        axes = np.split(grid, offsets[1:-1].astype(int))
        return list(splines.multilinear(point, axes, _by_axis(values, [len(axis) for axis in axes])))
    grid, offsets, orders, values = _constants(code, r"boor_eval\)?\([^,]+, *\d+, *(\w+), *(\w+), *(\w+), *\w+, *(\w+)")
    knots, degrees = np.split(grid, offsets[1:-1].astype(int)), orders.astype(int).tolist()
    c = _by_axis(values, [len(t) - degree - 1 for t, degree in zip(knots, degrees, strict=True)])
    inside = splines.tensor_spline(point, knots, c, degrees, [0] * len(knots))
    return list(splines.replaced(splines.outside(point, knots), 0.0, inside))


def _constants(code: str, call: str) -> list[Array]:
    """The arrays that a call in the C code names. Zeros at the end of one are left out there."""
    arrays = {}
    for name, size, text in re.findall(r"static const \w+ (\w+)\[(\d+)\] =\s*\{([^}]*)\}", code):
        given = np.array(text.replace("casadi_", "").split(","), dtype=float)
        arrays[name] = np.pad(given, (0, int(size) - given.size))
    for names in re.findall(call, code):
        if set(names) <= arrays.keys():
            return [arrays[name] for name in names]
    raise UntraceableError("The table of this version's casadi.interpolant cannot be read. Use SciPy's interpolants.")


def _by_axis(values: Array, shape: list[int]) -> Array:
    """CasADi's values run through the outputs first, then along the first axis, and so on."""
    return np.moveaxis(values.reshape((-1, *shape), order="F"), 0, -1)
