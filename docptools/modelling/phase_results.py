"""The result of a problem with phases, by phase."""

from dataclasses import dataclass, field

import numpy as np

from docpcore import Problem, ProblemError, Result
from docpcore.plugin import Array
from docpcore.tool import ResultTable, suggest

from .extension import inside, junctions, phase_numbers
from .time_axis import all_variables, require_result_of


@dataclass(frozen=True, eq=False)
class PhaseResult:
    """A phase's own states and controls, in its own order. `t` is None if the problem has no time.

    `first` is the stage of the joined problem at which the phase starts.
    """

    name: str
    first: int
    x: Array = field(repr=False)
    u: Array = field(repr=False)
    t: Array | None = field(repr=False)
    state_names: tuple[str, ...]
    control_names: tuple[str, ...]
    auxiliary: dict[str, Array] = field(repr=False)
    outputs: dict[str, Array] = field(repr=False)
    series: dict[str, Array] = field(repr=False)

    @property
    def duration(self) -> float | None:
        return None if self.t is None else float(self.t[-1] - self.t[0])

    def __getitem__(self, name: str) -> Array:
        """A state, a control, an output, a series or an auxiliary variable."""
        own = dict(zip(self.control_names + self.state_names, [*self.u.T, *self.x.T], strict=True))
        known = self.auxiliary | self.series | self.outputs | own
        if name not in known:
            raise ProblemError(f"Phase {self.name!r} has no trajectory {name!r}. {suggest(name, known)}")
        return known[name]


def by_phase(problem: Problem, result: Result) -> dict[str, PhaseResult]:
    """The part of `result` for each phase of a problem that came from `phases`, with or without further aids."""
    if not isinstance(problem, Problem) or not (phases := inside(problem).phases):
        raise ProblemError(f"{problem!r:.60} has no phases. Give a problem that came from docptools.phases.")
    require_result_of(problem, result)
    (x, u), table, parts = all_variables(problem, result), ResultTable(result), {}
    for phase in phases:
        own, stages = phase.problem, np.flatnonzero((phase_numbers(problem) == phase.number) & ~junctions(problem))
        nodes, nx, nu = np.append(stages, stages[-1] + 1), own.nx - own.auxiliary[0], own.nu - own.auxiliary[1]
        states, controls = x[nodes][:, phase.states], u[stages][:, phase.controls]
        added = own.state_names[nx:] + own.control_names[nu:]
        outputs = {}
        for key, function in own.functions.outputs.items():
            values = table[key]
            outputs[key] = values[stages if function.takes_u else nodes[nodes < len(values)]]
        series = {}
        for key, given in own.series.items():
            for name in {f"{key} (series)", f"{phase.name}.{key}"} & {*table} or {key} & {*table}:
                series[key] = table[name][stages[0] :][: len(given)]
        parts[phase.name] = PhaseResult(
            name=phase.name,
            first=int(stages[0]),
            x=states[:, :nx],
            u=controls[:, :nu],
            t=None if table.time is None else table.time[nodes],
            state_names=own.state_names[:nx],
            control_names=own.control_names[:nu],
            auxiliary=dict(zip(added, [*states.T[nx:], *controls.T[nu:]], strict=True)),
            outputs=outputs,
            series=series,
        )
    return parts
