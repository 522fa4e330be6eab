"""Ruiz's equilibration."""

from dataclasses import dataclass
from typing import Annotated, ClassVar

from docpcore.plugin import Option, Program, Scaler


@dataclass(frozen=True)
class Ruiz:
    """Ruiz's equilibration of the KKT matrix at the start, with one scale for all stages."""

    iterations: Annotated[int, Option("Rounds of equilibration.", ge=1)] = 10
    limit: Annotated[float, Option("Each scale stays between this and its inverse.", ge=1)] = 1e4

    adapts: ClassVar[bool] = False

    def make_scaler(self, program: Program) -> Scaler:
        from .equilibration import Equilibration

        return Equilibration(program, self.iterations, self.limit)
