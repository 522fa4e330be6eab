"""Periodic problems: the end is tied to the start."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from docpcore import Constraint, Problem, ProblemError

from .extension import Extension, chosen_indices, entries


def periodic(problem: Problem, states: Iterable[str | int] | str | int | None = None, *, offset: Any = 0.0) -> Problem:
    """Require x_N = x_0 + offset for the chosen states, by default all of the user's own.

    Where x0 is None, the optimiser chooses the start too. An auxiliary state may be chosen by its name.
    The requirement is the terminal constraint "periodic".
    """
    extension, names = Extension(problem), problem.state_names
    chosen = chosen_indices("state", names, range(problem.nx - problem.auxiliary[0]) if states is None else states)
    shift = entries("offset", offset, len(chosen))
    for i in chosen:
        if problem.x0[i] is not None and problem.x_final[i] is not None:
            raise ProblemError(
                f"x0 and x_final both fix {names[i]}, so there is nothing to tie. Make one of them None there, "
                "or leave it out of `states`."
            )
    guess = extension.states[2][0, chosen]
    start = extension.add_states([f"initial {names[i]}" for i in chosen], guess, -np.inf, np.inf, guess)
    # Copied at stage 0 and then kept. A free constant would need an equality row, for which every stage has room.
    extension.dynamics.append(lambda x, u, p: np.where(p.k == 0, x[chosen], x[start]))
    extension.terminal_constraints.append(Constraint(lambda x: x[chosen] - x[start], shift, shift, name="periodic"))
    return extension.build()
