"""Record one model function as nodes of a graph, or say why it cannot be.

The function is tried as it is; then with stand-ins for NumPy's constructors and `math`, and along both
ways of each branch; then, if it called CasADi, on CasADi's symbols. A trace counts only once it has
matched plain numeric calls.
"""

import copy
import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from docpcore.plugin import Indices, Model, ModelFunction
from docpnative.graph import Graph

from . import diagnosis
from .arrays import plain, symbolic, tape_of
from .checking import check_trace
from .interchange import record_with_casadi
from .scalar import Tape
from .stand_ins import with_stand_ins
from .symbol import Symbol

_MAX_WAYS, _MAX_BRANCH_DEPTH, _MAX_BRANCHED_NODES = 512, 64, 400_000
_TOO_MANY_BRANCHES = (
    "It branches on varying values too often, or loops until a condition on them holds. Write np.where, "
    "np.maximum or np.minimum for a branch, and give a loop a fixed number of rounds."
)

Inputs = list[list[int]]  # the leaves for x, u, the parameters, the series' row and k


def record(
    model: Model, function: ModelFunction, stages: Indices, graph: Graph, leaves: Callable[[Graph], Inputs]
) -> list[int]:
    """The nodes in `graph` of a function that is called at `stages`."""
    attempts: list[Callable[[Model, ModelFunction, Tape, Inputs], list[int]]] = [_straight, _branching]
    failures = []
    for attempt in attempts:
        tape = Tape(Graph(), Symbol)
        tape.on_nested_call = _record_nested
        inputs = leaves(tape.graph)
        try:
            with np.errstate(all="ignore"):
                outputs = attempt(model, function, tape, inputs)
        except Exception as error:
            if diagnosis.is_users_own(error, tape):
                raise
            failures.append(diagnosis.explain(function, error, tape))
            if attempt is _branching and "casadi" in sys.modules and diagnosis.came_from_casadi(error):
                attempts += [_casadi_columns, _casadi_scalars]
            continue
        _refuse_comparison(function, tape.graph, outputs)
        mismatch = check_trace(model, function, stages, tape.graph, inputs, outputs)
        if mismatch is None:
            return graph.replay(tape.graph, outputs)
        failures.append(diagnosis.trace_error(function, diagnosis.definition(function), mismatch))
    with np.errstate(all="ignore"):  # a function that fails on numbers too raises its own exception here
        function.evaluate(*model.arguments(model.guess, int(stages[0])))
    raise failures[:3][-1]


def _straight(model: Model, function: ModelFunction, tape: Tape, inputs: Inputs) -> list[int]:
    tape.on_branch = lambda: tape.refuse(_TOO_MANY_BRANCHES)
    outputs = _call(model, function, tape, inputs)
    if tape.refusal is not None:  # something caught it, and went on by a way that numbers would not take
        raise tape.refusal
    return outputs


def _branching(model: Model, function: ModelFunction, tape: Tape, inputs: Inputs) -> list[int]:
    """Call the function once for each way through its branches, and join the results with selects."""
    function = copy.copy(function)
    function.function = with_stand_ins(function.function)
    graph, ways = tape.graph, 0

    def count_way() -> None:
        nonlocal ways
        ways += 1
        if ways >= _MAX_WAYS or len(tape.decisions) >= _MAX_BRANCH_DEPTH or len(graph.nodes) > _MAX_BRANCHED_NODES:
            tape.refuse(_TOO_MANY_BRANCHES)

    def explore(settled: list[tuple[int, bool]]) -> list[int]:
        tape.decisions = dict(settled)
        outputs = _call(model, function, tape, inputs)
        if tape.refusal is not None:
            raise tape.refusal
        taken = list(tape.decisions.items())
        for depth in reversed(range(len(settled), len(taken))):
            condition = taken[depth][0]
            others = explore([*taken[:depth], (condition, False)])
            if len(others) != len(outputs):
                tape.refuse("Its branches return different numbers of values. Return the same number from each.")
            outputs = [graph.apply("select", condition, *pair) for pair in zip(outputs, others, strict=True)]
        return outputs

    tape.on_branch = count_way
    return explore([])


def _casadi_columns(model: Model, function: ModelFunction, tape: Tape, inputs: Inputs) -> list[int]:
    return record_with_casadi(function, tape, *_arguments(model, tape, inputs), columns=True)


def _casadi_scalars(model: Model, function: ModelFunction, tape: Tape, inputs: Inputs) -> list[int]:
    return record_with_casadi(function, tape, *_arguments(model, tape, inputs), columns=False)


def _record_nested(function: ModelFunction, x: Any, u: Any, p: Any) -> Any:
    """A model function's flat value on symbols, within the trace of another."""
    tape = tape_of(x)
    earlier_refusal, adapted = tape.refusal, copy.copy(function)
    adapted.function = with_stand_ins(function.function)
    try:
        nodes = _nodes(tape, adapted(x.copy(), u.copy(), p))
    except Exception as error:
        if not ("casadi" in sys.modules and diagnosis.came_from_casadi(error)):
            raise
        tape.refusal = earlier_refusal
        try:
            nodes = record_with_casadi(function, tape, x, u, p, columns=True)
        except Exception:
            nodes = record_with_casadi(function, tape, x, u, p, columns=False)
    _refuse_comparison(function, tape.graph, nodes)
    return symbolic([Symbol(tape, node) for node in nodes])


def _refuse_comparison(function: ModelFunction, graph: Graph, outputs: list[int]) -> None:
    """The graph also shows a comparison that numeric calls never see change, such as an equality."""
    if function.is_constraint and any(graph.is_condition(node) and graph.value(node) is None for node in outputs):
        raise function.comparison_error()


def _call(model: Model, function: ModelFunction, tape: Tape, inputs: Inputs) -> list[int]:
    return _nodes(tape, function(*_arguments(model, tape, inputs)))


def _arguments(model: Model, tape: Tape, inputs: Inputs) -> tuple[Any, Any, Any]:
    x, u, parameters, row, k = (symbolic([Symbol(tape, node) for node in nodes]) for nodes in inputs)
    return x, u, model.stage_data(parameters, row, k[0])


def _nodes(tape: Tape, value: Any) -> list[int]:
    if not isinstance(value, Symbol | float) and hasattr(value, "__array__"):
        value = [entry if isinstance(entry, np.ndarray) else _scalar(entry) for entry in plain(value).flat]
    if isinstance(value, list | tuple):
        return [node for entry in value for node in _nodes(tape, entry)]
    return [tape.node(value)]


def _scalar(entry: Any) -> Any:
    return entry.item() if isinstance(entry, np.generic) else entry
