"""Constant unknowns, optimised with the controls: each is a state that never changes and starts free."""

from typing import Any, NamedTuple

import numpy as np

from docpcore import Problem, ProblemError
from docpcore.tool import check_order, numbers

from .extension import Extension, entries, extended


class Unknown(NamedTuple):
    """A number or a 1-D array to be found, with its guess and its bounds."""

    guess: Any
    lower: Any = -np.inf
    upper: Any = np.inf


def with_constants(problem: Problem, /, **unknowns: Unknown | float) -> Problem:
    """Optimise what the model reads as `p.name`. A parameter of that name is replaced.

    The value found is in `result.auxiliary[name]`, or `[f"{name}[i]"]`, once for each stage.
    """
    extension, places = Extension(problem), {}
    for name, given in unknowns.items():
        if name in problem.series or name == "k":
            raise ProblemError(
                f"{name!r} changes from stage to stage, so it cannot be a constant. Choose another name."
            )
        unknown = given if isinstance(given, Unknown) else Unknown(given)
        guess = numbers(f"the guess of {name}", unknown.guess)
        if guess.ndim > 1:
            raise ProblemError(f"{name} must be a number or a 1-D array, not of shape {guess.shape}.")
        names = [f"{name}[{i}]" for i in range(guess.size)] if guess.ndim else [name]
        lower = entries(f"the lower bound of {name}", unknown.lower, guess.size, -np.inf)
        upper = entries(f"the upper bound of {name}", unknown.upper, guess.size, np.inf)
        check_order(name, lower[None], upper[None], names)
        place = extension.add_states(names, [None] * guess.size, lower, upper, guess)
        places[name] = place if guess.ndim else place.start
        extension.parameters.pop(name, None)
    extension.dynamics.append(lambda x, u, p: x[problem.nx :])
    extension.data = lambda x, p: extended(p, **{name: x[place] for name, place in places.items()})
    return extension.build()
