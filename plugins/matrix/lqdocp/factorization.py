"""The recursion over the horizon: runs of plain stages between fronts, and iterative refinement."""

from typing import Final

import numpy as np

from docpcore.native import Array2, Shared, add_multiple, largest, scalar_kernel
from docpcore.plugin import Array, Inertia, NewtonSystem

from .data import CORRECT, OUT_OF_ROOM, PLAIN_FROM, ROWS_IN, ROWS_OUT, WRONG, Blocks, Fronts, PlainStages
from .fronts import cheapest_control, factor_front, sweep_back, sweep_forward
from .stage import equality_row, subtract_hessian_product

_NOT_PLAIN = -1


class RiccatiFactorization(Shared):
    _system: NewtonSystem
    _plain: PlainStages
    _blocks: Blocks
    _fronts: Fronts
    _scratch: Array2
    _max_refinements: Final[int]
    _revision: int
    _factored: bool

    def __init__(self, system: NewtonSystem, plain: PlainStages, max_refinements: int) -> None:
        self._system, self._plain, self._blocks, layout = system, plain, plain.blocks, system.layout
        self._fronts, self._max_refinements, self._revision = Fronts(layout), max_refinements, -1
        self._scratch = np.zeros((2, layout.n_variables + layout.n_dynamics + layout.n_rows))

    @scalar_kernel
    def factor(self) -> Inertia:
        system, regularization = self._system, self._blocks.regularization
        if self._revision != system.revision:
            self._fronts.sort(system.equalities)
        regularization[0], regularization[1] = system.primal_regularization, system.dual_regularization
        self._revision, self._factored = system.revision, False
        while True:
            outcome = self._eliminate()
            if outcome != OUT_OF_ROOM or not self._fronts.grow():
                self._factored = outcome == CORRECT
                return Inertia.CORRECT if self._factored else Inertia.WRONG if outcome == WRONG else Inertia.SINGULAR

    def _eliminate(self) -> int:
        b, fronts = self._blocks, self._fronts
        records, starts = fronts.records, fronts.starts
        cheapest = cheapest_control(b, fronts.work[2]) if starts[-1] > starts[1] else np.inf
        fronts.used.fill(0)
        k, carried, excess = b.horizon, 0, 0
        while k >= -1:
            first = k + 1
            while carried == 0 and k < b.horizon and first > 0 and starts[first] == starts[first + 1]:
                first -= 1
            if first <= k:
                # Both ends of a run of plain stages record the other end.
                records[k + 1, PLAIN_FROM], records[first + 1, PLAIN_FROM] = first, k
                records[first + 1, ROWS_OUT] = 0
                if not self._plain.factor(first, k + 1):
                    return WRONG
                k = first - 1
                continue
            records[k + 1, PLAIN_FROM], records[k + 1, ROWS_IN] = _NOT_PLAIN, carried
            outcome, more = factor_front(b, fronts, k, cheapest, fronts.used)
            if outcome != CORRECT:
                return outcome
            # Each row owes one negative eigenvalue; a carried row may already have paid it.
            carried, excess = records[k + 1, ROWS_OUT], excess + more
            if excess > carried or (carried == 0 and excess != 0):
                return WRONG
            k -= 1
        return CORRECT

    @scalar_kernel
    def solve(self, rhs: Array, out: Array, accuracy: float = 1e-10) -> None:
        system = self._system
        if not (self._factored and self._revision == system.revision and rhs.size == out.size == system.size):
            raise ValueError("solve needs a successful factor(), and vectors of the system's size")
        self._substitute(rhs, out)
        if accuracy == np.inf or self._max_refinements == 0:
            return
        residual, correction = self._scratch[0, : rhs.size], self._scratch[1, : rhs.size]
        target, before = accuracy * largest(rhs), np.inf
        for step in range(self._max_refinements + 1):
            self._residual(rhs, out, residual)
            error = largest(residual)
            if error > before:  # the last correction did harm
                add_multiple(out, -1.0, correction)
            if not target < error < 0.5 * before or step == self._max_refinements:
                return
            self._substitute(residual, correction)
            add_multiple(out, 1.0, correction)
            before = error

    def _substitute(self, rhs: Array, out: Array) -> None:
        b, fronts = self._blocks, self._fronts
        k = b.horizon
        while k >= -1:
            first = fronts.records[k + 1, PLAIN_FROM]
            if first == _NOT_PLAIN:
                sweep_back(b, fronts, k, rhs, out)
                first = k
            else:
                self._plain.sweep_back(first, k + 1, rhs, out)
            k = first - 1
        k += 1
        while k <= b.horizon:
            last = fronts.records[k + 1, PLAIN_FROM]
            if last == _NOT_PLAIN:
                sweep_forward(b, fronts, k, rhs, out)
                last = k
            else:
                self._plain.sweep_forward(k, last + 1, rhs, out)
            k = last + 1

    def _residual(self, rhs: Array, solution: Array, out: Array) -> None:
        b, fronts = self._blocks, self._fronts
        horizon, nx, nz = b.horizon, b.nx, b.nx + b.nu
        n = horizon * nz + nx
        self._plain.residual(rhs, solution, out)
        out[horizon * nz : n] = rhs[horizon * nz : n]
        subtract_hessian_product(b, horizon, solution[horizon * nz :], out[horizon * nz :])
        for k in range(horizon):
            for i in range(nx):
                out[(k + 1) * nz + i] += solution[n + k * nx + i]
        row = fronts.work[2, 0]
        for e in range(fronts.starts[-1]):
            place, local, k = (
                n + horizon * nx + fronts.equalities[e, 0],
                fronts.equalities[e, 1],
                fronts.equalities[e, 2],
            )
            multiplier = solution[place]
            out[place] = rhs[place] + (b.regularization[1] * multiplier if e >= fronts.starts[1] else 0.0)
            if local < nz:
                out[place] -= solution[k * nz + local]
                out[k * nz + local] -= multiplier
            else:
                equality_row(b, k, local, row)
                for j in range(nz if k < horizon else nx):
                    out[place] -= row[j] * solution[k * nz + j]
                    out[k * nz + j] -= row[j] * multiplier
