"""The protocols.

A plugin holds only its options, so one object can serve many solvers. Its one method makes a
worker, which owns the state and the work arrays for one problem. `Pipeline` lists what any
plugin may declare.
"""

from ..program.evaluator import Evaluator
from .diff import DiffBackend
from .hessian import HessianApproximation, HessianUpdate
from .matrix import Factorization, Inertia, MatrixSolver
from .nlp import NLPDriver, NLPMethod
from .qp import QPMethod, QPSolver
from .scaling import Scaler, Scaling

__all__ = [
    "DiffBackend",
    "Evaluator",
    "Factorization",
    "HessianApproximation",
    "HessianUpdate",
    "Inertia",
    "MatrixSolver",
    "NLPDriver",
    "NLPMethod",
    "QPMethod",
    "QPSolver",
    "Scaler",
    "Scaling",
]
