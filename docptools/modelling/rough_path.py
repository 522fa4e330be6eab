"""A rough simulation of the whole horizon, for a guess."""

import itertools
from collections.abc import Callable

import numpy as np

from docpcore.plugin import Array

from .integrators import Node, Rate, adaptive_path

_TOLERANCE = 1e-5
_MOST_CALLS = 3000  # of the model: a guess may cost a fraction of a second, whatever the horizon
_RUNAWAY = 30.0  # growth over the second half of the horizon, beyond which the model is unstable and the path no guide


def rough_path(rate: Rate, settle: Rate, start: Node, duration: float) -> Callable[[Array], tuple[Array, Array]] | None:
    """(x, z) at an array of times, each with one more axis; or None if the simulation fails or runs away."""
    calls = itertools.count()

    def counted(x: Array, z: Array, t: float) -> Array:
        return rate(x, z, t) if next(calls) < _MOST_CALLS else np.full(x.size, np.nan)

    try:
        if (path := adaptive_path(counted, settle, start, duration, _TOLERANCE)) is None:
            return None
        x, z = path(path.ts).T, [start.z]
        with np.errstate(all="ignore"):
            for state, t in zip(x, path.ts, strict=True):
                z.append(settle(state, z[-1], t))
    except Exception:  # a later aid may yet supply data, and a solve reports a fault of the model
        return None
    early = np.abs(np.vstack([x[path.ts < duration / 2], path(duration / 2)])).max(axis=0)
    if ((np.abs(x).max(axis=0) > _RUNAWAY * early) & (early > 0)).any() or not np.isfinite(z).all():
        return None

    def at(times: Array) -> tuple[Array, Array]:
        algebraic = [np.interp(times, path.ts, column) for column in np.transpose(z[1:])]
        return path(times.ravel()).T.reshape(*times.shape, -1), np.moveaxis(
            np.reshape(algebraic, (-1, *times.shape)), 0, -1
        )

    return at
