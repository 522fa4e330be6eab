"""Discrete-time optimal control: NumPy models, compiled solvers, every algorithm a plugin.

This module is for those who solve problems; `docpcore.plugin` is for those who write algorithms.
"""

from ._constraint import Constraint
from ._errors import ConfigurationError, DocpError, FileError, InputWarning, PluginError, ProblemError, TraceError
from ._kkt import Residuals
from ._pipeline_file import load
from ._plugins import list_plugins, make_problem
from ._problem import Problem, Simulation
from ._protocols import DiffBackend, HessianUpdate, MatrixSolver, NLPDriver, QPSolver
from ._result import Iterate, Iteration, Multipliers, Result, Status
from ._solver import Solver, solve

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
    "solve",
]
