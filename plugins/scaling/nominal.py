"""Nominal values, carried from the variables that have one to those that do not."""

from dataclasses import dataclass

from docpcore.plugin import Program, Scaler


@dataclass(frozen=True)
class Nominal:
    """Each variable's scale is its own size in the guess, or else the size at which it would matter to the others."""

    def make_scaler(self, program: Program) -> Scaler:
        from .nominal_values import NominalValues

        return NominalValues(program)
