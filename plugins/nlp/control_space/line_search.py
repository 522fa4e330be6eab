"""One line search for every direction: Wolfe's conditions, on a path that is projected on the bounds.

Where two costs differ by no more than their rounding, decrease is judged by the slope instead:
φ'(α) <= (2δ − 1) φ'(0) is Armijo's test for a parabola (Hager and Zhang's approximate Wolfe condition).
"""

import enum
import math
from typing import NamedTuple

from docpcore.native import largest
from docpcore.plugin import Array

from .reduced_cost import ReducedCost

_ARMIJO = 0.1
_MOST_TRIALS = 60
_MOST_REFINEMENTS = 10  # trials inside a bracket, once some step is known to lower the cost
_RUNAWAY = 1e25  # beyond the size at which the core calls a problem unbounded


class Accuracy(enum.Enum):
    """What a direction needs of its step, besides a lower cost."""

    DECREASE = "a first trial that is far too short is lengthened; nothing more"
    CURVATURE = "φ'(α) >= 0.9 φ'(0), so that the step measures a positive curvature"
    MINIMUM = "|φ'(α)| <= 0.1 |φ'(0)|, and the exact minimum of a parabola"


class _Trial(NamedTuple):
    alpha: float
    cost: float
    slope: float  # NaN if unknown


class LineSearch:
    def __init__(self, cost: ReducedCost, accuracy: Accuracy) -> None:
        self._cost, self._accuracy = cost, accuracy
        self.found_finite = True  # whether the last search met any point at which the model is defined

    def search(self, step: Array, alpha: float) -> float:
        """Move the iterate along `step`, trying `alpha` first. Returns the length taken, or 0."""
        cost = self._cost
        start = low = previous = _Trial(0.0, cost.cost, cost.first_slope(step))
        self.found_finite = not start.slope < 0.0
        high: _Trial | None = None
        best, refinements, fitted = 0.0, 0, False
        for count in range(_MOST_TRIALS if start.slope < 0.0 else 0):
            trial, lower_cost = self._try(step, alpha, start, low)
            if lower_cost:
                best = alpha
                if self._accurate(trial.slope / start.slope, high is not None, fitted or count > 4) or (
                    count > 2 and high is None and largest(cost.point.y) > _RUNAWAY
                ):
                    cost.accept()
                    return alpha
            if trial.slope < 0.0:
                previous, low = low, trial
            else:
                high = trial
            if high is None:
                alpha, fitted = _extrapolate(previous, low)
                continue
            refinements += best > 0.0
            if refinements > _MOST_REFINEMENTS or high.alpha - low.alpha <= 1e-12 * high.alpha:
                break
            alpha, fitted = _interpolate(low, high, cost.noise, 0.3 if count < 2 else 0.1)
        return self._fall_back(step, best)

    def _try(self, step: Array, alpha: float, start: _Trial, low: _Trial) -> tuple[_Trial, bool]:
        """A trial, and whether it lowers the cost enough. Only a promising one is differentiated."""
        cost = self._cost
        value, predicted = cost.try_step(alpha, step)
        self.found_finite |= math.isfinite(value) and predicted != 0.0
        if not value <= min(start.cost + _ARMIJO * min(predicted, 0.0), low.cost) + cost.noise:
            return _Trial(alpha, value, math.nan), False
        slope = cost.trial_slope(step)
        if not math.isfinite(slope):
            return _Trial(alpha, math.inf, math.nan), False
        measurable = value < start.cost - cost.noise
        return _Trial(alpha, value, slope), measurable or (predicted < 0.0 and slope <= (2 * _ARMIJO - 1) * start.slope)

    def _accurate(self, slope_ratio: float, bracketed: bool, fitted: bool) -> bool:
        if self._accuracy is Accuracy.MINIMUM:
            return abs(slope_ratio) <= (0.1 if fitted else 1e-10)
        return slope_ratio <= 0.9 or (bracketed and self._accuracy is Accuracy.DECREASE)

    def _fall_back(self, step: Array, alpha: float) -> float:
        cost = self._cost
        if alpha:
            cost.try_step(alpha, step)
            cost.trial_slope(step)
            cost.accept()
        else:
            cost.return_to(cost.y)
        return alpha


def _extrapolate(previous: _Trial, last: _Trial) -> tuple[float, bool]:
    """The next α, and whether it is the fitted curve's own minimum: here the zero of the slope's secant."""
    rise = last.slope - previous.slope
    if not rise > 0.0:
        return 10 * last.alpha, False
    alpha = last.alpha - last.slope * (last.alpha - previous.alpha) / rise
    least = 1.5 * last.alpha if previous.alpha else last.alpha
    return min(max(alpha, least), 10 * last.alpha), least <= alpha <= 10 * last.alpha


def _interpolate(low: _Trial, high: _Trial, noise: float, least_cut: float) -> tuple[float, bool]:
    """As `_extrapolate`, inside a bracket. Without a slope at `high`, the share kept is >= `least_cut`."""
    width = high.alpha - low.alpha
    mean_slope, least, most = (high.cost - low.cost) / width, 0.01, 0.999
    if math.isnan(high.slope):
        least, most = least_cut, 0.7
        share = 0.5 * low.slope / (low.slope - mean_slope) if mean_slope > low.slope else 0.5
    elif abs(high.cost - low.cost) <= 1e4 * noise:
        share = low.slope / (low.slope - high.slope)
    else:  # the cubic through both costs and slopes
        bend = low.slope + high.slope - 3 * mean_slope
        root = math.hypot(bend, math.sqrt(-low.slope) * math.sqrt(high.slope))
        share = 1.0 - (high.slope + root - bend) / (high.slope - low.slope + 2 * root)
    if math.isnan(share):
        share = 0.0
    return low.alpha + width * min(max(share, least), most), least <= share <= most
