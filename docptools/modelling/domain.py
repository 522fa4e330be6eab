"""Where a differential equation breaks down beyond the bounds of its states.

An implicit method evaluates the equation between the grid's times, where the state bounds do not hold. Past a pole,
such as that of S / (K + S) at S = −K, its equations have false roots, and an optimiser is drawn to them. To hold every
bound there would be too strict, since a fast decay to a bound overshoots it within the step. So a state is limited
there only if the equation is singular beyond its bound.
"""

from collections.abc import Callable

import numpy as np

from docpcore.plugin import Array

_DISTANCES = np.append(0.0, np.geomspace(1e-12, 2.0, 42))  # beyond a bound, in the state's size; each twice the last
_ZOOMS, _PARTS = 5, 9  # a suspect interval is cut in so many parts, so many times
_POLE = 100.0  # the change over a part has then grown at least this much; at a smooth place it has fallen 200 times
# A limit keeps this share of the state's size from the singularity, so that the bound can be softened or moved;
# but at most this share of the way to the bound, so that a step can overshoot it.
_CLEARANCE, _MOST_OF_GAP = 1e-3, 0.9


def inner_point(guess: Array, lower: Array, upper: Array) -> Array:
    """A point near the guess and off the bounds, at which no factor of the model vanishes by chance."""
    guess = np.clip(guess, lower, upper)
    reach = np.minimum(np.where(guess, np.abs(guess), 1.0), upper - lower)
    step = reach * np.random.default_rng(0).uniform(0.05, 0.2, guess.size)
    return np.where(guess + step <= upper, guess + step, guess - step)


def find_domain(rate: Callable[[Array], Array], x: Array, lower: Array, upper: Array) -> tuple[Array, Array]:
    """Limits between each bound and the first singularity beyond it; infinite where there is none near."""
    limits = np.full(x.size, -np.inf), np.full(x.size, np.inf)
    for side, bounds, sign in zip(limits, (lower, upper), (-1.0, 1.0), strict=True):
        for i in np.flatnonzero(np.isfinite(bounds)):
            size = max(abs(x[i]), abs(bounds[i]))
            points = np.tile(x, (_DISTANCES.size, 1))
            points[:, i] = bounds[i] + sign * size * _DISTANCES
            if (edge := _last_sound_point(rate, points)) is not None:
                side[i] = edge[i] - sign * min(_CLEARANCE * size, _MOST_OF_GAP * abs(edge[i] - bounds[i]))
    return limits


def _last_sound_point(rate: Callable[[Array], Array], points: Array) -> Array | None:
    values = np.array([rate(point) for point in points])
    sound = int(np.append(np.isfinite(values).all(axis=1), False).argmin())
    changes = np.abs(np.diff(values[:sound], axis=0))
    slopes = changes / np.diff(_DISTANCES[:sound])[:, None]
    # A pole shows as a slope that is clearly steeper than those two intervals before and after it.
    around = np.pad(slopes, ((2, 2), (0, 0)))
    peaks = (slopes >= np.maximum(around[1:-3], around[3:-1])) & (slopes > 2 * np.maximum(around[:-4], around[4:]))
    for j, entry in np.argwhere(peaks & (changes > 1e-9 * np.abs(values[: len(changes)]))):
        first, last = points[max(j - 1, 0)], points[min(j + 2, sound - 1)]
        for _ in range(_ZOOMS):
            parts = np.linspace(first, last, _PARTS + 1)
            with np.errstate(invalid="ignore"):
                steps = np.nan_to_num(np.abs(np.diff([rate(part)[entry] for part in parts])), nan=np.inf)
            k = int(steps.argmax())
            first, last = parts[max(k - 1, 0)], parts[min(k + 2, _PARTS)]
        if steps.max() > _POLE * changes[j, entry]:
            return first
    return None if sound == len(points) else points[max(sound - 1, 0)]
