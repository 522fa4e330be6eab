"""The keywords of `Solver` and `solve`, for editors and type checkers."""

from collections.abc import Callable, Mapping
from typing import Any, TypeAlias, TypedDict

from numpy.typing import ArrayLike

from ..data.status import Iterate
from ..problem.argument_types import Bounds, Columns, Entries
from ..protocols import DiffBackend, HessianUpdate, MatrixSolver, NLPDriver, QPSolver, Scaling
from .result import Result

Named: TypeAlias = str | Mapping[str, Any]  # a plugin's name, or a dict with `name` and options
Guess: TypeAlias = Result | Mapping[str, ArrayLike | None]


class SolverKeywords(TypedDict, total=False):
    """The plugins and the settings: what `Solver` takes."""

    nlp: Named | NLPDriver | None
    qp: Named | QPSolver | None
    matrix: Named | MatrixSolver | None
    hessian: Named | HessianUpdate | None
    diff: Named | DiffBackend | None
    scaling: Named | Scaling | None
    tolerance: float | None
    max_iterations: int | None
    time_limit: float | None
    verbose: bool | int
    callback: Callable[[Iterate], object] | None


class DataKeywords(TypedDict, total=False):
    """The data of one solve: what `Solver.solve` takes."""

    x0: Entries | None
    x_final: Entries | None
    x_bounds: Bounds | None
    u_bounds: Bounds | None
    parameters: Mapping[str, ArrayLike] | None
    series: Columns | None
    guess: Guess | None
    shift: int
    iterations: int | None
    real_time: bool


class SolveKeywords(SolverKeywords, DataKeywords, total=False):
    """Both: what `solve` takes."""
