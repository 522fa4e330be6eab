"""Algebraic states z, which 0 = g(x, u, z) fixes at each time: the algebraic part of a model of index 1."""

import functools
import inspect
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from docpcore import ProblemError
from docpcore.plugin import Array
from docpcore.tool import check_order, numbers

from .extension import entries

EQUATIONS = "algebraic"  # the name of their constraint
_STEP = 1e-3  # of each algebraic state, to see which equations read it
_SETTLED = 1e-9  # an equation is met if this share of z would change it by more than it is off


class Algebraic(NamedTuple):
    """The equations 0 = fun(x, u, z) or fun(x, u, z, p), with a guess for each entry of z, its bounds and its name."""

    fun: Callable[..., Any]
    guess: Any
    lower: Any = -np.inf
    upper: Any = np.inf
    names: Sequence[str] | None = None


def checked(given: Any) -> Algebraic:
    """With flat arrays and a list of names."""
    if not isinstance(given, Algebraic):
        raise ProblemError(f"algebraic must be Algebraic(fun, guess), not {given!r:.80}.")
    guess = np.atleast_1d(numbers("the guess of the algebraic states", given.guess))
    if guess.ndim != 1 or not guess.size:
        raise ProblemError(f"The guess of the algebraic states must be a flat list, not of shape {guess.shape}.")
    names = [f"z[{i}]" for i in range(guess.size)] if given.names is None else given.names
    names = [names] if isinstance(names, str) else list(names)
    if not all(isinstance(name, str) for name in names) or not len(names) == len(set(names)) == guess.size:
        raise ProblemError(f"The algebraic states need {guess.size} different names, as many as the guess has entries.")
    lower = entries("the lower bound of the algebraic states", given.lower, guess.size, -np.inf)
    upper = entries("the upper bound of the algebraic states", given.upper, guess.size, np.inf)
    check_order("algebraic", lower[None], upper[None], names)
    return Algebraic(given.fun, np.clip(guess, lower, upper), lower, upper, names)


def reading_z(name: str, function: Any, data_keys: Sequence[str]) -> Callable[..., Any]:
    """A function of (x, u, z) or (x, u, z, p), as one of (x, u, p) that finds z in p."""
    count = _input_count(function) if callable(function) else None
    if count not in (3, 4):
        raise ProblemError(f"With algebraic states, {name} must be a function of (x, u, z) or (x, u, z, p).")
    if count == 3:
        return functools.partial(_without_data, function)
    if hasattr(function, "n_in"):
        return functools.partial(_with_column, function, data_keys)
    return functools.partial(_with_data, function)


def _input_count(function: Any) -> int:
    if hasattr(function, "n_in"):  # a casadi.Function
        return int(function.n_in())
    positional = (inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD)
    own = inspect.signature(function).parameters.values()
    count = sum(entry.default is entry.empty for entry in own if entry.kind in positional)
    return max(count, 3) if any(entry.kind is entry.VAR_POSITIONAL for entry in own) else count


def _without_data(function: Any, x: Any, u: Any, p: Any) -> Any:
    return function(x, u, p.z)


def _with_data(function: Any, x: Any, u: Any, p: Any) -> Any:
    return function(x, u, p.z, p)


def _with_column(function: Any, keys: Sequence[str], x: Any, u: Any, p: Any) -> Any:
    import casadi

    return function(x, u, p.z, casadi.vertcat(*(casadi.vec(p[key].T) for key in keys)))


def require_index_one(equations: Callable[[Array], Array], z: Array, names: Sequence[str]) -> None:
    """Refuse equations that cannot be paired off with the algebraic states that they read."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import maximum_bipartite_matching

    here = equations(z)
    reads = np.array([equations(z + step) != here for step in np.diag(_STEP * (np.abs(z) + _STEP))]).T
    if (unpaired := np.flatnonzero(maximum_bipartite_matching(csr_array(reads)) < 0)).size:
        raise ProblemError(
            f"The algebraic equations do not fix {names[unpaired[0]]}, so the model's index is above 1. "
            "Differentiate an equation on the states alone by time, until the algebraic states appear in it."
        )


def solved(equations: Callable[[Array], Array], z: Array, guess: Array) -> Array:
    """The root near z, or NaN. The user's `guess` tells the size of an entry that passes through 0."""
    from scipy.optimize import approx_fprime, root

    if not np.isfinite(z).all():
        return z
    # MINPACK's steps and differences are in proportion to the unknowns, so these start at 1.
    size = np.maximum(np.abs(z), np.where(guess, np.abs(guess), 1.0))

    def scaled(w: Array) -> Array:
        return equations(z + (w - 1) * size)

    found = root(scaled, np.ones(z.size), method="hybr", tol=1e-12)
    # It also reports a failure where rounding stops it.
    if found.success or (np.abs(found.fun) <= _SETTLED * np.abs(approx_fprime(found.x, scaled)).sum(axis=-1)).all():
        return z + (found.x - 1) * size
    return np.full(z.size, np.nan)
