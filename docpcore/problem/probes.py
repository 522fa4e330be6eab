"""Learn what a model function does from a few numeric calls, so that the answer holds for black boxes too."""

from collections.abc import Callable, Iterator

import numpy as np

from ..data.arrays import Array

# Of the samples around the guess, relative to its size: the first shows at once that a smooth function varies.
_SPREADS = (0.01, 1.0, 1.0, 1.0, 3.0, 3.0, 3.0, 10.0, 10.0, 10.0, 100.0, 100.0, 1e3, 1e3, 1e4, 1e4)
_HALVINGS = 60  # bring two points as near as floats can be


def points_around(guess: Array, lower: Array, upper: Array) -> Iterator[Array]:
    """The guess, and then seeded points ever farther from it, within the bounds."""
    yield guess
    random, centre = np.random.default_rng(0), np.clip(guess, lower, upper)
    for spread in _SPREADS:
        reach = spread * (1.0 + abs(centre))
        low, high = np.maximum(centre - reach, lower), np.minimum(centre + reach, upper)
        yield low + (high - low) * random.random(guess.size)


def truth_valued_entry(function: Callable[[Array], Array | None], points: Iterator[Array]) -> int | None:
    """An entry that is 0 or 1 at every point, and jumps from one to the other. None from `function` is no value."""
    seen: list[tuple[Array, Array]] = []
    binary = np.array(True)
    for point in points:
        if (value := function(point)) is not None:
            seen.append((point, value))
            binary = binary & ((value == 0) | (value == 1))
            if not binary.any():
                return None
    for entry in np.flatnonzero(binary).tolist():
        sides = {value[entry]: point for point, value in seen}
        if len(sides) == 2 and _jumps(function, entry, sides[0], sides[1]):
            return entry
    return None


def _jumps(function: Callable[[Array], Array | None], entry: int, at_zero: Array, at_one: Array) -> bool:
    """Bisection tells a step from a steep ramp, such as np.clip(1e3 * u, 0, 1)."""
    for _ in range(_HALVINGS):
        middle = 0.5 * (at_zero + at_one)
        if (value := function(middle)) is None or value[entry] not in (0, 1):
            return False
        at_zero, at_one = (at_zero, middle) if value[entry] else (middle, at_one)
    return True
