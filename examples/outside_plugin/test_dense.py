from docpcore.testing import MatrixSolverChecks


class TestDense(MatrixSolverChecks):
    plugin = "dense"
