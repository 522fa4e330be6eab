"""Warn of a decision that acts only through steps: their slope is 0, so no driver sees its effect."""

from docpcore.plugin import Model
from docpcore.tool import warn_of_input
from docpnative.graph import LEAVES, is_step

from .diagnosis import quoted
from .sparsity import dependencies
from .stages import TracedModel, TracedStage


def warn_of_steps(model: Model, traced: TracedModel) -> None:
    problem, layout, (stage, final, _) = model.problem, model.layout, traced
    operations = {node[0] for own in (stage, final) for node in own.graph.nodes}
    if not any(is_step(operation) or operation in ("select", "copysign") for operation in operations):
        return
    # An aid's states, and constants, only carry a decision to the place where it acts.
    own_states = layout.nx - problem.auxiliary[0]
    carriers = [i for i in range(layout.nx) if i >= own_states or stage.dynamics[i] == stage.variables[i]]
    implicit = {constraint.name for constraint in problem.constraints if constraint.part_of_dynamics}
    dynamics = [node for i, node in enumerate(stage.dynamics) if i not in carriers]
    dynamics += [node for own in model.constraints if own.name in implicit for node in stage.constraints[own.rows]]
    parts = {
        "dynamics": (dynamics, []),
        "constraints": (stage.constraints, final.constraints),
        "cost": ([stage.cost], [final.cost]),
    }
    both = _Reach(stage), _Reach(final)
    names, can_move = [*problem.state_names, *problem.control_names], model.lower < model.upper
    decisions = [i for i in range(layout.nx) if can_move[i]]
    decisions += [
        layout.nx + i for i in range(layout.nu - problem.auxiliary[1]) if layout.controls(can_move)[:, i].any()
    ]
    for decision in decisions:
        smoothly, at_all = (_carried(1 << decision, stage, carriers, sets) for sets in (both[0].smooth, both[0].any))
        for part, outputs in parts.items():
            ends = [(reach, node) for reach, nodes in zip(both, outputs, strict=True) for node in nodes]
            ends = [(reach, node) for reach, node in ends if reach.any[node] & at_all]
            if ends and not any(reach.smooth[node] & smoothly for reach, node in ends):
                kind = "control" if decision >= layout.nx else "free initial state"
                lines = [
                    f"The {kind} {names[decision]!r} reaches the {part} only through a step, such as round, floor, "
                    "sign, a comparison or a table of steps. A step's slope is 0, so the solver cannot see that "
                    "effect, and may report success for a poor plan.",
                    *ends[0][0].line(ends[0][1], at_all),
                    "There are no integer variables. Let it vary continuously and round the plan afterwards, or write "
                    "a smooth form such as a steep tanh.",
                ]
                warn_of_input("\n".join(lines))
                break
            if ends and part == "dynamics":  # the solver can steer with it
                break


def _carried(variables: int, stage: TracedStage, carriers: list[int], sets: list[int]) -> int:
    """These variables, and the carriers that they reach in any number of stages."""
    while more := sum(1 << i for i in carriers if sets[stage.dynamics[i]] & variables) & ~variables:
        variables |= more
    return variables


class _Reach:
    """For each node, as bits: the variables in which it has a slope, and those on which it depends in any way."""

    def __init__(self, stage: TracedStage) -> None:
        self._graph = graph = stage.graph
        self.smooth = dependencies(graph, stage.variables, stage.outputs)
        self.any = self.smooth.copy()
        for index, (operation, *operands) in enumerate(graph.nodes):
            for operand in () if operation in LEAVES else operands:
                self.any[index] |= self.any[operand]

    def line(self, output: int, variables: int) -> list[str]:
        """Of the first step on the way from the variables to the output."""
        graph = self._graph
        steps = (i for i in graph.needed([output]) if is_step(graph.nodes[i][0]) and self.any[i] & variables)
        return quoted(next((graph.places[i] for i in steps if graph.places.get(i)), None))
