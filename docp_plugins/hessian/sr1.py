"""The block symmetric rank-one update."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np

from docpcore.plugin import Array, HessianApproximation, Option, Program

from .secant import SecantBlocks, add_outer, inner, times


@dataclass(frozen=True)
class Sr1:
    """Symmetric rank-one updates of each diagonal block, handed on with positive eigenvalues."""

    skip: Annotated[
        float, Option("Skip a block where the cosine of s and y − Bs is below this.", gt=0, lt=1)
    ] = 1e-6
    floor: Annotated[float, Option("Least eigenvalue, as a share of the first matrix's size.", gt=0)] = 1e-8

    def make_approximation(self, program: Program, *, convex: bool) -> HessianApproximation:
        return SecantBlocks(program, self._update, self.floor, keep_indefinite=True)

    def _update(self, blocks: list[Array], steps: list[Array], changes: list[Array]) -> None:
        """B += rrᵀ/rᵀs, with r = y − Bs."""
        for b, s, y in zip(blocks, steps, changes, strict=True):
            r = y - times(b, s)
            rs = inner(r, s)
            add_outer(
                b, r, np.where(rs**2 > self.skip**2 * inner(r, r) * inner(s, s) + 1e-300, 1.0 / rs, 0.0)
            )
