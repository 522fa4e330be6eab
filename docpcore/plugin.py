"""What a plugin needs from the core: the protocols, their data, options and registration."""

from .compose.hooks import hookimpl
from .compose.options import Option
from .compose.pipeline import Pipeline
from .compose.plugins import create
from .compose.registry import missing_library
from .compose.registry import registry as _registry
from .data.arrays import Array, Indices
from .data.clock import off_the_clock
from .data.files import read_text, write_atomically
from .data.layout import Layout
from .data.memory import require_memory
from .data.newton_system import NewtonSystem
from .data.point import Duals, Point
from .data.progress import Progress
from .data.quadratic import QPOutcome, QPStatus, QuadraticProgram
from .data.stage_matrix import Pattern, Sparsity, StageMatrix
from .io.table import Table
from .io.table_layout import read_table
from .problem.functions import ModelFunction
from .problem.model import ConstraintBlock, Model
from .program.curvature import Curvature
from .program.program import Program
from .program.run import Run
from .program.scales import Scales
from .protocols import (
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
    Scaler,
    Scaling,
)

register = _registry.register
add_hooks = _registry.add_hooks
remove_hooks = _registry.remove_hooks

__all__ = [
    "Array",
    "ConstraintBlock",
    "Curvature",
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
    "Progress",
    "QPMethod",
    "QPOutcome",
    "QPSolver",
    "QPStatus",
    "QuadraticProgram",
    "Run",
    "Scaler",
    "Scales",
    "Scaling",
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
