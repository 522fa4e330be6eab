"""Find the kinks of a traced stage, and round them.

Every kink is a multiple of the ramp max(d, 0), where d is the distance from it. The ramp is rounded as the method of
multipliers does, over a width ε and about a centre s in [0, 1]:

    r(d) = t·d − ε/2 · (t − s)²,        with the slope t = clip(s + d/ε, 0, 1).

Where t = s, r is the ramp itself: either d = 0 and s is a slope between the two sides', or s is that of d's own side.
"""

import functools
from typing import Any, NamedTuple

from docpnative.graph import LEAVES, Graph

from .diagnosis import Place
from .kink_uses import RAMPS, KinkUses
from .polylines import LinearLookup, Polyline
from .scalar import Scalar, Tape
from .stages import TracedModel, TracedStage
from .symbol import Symbol
from .ufuncs import select

# The arrays that a rounded stage loads, with an entry for each kink; and "kink_level", of which each ε is a multiple.
KINK_DATA = ("kink_sizes", "kink_centres", "kink_knots", "kink_probes", "kink_bends", "kink_anchors")
_STEPS = ("lt", "le", "sign", "floor", "ceil")
_SIDES = {"lt": (1.0, 0.0), "le": (1.0, 0.0), "sign": (1.0, -1.0)}  # a switch's value where d > 0, and where d < 0
Switched = tuple[int, Scalar, Scalar]  # a switch, and the two values of what depends on nothing else that varies


# A kink that is only watched; one that is rounded about its multiplier; the tip of a norm, which has none; and an
# entry of a norm's vector, whose change of sign tells that a step has overshot the tip.
WATCHED, SHIFTED, TIP, LEG = range(4)


class Site(NamedTuple):
    """One kink. At a table it is the nearest knot; elsewhere `knot` is 0 and `distance` is the argument itself."""

    argument: int
    distance: int
    size: int  # ε at level 1
    knot: int
    place: Place | None
    kind: int


class RoundedModel(NamedTuple):
    """`bent` adds to each ramp its probe and ½·bend·(argument − anchor)². The sites' nodes are in its graphs."""

    plain: TracedModel
    bent: TracedModel
    sites: list[Site]
    stage_count: int  # the rest of the sites are the final stage's


def round_model(recorded: TracedModel) -> RoundedModel | None:
    """From a model whose look-ups are single nodes. None if it has no kink and no jump."""
    operations = {node[0] for stage in (recorded.stage, recorded.final) for node in stage.graph.nodes}
    if not any(each in (*RAMPS, *_STEPS, "sqrt", "hypot") or isinstance(each, LinearLookup) for each in operations):
        return None
    forms = []
    for bent in (False, True):
        stage, sites = _Rounder(recorded.stage, 0, bent).run()
        final, final_sites = _Rounder(recorded.final, len(sites), bent).run()
        if not (sites or final_sites):
            return None
        forms.append(TracedModel(stage, final, recorded.holds))
    return RoundedModel(forms[0], forms[1], sites + final_sites, len(sites))


class _Rounder:
    def __init__(self, stage: TracedStage, first: int, bent: bool) -> None:
        self._stage, self._first, self._bent, self._nodes = stage, first, bent, stage.graph.nodes
        self._tape, self._new = Tape(Graph(), Symbol), dict[int, Scalar]()
        self._sites: dict[Any, tuple[int, Site]] = {}
        self._uses = KinkUses(stage)
        self._switched: dict[int, Switched] = {}
        self._place: Place | None = None

    def run(self) -> tuple[TracedStage, list[Site]]:
        stage, graph, new = self._stage, self._tape.graph, self._new
        for index in stage.graph.needed([*stage.variables, *stage.outputs]):
            self._place = stage.graph.places.get(index)
            new[index] = self._rewrite(index)
        outputs, nx = [new[index].node for index in stage.outputs], len(stage.dynamics)
        variables = [new[index].node for index in stage.variables]
        added = frozenset(range(len(graph.nodes))) - {value.node for value in new.values()}
        rounded = TracedStage(graph, variables, outputs[:nx], outputs[nx], outputs[nx + 1 :], added)
        return rounded, [site for _, site in self._sites.values()]

    def _rewrite(self, index: int) -> Scalar:
        tape, (operation, *old) = self._tape, self._nodes[index]
        if operation in LEAVES:
            return tape.symbol(tape.graph.leaf(self._nodes[index]))
        operands, active = [self._new[i] for i in old], index in self._uses.active
        if isinstance(operation, LinearLookup):
            moving = {self._new[i].node for i in old[: len(operation.knots)] if active and self._uses.varies[i]}
            rule = functools.partial(self._polyline, moving)
            return tape.symbol(operation.expand(tape, [operand.node for operand in operands], rule))
        exact = tape.apply(operation, *operands)
        if operation in RAMPS and active and not self._uses.is_harmless(index):
            return self._ramp(index, exact)
        if operation in ("sqrt", "hypot") and active and (legs := self._uses.legs(index)):
            return self._tip(legs, exact, operands[0] if operation == "sqrt" else operands[0] ** 2 + operands[1] ** 2)
        moves = any(self._uses.varies[i] for i in old)
        if operation in _STEPS and moves:
            if operation in _SIDES:
                above, below = (tape.symbol(tape.node(side)) for side in _SIDES[operation])
                self._switched[index] = index, above, below
            if not self._uses.is_index(index):
                self._site(self._distance(index), kind=WATCHED)
        elif isinstance(operation, str) and (active or not moves) and (switched := self._both_ways(operation, old)):
            if active:
                return self._blend(*switched, exact)
            self._switched[index] = switched
        return exact

    def _both_ways(self, operation: str, old: list[int]) -> Switched | None:
        """The operation on each side of the switch that its first switched operand has."""
        switches = [self._switched[i][0] for i in old if i in self._switched]
        if not switches:
            return None
        sides = {i: self._switched[i][1:] for i in old if i in self._switched and self._switched[i][0] == switches[0]}
        above, below = (
            self._tape.apply(operation, *(sides[i][side] if i in sides else self._new[i] for i in old))
            for side in (0, 1)
        )
        return switches[0], above, below

    def _distance(self, step: int) -> Scalar:
        operation, a, *others = self._nodes[step]
        if operation in ("floor", "ceil"):
            return self._new[a] - self._tape.apply("floor", self._new[a] + 0.5)
        return self._new[others[0]] - self._new[a] if others else self._new[a]

    def _site(self, distance: Scalar, *, kind: int = SHIFTED, most: Any = None, **table: Scalar) -> tuple[int, Scalar]:
        """The entry of this kink, and its ε. The size is the argument's, but at most `most`."""
        tape, key = self._tape, (distance.node, max(kind, SHIFTED), None if most is None else most.node)
        entry, known = self._sites.get(key, (self._first + len(self._sites), None))
        size = self._load("sizes", entry) if most is None else tape.apply("min", self._load("sizes", entry), most)
        if known is None or known.kind == WATCHED != kind:
            argument, knot = tape.node(table.get("argument", distance)), tape.node(table.get("knot", 0))
            self._sites[key] = entry, Site(argument, distance.node, size.node, knot, self._place, kind)
        return entry, self._load("level", 0) * size

    def _load(self, name: str, entry: int) -> Scalar:
        return self._tape.symbol(self._tape.graph.load(f"kink_{name}", entry))

    def _slope(self, distance: Scalar, width: Scalar, centre: Any) -> tuple[Scalar, Scalar]:
        """t, and whether d is within the rounded zone."""
        free = centre + distance / width
        inside = (free > 0) & (free < 1)
        return select(inside, free, free >= 1), inside

    def _bump(self, distance: Scalar, width: Scalar, centre: Any, side: Scalar) -> Scalar:
        """r(d) less the ramp, whose slope is taken to be `side`."""
        slope, _ = self._slope(distance, width, centre)
        return (slope - side) * distance - 0.5 * width * (slope - centre) ** 2

    def _bend(self, entry: int, argument: Scalar) -> Any:
        if not self._bent:
            return 0.0
        offset = argument - self._load("anchors", entry)
        return self._load("probes", entry) + 0.5 * self._load("bends", entry) * offset**2

    def _ramp(self, index: int, exact: Scalar) -> Scalar:
        operation, *old = self._nodes[index]
        a, b = self._new[old[0]], self._new[old[1]] if old[1:] else self._tape.symbol(self._tape.graph.zero)
        limits = [i for i in old if not self._uses.varies[i]]
        most = abs(self._new[limits[0]]) if limits and self._uses.is_guard(index) else None
        if self._uses.zero_at(index) is not None and self._uses.is_guard(index):  # rounding would leave the domain
            self._site(a - b, kind=WATCHED)
            return exact
        distance = a - b
        entry, width = self._site(distance, most=most)
        side = distance > 0
        ramp = select(side, a, -a) if operation == "abs" else select(side, *((a, b) if operation == "max" else (b, a)))
        bump = self._bump(distance, width, self._load("centres", entry), side) + self._bend(entry, distance)
        return select(abs(distance) < float("inf"), ramp + RAMPS[operation] * bump, exact)

    def _tip(self, legs: list[int], exact: Scalar, square: Scalar) -> Scalar:
        """Within ε/2 of its tip, a norm becomes the parabola that touches it there."""
        distance = self._new[legs[0]] if len(legs) == 1 else exact
        entry, width = self._site(distance, kind=TIP)
        inside = square < 0.25 * width**2
        norm = select(inside, square / width + 0.25 * width, self._tape.apply("sqrt", select(inside, 1.0, square)))
        if len(legs) == 1:
            return norm + 2.0 * self._bend(entry, distance)
        sides = [self._new[leg] for leg in legs]
        return norm + sum(2.0 * abs(side) / norm * self._bend(self._site(side, kind=LEG)[0], side) for side in sides)

    def _blend(self, condition: int, above: Scalar, below: Scalar, exact: Scalar) -> Scalar:
        """Branches that meet differ by a multiple of d, so the value is below + (above − below) · r(d)/d."""
        distance, self._place = self._distance(condition), self._stage.graph.places.get(condition)
        entry, width = self._site(distance)
        centre = self._load("centres", entry)
        slope, inside = self._slope(distance, width, centre)
        inverse = 1.0 / select(inside | (distance == 0), float("inf"), distance)
        share = select(inside, 0.5 * (slope + centre), slope - 0.5 * width * (slope - centre) ** 2 * inverse)
        rise = above - below
        blend = select(share == 1, above, below + rise * share) + rise * inverse * self._bend(entry, distance)
        return select(abs(rise) < float("inf"), blend, exact)

    def _polyline(self, moving: set[int], line: Polyline) -> Scalar:
        """The knot that the multiplier belongs to is rounded about it. Any other is rounded about ½, and locally."""
        x, knots, last, exact = line.argument, line.knots, line.knots.size - 1, line.exact()
        if x.node not in moving:
            return exact

        def room(i: Scalar) -> Scalar:  # half the way to the next knot
            gaps = (knots.at(i) - knots.at(i - 1), knots.at(i + 1) - knots.at(i))
            return 0.5 * self._tape.apply("min", *(select(gap > 0, gap, float("inf")) for gap in gaps))

        def bump(i: Scalar, width: Scalar, centre: Any) -> Scalar:
            distance = x - knots.at(i)
            return self._bump(distance, width, centre, select(i == last, distance > 0, distance >= 0))

        near = self._tape.symbol(self._tape.node(line.nearest()))
        entry, width = self._site(x - knots.at(near), most=room(near), argument=x, knot=near)
        own = self._load("knots", entry)
        own_width = self._load("level", 0) * self._tape.apply("min", self._load("sizes", entry), room(own))
        local = select(near == own, 0.0, bump(near, width, 0.5) + width / 8) + self._bend(entry, x)
        rise_near, rise_own = (line.slope(i) - line.slope(i - 1) for i in (near, own))
        return exact + rise_near * local + rise_own * bump(own, own_width, self._load("centres", entry))
