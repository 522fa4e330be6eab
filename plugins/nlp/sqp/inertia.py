"""A matrix solver that cannot tell the inertia, joined to the one that the user names for that."""

from docpcore.plugin import Factorization, Inertia, MatrixSolver, NewtonSystem


class WithInertia:
    def __init__(self, solver: MatrixSolver, tester: MatrixSolver) -> None:
        self._solver, self._tester = solver, tester

    def make_factorization(self, system: NewtonSystem) -> Factorization:
        return _Tested(self._solver.make_factorization(system), self._tester.make_factorization(system))


class _Tested:
    def __init__(self, factorization: Factorization, test: Factorization) -> None:
        self._factor, self._test, self.solve = factorization.factor, test.factor, factorization.solve

    def factor(self) -> Inertia:
        return Inertia.WRONG if self._test() is Inertia.WRONG else self._factor()
