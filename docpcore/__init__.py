"""Discrete-time optimal control: NumPy models, compiled solvers, every algorithm a plugin.

This module is for those who solve problems; `docpcore.plugin` is for those who write algorithms.
"""

from .compose.plugins import list_plugins, make_problem
from .data.errors import ConfigurationError, DocpError, FileError, InputWarning, PluginError, ProblemError, TraceError
from .data.point import Multipliers
from .data.status import Iterate, Iteration, Residuals, Status
from .io.pipeline_file import load
from .io.record import read_frame
from .problem.constraint import Constraint
from .problem.problem import Problem, Simulation
from .protocols import DiffBackend, HessianUpdate, MatrixSolver, NLPDriver, QPSolver
from .solver.result import Result
from .solver.solver import Solver, solve

__all__ = [
    "ConfigurationError",
    "Constraint",
    "DiffBackend",
    "DocpError",
    "FileError",
    "HessianUpdate",
    "InputWarning",
    "Iterate",
    "Iteration",
    "MatrixSolver",
    "Multipliers",
    "NLPDriver",
    "PluginError",
    "Problem",
    "ProblemError",
    "QPSolver",
    "Residuals",
    "Result",
    "Simulation",
    "Solver",
    "Status",
    "TraceError",
    "list_plugins",
    "load",
    "make_problem",
    "read_frame",
    "solve",
]
