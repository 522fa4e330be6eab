"""BFGS on the whole matrix, with the Gangster operator."""

from dataclasses import dataclass
from typing import Annotated

from docpcore.plugin import HessianApproximation, Option, Program


@dataclass(frozen=True)
class Gangster:
    """One damped BFGS update of the whole matrix, of which only the entries in the diagonal blocks are kept."""

    damping: Annotated[float, Option("Least sᵀy, as a share of sᵀBs.", gt=0, lt=1)] = 0.2
    floor: Annotated[float, Option("Least eigenvalue, as a share of the first matrix's size.", gt=0)] = 1e-8

    def make_approximation(self, program: Program, *, convex: bool) -> HessianApproximation:
        from .rules import DampedBfgs
        from .secant import SecantBlocks

        return SecantBlocks(program, DampedBfgs(self.damping, whole=True), self.floor)
