"""The conformance kit: checks that a plugin keeps its protocol, against dense algebra and closed forms.

Subclass the class for your kind in a test file, and pytest runs its checks:

    class TestBanded(MatrixSolverChecks):
        plugin = "banded"        # a name, a dict with options, or an object
"""

from ._diff_checks import DiffBackendChecks
from ._hessian_checks import HessianUpdateChecks
from ._matrix_checks import MatrixSolverChecks
from ._nlp_checks import NLPDriverChecks
from ._qp_checks import QPSolverChecks

__all__ = ["DiffBackendChecks", "HessianUpdateChecks", "MatrixSolverChecks", "NLPDriverChecks", "QPSolverChecks"]
