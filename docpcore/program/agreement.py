"""Compare a diff back end's values with the model's plain functions, since the KKT check has only its word.

A few stages are enough to show a dropped constraint or cost, or a wrong `p`, at a price that ignores the horizon.
"""

import numpy as np

from ..data.arrays import Array
from ..data.errors import PluginError
from ..data.point import Point
from ..problem.model import Model
from .evaluator import Evaluator

_SPREAD = 1e-2  # of the probe around the guess, where functions often vanish
_SHARE = 1e-4  # of a value's size: far above rounding in another order of operations
_ROUNDING = 1e-8  # of the terms' size, for a value that cancels; a back end with a looser tolerance gets that
_JITTER = 1e-12  # a value that so small a relative change of the probe changes is decided by rounding


def require_agreement(model: Model, evaluator: Evaluator, name: str) -> None:
    """Raise PluginError if the values differ. A function that fails at the probe, or is noisy there, is not judged."""
    layout, rounding = model.layout, max(_ROUNDING, evaluator.tolerance)
    firsts = (int(block.holds.argmax()) for block in model.constraints)
    stages = sorted({0, layout.horizon // 2, layout.horizon - 1, layout.horizon, *firsts})
    guess, probe = (Point(layout, evaluator.dynamics_sparsity, evaluator.constraint_sparsity) for _ in range(2))
    guess.y[:] = probe.y[:] = model.guess
    random = np.random.default_rng(0)
    for k in stages:
        place = slice(k * layout.nz, min((k + 1) * layout.nz, layout.n_variables))
        z, reach = probe.y[place], _SPREAD * (1.0 + np.abs(probe.y[place]))
        low, high = np.maximum(z - reach, model.lower[place]), np.minimum(z + reach, model.upper[place])
        z[:] = low + (high - low) * random.uniform(0.1, 0.9, z.size)
    try:
        with np.errstate(all="ignore"):
            evaluator.evaluate(guess)
            evaluator.evaluate(probe)
            pairs = _pairs(model, guess, probe, stages, rounding)
            wrong = [key for key, (found, plain, slack) in pairs.items() if _differ(found, plain, slack)]
            if not wrong:
                return
            again = _pairs(model, guess, probe, stages, rounding)
            probe.y[:] *= 1.0 + _JITTER
            beside = _pairs(model, guess, probe, stages, rounding)
    except Exception:  # the user did not ask for this point; a fault that matters comes again in the solve
        return
    for key in wrong:
        found, plain, slack = pairs[key]
        if np.array_equal(plain, again[key][1], equal_nan=True) and not _differ(plain, beside[key][1], slack):
            raise PluginError(
                f"diff {name!r} disagrees with the model near the guess: for {key} it gives {found}, but a plain "
                f"call gives {plain}. Choose another back end, such as diff='fd', or test this one with "
                "docpcore.testing.DiffBackendChecks."
            )


def _differ(found: Array, plain: Array, slack: float) -> bool:
    """False for a value that is not finite, which no solve takes for success."""
    return bool((np.abs(found - plain) > _SHARE * np.maximum(np.abs(found), np.abs(plain)) + slack).any())


def _pairs(
    model: Model, guess: Point, probe: Point, stages: list[int], rounding: float
) -> dict[str, tuple[Array, Array, float]]:
    """By name: the back end's value, the plain one, and what rounding may add to their difference."""
    layout, pairs = model.layout, {}
    costs = np.zeros((2, len(stages)))
    for i, k in enumerate(stages):
        arguments, final = model.arguments(probe.y, k), k == layout.horizon
        slack = rounding * (1.0 + float(np.abs(probe.y[k * layout.nz : (k + 1) * layout.nz + layout.nx]).max()))
        cost = model.terminal_cost if final else model.stage_cost
        costs[:, i] = [cost.evaluate(*model.arguments(point.y, k), 1)[0] for point in (guess, probe)]
        if not final:
            found = probe.defects[k * layout.nx : (k + 1) * layout.nx] + probe.x[k + 1]
            pairs[f"the dynamics at stage {k}"] = found, model.dynamics.evaluate(*arguments, layout.nx), slack
        rows = probe.constraints[k * layout.nc :]
        for block in model.final_constraints if final else model.constraints:
            if block.holds[k]:
                plain = block.function.evaluate(*arguments, block.size)
                pairs[f"{block.function.name} at stage {k}"] = rows[block.rows], plain, slack
    # The two points differ at these stages alone, so the others' costs cancel.
    slack = rounding * (abs(guess.cost) + abs(probe.cost) + np.abs(costs).sum()) + _SHARE * np.ptp(costs, axis=0).sum()
    pairs["the cost's change"] = np.array([probe.cost - guess.cost]), np.diff(costs.sum(axis=1)), slack
    return pairs
