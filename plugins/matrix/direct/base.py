"""The options that the direct solvers share, and a way to hand a library its own view of the matrix."""

import importlib
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, Literal

import numpy as np

from docpcore import PluginError
from docpcore.plugin import Factorization, NewtonSystem, Option, missing_library

from ..general import Backend, GeneralFactorization, Method
from ..refinement import least_residual_corrections
from ..scaling import ScaledSystem, Shift

# With both diagonal blocks definite, any order of pivots will do. A pivot ε makes rounding errors of
# 1e-16/ε, which must not swamp the other block's shift.
QUASI_DEFINITE = (Shift(3e-8, 3e-8, 3e-8), Shift(1e-6, 1e-6, 1e-6))


@dataclass(frozen=True)
class DirectSolver(ABC):
    system: Annotated[
        Literal["full", "reduced"],
        Option("Keep the weighted constraint rows as unknowns, or add them into the Hessian."),
    ] = "full"
    max_refinements: Annotated[int, Option("Most steps of iterative refinement in a solve.", ge=0)] = 20

    library: ClassVar[str]  # the module that does the work
    install: ClassVar[str]  # the command that installs it
    # A solver that pivots needs a shift only on rows that may be redundant.
    shifts: ClassVar[tuple[Shift, ...]] = (Shift(0.0, 0.0, 1e-12), Shift(0.0, 0.0, 1e-9))

    @classmethod
    def unavailable(cls) -> str | None:
        return missing_library(cls.library.partition(".")[0], cls.install)

    @abstractmethod
    def make_backend(self, scaled: ScaledSystem) -> Backend: ...

    def make_factorization(self, system: NewtonSystem) -> Factorization:
        try:
            importlib.import_module(self.library)
        except (ImportError, OSError) as error:
            raise PluginError(f"{self.library} does not load: {error}. Install it with: {self.install}") from error
        method = Method(
            backend=self.make_backend,
            full=self.system == "full",
            shifts=self.shifts,
            corrections=least_residual_corrections,
            max_refinements=self.max_refinements,
            probe=True,
        )
        return GeneralFactorization(system, method)


class Rearranged:
    """A triangle or a permutation of a sparse matrix, whose values can be brought up to date."""

    def __init__(self, source: Any, rearrange: Any) -> None:
        numbered = source.copy()
        numbered.data[:] = np.arange(1, source.nnz + 1)  # from 1, since SciPy may drop a zero
        self._source, self._matrix = source, rearrange(numbered)
        self._matrix.sort_indices()
        self._places = self._matrix.data.astype(np.intp) - 1

    def refreshed(self) -> Any:
        np.take(self._source.data, self._places, out=self._matrix.data)
        return self._matrix
