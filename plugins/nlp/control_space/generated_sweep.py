"""The stages of riccati.py as straight-line code for one sparsity pattern, for controls without bounds."""

from docpcore.plugin import Pattern
from docpnative.algebra import Algebra, Matrix, Vector, columns
from docpnative.loop import Loop
from docpnative.machine import Library, Source, library

from .box_qp import PIVOT_NOISE

_MOST_PRODUCTS = 1000  # a stage; beyond this, compiling takes longer than it saves


def worthwhile(a: Pattern, tensor: Pattern | None) -> bool:
    nx, nz = a.shape
    return a.size * (nx + nz // 2) + (nz - nx) * nz**2 // 2 + nx * (tensor.size if tensor else 0) <= _MOST_PRODUCTS


def compile_sweep(a: Pattern, h: Pattern, tensor: Pattern | None) -> Library:
    """The loop "sweep". Its `state` is the shift, a flag of failure, and the size of the last Q_uu."""
    content = [(p.shape, p.mask.tobytes()) for p in (a, h, tensor) if p]
    return library("the backward sweep", content, __name__, lambda: _SweepGenerator(a, h, tensor).source())


class _SweepGenerator:
    def __init__(self, a: Pattern, h: Pattern, tensor: Pattern | None) -> None:
        self.a, self.h, self.tensor = a, h, tensor
        self.nx, self.nz = nx, nz = a.shape
        strides = {"gradient": nz, "a": a.size, "h": h.size, "step": nz - nx, "gains": (nz - nx) * nx}
        strides |= {f"tensor{i}": tensor.size for i in range(nx)} if tensor else {}
        self.loop = Loop(strides | {"Vx": 0, "Vxx": 0, "state": 0}, backward=True)
        self.graph, self.algebra = self.loop.graph, Algebra(self.loop.graph)

    def source(self) -> Source:
        loop, nx = self.loop, self.nx
        Q, q = self._model()
        multipliers = self._eliminate(Q, q)
        loop.store("Vx", q[:nx])
        for i in range(nx):
            loop.store("Vxx", Q[i][: i + 1], i * nx)
        laws: Matrix = []  # for each control: its gains, and its step
        for row in multipliers:
            starts = [self.graph.apply("neg", entry) for entry in [*row[:nx], row[-1]]]
            earlier = columns(laws, nx + 1)
            laws.append([self.algebra.sub_dot(s, row[nx:-1], e) for s, e in zip(starts, earlier, strict=True)])
        loop.store("gains", [gain for law in laws for gain in law[:-1]])
        loop.store("step", [law[-1] for law in laws])
        return Source({"sweep": loop})

    def _model(self) -> tuple[Matrix, Vector]:
        loop, algebra, nx, nz = self.loop, self.algebra, self.nx, self.nz
        Vx = loop.load("Vx", nx)
        Vxx = [[self.graph.load("Vxx", max(i, j) * nx + min(i, j)) for j in range(nx)] for i in range(nx)]
        Q = algebra.matrix(self.h, loop.load("h", self.h.size))
        if self.tensor:
            for e, (i, j) in enumerate(zip(self.tensor.rows, self.tensor.columns, strict=True)):
                Q[i][j] = algebra.add_dot(Q[i][j], Vx, [self.graph.load(f"tensor{m}", e) for m in range(nx)])
        a = columns(algebra.matrix(self.a, loop.load("a", self.a.size)), nz)
        for i in range(nz):
            product = [algebra.add_dot(self.graph.zero, row, a[i]) for row in Vxx]
            for j in range(i + 1):
                Q[i][j] = algebra.add_dot(Q[i][j], product, a[j])
        return Q, [algebra.add_dot(g, c, Vx) for g, c in zip(loop.load("gradient", nz), a, strict=True)]

    def _eliminate(self, Q: Matrix, q: Vector) -> Matrix:
        """Eliminate the controls in place, last first. Returns each one's row of (Q, q) over its pivot."""
        algebra, apply, controls = self.algebra, self.graph.apply, range(self.nx, self.nz)
        shift, failed_before, last_size = self.loop.load("state", 3)
        size, failed, noise = self.graph.zero, failed_before, {}
        for p in controls:
            Q[p][p] = algebra.add(Q[p][p], shift)
            size = apply("max", size, apply("abs", Q[p][p]))
            noise[p] = algebra.mul(self.graph.constant(PIVOT_NOISE), apply("abs", Q[p][p]))
        rows: Matrix = []
        for p in reversed(controls):
            failed = apply("max", failed, apply("not", apply("lt", noise[p], Q[p][p])))
            inverse = apply("div", self.graph.one, Q[p][p])
            rows.insert(0, [algebra.mul(entry, inverse) for entry in [*Q[p][:p], q[p]]])
            for i in range(p):
                q[i] = algebra.sub_dot(q[i], [rows[0][i]], [q[p]])
                for j in range(i + 1):
                    Q[i][j] = algebra.sub_dot(Q[i][j], [rows[0][i]], [Q[p][j]])
        sound_before = apply("eq", failed_before, self.graph.zero)
        self.loop.store("state", [failed, apply("select", sound_before, size, last_size)], 1)
        return rows
