"""The one test of whether an iteration is still getting anywhere."""

import math


class Progress:
    """`idle` counts the steps since the last headway: an error below `share` of its least, or a new least merit."""

    def __init__(self, share: float = 0.5) -> None:
        self._share = share
        self.reset()

    def reset(self) -> None:
        self.least_error = self.least_merit = math.inf
        self.idle = 0

    def record(self, error: float, merit: float = math.inf, noise: float = 0.0) -> int:
        """A fall of the merit by less than `noise` does not count. Returns `idle`."""
        self.idle += 1
        if error < self._share * self.least_error:
            self.least_error, self.idle = error, 0
        if merit < self.least_merit - noise:
            self.least_merit, self.idle = merit, 0
        return self.idle
