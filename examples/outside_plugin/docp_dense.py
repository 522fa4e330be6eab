from dataclasses import dataclass
from typing import Annotated

from scipy.linalg import lapack

from docpcore.plugin import Inertia, Option, require_memory


@dataclass(frozen=True)
class Dense:
    """LAPACK's LU factorisation of the whole system, for short horizons."""

    refinements: Annotated[int, Option("Steps of iterative refinement.", ge=0)] = 1

    def make_factorization(self, system):
        require_memory(8 * system.size**2, "A dense factorisation", "Choose matrix='lqdocp'.")
        return DenseFactorization(system, self.refinements)


class DenseFactorization:
    def __init__(self, system, refinements):
        self.system, self.refinements = system, refinements

    def factor(self):
        self.matrix = self.system.matrix()  # SciPy's, with this iteration's values
        self.lu, self.pivots, zero_pivot = lapack.dgetrf(self.matrix.toarray())
        return Inertia.SINGULAR if zero_pivot else Inertia.UNKNOWN

    def solve(self, rhs, out, accuracy=1e-10):
        out[:] = 0.0
        for _ in range(1 + self.refinements):
            out += lapack.dgetrs(self.lu, self.pivots, rhs - self.matrix @ out)[0]
