"""A traced stage with its switches held by data, so that it is one smooth piece of the model wherever it is evaluated.

A switch is a comparison, a sign or a rounding of what varies. abs, max, min and tables are made of them. So is a
norm: near its tip it is Σ cᵢaᵢ, with each direction cosine cᵢ held like a sign.
"""

import math
from typing import Any, NamedTuple

from docpnative.graph import LEAVES, Graph

from .diagnosis import Place
from .kink_uses import KinkUses
from .scalar import Scalar, Tape
from .stages import TracedStage
from .symbol import Symbol
from .ufuncs import select


class Switch(NamedTuple):
    row: int  # the node of its distance from the kink, which is 0 unless it is shown
    shown: int  # the column of "holds" that says so
    gap: int  # the node of that distance in the model as written; for an entry of a norm's vector, of the norm
    is_leg: bool
    place: Place | None


class SwitchedStage:
    """`outputs` are the piece's. `held` has, for each new column of "holds", the node of its value as written."""

    def __init__(self, stage: TracedStage, first_column: int) -> None:
        self.graph, self._first = Graph(), first_column
        self.held: dict[int, int] = {}
        self.switches: list[Switch] = []
        self._tape, uses, places = Tape(self.graph, Symbol), KinkUses(stage), stage.graph.places
        written: dict[int, Scalar] = {}
        piece: dict[int, Scalar] = {}
        for index in stage.graph.needed([*stage.variables, *stage.outputs]):
            operation, *old = node = stage.graph.nodes[index]
            if operation in LEAVES:
                written[index] = piece[index] = self._tape.symbol(self.graph.leaf(node))
                continue
            written[index] = self._tape.apply(operation, *(written[i] for i in old))
            piece[index], count = self._tape.apply(operation, *(piece[i] for i in old)), len(self.switches)
            if operation in ("sqrt", "hypot") and (legs := uses.legs(index)):
                piece[index] = self._norm(written[index], piece[index], [(written[i], piece[i]) for i in legs])
            elif any(uses.varies[i] for i in old):
                ends = old[0], old[-1]
                switched = self._switched(operation, *(written[i] for i in ends), *(piece[i] for i in ends))
                piece[index] = piece[index] if switched is None else switched
            for i in range(count, len(self.switches)):  # a table's line is known at its result, which comes later
                place = places.get(min((own for own in places if own >= index), default=-1))
                self.switches[i] = self.switches[i]._replace(place=place)
        self.variables, self.outputs = ([piece[i].node for i in nodes] for nodes in (stage.variables, stage.outputs))

    def _hold(self, value: Any) -> Scalar:
        column = self._first + len(self.held)
        self.held[column] = self._tape.node(value)
        return self._tape.symbol(self.graph.load("holds", column))

    def _watch(self, gap: Scalar, distance: Scalar, is_leg: bool = False) -> Scalar:
        shown = self._hold(0.0)
        row = select(shown, distance, 0.0)
        self.switches.append(Switch(row.node, self.graph.nodes[shown.node][2], gap.node, is_leg, None))
        return shown

    def _switched(self, operation: Any, a: Scalar, b: Scalar, held_a: Scalar, held_b: Scalar) -> Scalar | None:
        """From the first and last operand, as written and on the piece. None for a smooth operation."""
        apply = self._tape.apply
        if operation in ("lt", "le", "max", "min"):
            self._watch(a - b, held_a - held_b)
            if operation in ("lt", "le"):
                return self._hold(apply(operation, a, b))
            return select(self._hold(a > b if operation == "max" else a < b), held_a, held_b)
        if operation in ("abs", "sign"):
            self._watch(a, held_a)
            return self._hold(apply("sign", a)) * (held_a if operation == "abs" else 1.0)
        if operation in ("floor", "ceil"):
            whole = math.floor(a + 0.5)
            self._watch(a - whole, held_a - self._hold(whole))
            return self._hold(apply(operation, a))
        if operation == "copysign":
            self._watch(a, held_a)
            self._watch(b, held_b)
            return self._hold(apply("sign", a) * apply("copysign", 1.0, b)) * held_a
        return None

    def _norm(self, norm: Scalar, held_norm: Scalar, legs: list[tuple[Scalar, Scalar]]) -> Scalar:
        cosines = [select(norm > 0, leg / norm, 0.0) for leg, _ in legs]
        tangent = self._hold(norm - sum(cosine * leg for cosine, (leg, _) in zip(cosines, legs, strict=True)))
        for cosine, (_, leg) in zip(cosines, legs, strict=True):
            tangent, shown = tangent + self._hold(cosine) * leg, self._watch(norm, leg, True)
        return select(shown, tangent, held_norm)
