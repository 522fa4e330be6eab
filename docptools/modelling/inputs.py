"""Controls with a memory: rates of change, and delays."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from docpcore import Constraint, Problem, ProblemError
from docpcore.plugin import Array, Indices
from docpcore.tool import check_order, limit, numbers, per_stage, require_room_for_stages, whole_number

from .extension import Extension, control_indices, entries, extended, junctions

Controls = Iterable[str | int] | str | int | None
ARRIVING = "arriving control "  # in p, before the control's index


def arriving(u: Any, p: Any) -> Any:
    """The controls as they reach the plant: the delayed ones are read from `p`."""
    late = {int(key.removeprefix(ARRIVING)): value for key, value in vars(p).items() if key.startswith(ARRIVING)}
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
    control_horizon: int | None = None,
    blocks: Iterable[int] | int | None = None,
) -> Problem:
    """Limit each change Δu = uᵏ − uᵏ⁻¹ of the chosen controls, and add weight · Δu² to the stage cost.

    `lower`, `upper` and `weight` are each a number, one for each control, or a row of them for each stage.
    `previous` is the control before stage 0; None leaves the first control free to jump.
    The controls change only in the first `control_horizon` stages, and only at the start of one of the `blocks`:
    a list of their lengths, of which the last goes on to the end, or one length for all.
    The limits are the constraint "rate", and the stages with no change are "held".
    """
    extension, chosen = Extension(problem), control_indices(problem, controls)
    count, horizon = len(chosen), problem.horizon
    lower = _by_stage("lower", limit("lower", lower, -np.inf), horizon, count)
    upper = _by_stage("upper", limit("upper", upper, np.inf), horizon, count)
    weights = _by_stage("weight", numbers("weight", weight), horizon, count)
    limited, held = np.isfinite(lower).any() or np.isfinite(upper).any(), _held_stages(horizon, control_horizon, blocks)
    if (weights < 0).any():
        raise ProblemError("with_rate: a `weight` cannot be below 0.")
    if not (limited or weights.any()) and control_horizon is None and blocks is None:
        raise ProblemError("with_rate needs `lower`, `upper`, a `weight` above 0, a `control_horizon` or `blocks`.")
    sides = [np.broadcast_to(side, (horizon, count)) for side in (lower, upper)]
    check_order("with_rate", sides[0], sides[1], [f"the change of {problem.control_names[i]}" for i in chosen])
    for k in held[((sides[0] > 0) | (sides[1] < 0))[held].any(axis=1)]:
        raise ProblemError(f"with_rate holds the controls at stage {k}, where `lower` or `upper` demands a change.")
    if (idle := junctions(problem)[:, None]).any():
        lower, upper, weights = np.where(idle, -np.inf, lower), np.where(idle, np.inf, upper), weights * ~idle
        held = held[~idle[held, 0]]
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

    def change(x: Any, u: Any) -> Any:
        return u[chosen] - x[last]

    if weights.ndim == 2:
        key = extension.add_series("rate weight", weights)
        extension.stage_costs.append(lambda x, u, p: np.sum(p[key] * change(x, u) ** 2))
    elif weights.any():
        extension.stage_costs.append(lambda x, u, p: np.sum(weights * change(x, u) ** 2))
    if limited:
        extension.constraints.append(Constraint(change, lower, upper, name="rate"))
    if held.size:
        extension.constraints.append(Constraint(change, 0, 0, stages=held.tolist(), name="held"))
    return extension.build()


def _by_stage(name: str, value: Array, horizon: int, count: int) -> Array:
    """A row for each stage if they were given, and otherwise one row, which suits any horizon."""
    table = per_stage(name, value, horizon, count)
    return table[0] if value.shape in ((), (count,)) else table


def _held_stages(horizon: int, control_horizon: Any, blocks: Any) -> Indices:
    moves = np.arange(horizon)
    if isinstance(blocks, Iterable):
        lengths = [whole_number("each of blocks", length, 1) for length in blocks]
        if not 0 < sum(lengths) <= horizon:
            raise ProblemError(f"blocks must cover 1 to {horizon} stages, the horizon; these cover {sum(lengths)}.")
        moves = np.cumsum([0, *lengths[:-1]])
    elif blocks is not None:
        moves = moves[:: whole_number("blocks", blocks, 1)]
    if control_horizon is not None:
        moves = moves[moves < whole_number("control_horizon", control_horizon, 1)]
    return np.setdiff1d(np.arange(horizon), moves)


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
    extension.data = lambda x, p: extended(p, **{f"{ARRIVING}{i}": x[queue][j] for j, i in enumerate(chosen)})
    extension.dynamics = [delayed]
    return extension.build()
