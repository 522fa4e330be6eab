"""Random guesses round a given one. They are smooth along the horizon: noise at each stage would average out."""

from collections.abc import Iterator

import numpy as np

from docpcore.plugin import Array, Indices, Model

_KNOTS = (2, 8)  # the fewest and the most points through which a random curve runs
_NEAREST = 0.1  # the least share of `spread` that a start uses: some search near the guess, and some far from it
_FACTOR = 10.0  # by which a positive constant with no upper bound, such as a duration, is made larger or smaller


def random_starts(
    model: Model, centre: Array, solved: Array, spread: float, random: np.random.Generator
) -> Iterator[Array]:
    """Vectors like y, without end. `solved` is where a solve from `centre` ended, and shows each variable's size."""
    layout, problem = model.layout, model.problem
    lower, upper = model.lower[: centre.size], model.upper[: centre.size]
    sizes = np.resize(_sizes(model, centre, solved), centre.size)
    widths = np.where(np.isfinite(upper - lower), upper - lower, 2 * sizes)
    constants = _constants(model, centre)
    own = np.r_[: problem.nx - problem.auxiliary[0], problem.nx : layout.nz - problem.auxiliary[1]]
    while True:
        reach, curves = spread * _NEAREST ** random.random(), np.zeros((layout.horizon + 1, layout.nz))
        # Half of the starts keep the guess of the states, which the solver may replace by a simulation.
        for i in own if random.random() < 0.5 else own[own >= layout.nx]:
            knots = random.uniform(-1, 1, random.integers(*_KNOTS, endpoint=True))
            curves[:, i] = np.interp(np.linspace(0, len(knots) - 1, len(curves)), np.arange(len(knots)), knots)
        y = centre + reach * widths * curves.ravel()[: centre.size]
        for i in np.union1d(constants, np.flatnonzero(lower[: layout.nx] < upper[: layout.nx])):
            value = _drawn(centre[i], lower[i], upper[i], sizes[i], spread, random)
            x = layout.states(y)
            x[:, i] = value if i in constants else x[:, i] + (value - x[0, i]) * (i in own)
        model.project(y)
        yield y


def _drawn(guess: float, lower: float, upper: float, size: float, spread: float, random: np.random.Generator) -> float:
    """A constant, or a free initial state."""
    if lower >= 0 and guess > 0 and upper > _FACTOR * guess:
        return guess * _FACTOR ** (spread * random.uniform(-1, 1))
    reach = spread * (upper - lower if np.isfinite(upper - lower) else 2 * size)
    return random.uniform(max(lower, guess - reach), min(upper, guess + reach))


def _sizes(model: Model, centre: Array, solved: Array) -> Array:
    """Of each state and control: the user's scale, or else the most that it reached, or else 1."""
    layout, problem = model.layout, model.problem
    reached = np.fmax(np.abs(centre), np.where(np.isfinite(solved), np.abs(solved), 0.0))
    sizes = np.append(layout.states(reached).max(axis=0), layout.controls(reached).max(axis=0))
    sizes[sizes < np.sqrt(np.finfo(float).eps) * min(sizes.max(), 1.0) + np.finfo(float).tiny] = 1.0
    for first, scales in ((0, problem.x_scale), (layout.nx, problem.u_scale)):
        for i, scale in enumerate(scales or (), first):
            sizes[i] = scale or sizes[i]
    return sizes


def _constants(model: Model, centre: Array) -> Indices:
    """The states that start free, and that the dynamics hand on unchanged at points on and beside the guess."""
    layout = model.layout
    constant = (model.lower < model.upper)[: layout.nx]
    beside = centre + _NEAREST * (1 + np.abs(centre)) * np.cos(np.arange(centre.size))
    model.project(beside)
    for y in (centre, beside):
        x, u, p = model.arguments(y, layout.horizon // 2)
        try:
            with np.errstate(all="ignore"):
                constant &= model.dynamics.evaluate(x, u, p) == x
        except Exception:  # a black box is free to fail at a point that the user did not ask for
            continue
    return np.flatnonzero(constant)
