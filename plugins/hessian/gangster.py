"""BFGS on the whole matrix, with the Gangster operator."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np

from docpcore.plugin import Array, HessianApproximation, Option, Program

from .secant import SecantBlocks, add_outer, damping_share, inner, times


@dataclass(frozen=True)
class Gangster:
    """One damped BFGS update of the whole matrix, of which only the entries in the diagonal blocks are kept."""

    damping: Annotated[float, Option("Least sᵀy, as a share of sᵀBs.", gt=0, lt=1)] = 0.2
    floor: Annotated[float, Option("Least eigenvalue, as a share of the first matrix's size.", gt=0)] = 1e-8

    def make_approximation(self, program: Program, *, convex: bool) -> HessianApproximation:
        return SecantBlocks(program, self._update, self.floor)

    def _update(self, blocks: list[Array], steps: list[Array], changes: list[Array]) -> None:
        products = [times(b, s) for b, s in zip(blocks, steps, strict=True)]
        sbs, sy = (
            np.sum([inner(s, v).sum() for s, v in zip(steps, side, strict=True)]) for side in (products, changes)
        )
        if sbs > 1e-200:
            theta = damping_share(sbs, sy, self.damping)
            for b, bs, y in zip(blocks, products, changes, strict=True):
                add_outer(b, theta * y + (1.0 - theta) * bs, 1.0 / float(theta * sy + (1.0 - theta) * sbs))
                add_outer(b, bs, -1.0 / sbs)
