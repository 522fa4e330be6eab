"""LQ-DOCP: the Newton system solved by a Riccati recursion, in O(N).

Going backwards, the stages after k are summed up by a value function and some carried rows,

    λᵏ = V xᵏ − v + Eᵀν,        E xᵏ − S ν = e.

A *plain* stage has no equality of its own and meets no carried row. It is the classical step,

    G = H + AᵀV⁺A,        V = G_xx − G_xu G_uu⁻¹ G_ux,

generated for the problem's sparsity (generated.py), or blocked for SIMD when large (blocked.py).
Any other stage is a small saddle system, eliminated with pivoting (fronts.py, elimination.py).

Of the project's Riccati recursions this alone solves a Newton system: with equalities, for many right sides.
"""

from dataclasses import dataclass
from typing import Annotated, ClassVar, Literal

from docpcore.plugin import Factorization, NewtonSystem, Option

# Beyond this, straight-line code is no faster than the blocked loops, and is slow to compile.
_LARGEST_GENERATED = 1000


@dataclass(frozen=True)
class LqDocp:
    """Riccati recursion with stage and terminal equalities, in O(N) and native code."""

    kernel: Annotated[
        Literal["auto", "generated", "blocked"],
        Option("Stage code: generated for the sparsity, or blocked SIMD loops; auto goes by size."),
    ] = "auto"
    max_refinements: Annotated[int, Option("Most steps of iterative refinement in a solve.", ge=0)] = 5

    reports_inertia: ClassVar[bool] = True

    def make_factorization(self, system: NewtonSystem) -> Factorization:
        from .factorization import RiccatiFactorization
        from .generated import operation_count

        if self.kernel == "generated" or (self.kernel == "auto" and operation_count(system) <= _LARGEST_GENERATED):
            from .generated_stages import GeneratedStages

            return RiccatiFactorization(system, GeneratedStages(system), self.max_refinements)
        from .blocked import BlockedStages

        return RiccatiFactorization(system, BlockedStages(system), self.max_refinements)
