"""IPOPT and FATROP on a docpcore Problem, set up through casadi.nlpsol as their own users would.

The problem is one SX expression with its data as constants, the Hessian is exact, bounds are bounds, and
FATROP is told the stages. No Python runs during a solve, and docpcore neither scales nor judges it.
"""

from dataclasses import dataclass
from time import perf_counter
from typing import Any, Literal

import casadi

from docp_plugins.nlp.external.casadi_problem import stage_structure, transcribe
from docp_plugins.nlp.external.rows import Rows
from docpcore import Problem
from docpcore.plugin import Array, Duals, Model

_WARM_PUSHES = ("bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac", "mult_bound_push")


@dataclass(frozen=True)
class PeerResult:
    x: Array
    u: Array
    cost: float
    success: bool  # the solver's own word
    iterations: int
    time: float  # wall time of the call to the solver
    evaluation_time: float  # the part of it spent in the problem's functions and derivatives


def peer_options(solver: str, tolerance: float, *, warm: bool) -> dict[str, Any]:
    """The options that took the fewest iterations over the problem collection, and in cart-pole MPC."""
    options: dict[str, Any]
    if solver == "fatrop":
        options = {"print_level": 0, "tolerance": tolerance, "max_iter": 1000, "mu_init": 0.1}
        return options | ({"mu_init": 1e-6, "bound_push": 1e-6, "bound_frac": 1e-6} if warm else {})
    options = {"print_level": 0, "sb": "yes", "option_file_name": "", "tol": tolerance}
    options |= {"mu_strategy": "adaptive"}
    if warm:
        options |= {"warm_start_init_point": "yes", "mu_init": 1e-9}
        options |= {f"warm_start_{name}": 1e-9 for name in _WARM_PUSHES}
    return options


class Peer:
    """With `warm_start`, a solve that is given no guess starts from the last solution, shifted by a stage.

    `options` replace the solver's own options in `peer_options`. `cse` merges common subexpressions in the
    derivatives, which shortens their evaluation and lengthens the set-up. `functions` gives the problem and its
    derivatives in another form than one SX expression.
    """

    def __init__(
        self,
        problem: Problem,
        solver: Literal["ipopt", "fatrop"],
        tolerance: float = 1e-8,
        warm_start: bool = False,
        options: dict[str, Any] | None = None,
        cse: bool = True,
        functions: tuple[dict[str, Any], dict[str, Any]] | None = None,
    ) -> None:
        if solver not in ("ipopt", "fatrop"):
            raise ValueError(f"solver must be 'ipopt' or 'fatrop', not {solver!r}.")
        casadi.has_nlpsol(solver)  # loading the library is no part of the set-up
        self._model = model = Model(problem)
        self._rows = rows = Rows(model)
        self._warm_start = warm_start
        self._last: dict[str, Array] = {}

        started = perf_counter()
        nlp, cache = functions or (transcribe(model, rows, casadi.DM(model.parameters), casadi.DM(model.series.T)), {})
        common: dict[str, Any] = {"print_time": False, "record_time": not functions, "cache": cache}
        common |= {"show_eval_warnings": False, "calc_lam_p": False}
        common |= {"common_options": {"final_options": {"cse": cse}}}
        common |= stage_structure(model, rows) if solver == "fatrop" else {"no_nlp_grad": True}

        def build(*, warm: bool, **more: Any) -> Any:
            own = peer_options(solver, tolerance, warm=warm) | (options or {})
            return casadi.nlpsol("peer", solver, nlp, common | more | {solver: own})

        self._cold = cold = build(warm=False)
        if warm_start:  # the first solve has nothing to start from, and would suffer from these options
            self._warm = build(warm=True, cache={name: cold.get_function(name) for name in cold.get_function()})
        self.setup_time = perf_counter() - started

    def solve(self, x0: Any = None, guess: Any = None) -> PeerResult:
        """`guess` is a dict or an object with `x`, `u` or both; what it lacks is the problem's own guess."""
        model, layout = self._model, self._model.layout
        model.set_data(x0=x0)
        warm = self._warm_start and bool(self._last) and guess is None
        start = self._shifted(self._last) if warm else {"x0": self._first_point(guess)}
        model.project(start["x0"])
        n, (lower, upper) = layout.n_variables, self._rows.limits()
        limits = {"lbx": model.lower[:n], "ubx": model.upper[:n], "lbg": lower, "ubg": upper}
        arguments = {name: casadi.DM(value) for name, value in (start | limits).items()}
        solver = self._warm if warm else self._cold

        started = perf_counter()
        solution = solver.call(arguments)
        time = perf_counter() - started

        stats, values = solver.stats(), {name: value.full().ravel() for name, value in solution.items()}
        self._last = values if stats["success"] else {}
        return PeerResult(
            x=layout.states(values["x"]).copy(),
            u=layout.controls(values["x"]).copy(),
            cost=float(values["f"][0]),
            success=bool(stats["success"]),
            iterations=int(stats["iter_count"]),
            time=time,
            evaluation_time=sum(value for name, value in stats.items() if name.startswith("t_wall_nlp_")),
        )

    def _first_point(self, guess: Any) -> Array:
        y, layout = self._model.guess.copy(), self._model.layout
        for name, target in (("x", layout.states(y)), ("u", layout.controls(y))):
            value = guess.get(name) if isinstance(guess, dict) else getattr(guess, name, None)
            if value is not None:
                target[...] = value
        return y

    def _shifted(self, last: dict[str, Array]) -> dict[str, Array]:
        """Each stage takes the values of the next, and the last keeps its own. FATROP reads only `x0`."""
        layout, y = self._model.layout, last["x"].copy()
        duals = Duals(layout)
        self._rows.set_multipliers(duals, last["lam_g"])
        duals.bounds[:] = last["lam_x"]
        tables = [view(vector) for vector in (y, duals.bounds) for view in (layout.states, layout.controls)]
        for table in (*tables, duals.costates, layout.stage_constraints(duals.rows)):
            table[:-1] = table[1:]
        return {"x0": y, "lam_x0": duals.bounds, "lam_g0": self._rows.multipliers(duals)}
