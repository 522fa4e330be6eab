"""Join problems that follow one another in time into one."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from itertools import pairwise
from typing import Any

import numpy as np

from docpcore import Constraint, Problem, ProblemError
from docpcore.plugin import Model
from docpcore.tool import CheckedConstraint

from .additions import additions
from .extension import PHASE, Inside, Term, as_constraint
from .phase_stages import Phase, PhaseStages, free_duration, placed
from .phase_variables import Jump, PhaseVariables


def phases(
    problems: Mapping[str, Problem] | Sequence[Problem], *, jumps: Sequence[Jump] | Jump = None, name: str | None = None
) -> Problem:
    """One problem in which these follow one another, and whose cost is the sum of theirs. `by_phase` splits its result.

    A state is handed on to the state of the same name in the next phase, whose x0 must be None there. Or a jump, a
    function of (x) or (x, p), gives all of the next phase's states from the last of this one. `jumps` has one, or
    None, for each junction; a single function serves all. Each junction takes a stage of the joined problem.
    """
    named = _named(problems)
    states, own_states = _columns(named, "state")
    controls, own_controls = _columns(named, "control")
    parts, first = [], 0
    for number, (key, problem) in enumerate(named.items()):
        x = np.array([states.index(column) for column in _names(key, problem, "state")], np.int64)
        u = np.array([controls.index(column) for column in problem.control_names], np.int64)
        parts.append(Phase(key, number, problem, first, x, u))
        first += problem.horizon + 1
    stages = PhaseStages(parts)
    variables = PhaseVariables(stages, states, controls)
    links = {
        before: variables.link(before, after, jump)
        for (before, after), jump in zip(pairwise(parts), _jumps(jumps, len(parts) - 1), strict=True)
    }
    variables.fill_idle_states()
    models = {phase: Model(phase.problem) for phase in parts}
    constraints, terminal_constraints = _constraints(stages, models)
    ends = {phase: stages.lift(phase, phase.problem.functions.terminal_cost) for phase in parts}
    final_cost = ends.pop(parts[-1])
    dynamics = stages.by_stage({phase: _step(stages, phase) for phase in parts}, links)
    quadrature = stages.quadrature if any(phase.continuous for phase in parts) else None
    stated = {key for own in named.values() for key in (*own.parameters, *own.series)}
    targets = variables.ends_of_phases()
    added = additions(named.values(), {*stages.parameters, *stages.series} - stated, targets)
    vars(dynamics).update(inside=Inside(stages.data, quadrature, stages.phases), amend_changes=added)
    costs = {phase: stages.lift(phase, phase.problem.functions.stage_cost) for phase in parts}
    outputs = _outputs(stages, models)
    known = {*stages.parameters, *stages.series, *outputs}
    return Problem(
        **variables.arguments(),
        horizon=stages.horizon,
        dynamics=dynamics,
        stage_cost=stages.by_stage(costs, ends),
        terminal_cost=as_constraint(final_cost, True),
        constraints=constraints + targets,
        terminal_constraints=terminal_constraints,
        parameters=stages.parameters,
        series=stages.series,
        outputs=outputs,
        references={
            key: followed
            for phase in parts
            for key, followed in phase.problem.references.items()
            if isinstance(followed, str) and followed.partition("[")[0] in known
        },
        time=stages.time if stages.timed else None,
        auxiliary=(len(states) - own_states, len(controls) - own_controls),
        carried=sorted({int(phase.states[i]) for phase in parts for i in phase.problem.carried}),
        name=name,
    )


def _named(problems: Any) -> dict[str, Problem]:
    given = list(problems.values()) if isinstance(problems, Mapping) else problems
    if not isinstance(given, Sequence) or not given or not all(isinstance(entry, Problem) for entry in given):
        raise ProblemError(f"phases needs a dict of names and Problems, or a list of Problems; got {problems!r:.80}.")
    if any(PHASE in problem.series for problem in given):
        raise ProblemError("A phase cannot have phases itself. Give all of them to one call.")
    names = list(problems) if isinstance(problems, Mapping) else [p.name or f"phase {i}" for i, p in enumerate(given)]
    if not all(isinstance(name, str) for name in names):
        raise ProblemError(f"The names of the phases must be strings, not {names!r:.80}.")
    return {f"{name} {i}" if names.count(name) > 1 else name: given[i] for i, name in enumerate(names)}


def _jumps(given: Any, count: int) -> Sequence[Jump]:
    jumps = [given] * count if given is None or callable(given) else given
    if not isinstance(jumps, Sequence) or len(jumps) != count:
        raise ProblemError(
            f"jumps must be a function, or a list with a function or None for each of {count} junction(s)."
        )
    return jumps


def _names(phase: str, problem: Problem, kind: str) -> list[str]:
    """A free duration is a constant of its own through all the phases, as the time of a later one depends on it."""
    if kind == "control":
        return list(problem.control_names)
    free = free_duration(problem)
    return [f"{phase}.duration" if i == free else name for i, name in enumerate(problem.state_names)]


def _columns(problems: Mapping[str, Problem], kind: str) -> tuple[list[str], int]:
    """The names of all phases' states or controls, the user's own first; and how many those are."""
    own, added = [], []
    for key, problem in problems.items():
        names = _names(key, problem, kind)
        count = len(names) - problem.auxiliary[kind == "control"]
        own += names[:count]
        added += names[count:]
    return list(dict.fromkeys(own + added)), len(set(own))


def _step(stages: PhaseStages, phase: Phase) -> Term:
    dynamics = stages.lift(phase, phase.problem.functions.dynamics)
    moving = np.flatnonzero(np.arange(phase.problem.nx) != free_duration(phase.problem))
    return lambda x, u, p: placed(x, phase.states[moving], dynamics(x, u, p)[moving])


def _padded(term: Term, missing: int, filler: float) -> Term:
    return (lambda x, u, p: np.concatenate([term(x, u, p), np.full(missing, filler)])) if missing else term


def _constraints(stages: PhaseStages, models: Mapping[Phase, Model]) -> tuple[list[Constraint], list[Constraint]]:
    """Those of one name and kind share their rows. An earlier phase's terminal ones hold at its junction."""
    groups: dict[tuple[str, bool, bool, bool], dict[Phase, tuple[CheckedConstraint, int]]] = {}
    terminal = []
    for phase, model in models.items():
        problem = phase.problem
        sizes = {(block.name, block.terminal): block.size for block in model.constraints + model.final_constraints}
        for given, own in zip(
            problem.constraints + problem.terminal_constraints, problem.functions.constraints, strict=True
        ):
            if not own.stages.size or not (np.isfinite(own.lower).any() or np.isfinite(own.upper).any()):
                continue
            if own.final and phase is stages.phases[-1]:
                function = as_constraint(stages.lift(phase, own.function), True)
                terminal.append(Constraint(function, own.lower, own.upper, name=own.name))
            else:
                key = own.name, not own.function.takes_u, given.part_of_dynamics, own.final
                groups.setdefault(key, {})[phase] = own, sizes[own.name, own.final]
    joined = []
    for (name, state_only, part_of_dynamics, _), members in groups.items():
        width = max(size for _, size in members.values())
        limits, terms = np.tile(np.reshape([-np.inf, np.inf], (2, 1, 1)), (1, stages.horizon + 1, width)), {}
        for phase, (own, size) in members.items():
            limits[:, phase.nodes, :size] = own.limits(size, phase.problem.horizon)
            terms[phase] = _padded(stages.lift(phase, own.function), width - size, 0.0)
        held = np.concatenate([phase.first + own.stages for phase, (own, _) in members.items()])
        function, (lower, upper) = as_constraint(stages.joined(terms, np.zeros(width)), state_only), limits[:, held]
        joined.append(
            Constraint(function, lower, upper, held.tolist(), name, state_only, part_of_dynamics=part_of_dynamics)
        )
    return joined, terminal


def _outputs(stages: PhaseStages, models: Mapping[Phase, Model]) -> dict[str, Callable[..., Any]]:
    """Each is NaN in a phase that lacks it, and one that reads the controls is NaN at a junction."""
    outputs = {}
    for key in dict.fromkeys(key for phase in models for key in phase.problem.outputs):
        functions = {phase: own[key] for phase in models if key in (own := phase.problem.functions.outputs)}
        sizes = dict.fromkeys(functions, 1)
        for phase, function in functions.items():
            with (
                suppress(ArithmeticError, ValueError),
                np.errstate(all="ignore"),
            ):  # as the guess may be out of its domain
                sizes[phase] = function.evaluate(*models[phase].arguments(models[phase].guess, 0)).size
        width = max(sizes.values())
        terms = {phase: _padded(stages.lift(phase, f), width - sizes[phase], np.nan) for phase, f in functions.items()}
        of_x = {phase: term for phase, term in terms.items() if not functions[phase].takes_u}
        term = stages.by_stage(terms, of_x, np.full(width, np.nan))
        outputs[key] = as_constraint(term, len(of_x) == len(terms))
    return outputs
