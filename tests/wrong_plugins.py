"""Plugins with one fault each. `WRONG[kind][fault]` is the plugin, and words from the name of the check it fails."""

import copy
from types import SimpleNamespace

import numpy as np
from scipy.linalg import null_space

from docpcore import Status
from docpcore.plugin import Duals, Inertia, QPOutcome, QPStatus, Sparsity, StageMatrix, create


def plugin(maker, worker, **declared):
    return SimpleNamespace(**{maker: worker}, **declared)


def matrix(worker):
    return plugin("make_factorization", worker, reports_inertia=True)


class Dense:
    def __init__(self, system):
        self.system = system

    def factor(self):
        self.matrix = self.system.matrix().toarray()
        values = np.linalg.eigvalsh(self.matrix)
        if np.abs(values).min() < 1e-13:
            return self.singular()
        return Inertia.CORRECT if self.is_definite(values) else Inertia.WRONG

    def singular(self):
        return Inertia.SINGULAR

    def is_definite(self, values):
        return (values > 0).sum() == self.system.layout.n_variables

    def solve(self, rhs, out, accuracy=1e-10):
        out[:] = np.linalg.solve(self.matrix, rhs)


class SinglePrecision(Dense):
    def solve(self, rhs, out, accuracy=1e-10):
        out[:] = np.linalg.solve(self.matrix.astype(np.float32), rhs.astype(np.float32))


class TakesSmallForZero(Dense):
    def solve(self, rhs, out, accuracy=1e-10):
        super().solve(rhs * (np.abs(rhs).max() > accuracy), out)


class OverwritesRightSide(Dense):
    def solve(self, rhs, out, accuracy=1e-10):
        super().solve(rhs, out)
        rhs[:] = out


class Raises(Dense):
    def singular(self):
        raise np.linalg.LinAlgError


class IgnoresEqualities(Dense):
    def is_definite(self, values):
        layout, n = self.system.layout, self.system.layout.n_variables
        basis = null_space(self.matrix[n : n + layout.n_dynamics + layout.nx, :n])
        return np.linalg.eigvalsh(basis.T @ self.matrix[:n, :n] @ basis)[0] > 0


class AlwaysCorrect(Dense):
    def is_definite(self, values):
        return True


class NeverTells(Dense):
    def factor(self):
        super().factor()
        return Inertia.UNKNOWN


class SharesFactors(Dense):
    def factor(self):
        inertia = super().factor()
        SharesFactors.last = self.matrix
        return inertia

    def solve(self, rhs, out, accuracy=1e-10):
        out[:] = np.linalg.lstsq(np.resize(self.last, self.matrix.shape), rhs, rcond=None)[0]


def keeps_first(name):
    class Stale(Dense):
        def factor(self):
            data = getattr(self.system, name).data
            present = data.copy()
            data[:] = vars(self).setdefault("first", present)
            inertia = super().factor()
            data[:] = present
            return inertia

    return matrix(Stale)


def qp(before=None, after=None, **declared):
    """Mehrotra's method on a copy of the QP, with `before(copy, first copy)` and `after(outcome, step, duals)`."""

    def make(source, matrix):
        first = []

        def solve(step, duals, **settings):
            own = copy.copy(source)
            own.lower, own.upper = source.lower.copy(), source.upper.copy()
            first.append(copy.deepcopy(source))
            if before:
                before(own, first[0])
            outcome = (
                create("qp", "mehrotra").make_qp_method(own, create("matrix", "lqdocp")).solve(step, duals, **settings)
            )
            return (after and after(outcome, step, duals)) or outcome

        return SimpleNamespace(solve=solve)

    return plugin("make_qp_method", make, **declared)


def first_of(name):
    def before(own, first):
        old = getattr(first, name)
        if isinstance(old, StageMatrix):
            old = StageMatrix(old.horizon, old.sparsity, symmetric=old.symmetric, data=old.data)
        setattr(own, name, old)

    return qp(before)


def drop_final_rows(own, first):
    own.layout.final_constraints(own.lower)[:], own.layout.final_constraints(own.upper)[:] = -np.inf, np.inf


def flip_multipliers(outcome, step, duals):
    duals.rows[:] *= -1


def round_to_single(outcome, step, duals):
    step[:], duals.data[:] = step.astype(np.float32), duals.data.astype(np.float32)


def claim_solved(outcome, step, duals):
    return QPOutcome(QPStatus.SOLVED, outcome.iterations)


def stop_at_the_maximum(outcome, step, duals):
    step[1::2] = 0.1
    return claim_solved(outcome, step, duals)


def diff(after=None, *, on=None, **attributes):
    """Finite differences `on(model)`, with `after(point)` each evaluation, and some attributes replaced."""

    def make(model, *, second_order):
        honest = create("diff", "fd").make_evaluator(on(model) if on else model, second_order=second_order)
        worker = copy.copy(honest)
        for name in ("evaluate", "differentiate") if after else ():
            setattr(worker, name, lambda point, name=name: (getattr(honest, name)(point), after(point)))
        for name, replacement in attributes.items():
            setattr(worker, name, replacement(honest))
        return worker

    return plugin("make_evaluator", make)


NOTHING = SimpleNamespace(evaluate=lambda *_: np.zeros(1))


def zero(part):
    return diff(lambda point: part(point).fill(0.0))


def with_changes(**changes):
    def on(model):
        changed = copy.copy(model)
        vars(changed).update({name: change(model) for name, change in changes.items()})
        return changed

    return diff(on=on)


def hessian_of(arguments):
    return diff(hessian=lambda honest: lambda point, *given: honest.hessian(point, *arguments(point.layout, *given)))


def without_final_multipliers(layout, duals, cost_weight, out):
    fewer = Duals(layout)
    fewer.data[: -layout.nc_final] = duals.data[: -layout.nc_final]
    return fewer, cost_weight, out


def hessian(worker, *, second_order=True):
    return plugin("make_approximation", lambda program, *, convex: worker(program), second_order=second_order)


class Shifted:
    def __init__(self, program):
        self.program, self.matrix = program, program.new_hessian()

    def update(self, point, duals, *, restart):
        self.program.hessian(point, duals, self.matrix)
        blocks = self.matrix.blocks()
        for block in blocks:
            block += np.maximum(1e-6 - np.linalg.eigvalsh(block)[:, :1, None], 0) * np.eye(block.shape[1])
        self.matrix.set_blocks(*blocks)
        self.finish(point, duals, restart)

    def finish(self, point, duals, restart):
        pass


class Indefinite(Shifted):
    def finish(self, point, duals, restart):
        self.program.hessian(point, duals, self.matrix)


class NeverForgets(Shifted):
    calls = 0

    def finish(self, point, duals, restart):
        self.calls += 1
        self.matrix.data[:] *= 1 + 1 / self.calls


class ReplacesMatrix(Shifted):
    def finish(self, point, duals, restart):
        self.matrix = copy.copy(self.matrix)


class ClearsMultipliers(Shifted):
    def finish(self, point, duals, restart):
        duals.data[:] = 0.0


class DividesByTheStep(Shifted):
    def finish(self, point, duals, restart):
        with np.errstate(all="ignore"):
            self.matrix.data[:] /= 1.0 if restart else np.linalg.norm(point.y - self.last)
        self.last = point.y.copy()


class KeepsTheCallersArray(Shifted):
    def finish(self, point, duals, restart):
        self.matrix.data[:] *= 1.0 if restart else 1.0 + np.linalg.norm(point.y - self.last)
        self.last = point.y


def nlp(solve, **declared):
    """The barrier method, called by `solve(honest solve, run, program, memory between solves)`."""
    honest = create("nlp", "barrier")

    def make(program, point, pipeline):
        method, memory = honest.make_nlp_method(program, point, pipeline), {}
        return SimpleNamespace(solve=lambda run: solve(method.solve, run, program, memory))

    return plugin("make_nlp_method", make, **{"uses": honest.uses} | declared)


def boast(solve, run, program, memory):
    run.report()
    return Status.CONVERGED


def ignore_final_constraints(solve, run, program, memory):
    program.layout.final_constraints(program.upper)[:] = np.inf
    return solve(run)


def keep_first_limits(solve, run, program, memory):
    program.lower[:] = memory.setdefault("lower", program.lower.copy())
    return solve(run)


def ignore_guess(solve, run, program, memory):
    run.point.y[:] = program.model.guess
    program.differentiate(run.point)
    return solve(run)


def ignore_limit_on_iterations(solve, run, program, memory):
    run.max_iterations = 100
    return solve(run)


def swallow_exceptions(solve, run, program, memory):
    try:
        return solve(run)
    except ZeroDivisionError:
        return Status.STALLED


def call_failure_unbounded(solve, run, program, memory):
    return Status.CONVERGED if solve(run) is Status.CONVERGED else Status.UNBOUNDED


def peek_at_the_hessian(solve, run, program, memory):
    program.hessian(run.point, run.duals, program.new_hessian())
    return solve(run)


HONEST = {
    "matrix": matrix(Dense),
    "qp": qp(),
    "diff": diff(),
    "hessian": hessian(Shifted),
    "nlp": nlp(lambda solve, run, program, memory: solve(run)),
}
WRONG = {
    "matrix": {
        "single precision": (matrix(SinglePrecision), "many_right_sides"),
        "absolute accuracy": (matrix(TakesSmallForZero), "many_right_sides"),
        "overwrites the right side": (matrix(OverwritesRightSide), "many_right_sides"),
        "workers share factors": (matrix(SharesFactors), "many_right_sides"),
        "declares an inertia that it lacks": (matrix(NeverTells), "many_right_sides"),
        "raises if singular": (matrix(Raises), "singular"),
        "inertia ignores equalities": (matrix(IgnoresEqualities), "counts_equalities"),
        "inertia always correct": (matrix(AlwaysCorrect), "misjudges"),
        **{f"first {name}": (keeps_first(name), "new_values") for name in ("hessian", "dynamics", "jacobian")},
    },
    "qp": {
        **{f"first {name}": (first_of(name), "new_matrices") for name in ("hessian", "dynamics", "jacobian")},
        "first gradient": (first_of("gradient"), "new_data"),
        "drops final constraints": (qp(drop_final_rows), "each_kind"),
        "wrong sign": (qp(after=flip_multipliers), "planted"),
        "single precision": (qp(after=round_to_single), "planted"),
        "solves the infeasible": (qp(after=claim_solved), "infeasible"),
        "solves the unbounded": (qp(after=claim_solved), "unbounded"),
        "cannot correct the inertia": (qp(after=stop_at_the_maximum, corrects_inertia=True), "maximum"),
    },
    "diff": {
        "drops terminal constraints": (zero(lambda p: p.layout.final_constraints(p.rows)), "closed_forms"),
        "drops stage constraints": (zero(lambda p: p.layout.stage_constraints(p.rows)), "closed_forms"),
        "drops the terminal cost": (with_changes(terminal_cost=lambda m: NOTHING), "closed_forms"),
        "k stuck at 0": (with_changes(stage_data=lambda m: lambda a, b, k: m.stage_data(a, b, 0)), "closed_forms"),
        "first series row": (
            with_changes(series=lambda m: np.broadcast_to(m.series[0], m.series.shape)),
            "closed_forms",
        ),
        "first parameters": (with_changes(parameters=lambda m: m.parameters.copy()), "closed_forms"),
        "zero terminal Jacobian": (zero(lambda p: p.jacobian.final), "closed_forms"),
        "zero terminal gradient": (zero(lambda p: p.gradient[-p.layout.nx :]), "closed_forms"),
        "a tolerance that excuses all": (diff(tolerance=lambda _: 10.0), "closed_forms"),
        "Hessian without final constraints": (hessian_of(without_final_multipliers), "weighs"),
        "Hessian without the cost's weight": (hessian_of(lambda _, duals, weight, out: (duals, 1.0, out)), "weighs"),
        "wrong shape": (diff(dynamics_sparsity=lambda e: Sparsity(*[e.dynamics_sparsity.stage] * 2)), "shapes"),
        "hides NaN": (diff(lambda p: np.nan_to_num(p.values, copy=False)), "domain"),
        "idle rollout": (diff(rollout=lambda _: lambda *_: None), "rollout"),
    },
    "hessian": {
        "indefinite": (hessian(Indefinite), "stays_convex"),
        "never forgets": (hessian(NeverForgets), "stays_convex"),
        "replaces its matrix": (hessian(ReplacesMatrix), "stays_convex"),
        "changes its input": (hessian(ClearsMultipliers), "stays_convex"),
        "divides by a zero step": (hessian(DividesByTheStep), "stays_convex"),
        "keeps the caller's array": (hessian(KeepsTheCallersArray), "copies"),
        "undeclared second order": (hessian(Shifted, second_order=False), "declares"),
    },
    "nlp": {
        "boasts": (nlp(boast), "again_and_again"),
        "drops terminal constraints": (nlp(ignore_final_constraints), "each_kind"),
        "first limits": (nlp(keep_first_limits), "new_bounds"),
        "ignores the guess": (nlp(ignore_guess), "guess"),
        "does not stop": (nlp(ignore_limit_on_iterations), "when_told"),
        "swallows exceptions": (nlp(swallow_exceptions), "exception"),
        "wrong verdict": (nlp(call_failure_unbounded), "infeasible"),
        "undeclared second order": (nlp(peek_at_the_hessian, uses={"matrix": "lqdocp", "hessian": "bfgs"}), "declares"),
    },
}
