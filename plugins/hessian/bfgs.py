"""The block BFGS update."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np

from docpcore.plugin import Array, HessianApproximation, Option, Program

from .secant import SecantBlocks, add_outer, damping_share, inner, times


@dataclass(frozen=True)
class Bfgs:
    """BFGS with Powell's damping, on each diagonal block by itself. It needs no second derivatives."""

    damping: Annotated[float, Option("Least sᵀy, as a share of sᵀBs.", gt=0, lt=1)] = 0.1
    floor: Annotated[float, Option("Least eigenvalue, as a share of the first matrix's size.", gt=0)] = 1e-8

    def make_approximation(self, program: Program, *, convex: bool) -> HessianApproximation:
        return SecantBlocks(program, self._update, self.floor)

    def _update(self, blocks: list[Array], steps: list[Array], changes: list[Array]) -> None:
        """B += rrᵀ/sᵀr − BssᵀB/sᵀBs."""
        for b, s, y in zip(blocks, steps, changes, strict=True):
            bs = times(b, s)
            sbs = inner(s, bs)
            moved = sbs > 1e-200
            theta = np.where(moved, damping_share(sbs, inner(s, y), self.damping), 0.0)[:, None]
            r = theta * y + (1.0 - theta) * bs
            add_outer(b, r, np.where(moved, 1.0 / inner(s, r), 0.0))
            add_outer(b, bs, np.where(moved, -1.0 / sbs, 0.0))
