"""Pipelines on a small constrained problem with a closed-form solution."""

import numpy as np

from docpcore import ConfigurationError, Constraint, Problem, Solver, list_plugins

KINDS = ("nlp", "qp", "matrix", "hessian")
PLUGINS = {kind: {plugin["name"]: plugin for plugin in list_plugins()[kind]} for kind in KINDS}
# Reach x = 3 in three steps of sinh(u). The first is held to 0.5 by a constraint, and the second to 1 by a bound.
PROBLEM = Problem(
    horizon=3,
    x0=[0.0],
    x_final=[3.0],
    nu=1,
    dynamics=lambda x, u: x + np.sinh(u),
    stage_cost=lambda x, u: np.sinh(u[0]) ** 2,
    u_bounds=(-1, [2, np.arcsinh(1), 2]),
    constraints=[Constraint(lambda x, u: x[0] + np.sinh(u[0]), upper=0.5, stages=[0])],
)
COST = 0.5**2 + 1 + 1.5**2


def is_valid(choices):
    """Written from the manual, not from the plugins' own declarations."""
    nlp = choices.get("nlp", "powell" if "qp" in choices else "barrier")
    if nlp in ("powell", "schittkowski"):
        return not ("matrix" in choices and choices.get("qp") in ("osqp", "qpsolvers"))
    if nlp in ("ipopt", "nlpsol"):
        return choices.keys() <= {"nlp", "hessian"} and choices.get("hessian", "exact") == "exact"
    return "qp" not in choices if nlp == "barrier" else choices == {"nlp": "penalty"}


def fault(choices):
    try:
        result = Solver(PROBLEM, **choices).solve()
    except ConfigurationError as error:
        explained = "would be ignored" in str(error) or "cannot be used here: " in str(error)
        return None if explained and not is_valid(choices) else f"{choices} was refused: {error}"
    if not is_valid(choices):
        return f"{choices} was accepted"
    return None if result.success and abs(result.cost - COST) < 1e-6 else f"{choices}: {result.message}"
