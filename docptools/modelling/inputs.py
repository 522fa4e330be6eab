"""Controls with a memory: rates of change, and delays."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from docpcore import Constraint, Problem, ProblemError
from docpcore.tool import numbers, per_stage, require_room_for_stages, whole_number

from .extension import Extension, control_indices, entries, extended

Controls = Iterable[str | int] | str | int | None
_ARRIVING = "arriving control "  # in p, before the control's index


def arriving(u: Any, p: Any) -> Any:
    """The controls as they reach the plant: the delayed ones are read from `p`."""
    late = {int(key.removeprefix(_ARRIVING)): value for key, value in vars(p).items() if key.startswith(_ARRIVING)}
    if late:
        u = u.copy()
        for i, value in late.items():
            u[i] = value
    return u


def with_rate(
    problem: Problem,
    *,
    lower: Any = -np.inf,
    upper: Any = np.inf,
    weight: Any = 0.0,
    previous: Any = None,
    controls: Controls = None,
) -> Problem:
    """Limit each change Δu = uᵏ − uᵏ⁻¹ of the chosen controls, and add weight · Δu² to the stage cost.

    `previous` is the control before stage 0; None leaves the first control free to jump.
    The limits are the constraint "rate".
    """
    extension, chosen = Extension(problem), control_indices(problem, controls)
    count = len(chosen)
    lower, upper = entries("lower", lower, count, -np.inf), entries("upper", upper, count, np.inf)
    weights = entries("weight", weight, count)
    limited = np.isfinite(lower).any() or np.isfinite(upper).any()
    if (weights < 0).any() or not (limited or weights.any()):
        raise ProblemError("with_rate needs `lower`, `upper` or a `weight` above 0.")
    before = None if previous is None else entries("previous", previous, count)
    guess = extension.controls[2][:, chosen]
    last = extension.add_states(
        [f"previous {problem.control_names[i]}" for i in chosen],
        [None] * count if before is None else before,
        -np.inf,
        np.inf,
        np.vstack([guess[0] if before is None else before, guess]),
    )
    extension.dynamics.append(lambda x, u, p: u[chosen])
    extension.carried += range(last.start, last.stop)
    if weights.any():
        extension.stage_costs.append(lambda x, u, p: np.sum(weights * (u[chosen] - x[last]) ** 2))
    if limited:
        extension.constraints.append(Constraint(lambda x, u: u[chosen] - x[last], lower, upper, name="rate"))
    return extension.build()


def with_delay(problem: Problem, steps: int, *, pending: Any = 0.0, controls: Controls = None) -> Problem:
    """Let the chosen controls reach the dynamics `steps` stages late. Costs and constraints see them at once.

    `pending` is what was sent before stage 0: one row of the chosen controls, or `steps` rows, oldest first.
    """
    extension, chosen = Extension(problem), control_indices(problem, controls)
    steps, count = whole_number("steps", steps, 1), len(chosen)
    remedy = "Each step of a delay adds a state for each control: give fewer `steps`, on longer stages."
    require_room_for_stages(problem.horizon, problem.nx + steps * count, problem.nu, remedy=remedy)
    sent = np.vstack(
        [per_stage("pending", numbers("pending", pending), steps, count), extension.controls[2][:, chosen]]
    )
    guess = np.hstack([sent[age : age + problem.horizon + 1] for age in range(steps)])
    names = [f"{problem.control_names[i]} sent {age} ago" for age in range(steps, 0, -1) for i in chosen]
    for i in chosen:
        if f"{problem.control_names[i]} sent 1 ago" in problem.state_names:
            raise ProblemError(f"{problem.control_names[i]} has a delay already. Give it one, of their sum.")
    queue, dynamics = extension.add_states(names, guess[0], -np.inf, np.inf, guess), extension.dynamics[0]

    def delayed(x: Any, u: Any, p: Any) -> Any:
        following = dynamics(x, arriving(u, extension.data(x, p)), p)[:own]
        # What other aids have added, such as the previous control, follows the controls as they are sent.
        others = dynamics(x, u, p)[own:] if problem.auxiliary[0] else x[:0]
        return np.concatenate([following, others, x[queue][count:], u[chosen]])

    own = problem.nx - problem.auxiliary[0]
    extension.data = lambda x, p: extended(p, **{f"{_ARRIVING}{i}": x[queue][j] for j, i in enumerate(chosen)})
    extension.dynamics = [delayed]
    return extension.build()
