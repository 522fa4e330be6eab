"""What a plugin needs from the core: the protocols, their data, options and registration."""

from ._arrays import Array, Indices
from ._clock import off_the_clock
from ._files import read_text, write_atomically
from ._functions import ModelFunction
from ._hooks import hookimpl
from ._layout import Layout
from ._memory import require_memory
from ._model import ConstraintBlock, Model
from ._newton_system import NewtonSystem
from ._options import Option
from ._pipeline import Pipeline
from ._plugins import create
from ._point import Duals, Point
from ._program import Program
from ._protocols import (
    DiffBackend,
    Evaluator,
    Factorization,
    HessianApproximation,
    HessianUpdate,
    Inertia,
    MatrixSolver,
    NLPDriver,
    NLPMethod,
    QPMethod,
    QPSolver,
)
from ._quadratic import QPOutcome, QPStatus, QuadraticProgram
from ._registry import missing_library
from ._registry import registry as _registry
from ._run import Run
from ._stage_matrix import Pattern, Sparsity, StageMatrix
from ._table import Table, read_table

register = _registry.register
add_hooks = _registry.add_hooks
remove_hooks = _registry.remove_hooks

__all__ = [
    "Array",
    "ConstraintBlock",
    "DiffBackend",
    "Duals",
    "Evaluator",
    "Factorization",
    "HessianApproximation",
    "HessianUpdate",
    "Indices",
    "Inertia",
    "Layout",
    "MatrixSolver",
    "Model",
    "ModelFunction",
    "NLPDriver",
    "NLPMethod",
    "NewtonSystem",
    "Option",
    "Pattern",
    "Pipeline",
    "Point",
    "Program",
    "QPMethod",
    "QPOutcome",
    "QPSolver",
    "QPStatus",
    "QuadraticProgram",
    "Run",
    "Sparsity",
    "StageMatrix",
    "Table",
    "add_hooks",
    "create",
    "hookimpl",
    "missing_library",
    "off_the_clock",
    "read_table",
    "read_text",
    "register",
    "remove_hooks",
    "require_memory",
    "write_atomically",
]
