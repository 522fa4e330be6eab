"""Run the loops of generated.py."""

import numpy as np

from docpcore.native import Indices2, Shared, scalar_kernel
from docpcore.plugin import Array, NewtonSystem
from docpnative.machine import GeneratedLoop, new_ties, tie

from . import generated
from .data import Blocks

_RHS, _OUT, _SOLUTION, _SYSTEM = map(generated.ARRAYS.index, ("rhs", "out", "solution", "h"))


class GeneratedStages(Shared):
    blocks: Blocks
    _factor: GeneratedLoop
    _backward: GeneratedLoop
    _forward: GeneratedLoop
    _residual: GeneratedLoop
    _factors: Array
    _ties: Indices2

    def __init__(self, system: NewtonSystem) -> None:
        library, layout = generated.compile_steps(system), system.layout
        self.blocks = Blocks(system, np.zeros((layout.horizon + 1, layout.nx, layout.nx)))
        loops = (library.loop(name, generated.ARRAYS) for name in generated.LOOPS)
        self._factor, self._backward, self._forward, self._residual = loops
        self._factors, self._ties = np.zeros(system.layout.horizon * library.notes), new_ties(len(generated.ARRAYS))

    def _tie(self, row: int, vector: Array) -> None:
        """Its variables, and its part for the dynamics."""
        b = self.blocks
        tie(self._ties, row, vector)
        tie(self._ties, row + 1, vector[b.horizon * (b.nx + b.nu) + b.nx :])

    @scalar_kernel
    def factor(self, first: int, last: int) -> bool:
        b, ties = self.blocks, self._ties
        tie(ties, _SYSTEM, b.h)
        tie(ties, _SYSTEM + 1, b.a)
        tie(ties, _SYSTEM + 2, b.c)
        self._tie(_SYSTEM + 3, b.weights)
        tie(ties, _SYSTEM + 5, b.regularization)
        tie(ties, _SYSTEM + 6, b.value)
        tie(ties, _SYSTEM + 7, self._factors)
        return self._factor.run(ties, first, last) == 0.0

    @scalar_kernel
    def sweep_back(self, first: int, last: int, rhs: Array, out: Array) -> None:
        self._tie(_RHS, rhs)
        self._tie(_OUT, out)
        self._backward.run(self._ties, first, last)

    @scalar_kernel
    def sweep_forward(self, first: int, last: int, rhs: Array, out: Array) -> None:
        self._tie(_RHS, rhs)
        self._tie(_OUT, out)
        self._forward.run(self._ties, first, last)

    @scalar_kernel
    def residual(self, rhs: Array, solution: Array, out: Array) -> None:
        self.factor(0, 0)  # ties the system, even if no stage is plain
        self._tie(_RHS, rhs)
        self._tie(_OUT, out)
        self._tie(_SOLUTION, solution)
        self._residual.run(self._ties, 0, self.blocks.horizon)
