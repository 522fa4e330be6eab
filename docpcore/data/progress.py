"""The one test of whether an iteration is still getting anywhere."""

import math

from .native.shared import Shared

_HEADWAY = 0.5


class Progress(Shared):
    """`idle` counts the steps since the last headway: an error below half its least, or a new least merit."""

    idle: int
    least_error: float
    least_merit: float

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self.least_error = self.least_merit = math.inf
        self.idle = 0

    def record(self, error: float, merit: float = math.inf, noise: float = 0.0) -> int:
        """A fall of the merit by less than `noise` does not count. Returns `idle`."""
        self.idle += 1
        if error < _HEADWAY * self.least_error:
            self.least_error, self.idle = error, 0
        if merit < self.least_merit - noise:
            self.least_merit, self.idle = merit, 0
        return self.idle
