"""The exact Hessian with Gerschgorin's modification."""

from dataclasses import dataclass
from typing import Annotated, ClassVar

from docpcore.plugin import HessianApproximation, Option, Program


@dataclass(frozen=True)
class Gerschgorin:
    """The exact Hessian, made diagonally dominant: hᵢᵢ ← max(ε + Σ|hᵢⱼ|, hᵢᵢ). Safe, but slow to converge."""

    epsilon: Annotated[float, Option("ε, as a share of the largest entry.", gt=0)] = 1e-6

    second_order: ClassVar[bool] = True

    def make_approximation(self, program: Program, *, convex: bool) -> HessianApproximation:
        from .dominance import Dominant

        return Dominant(program, self.epsilon)
