"""The loops of a traced model. Each builder gives a loop "stage", and "final" for k = N."""

from collections.abc import Sequence
from typing import Any

from docpcore.plugin import Model, Pattern, Sparsity
from docpnative.graph import LEAVES, Graph, is_step
from docpnative.loop import Loop
from docpnative.machine import Source

from ..shared.tracing import TracedModel, TracedStage
from ..shared.tracing.gaps import with_gaps_filled
from ..shared.tracing.interchange import column, from_casadi, to_casadi
from ..shared.tracing.kinks import KINK_DATA, RoundedModel
from ..shared.tracing.sparsity import Structure
from .strong_zeros import break_ties, with_strong_zeros

KINK_RESULTS = ("kink_arguments", "kink_distances", "kink_widths", "kink_nearest", "kink_weights")
# These have points at which the value is finite, but a derivative is not or comes from a branch that is not taken.
_SINGULAR = {"sqrt", "pow", "asin", "acos", "acosh", "atan2", "hypot", "select", "min", "max"}


class LoopBuilder:
    """With `careful`, a loop sets derivatives alone, and in them 0 · ∞ and 0 · NaN are 0."""

    def __init__(
        self, model: Model, traced: TracedModel, structure: Structure, kinks: RoundedModel | None = None
    ) -> None:
        self.stages = traced.stage, traced.final
        self._stages = {"stage": traced.stage, "final": traced.final}
        self._structure = structure
        layout = model.layout
        self._nx, self._nu = layout.nx, layout.nu
        self._inputs = {
            "y": layout.nz,
            "parameters": 0,
            "series": model.series.shape[1],
            "holds": traced.holds.shape[1],
        }
        self._kinks = kinks
        if kinks is not None:
            self._inputs |= dict.fromkeys((*KINK_DATA, *KINK_RESULTS), len(kinks.sites)) | {"kink_level": 0}
        self._values = {"defects": layout.nx, "constraints": layout.nc}
        self._weights = {"cost_weight": 0, "costates": layout.nx, "multipliers": layout.nc}
        self.content = self._inputs, traced.stage.content(), traced.final.content(), _content(structure)

    def may_be_singular(self) -> bool:
        """Whether careful loops can be needed, short of an overflow."""
        for stage in self._stages.values():
            varying = set(stage.variables)
            for index in stage.graph.needed(stage.outputs):
                operation, *operands = stage.graph.nodes[index]
                if operation not in LEAVES and not varying.isdisjoint(operands):
                    if operation in _SINGULAR:
                        return True
                    varying.add(index)
        return False

    def values(self) -> Source:
        loops = {}
        for name, stage in self._stages.items():
            loops[name] = Loop(self._inputs | self._values, graph=stage.graph.copy(), independent=name == "stage")
            self._store_values(loops[name], stage)
        return Source(loops)

    def derivatives(self, careful: bool) -> Source:
        import casadi

        dynamics, constraints, _ = self._structure
        strides = self._inputs | self._values | {"gradient": self._inputs["y"]}
        strides |= {"dynamics": dynamics.stage.size, "jacobian": constraints.stage.size}
        loops = {}
        for (name, stage), *patterns in zip(self._stages.items(), dynamics, constraints, strict=True):
            loop = loops[name] = Loop(strides, graph=stage.graph.copy(), independent=name == "stage")
            symbolic, nx = _Symbolic(loop.graph, stage, careful), len(stage.dynamics)
            functions = column(symbolic.outputs[:nx] + symbolic.outputs[nx + 1 :])
            gradient, jacobian = symbolic.nodes(
                casadi.gradient(symbolic.outputs[nx], symbolic.z), casadi.jacobian(functions, symbolic.z)
            )
            loop.store("gradient", (gradient.get((i, 0), loop.graph.zero) for i in range(len(stage.variables))))
            slopes, writer = _entries(loop.graph, jacobian, patterns[0]), loop
            if name == "stage" and not careful and _is_uniform(loop.graph, slopes):
                writer = loops["uniform"] = Loop(strides, graph=loop.graph)
            writer.store("dynamics", slopes)
            loop.store("jacobian", _entries(loop.graph, jacobian, patterns[1], first_row=nx))
            if careful:
                loops[name] = with_strong_zeros(loop)
            else:
                self._store_values(loop, stage)
        return Source(loops)

    def hessian(self, careful: bool) -> Source:
        import casadi

        sparsity = self._structure.hessian
        strides = self._inputs | self._weights | {"hessian": sparsity.stage.size}
        loops = {}
        for (name, stage), pattern in zip(self._stages.items(), sparsity, strict=True):
            loop = Loop(strides, graph=stage.graph.copy(), independent=name == "stage")
            symbolic, lagrangian = _lagrangian(loop, stage, careful)
            (hessian,) = symbolic.nodes(casadi.tril(casadi.hessian(lagrangian, symbolic.z)[0]))
            loop.store("hessian", _entries(loop.graph, hessian, pattern))
            loops[name] = with_strong_zeros(loop) if careful else loop
        return Source(loops)

    def gauss_newton(self, products: list[list[int]], sparsity: Sparsity, careful: bool) -> Source:
        """[I; r']ᵀ F'' [I; r'], where the cost is F(z, r), and r are the factors of each stage's `products`."""
        import casadi

        loops = {}
        for (name, stage), own, pattern in zip(self._stages.items(), products, sparsity, strict=True):
            graph = stage.graph.copy()
            loop = Loop(self._inputs | {"hessian": sparsity.stage.size}, graph=graph, independent=name == "stage")
            residuals = sorted({factor for index in own for factor in graph.nodes[index][1:]})
            stand_ins = {residual: graph.load("residuals", residual) for residual in residuals}
            given = {index: index for index, node in enumerate(graph.nodes) if is_step(node[0])}
            given |= {index: graph.apply("mul", *(stand_ins[i] for i in graph.nodes[index][1:])) for index in own}
            (outer,) = graph.replay(graph, [stage.cost], given)
            parts = TracedStage(graph, stage.variables, [], outer, residuals)
            symbolic = _Symbolic(graph, parts, careful, list(stand_ins.values()))
            z, r = symbolic.z, column([symbolic.leaves[node] for node in stand_ins.values()])
            inner = column(symbolic.outputs[1:])
            curvature = casadi.substitute(casadi.hessian(symbolic.outputs[0], column([z, r]))[0], r, inner)
            slopes = casadi.jacobian(column([z, inner]), z)
            (matrix,) = symbolic.nodes(casadi.tril(slopes.T @ (curvature @ slopes)))
            loop.store("hessian", _entries(graph, matrix, pattern))
            loops[name] = with_strong_zeros(loop) if careful else loop
        return Source(loops)

    def survey(self, weighted: bool) -> Source:
        """Where each kink is; and if `weighted`, the Lagrangian's slope in the value of its ramp."""
        import casadi

        assert self._kinks is not None
        loops, count = {}, self._kinks.stage_count
        for (name, stage), first, last in zip(self._stages.items(), (0, count), (count, None), strict=True):
            loop = Loop(
                self._inputs | (self._weights if weighted else {}),
                graph=stage.graph.copy(),
                independent=name == "stage",
            )
            sites = self._kinks.sites[first:last]
            results = [(site.argument, site.distance, site.size, site.knot) for site in sites]
            for array, nodes in zip(KINK_RESULTS, zip(*results, strict=True), strict=False):
                loop.store(array, nodes, first)
            if weighted and sites:
                probes = loop.load("kink_probes", len(sites), first)
                symbolic, lagrangian = _lagrangian(loop, stage, False, probes)
                (slopes,) = symbolic.nodes(casadi.gradient(lagrangian, column([symbolic.leaves[p] for p in probes])))
                loop.store("kink_weights", (slopes.get((i, 0), loop.graph.zero) for i in range(len(sites))), first)
            loops[name] = loop
        return Source(loops)

    def rollout(self, *, feedback: bool = False, clipped: bool = False) -> Source:
        stage, nx, nu = self._stages["stage"], self._nx, self._nu
        strides = dict.fromkeys(("reference", "lower", "upper"), nx + nu) | {"gains": nu * nx}
        loop = Loop(self._inputs | (strides if feedback or clipped else {}))
        apply, z = loop.graph.apply, loop.load("y", nx + nu)
        if feedback:  # u ← clip(u + K (x − x̄))
            errors = [apply("sub", *pair) for pair in zip(z, loop.load("reference", nx), strict=False)]
            for i in range(nx, nx + nu):
                for gain, error in zip(loop.load("gains", nx, (i - nx) * nx), errors, strict=True):
                    z[i] = apply("add", z[i], apply("mul", gain, error))
                z[i] = apply("min", apply("max", z[i], loop.graph.load("lower", i)), loop.graph.load("upper", i))
            loop.store("y", z[nx:], nx)
        given = dict(zip(stage.variables, z, strict=True))
        following = loop.graph.replay(stage.graph, stage.dynamics, given)
        for i in range(nx if clipped else 0):
            lower, upper = (loop.graph.load(side, nx + nu + i) for side in ("lower", "upper"))
            following[i] = apply("min", apply("max", following[i], lower), upper)
        loop.store("y", following, nx + nu)
        return Source({"stage": loop})

    def _store_values(self, loop: Loop, stage: TracedStage) -> None:
        successor = loop.load("y", len(stage.dynamics), self._inputs["y"])
        loop.store("defects", (loop.graph.apply("sub", *pair) for pair in zip(stage.dynamics, successor, strict=True)))
        loop.store("constraints", stage.constraints)
        loop.total = stage.cost


Entries = dict[tuple[int, int], int]


class _Symbolic:
    """A stage in CasADi's symbols, and the way back to the graph. What has no derivative stays in the graph."""

    def __init__(self, graph: Graph, stage: TracedStage, careful: bool, weights: Sequence[int] = ()) -> None:
        import casadi

        self._graph = graph
        outputs = with_gaps_filled(graph, break_ties(graph, stage.outputs) if careful else stage.outputs)
        operations = {index: graph.nodes[index][0] for index in graph.needed([*outputs, *stage.variables, *weights])}
        self._inputs = [
            i for i, operation in operations.items() if operation in ("load", "stage") or is_step(operation)
        ]
        self._symbols = casadi.SX.sym("w", len(self._inputs))
        self.leaves = dict(zip(self._inputs, casadi.vertsplit(self._symbols), strict=True))
        self.z = column([self.leaves[node] for node in stage.variables])
        self.outputs = to_casadi(graph, outputs, self.leaves)

    def nodes(self, *matrices: Any) -> Sequence[Entries]:
        import casadi

        function = casadi.Function("derivatives", [self._symbols], list(matrices))
        return [
            dict(zip(zip(*matrix.sparsity().get_triplet(), strict=True), nonzeros, strict=True))
            for matrix, nonzeros in zip(matrices, from_casadi(function, self._graph, [self._inputs]), strict=True)
        ]


def _lagrangian(loop: Loop, stage: TracedStage, careful: bool, others: Sequence[int] = ()) -> tuple[_Symbolic, Any]:
    import casadi

    weights = loop.load("costates", len(stage.dynamics)) + loop.load("cost_weight", 1)
    weights += loop.load("multipliers", len(stage.constraints))
    symbolic = _Symbolic(loop.graph, stage, careful, [*weights, *others])
    return symbolic, casadi.dot(column([symbolic.leaves[w] for w in weights]), column(symbolic.outputs))


def _is_uniform(graph: Graph, nodes: list[int]) -> bool:
    """Whether these depend on nothing but the parameters."""
    sources = (graph.nodes[index] for index in graph.needed(nodes))
    arrays = {node[1] if node[0] == "load" else getattr(node[0], "array", node[0] == "stage") for node in sources}
    return arrays <= {"parameters", False}


def _content(structure: Structure) -> list[list[int]]:
    return [places.tolist() for matrix in structure for pattern in matrix for places in (pattern.rows, pattern.columns)]


def _entries(graph: Graph, matrix: Entries, pattern: Pattern, first_row: int = 0) -> list[int]:
    places = zip((pattern.rows + first_row).tolist(), pattern.columns.tolist(), strict=True)
    return [matrix.get(place, graph.zero) for place in places]
