"""The dual active-set method of Goldfarb and Idnani.

working_set.py solves the QP with some rows held at their limits, exchange.py changes those rows,
first_guess.py chooses the first of them, and proximal.py removes the regularisation that they rely on.
"""

from dataclasses import dataclass
from typing import Annotated, ClassVar, Literal

from docpcore.plugin import MatrixSolver, Option, QPMethod, QuadraticProgram


@dataclass(frozen=True)
class ActiveSet:
    """Goldfarb and Idnani's dual active-set method, warm-started from the last active set."""

    first_guess: Annotated[
        Literal["fletcher", "bertsekas"],
        Option("A cold start holds the limits that d = 0 meets, or the near bounds that the gradient pushes on."),
    ] = "bertsekas"
    block_steps: Annotated[
        bool, Option("Also exchange many rows at once, whenever that raises the dual objective.")
    ] = True
    centering: Annotated[
        bool, Option("Spend a loose tolerance on a pull towards the middle of each pair of limits.")
    ] = True
    max_iterations: Annotated[
        int | None, Option("Most equality subproblems in one QP; by default 200 + 10 for each row.", ge=1)
    ] = None

    uses: ClassVar = {"matrix": "lqdocp"}

    def make_qp_method(self, qp: QuadraticProgram, matrix: MatrixSolver) -> QPMethod:
        from . import first_guess
        from .proximal import ProximalLoop

        rule = first_guess.fletcher if self.first_guess == "fletcher" else first_guess.bertsekas
        limit = self.max_iterations or 200 + 10 * qp.layout.n_rows
        return ProximalLoop(qp, matrix, rule, self.block_steps, self.centering, limit)
