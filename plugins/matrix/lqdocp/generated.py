"""The plain Riccati step as straight-line code for one sparsity pattern.

A stage keeps the LDLᵀ elimination of its controls, last first: for each, 1/pivot and the nonzero
multipliers. The backward sweep leaves v in the slots of x, and the scaled rhs in those of u.
"""

from docpcore.plugin import NewtonSystem
from docpnative.algebra import Algebra, Matrix, columns
from docpnative.loop import Loop
from docpnative.machine import Library, Source, library

from . import data

ARRAYS: tuple[str, ...] = ("rhs", "rhs_dynamics", "out", "out_dynamics", "solution", "solution_dynamics")
ARRAYS += ("h", "a", "c", "bound_weights", "row_weights", "regularization", "value", "factors")
LOOPS = ("factor", "backward", "forward", "residual")


def operation_count(system: NewtonSystem) -> int:
    """About how many multiplications a generated factorisation of one stage has."""
    layout, c = system.layout, system.jacobian.sparsity.stage
    products = system.dynamics.sparsity.stage.size * (layout.nx + layout.nz // 2)
    return int(products + layout.nu * layout.nz**2 // 3 + (c.mask.sum(axis=1) ** 2).sum() // 2)


def compile_steps(system: NewtonSystem) -> Library:
    """The loops for this pattern; the library's notes are the size of a stage's factors."""
    masks = [matrix.sparsity.stage.mask for matrix in (system.hessian, system.dynamics, system.jacobian)]
    content = [(mask.shape, mask.tobytes()) for mask in masks]
    return library("the Riccati step", content, __name__, _Generator(system).source)


class _Generator:
    def __init__(self, system: NewtonSystem) -> None:
        layout = system.layout
        self.nx, self.nz, self.nc = layout.nx, layout.nz, layout.nc
        self.h, self.a, self.c = (m.sparsity.stage for m in (system.hessian, system.dynamics, system.jacobian))
        self.slots: dict[tuple[int, int], int] = {}  # (control, variable) -> place among a stage's factors

    def source(self) -> Source:
        self.slots.clear()  # an export builds the loops again
        factor = self._factor()
        factor.strides["factors"] = len(self.slots)
        loops = (factor, self._backward(), self._forward(), self._residual())
        return Source(dict(zip(LOOPS, loops, strict=True)), len(self.slots))

    def _loop(self, *, backward: bool) -> tuple[Loop, Algebra]:
        nx, nz = self.nx, self.nz
        strides = *(nz, nx) * 3, self.h.size, self.a.size, self.c.size, nz, self.nc, 0, nx * nx, len(self.slots)
        loop = Loop(dict(zip(ARRAYS, strides, strict=True)), backward=backward)
        return loop, Algebra(loop.graph)

    def _dynamics(self, loop: Loop, algebra: Algebra) -> Matrix:
        return algebra.matrix(self.a, loop.load("a", self.a.size))

    def _next_value(self, loop: Loop) -> Matrix:
        nx = self.nx
        return [[loop.graph.load("value", nx * nx + max(i, j) * nx + min(i, j)) for j in range(nx)] for i in range(nx)]

    def _hessian(self, loop: Loop, algebra: Algebra) -> Matrix:
        """H + δI + the bounds' weights."""
        h = algebra.matrix(self.h, loop.load("h", self.h.size), symmetric=True)
        for i, weight in enumerate(loop.load("bound_weights", self.nz)):
            h[i][i] = algebra.add(h[i][i], algebra.add(weight, loop.graph.load("regularization", 0)))
        return h

    def _factor(self) -> Loop:
        loop, algebra = self._loop(backward=True)
        graph, nx, nz = loop.graph, self.nx, self.nz
        g, value = self._hessian(loop, algebra), self._next_value(loop)
        a = columns(self._dynamics(loop, algebra), nz)
        c = columns(algebra.matrix(self.c, loop.load("c", self.c.size)), nz)
        for i in reversed(range(nz)):
            va = [algebra.add_dot(graph.zero, row, a[i]) for row in value]
            wc = [algebra.mul(w, entry) for w, entry in zip(loop.load("row_weights", self.nc), c[i], strict=True)]
            for j in range(i + 1):
                g[i][j] = algebra.add_dot(algebra.add_dot(g[i][j], wc, c[j]), va, a[j])

        noise = [algebra.mul(graph.constant(data.PIVOT_NOISE), graph.apply("abs", g[i][i])) for i in range(nz)]
        for p in reversed(range(nx, nz)):
            loop.total = algebra.add(loop.total, graph.apply("not", graph.apply("lt", noise[p], g[p][p])))
            inverse = graph.apply("div", graph.one, g[p][p])
            self._keep(loop, (p, p), inverse)
            for i in reversed(range(p)):
                if g[p][i] != graph.zero:
                    multiplier = algebra.mul(g[p][i], inverse)
                    self._keep(loop, (p, i), multiplier)
                    for j in range(i + 1):
                        g[i][j] = algebra.sub_dot(g[i][j], [multiplier], [g[p][j]])
        for i in range(nx):
            loop.store("value", g[i][: i + 1], i * nx)
        return loop

    def _keep(self, loop: Loop, place: tuple[int, int], node: int) -> None:
        self.slots[place] = len(self.slots)
        loop.store("factors", [node], self.slots[place])

    def _multipliers(self, loop: Loop, p: int) -> list[int]:
        graph = loop.graph
        return [graph.load("factors", self.slots[p, i]) if (p, i) in self.slots else graph.zero for i in range(p + 1)]

    def _backward(self) -> Loop:
        """g = r + Aᵀ(v⁺ + V⁺ r_λ), and then the controls' elimination applied to g."""
        loop, algebra = self._loop(backward=True)
        nx, nz = self.nx, self.nz
        defects, zero = loop.load("rhs_dynamics", nx), loop.graph.zero
        slope = [
            algebra.add(algebra.add_dot(zero, row, defects), v)
            for row, v in zip(self._next_value(loop), loop.load("out", nx, nz), strict=True)
        ]
        a = columns(self._dynamics(loop, algebra), nz)
        g = [algebra.add_dot(r, column, slope) for r, column in zip(loop.load("rhs", nz), a, strict=True)]
        for p in reversed(range(nx, nz)):
            *multipliers, inverse = self._multipliers(loop, p)
            for i in reversed(range(p)):
                g[i] = algebra.sub_dot(g[i], [multipliers[i]], [g[p]])
            g[p] = algebra.mul(g[p], inverse)
        loop.store("out", g)
        return loop

    def _forward(self) -> Loop:
        """u by back substitution, x⁺ = Az − r_λ, and λ = V⁺x⁺ − v⁺."""
        loop, algebra = self._loop(backward=False)
        graph, nx, nz = loop.graph, self.nx, self.nz
        z = loop.load("out", nz)
        for p in range(nx, nz):
            z[p] = algebra.sub_dot(z[p], self._multipliers(loop, p)[:-1], z[:p])
        following = [
            algebra.add_dot(graph.apply("neg", r), row, z)
            for r, row in zip(loop.load("rhs_dynamics", nx), self._dynamics(loop, algebra), strict=True)
        ]
        costates = [
            algebra.add_dot(graph.apply("neg", v), row, following)
            for v, row in zip(loop.load("out", nx, nz), self._next_value(loop), strict=True)
        ]
        loop.store("out", z[nx:] + following, nx)
        loop.store("out_dynamics", costates)
        return loop

    def _residual(self) -> Loop:
        """out = rhs − K · solution, but for the equalities and the −λ in the rows of x."""
        loop, algebra = self._loop(backward=False)
        nx, nz, zero = self.nx, self.nz, loop.graph.zero
        z, costates = loop.load("solution", nz), loop.load("solution_dynamics", nx)
        a, c = self._dynamics(loop, algebra), algebra.matrix(self.c, loop.load("c", self.c.size))
        weights = loop.load("row_weights", self.nc)
        forces = [algebra.mul(w, algebra.add_dot(zero, row, z)) for w, row in zip(weights, c, strict=True)]
        rows = zip(loop.load("rhs", nz), self._hessian(loop, algebra), columns(a + c, nz), strict=True)
        loop.store("out", [algebra.sub_dot(r, h + column, z + costates + forces) for r, h, column in rows])
        rows = zip(loop.load("rhs_dynamics", nx), loop.load("solution", nx, nz), a, strict=True)  # type: ignore[arg-type]
        loop.store("out_dynamics", [algebra.sub_dot(algebra.add(r, x), row, z) for r, x, row in rows])  # type: ignore[arg-type]
        return loop
