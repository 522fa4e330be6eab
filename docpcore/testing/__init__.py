"""The conformance kit: checks that a plugin keeps its protocol, against dense algebra and closed forms.

Subclass the class for your kind in a test file, and pytest runs its checks:

    class TestBanded(MatrixSolverChecks):
        plugin = "banded"        # a name, a dict with options, or an object
"""

from ._model_checks import DiffBackendChecks, HessianUpdateChecks, NLPDriverChecks
from ._solver_checks import MatrixSolverChecks, QPSolverChecks

__all__ = ["DiffBackendChecks", "HessianUpdateChecks", "MatrixSolverChecks", "NLPDriverChecks", "QPSolverChecks"]
