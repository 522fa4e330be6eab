"""The five protocols.

A plugin holds only its options, so one object can serve many solvers. Its one method makes a
worker, which owns the state and the work arrays for one problem.
"""

import enum
from typing import TYPE_CHECKING, Protocol, runtime_checkable

from ._arrays import Array
from ._model import Model
from ._newton_system import NewtonSystem
from ._point import Duals, Point
from ._program import Program
from ._quadratic import QPOutcome, QuadraticProgram
from ._stage_matrix import Sparsity, StageMatrix

if TYPE_CHECKING:
    from ._pipeline import Pipeline
    from ._result import Status
    from ._run import Run


class Evaluator(Protocol):
    """Evaluates one model, reading its data afresh at each call. NaN is returned, not raised."""

    dynamics_sparsity: Sparsity  # (nx, nx + nu), and (0, nx)
    constraint_sparsity: Sparsity  # (nc, nx + nu), and (nc_final, nx)
    hessian_sparsity: Sparsity  # lower triangles with the whole diagonal: (nx + nu)², and nx²
    tolerance: float  # the default for a solve: what these derivatives are accurate enough for

    def evaluate(self, point: Point) -> None:
        """Set `cost`, `defects` and `constraints` from `point.y`."""

    def differentiate(self, point: Point) -> None:
        """As `evaluate`, and set `gradient`, `dynamics` and `jacobian`."""

    def hessian(self, point: Point, duals: Duals, cost_weight: float, out: StageMatrix) -> None:
        """out = ∇²(cost_weight · J + λᵀf + νᵀc) at `point.y`."""


@runtime_checkable
class DiffBackend(Protocol):
    def make_evaluator(self, model: Model, *, second_order: bool) -> Evaluator:
        """`second_order` says that `hessian` will be called, so that its set-up is done now."""


class Inertia(enum.Enum):
    """What a factorisation learnt about the Hessian on the null space of the equalities."""

    CORRECT = "positive definite"
    WRONG = "not positive definite"
    SINGULAR = "the factorisation broke down"
    UNKNOWN = "factored, by a method that cannot tell"


class Factorization(Protocol):
    def factor(self) -> Inertia:
        """Factor the system with its present values."""

    def solve(self, rhs: Array, out: Array, accuracy: float = 1e-10) -> None:
        """Solve after a `factor` that gave CORRECT or UNKNOWN, any number of times; `rhs` is kept.

        Aim at a residual below `accuracy` times the size of `rhs`. With `inf`, refinement may be
        skipped. If no solution is found, `out` is NaN.
        """


@runtime_checkable
class MatrixSolver(Protocol):
    def make_factorization(self, system: NewtonSystem) -> Factorization: ...


class QPMethod(Protocol):
    def solve(self, step: Array, duals: Duals, *, tolerance: float, warm: bool, deadline: float) -> QPOutcome:
        """Write the solution d to `step` and its multipliers to `duals`.

        If `warm`, both hold an estimate on entry. Give up when `time.perf_counter()` passes `deadline`.
        """


@runtime_checkable
class QPSolver(Protocol):
    def make_qp_method(self, qp: QuadraticProgram, matrix: MatrixSolver | None) -> QPMethod:
        """`matrix` is None unless the plugin lists it in `uses`."""


class HessianApproximation(Protocol):
    matrix: StageMatrix  # symmetric, with the whole diagonal in its pattern

    def update(self, point: Point, duals: Duals, *, restart: bool) -> None:
        """Set `matrix` for a differentiated point; `restart` forgets earlier ones."""


@runtime_checkable
class HessianUpdate(Protocol):
    def make_approximation(self, program: Program, *, convex: bool) -> HessianApproximation:
        """With `convex`, the matrix must be positive semidefinite on the null space of the equalities."""


class NLPMethod(Protocol):
    def solve(self, run: "Run") -> "Status":
        """Improve `run.point` and `run.duals` in place, calling `run.report` at each iterate."""


@runtime_checkable
class NLPDriver(Protocol):
    def make_nlp_method(self, program: Program, point: Point, pipeline: "Pipeline") -> NLPMethod:
        """`point` is the `run.point` of every solve. `pipeline` has the parts listed in `uses`."""
