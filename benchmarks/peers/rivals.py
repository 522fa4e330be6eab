"""Cold solves beside acados and compiled FATROP, each at its best setting for the problem."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import chain
from time import perf_counter
from typing import Any

import acados_peer
import compiled_fatrop
import numpy as np
from acados_problem import AcadosProblem
from audit import Audit, audit
from matplotlib.figure import Figure
from peer_solvers import Peer
from races import COLLECTION
from scipy.linalg import expm
from stage_form import StageForm
from timing import PEER_SETTINGS, geometric_mean, print_row, same_cost

from docp_plugins.nlp.external.muting import c_output_dropped
from docpcore import Problem, Solver, make_problem
from docpcore.plugin import Model

OURS = "docpcore"
CONTENDERS = 3  # settings of a peer that stay in the race after its first solves
HOPELESS = 3  # times the best time of a peer: a setting that slow is not timed again
_LONG = 0.2  # seconds: a solve in which cold caches do not show
_SAME_MINIMUM = 1e-5  # relative difference in cost


def present_peers() -> list[str]:
    """Says why the others are skipped."""
    reasons = {"acados": acados_peer.absence(), "FATROP": compiled_fatrop.absence()}
    for name in filter(reasons.get, reasons):
        print(f"{name} is skipped: {reasons[name]}.\n")
    return [name for name, reason in reasons.items() if not reason]


def chosen(makers: dict[str, Callable[[], Problem]], only: Sequence[str]) -> Iterator[tuple[str, Problem]]:
    return ((label, make()) for label, make in makers.items() if not only or any(part in label for part in only))


def linear_mpc(states: int, controls: int = 4, horizon: int = 40) -> Problem:
    """Unit masses and springs between two walls, with bounded forces on a few masses and bounded displacements."""
    masses, step = states // 2, 0.5
    stiffness = 2 * np.eye(masses) - np.eye(masses, k=1) - np.eye(masses, k=-1)
    rates = np.zeros((states + controls, states + controls))
    rates[:masses, masses:states], rates[masses:states, :masses] = np.eye(masses), -stiffness
    rates[masses + np.linspace(0, masses - 1, controls).round().astype(int), states + np.arange(controls)] = 1.0
    held = expm(step * rates)[:states]
    limit = np.repeat([4.0, np.inf], masses)
    return Problem(
        name="linear_mpc",
        horizon=horizon,
        x0=np.append(np.random.default_rng(0).uniform(-2.0, 2.0, masses), np.zeros(masses)),
        nu=controls,
        dynamics=lambda x, u, p: p.A @ x + p.B @ u,
        stage_cost=lambda x, u: x @ x + u @ u,
        terminal_cost=lambda x: x @ x,
        x_bounds=(-limit, limit),
        u_bounds=(-0.5, 0.5),
        parameters={"A": held[:, :states], "B": held[:, states:]},
    )


PROBLEMS: dict[str, Callable[[], Problem]] = {
    **{label: partial(make_problem, name, **arguments) for label, (name, arguments) in COLLECTION.items()},
    **{f"linear MPC, {states} states": partial(linear_mpc, states) for states in (8, 24, 60)},
}


@dataclass
class Entrant:
    """One solver at one setting. Its time is infinite unless it claims success and its answer passes the audit."""

    solver: str
    setting: str
    solve: Callable[[], Any]
    time: float = math.inf
    iterations: int = 0
    verdict: Audit = Audit(math.nan, math.inf)  # noqa: RUF009

    def run(self, model: Model) -> None:
        results = []
        for _ in range(2):  # the first fills the CPU's caches
            started = perf_counter()
            result = self.solve()
            time = perf_counter() - started if self.solver == OURS else result.time
            if not result.success:
                return
            results.append((time, result))
            if time > _LONG:
                break
        time, result = min(results, key=lambda pair: pair[0])
        if time < self.time and (verdict := audit(model, result.x, result.u)).passed:
            self.time, self.iterations, self.verdict = time, result.iterations, verdict


def _entrants(problem: Problem, peers: list[str]) -> Iterator[Entrant]:
    """Each has run once."""
    form = StageForm(Model(problem))

    def entered(solver: str, setting: str, solve: Callable[[], Any]) -> Entrant:
        entrant = Entrant(solver, setting, solve)
        entrant.run(form.model)
        return entrant

    yield entered(OURS, "default", Solver(problem).solve)
    if "FATROP" in peers:
        functions = compiled_fatrop.compiled_functions(form)
        for options in PEER_SETTINGS["fatrop"]:
            peer = Peer(problem, "fatrop", options=options, functions=functions)
            yield entered("FATROP", f"mu_init {options['mu_init']:g}", peer.solve)
    if "acados" in peers:
        stated = AcadosProblem(form)
        methods = acados_peer.LINEAR_QUADRATIC_METHODS if stated.is_linear_quadratic else acados_peer.METHODS
        for name, options in methods.items():
            for blocks in acados_peer.condensed_horizons(problem.horizon):
                entrant = entered(
                    "acados", f"{name}, {blocks} blocks", acados_peer.Acados(stated, options, blocks).solve
                )
                yield entrant
                if entrant.time == math.inf:  # condensing speeds a method up, but does not mend it
                    break


def race(problem: Problem, peers: list[str], rounds: int) -> dict[str, Entrant]:
    """Each solver's best entrant. They take turns, so that a noisy spell hits all."""
    model = Model(problem)
    with c_output_dropped():  # acados prints why it fails
        entrants = list(_entrants(problem, peers))
        hopeless = HOPELESS * min(entrant.time for entrant in entrants if entrant.solver != OURS)
        fields = {name: [entrant for entrant in entrants if entrant.solver == name] for name in (OURS, *peers)}
        fields = {name: sorted(field, key=lambda entrant: entrant.time)[:CONTENDERS] for name, field in fields.items()}
        for _ in range(rounds):
            for entrant in chain(*fields.values()):
                if entrant.solver == OURS or entrant.time < hopeless:
                    entrant.run(model)
    return {name: min(field, key=lambda entrant: entrant.time) for name, field in fields.items()}


def _cell(entrant: Entrant, least_cost: float) -> str:
    if entrant.time == math.inf:
        return "failed"
    mark = "" if same_cost(entrant.verdict.cost, least_cost, _SAME_MINIMUM) else " †"
    return f"{1e3 * entrant.time:.3g} ({entrant.iterations}){mark}"


def run(only: Sequence[str], rounds: int, picture: str | None = None) -> None:
    if not (peers := present_peers()):
        return
    columns = [f"{name}: ms (iterations)" for name in (OURS, *peers)]
    print_row(["problem", *columns, "times faster", "cost", "worst violation", "the peers' settings"], header=True)
    ratios = {}
    for label, problem in chosen(PROBLEMS, only):
        best = race(problem, peers, rounds)
        verdicts = [entrant.verdict for entrant in best.values() if entrant.time < math.inf]
        cost = min((verdict.cost for verdict in verdicts), default=math.nan)
        violation = max((verdict.violation for verdict in verdicts), default=math.nan)
        if (rival := min(best[name].time for name in peers)) < math.inf:
            ratios[label] = rival / best[OURS].time
        settings = "; ".join(best[name].setting for name in peers if best[name].time < math.inf)
        ratio = f"{ratios[label]:.2f}" if label in ratios else "no peer"
        cells = (_cell(entrant, cost) for entrant in best.values())
        print_row([label, *cells, ratio, f"{cost:.8g}", f"{violation:.0e}", settings])
    print("\n† a higher local minimum than another solver's.\n")
    if ratios:
        worst = min(ratios, key=ratios.get)
        print_row([f"against the better of {' and '.join(peers)}", "times faster"], header=True)
        print_row([f"geometric mean of {len(ratios)} problems", f"{geometric_mean(ratios.values()):.2f}"])
        print_row([f"the worst problem: {worst}", f"{ratios[worst]:.2f}"])
    if picture:
        _draw(ratios, " and ".join(peers), picture)


def _draw(ratios: dict[str, float], peers: str, path: str) -> None:
    figure = Figure(figsize=(7.5, 4.6), layout="constrained")
    axes, order = figure.subplots(), sorted(ratios, key=ratios.get)
    colours = ["tab:blue" if ratios[label] >= 1 else "tab:red" for label in order]
    bars = axes.barh(order, [ratios[label] - 1 for label in order], left=1, color=colours)
    axes.bar_label(bars, [f"{ratios[label]:.2g}×" for label in order], padding=3)
    axes.axvline(1, color="black", linewidth=0.8)
    axes.set(xscale="log", xlim=(min(0.7, *ratios.values()) / 1.4, 1.4 * max(ratios.values())))
    axes.set_xticks([1, 2, 5, 10], ["1", "2", "5", "10"])
    axes.minorticks_off()
    axes.set_xlabel(f"times faster than the better of {peers}")
    axes.margins(y=0.02)
    axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(path, dpi=100)
