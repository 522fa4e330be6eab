"""Piecewise-linear look-ups.

Each is recorded as one node, whose operation is a `LinearLookup`, so that its corners can be found. Before a graph is
evaluated or differentiated, `expanding` writes each out, by a rule that says what a `Polyline` is worth.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from docpnative.graph import Graph
from docpnative.tables import Table

from .columns import Column
from .scalar import Scalar, Tape
from .ufuncs import select


@dataclass(frozen=True, eq=False)
class Polyline:
    """The line through the points (knots.at(i), value(i)), at `argument`. An index may be a symbol.

    Beyond its ends the line is level if `flat`, and otherwise goes straight on. A knot that is repeated is a jump.
    """

    argument: Scalar
    knots: Column
    value: Callable[[Any], Scalar]
    flat: bool

    def interval(self) -> Any:
        """The index of the knot at which the argument's segment begins."""
        return self.knots.interval(self.argument)

    def nearest(self) -> Any:
        """The index of the knot that is nearest to the argument."""
        i = self.interval()
        return i + (2 * self.argument > self.knots.at(i) + self.knots.at(i + 1))

    def slope(self, i: Any) -> Any:
        """The slope to the right of knot i. So slope(-1) and slope(knots.size - 1) are those beyond the ends."""
        last = self.knots.size - 2
        inner = self._segment_slope(select(i < 0, 0, select(i > last, last, i)))
        return select((i < 0) | (i > last), 0.0, inner) if self.flat else inner

    def exact(self) -> Scalar:
        """The line itself. At a knot its slope is that of the next segment, and at the last knot of the last."""
        x, knots, i, last = self.argument, self.knots, self.interval(), self.knots.size - 1
        line = self.value(i) + self._segment_slope(i) * (x - knots.at(i))
        line = select(self._has_width(i), line, self.value(i + 1))
        if not self.flat:
            return line
        return select(x < knots.at(0), self.value(0), select(x > knots.at(last), self.value(last), line))

    def _segment_slope(self, i: Any) -> Scalar:
        width = select(self._has_width(i), self.knots.at(i + 1) - self.knots.at(i), np.inf)
        return (self.value(i + 1) - self.value(i)) / width

    def _has_width(self, i: Any) -> Any:
        if self.knots.numbers is not None and np.diff(self.knots.numbers).all():
            return True
        return self.knots.at(i + 1) != self.knots.at(i)


Rule = Callable[[Polyline], Scalar]


@dataclass(frozen=True)
class LinearLookup:
    """Linear interpolation along each axis of a grid, whose `values` lie row by row.

    The node's first operands are the arguments, one for each axis. A range stands for those of its further operands.
    """

    knots: tuple[Table | range, ...]
    values: Table | range
    flat: bool

    def expand(self, tape: Tape, operands: Sequence[int], rule: Rule) -> int:
        """Along the first axis it is a polyline whose values are polylines along the second, and so on."""
        values, *axes = (
            Column(tape, [operands[i] for i in source] if isinstance(source, range) else source)
            for source in (self.values, *self.knots)
        )

        def along(axis: int, row: Any) -> Scalar:
            if axis == len(axes):
                return values.at(row)
            knots = axes[axis]
            return rule(
                Polyline(tape.symbol(operands[axis]), knots, lambda i: along(axis + 1, row * knots.size + i), self.flat)
            )

        return tape.node(along(0, 0))


def look_up(arguments: Sequence[Any], knots: Sequence[Column], values: Column, *, flat: bool) -> Scalar:
    """Record a `LinearLookup`. An axis with a single knot is constant."""
    tape = values.tape
    axes = [(x, column) for x, column in zip(arguments, knots, strict=True) if column.size > 1]
    if not axes:
        return values.at(0)
    operands = [x for x, _ in axes]

    def placed(column: Column) -> Table | range:
        if isinstance(column.source, Table):
            return column.source
        operands.extend(map(tape.symbol, column.source))
        return range(len(operands) - column.size, len(operands))

    operation = LinearLookup(tuple(placed(column) for _, column in axes), placed(values), flat)
    return tape.apply(operation, *operands)


def expanding(graph: Graph, rule: Rule = Polyline.exact, kind: type[Scalar] = Scalar) -> Callable[..., int]:
    """`graph.apply` for `Graph.replay`, with each look-up written out by `rule`, on symbols of this `kind`."""
    tape = Tape(graph, kind)

    def apply(operation: Any, *operands: int) -> int:
        if isinstance(operation, LinearLookup):
            return operation.expand(tape, operands, rule)
        return graph.apply(operation, *operands)

    return apply
