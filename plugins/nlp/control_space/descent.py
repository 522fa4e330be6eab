"""The iteration of every control-space method: a direction, and then a line search along it."""

import math
from abc import ABC, abstractmethod

import numpy as np

from docpcore import Status
from docpcore.plugin import Array, Run

from .line_search import Accuracy, LineSearch
from .reduced_cost import ReducedCost
from .start import Start


class DirectionRule(ABC):
    accuracy = Accuracy.DECREASE
    patience = 15  # iterations that may pass with neither a lower cost nor a smaller gradient
    feedback = False  # whether `compute` writes the cost's gains, and its step is applied with them
    note = ""  # for the history

    @abstractmethod
    def reset(self) -> None:
        """Forget everything: a new function is to be minimised."""

    @abstractmethod
    def compute(self, step: Array) -> float:
        """Write the direction at the iterate. Returns the length to try first; NaN for a NaN derivative."""

    @abstractmethod
    def moved(self, alpha: float, step: Array) -> None:
        """The iterate has moved by this length."""

    @abstractmethod
    def retreat(self) -> bool:
        """No step was found. Turn towards steepest descent; False if there is nothing left to try."""


class Descent:
    def __init__(self, cost: ReducedCost, direction: DirectionRule) -> None:
        self.cost, self.direction, self.start = cost, direction, Start(cost, direction.feedback)
        self._search, self._step = LineSearch(cost, direction.accuracy), np.zeros(cost.size)

    def prepare(self) -> None:
        self.start.prepare()

    def solve(self, run: Run) -> Status:
        self.cost.begin(run)
        if not self.start.simulate(run):
            return Status.INVALID_NUMBER
        self.restart()
        status = run.report()
        while status is None:
            alpha = self.advance()
            status = alpha if isinstance(alpha, Status) else run.report(step=alpha, note=self.direction.note)
        if status is Status.STALLED and not self.direction.feedback:
            run.advice = "If the plant is unstable, rounding spoils this method's gradient: use nlp = ddp."
        return status

    def restart(self) -> None:
        self.direction.reset()
        self._least_cost = self._least_slope = math.inf
        self._idle = 0

    def advance(self) -> float | Status:
        """Take one step and return its length, or say why there is none."""
        direction, step = self.direction, self._step
        if self._idle > direction.patience:
            return Status.STALLED
        while not math.isnan(first_trial := direction.compute(step)):
            self.cost.feedback = direction.feedback
            if alpha := self._search.search(step, first_trial):
                direction.moved(alpha, step)
                self._watch_progress()
                return alpha
            if not direction.retreat():
                return Status.STALLED if self._search.found_finite else Status.INVALID_NUMBER
        return Status.INVALID_NUMBER

    def _watch_progress(self) -> None:
        cost = self.cost
        self._idle += 1
        if cost.cost < self._least_cost - 10 * cost.noise or cost.largest_slope < 0.9 * self._least_slope:
            self._least_cost, self._least_slope, self._idle = cost.cost, cost.largest_slope, 0
