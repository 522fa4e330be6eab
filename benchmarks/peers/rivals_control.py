"""Control steps through Python beside acados and compiled FATROP, in the same noisy closed loop."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product
from time import perf_counter
from typing import Any

import acados_peer
import compiled_fatrop
import numpy as np
from acados_problem import AcadosProblem
from peer_solvers import Peer
from rivals import CONTENDERS, HOPELESS, OURS, chosen, present_peers
from stage_form import StageForm
from timing import print_row

from docp_plugins.nlp.external.muting import c_output_dropped
from docpcore import Problem, Result, make_problem, solve
from docpcore.plugin import Array, Model
from docptools import Controller

PROBLEMS: dict[str, Callable[[], Problem]] = {
    **{f"cart_pole, N = {n}": partial(make_problem, "cart_pole", form="mpc", horizon=n) for n in (20, 50)},
    "quadrotor, N = 60": partial(make_problem, "quadrotor"),
}
# The standard deviation of what is added to the state at each sample.
_NOISE = {"cart_pole": np.repeat([0.002, 0.02], 2), "quadrotor": np.repeat([0.0, 0.002], 6)}
_REAL_TIME, _CONVERGED, _FEEDBACK = "real-time", "converged", "feedback"
_MOST_EXCESS = 0.01  # of a closed-loop cost over that of converged control

Law = Callable[[Array], tuple[Array, bool]]  # from the state to the control, and whether the solver succeeded


@dataclass
class Entrant:
    """`start` prepares a run, and gives the control law. Each step's time is its least over the runs."""

    solver: str
    kind: str
    setting: str
    start: Callable[[], Law]
    shift: Callable[[], None] | None = None  # not timed: acados' shift, which is slow only in Python; our preparation
    own_time: Callable[[], float] | None = None  # of the last step, by the compiled code's own clock
    times: Any = math.inf
    own_times: Any = math.inf
    cost: float = math.nan
    violation: float = math.nan
    failures: int = 0

    @property
    def time(self) -> float:
        return float(np.median(self.times))

    def run(self, model: Model, noise: Array) -> None:
        """The plant, the cost and the limits are the problem's own. The first step, a cold solve, is not timed."""
        law, (x, _, data) = self.start(), model.arguments(model.guess, 0)
        times, own_times, violations, self.cost, self.failures = [], [], [], 0.0, 0
        for kick in noise:
            started = perf_counter()
            u, succeeded = law(x)
            times.append(perf_counter() - started)
            own_times.append(self.own_time() if self.own_time else math.nan)
            if self.shift:
                self.shift()
            self.failures += not succeeded
            self.cost += model.stage_cost.evaluate(x, u, data).item()
            violations.append(_violation(model, x, u))
            x = model.dynamics.evaluate(x, u, data) + kick
            if not np.isfinite(x).all():
                self.cost = math.inf
                return
        self.times, self.violation = np.minimum(self.times, times[1:]), max(violations)
        self.own_times = np.minimum(self.own_times, own_times[1:])


def _violation(model: Model, x: Array, u: Array) -> float:
    """Of the limits of stage 1, the first whose state is free."""
    layout, data = model.layout, model.arguments(model.guess, 1)[2]
    values = np.concatenate([x, u, *(block.function.evaluate(x, u, data) for block in model.constraints)])
    lower, upper = (
        np.append(layout.stages(side)[1], layout.stage_constraints(side)[1]) for side in (model.lower, model.upper)
    )
    return float(np.abs(values - np.clip(values, lower, upper)).max())


def _our_law(controller: Controller) -> Law:
    def law(x: Array) -> tuple[Array, bool]:
        u, _, fallback = controller.step(x)
        return u, not fallback

    controller.reset()
    return law


def _fatrop_law(peer: Peer, plan: Result) -> Law:
    def law(x: Array) -> tuple[Array, bool]:
        result = peer.solve(x0=x)
        return result.u[0], result.success

    peer.solve(guess=plan)
    return law


def _acados_law(peer: acados_peer.Acados, plan: Result) -> Law:
    solver = peer.solver

    def law(x: Array) -> tuple[Array, bool]:
        solver.set(0, "lbx", x)
        solver.set(0, "ubx", x)
        status = solver.solve()
        return solver.get(0, "u"), status == 0

    peer.start_at(plan.x, plan.u)
    return law


def _entrants(problem: Problem, peers: list[str]) -> Iterator[Entrant]:
    for kind in (_CONVERGED, _REAL_TIME, _FEEDBACK):
        controller = Controller(problem, real_time=kind != _CONVERGED)
        between = controller.prepare if kind == _FEEDBACK else None
        yield Entrant(OURS, kind, "default", partial(_our_law, controller), between, lambda c=controller: c._plan.time)
    form, plan = StageForm(Model(problem)), solve(problem)
    if "FATROP" in peers:
        peer = Peer(problem, "fatrop", warm_start=True, functions=compiled_fatrop.compiled_functions(form))
        yield Entrant("FATROP", _CONVERGED, "warm", partial(_fatrop_law, peer, plan))
    if "acados" in peers:
        stated, cython = AcadosProblem(form), acados_peer.has_cython()
        for kind, methods in ((_CONVERGED, acados_peer.WARM_METHODS), (_REAL_TIME, acados_peer.REAL_TIME_METHODS)):
            for name, blocks in product(methods, acados_peer.condensed_horizons(problem.horizon)):
                acados = acados_peer.Acados(stated, methods[name], blocks, cython=cython)
                setting = f"{name}, {blocks} blocks, {'Cython' if cython else 'ctypes'}"
                yield Entrant(
                    "acados",
                    kind,
                    setting,
                    partial(_acados_law, acados, plan),
                    acados.shift,
                    partial(acados.solver.get_stats, "time_tot"),
                )


def race(problem: Problem, peers: list[str], steps: int, rounds: int) -> list[Entrant]:
    """The best entrant of each solver and kind, with docpcore's converged controller first."""
    model = Model(problem)
    noise = _NOISE[problem.name] * np.random.default_rng(0).normal(size=(steps, problem.nx))
    with c_output_dropped(), np.errstate(all="ignore"):
        entrants = list(_entrants(problem, peers))
        for entrant in entrants:
            entrant.run(model, noise)

        def leaders(count: int) -> Iterator[Entrant]:
            for key in dict.fromkeys((entrant.solver, entrant.kind) for entrant in entrants):
                field = [entrant for entrant in entrants if (entrant.solver, entrant.kind) == key]
                yield from sorted(field, key=lambda entrant: (not _is_sound(entrant, entrants[0]), entrant.time))[
                    :count
                ]

        entrants = list(leaders(CONTENDERS))
        sound = [entrant for entrant in entrants if entrant.solver != OURS and _is_sound(entrant, entrants[0])]
        hopeful = [
            entrant
            for entrant in entrants
            if entrant.solver == OURS or all(entrant.time < HOPELESS * e.time for e in sound if e.kind == entrant.kind)
        ]
        for _, entrant in product(range(rounds), hopeful):
            entrant.run(model, noise)
    return list(leaders(1))


def _is_sound(entrant: Entrant, converged: Entrant) -> bool:
    return not entrant.failures and entrant.cost - converged.cost <= _MOST_EXCESS * abs(converged.cost)


def run(only: Sequence[str], rounds: int, steps: int = 100) -> None:
    if not (peers := present_peers()):
        return
    columns = [
        "median µs",
        "worst µs",
        "median µs in compiled code",
        "closed-loop cost",
        "over converged",
        "violation",
        "failed steps",
        "setting",
    ]
    print_row(["problem", "step", "solver", *columns], header=True)
    ratios: dict[str, dict[str, str]] = {_FEEDBACK: {}, _REAL_TIME: {}, _CONVERGED: {}}
    for label, problem in chosen(PROBLEMS, only):
        converged, *_ = best = race(problem, peers, steps, rounds)
        for kind, row in ratios.items():
            ours, *others = field = [entrant for entrant in best if entrant.kind == kind]
            for e in field:
                figures = [
                    f"{1e6 * e.time:.0f}",
                    f"{1e6 * np.max(e.times):.0f}",
                    f"{1e6 * np.median(e.own_times):.0f}",
                    f"{e.cost:.4f}",
                ]
                figures += [f"{e.cost / converged.cost - 1:+.2%}", f"{e.violation:.0e}", e.failures]
                print_row([label, kind, e.solver + ("" if _is_sound(e, converged) else " ‡"), *figures, e.setting])
            rivals = [e for e in others if _is_sound(e, converged)] or others
            mark = "" if all(_is_sound(e, converged) for e in (ours, *rivals)) else " ‡"
            row[label] = f"{min(e.time for e in rivals) / ours.time:.2f}{mark}" if rivals else "no peer"
    print(f"\n‡ a step failed, or the cost is over {_MOST_EXCESS:.0%} above that of converged control.\n")
    print_row([f"times faster than the better of {' and '.join(peers)}", *ratios[_CONVERGED]], header=True)
    for kind in (_REAL_TIME, _CONVERGED):
        print_row([f"{kind} step", *ratios[kind].values()])
